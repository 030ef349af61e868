"""Reads when each load arrives and leaves: as seconds, or as a log of EV sessions has it."""

import re
from dataclasses import replace
from datetime import datetime, time
from typing import NamedTuple

import numpy as np
import pandas as pd

from loadside.basics.arrays import Floats
from loadside.basics.errors import InputError
from loadside.scenarios.readers.tables.cells import strings
from loadside.scenarios.readers.tables.named import NamedColumns
from loadside.scenarios.readers.tables.table import Table
from loadside.scenarios.readers.time.columns import read_time
from loadside.scenarios.readers.time.order import (
    TimeColumn,
    find_zone,
    localise,
    usual_clock_change,
)
from loadside.scenarios.readers.time.stamps import DAY, SECOND, Microseconds, microseconds, parts_of

SESSION = ("arrive_s", "leave_s")
_EPOCH_S = 6e8  # a count of seconds past this is a date


class SessionClock(NamedTuple):
    """How to read clock times. `start` is the one at which the run starts; else the earliest."""

    day_first: bool | None = None
    timezone: str | None = None
    start: datetime | time | None = None


def read_sessions(
    named: NamedColumns, options: SessionClock, notes: list[str]
) -> dict[str, Floats]:
    """Return whichever of `arrive_s` and `leave_s` the table has, with NaN for an empty cell.

    A time before the run's `start` is negative.
    """
    keys = [key for key in SESSION if key in named]
    if any(_is_clock(_first_cell(named, key)) for key in keys):
        times = _from_clock(named, keys, options, notes)
    else:
        if given := [key for key, value in options._asdict().items() if value is not None]:
            fix = "" if keys else "name their columns in fleet.columns.arrive_s and .leave_s, or "
            raise InputError(
                f"{named.table.name} has no clock times of arriving or leaving: "
                f"{fix}leave out fleet.{given[0]}"
            )
        times = {key: named.numbers(key, missing_ok=True) for key in keys}
        for key, time_s in times.items():
            named.refuse(key, time_s < 0, "must be 0 or more")
        if keys and _like_spreadsheet_dates(np.concatenate(list(times.values()))):
            raise InputError(
                f"{named.table.name}: {named.headings[keys[0]]!r} looks like a spreadsheet's count "
                "of days, not seconds: format its cells as dates and times, and save it again"
            )
    if len(times) == 2:
        early = f"is before {named.headings['arrive_s']!r}: a load cannot leave before it arrives"
        named.refuse("leave_s", times["leave_s"] < times["arrive_s"], early)
    return times


def _like_spreadsheet_dates(values: Floats) -> bool:
    """Fractions that all lie within a year or so of each other, between 2000 and 2050."""
    values = values[~np.isnan(values)]
    in_our_time = ((values > 36_526) & (values < 54_789)).all()
    return bool((values % 1).any() and in_our_time and np.ptp(values) < 400)


def _first_cell(named: NamedColumns, key: str) -> str:
    """Return a column's first cell that is filled, or "" if none is."""
    table, heading = named.table, named.headings[key]
    filled = np.flatnonzero(~table.blanks(heading))
    return str(table.strings(heading)[filled[0]].as_py()) if len(filled) else ""


def _is_clock(cell: str) -> bool:
    if re.fullmatch(r"\d+(?:\.\d+)?", cell):
        return float(cell) > _EPOCH_S
    return bool(parts_of(cell))


def _from_clock(
    named: NamedColumns, keys: list[str], options: SessionClock, notes: list[str]
) -> dict[str, Floats]:
    """Both columns are read as one, so that they agree on the order of day and month."""
    table = named.table
    cells = [_with_dates(named, key) for key in keys]
    filled = np.array([~table.blanks(named.headings[key]) for key in keys])
    sides, rows = np.nonzero(filled)
    heading = " or ".join(named.headings[key] for key in keys)
    column = strings([cells[side][row] for side, row in zip(sides, rows, strict=True)])
    joint = replace(table, columns={heading: column}, lines=table.lines[rows])
    clock = read_time(joint, heading, options.day_first)
    if clock is None or clock.seconds is not None:
        raise InputError(f"{table.name} mixes clock times and seconds in {heading!r}: use one")
    notes += [f"{table.name}: {warning}" for warning in clock.warnings]

    says_the_day = clock.dated or bool(clock.reading.max() > DAY)  # as 26:30 does
    reading = np.full(filled.shape, np.nan)
    reading[filled] = clock.reading
    if len(keys) == 2 and not (_is_dated(named, "leave_s") or _date_heading(named, "leave_s")):
        reading[1, reading[1] < reading[0]] += DAY  # it leaves on the next morning
    clock = replace(clock, reading=reading[filled].astype(np.int64))
    instant = _instants(joint, clock, options.timezone)
    if options.start is None:
        zero = int(instant.min())
        first = int(instant.argmin())
        notes.append(f"{table.name}: the run starts at its earliest time, {column[first].as_py()}.")
    else:
        zero = _start(joint, clock, instant, options)

    time_s = np.full(filled.shape, np.nan)
    time_s[filled] = (instant - zero) / SECOND
    if options.start is not None and "leave_s" in keys:
        notes += _place_on_days(table, time_s, says_the_day)
    if clock.dated and clock.offset is None and options.timezone is None:
        notes += _clock_change_notes(table, np.r_[instant, zero])
    for key in keys:
        named.note_use(key, "from clock times")
    return dict(zip(keys, time_s, strict=True))


def _date_heading(named: NamedColumns, key: str) -> str | None:
    """The column that dates a time of day: `End Date` for `End Time`."""
    heading = named.headings[key]
    dated = re.sub("(?i)time", "date", heading)
    return named.table.find(dated) if dated != heading else None


def _is_dated(named: NamedColumns, key: str) -> bool:
    """Whether a column's own cells give the date."""
    return parts_of(_first_cell(named, key)) != {"time"}


def _with_dates(named: NamedColumns, key: str) -> list[str]:
    table = named.table
    cells = table.text(named.headings[key])
    if _is_dated(named, key):
        return cells
    arrival_date = _date_heading(named, "arrive_s") if "arrive_s" in named else None
    heading = _date_heading(named, key) or arrival_date or table.find("date")
    if heading is None:
        return cells
    named.used[heading] = "the date"
    dates = [re.sub(r"[ T]00:00(:00)?$", "", date) for date in table.text(heading)]
    return [f"{date} {cell}" for date, cell in zip(dates, cells, strict=True)]


def _instants(table: Table, clock: TimeColumn, zone_name: str | None) -> Microseconds:
    zone = find_zone(table, clock, zone_name)
    if clock.offset is not None:
        return clock.reading - clock.offset
    if zone is None:
        return clock.reading
    summer = np.ones(len(table), dtype=bool)
    return localise(table, np.arange(len(table)), clock.reading, zone, summer)


def _start(table: Table, clock: TimeColumn, instant: Microseconds, options: SessionClock) -> int:
    """Return the instant at which the table's clock shows `start`."""
    start = options.start
    assert start is not None
    if isinstance(start, datetime) and not clock.dated:
        raise InputError(f"{table.name} has no dates: give fleet.start as a time of day")
    if start.tzinfo is not None:
        raise InputError(f"write fleet.start as the clock of {table.name} shows it, with no offset")
    reading = microseconds(start)
    if isinstance(start, time):  # on the table's first day
        reading += int(clock.reading.min()) // DAY * DAY
    if options.timezone is not None and clock.offset is None:
        zone = find_zone(table, clock, options.timezone)
        local = pd.Timestamp(reading, unit="us").tz_localize(zone, True, nonexistent="NaT")
        if local is pd.NaT:
            raise InputError(f"fleet.start is {start}, which clocks in {zone} skip: change it")
        return int(local.as_unit("us").asm8.astype(np.int64))
    nearest = abs(clock.reading - reading).argmin()
    return int(reading + instant[nearest] - clock.reading[nearest])


def _place_on_days(table: Table, time_s: Floats, dated: bool) -> list[str]:
    """Move each undated session to the day on which it is under way at the start, or comes next.

    `time_s` has a row for each column of times, of which the last is that of leaving.
    """
    leave_s, day_s = time_s[-1], DAY / SECOND
    if dated:
        moved, what = leave_s <= 0, "end before fleet.start, so those loads never appear"
    else:
        days = np.nan_to_num(np.floor(1 - leave_s / day_s))
        time_s += days * day_s
        moved, what = days != 0, "have no dates, and were moved a day to follow or span fleet.start"
    if not moved.any():
        return []
    first = table.line(int(moved.argmax()))
    return [f"{table.name}: some sessions {what}: {moved.sum():,}, first at line {first}."]


def _clock_change_notes(table: Table, reading: Microseconds) -> list[str]:
    """Tell of a night within bare local times on which many countries change their clocks."""
    if (night := usual_clock_change(int(reading.min()), int(reading.max()))) is None:
        return []
    return [
        f"{table.name} has no time zone, and spans the night of {night}, when clocks change in "
        "some countries. If they did, set fleet.timezone, as to Europe/London."
    ]
