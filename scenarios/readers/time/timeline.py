"""Puts samples in true time: past midnights and clock changes, in order, and each time once."""

from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from loadside.basics.arrays import Floats
from loadside.basics.errors import InputError, option
from loadside.scenarios.readers.tables.cells import Indices
from loadside.scenarios.readers.tables.table import Table
from loadside.scenarios.readers.time.counters import Clock
from loadside.scenarios.readers.time.stamps import DAY, HOUR, SECOND

_SAME_HZ = 0.0021


@dataclass(frozen=True, eq=False)
class Timeline:
    """Samples in order. `reading` is what the clock showed, and `instant` never jumps."""

    instant: Indices
    reading: Indices
    frequency_hz: Floats
    zone: tzinfo | None
    warnings: list[str]


def arrange(table: Table, clock: Clock, frequency_hz: Floats, zone_name: str | None) -> Timeline:
    """Order a recording's rows by true time. With a zone, `instant` counts from 1970 in UTC."""
    rows = np.arange(len(table))
    steps = np.diff(clock.reading)
    if (steps < 0).sum() > (steps > 0).sum():
        rows = rows[::-1]
    reading, frequency_hz = clock.reading[rows], frequency_hz[rows]
    if period := clock.wraps_after:
        reading = reading + period * np.r_[0, np.cumsum(np.diff(reading) < -period // 2)]
    zone, warnings = _zone(table, clock, zone_name), []
    if clock.offset is not None:
        instant = reading - clock.offset[rows]
        if zone_name:
            local = pd.DatetimeIndex(instant.view("M8[us]"), tz=UTC).tz_convert(zone)
            reading = local.tz_localize(None).asi8
    elif zone:
        instant = _localise(table, rows, reading, zone)
    else:
        instant = reading
        for row, shift in _clock_changes(clock, reading, frequency_hz):
            instant = instant + shift * (np.arange(len(rows)) >= row)
            warnings.append(
                f"The clock goes {'back' if shift > 0 else 'forward'} an hour at line "
                f"{table.line(rows[row])}, which was read as a clock change. If it is none, set "
                f"{option('timezone')} to UTC."
            )
    if (late := np.diff(instant) < 0).any():
        first = table.line(rows[late.argmax() + 1])
        warnings.append(f"Rows are out of order, first at line {first}, and were sorted by time.")
    if (np.diff(instant) <= 0).any():
        order = np.argsort(instant, kind="stable")
        kept, frequency_hz, warned = _merge(table, rows[order], instant[order], frequency_hz[order])
        instant, reading, warnings = instant[order[kept]], reading[order[kept]], warnings + warned
    return Timeline(instant, reading, frequency_hz, zone, warnings)


def _zone(table: Table, clock: Clock, name: str | None) -> tzinfo | None:
    if name is None:
        if clock.offset is None or not clock.dated:
            return None
        fixed = np.ptp(clock.offset) == 0 and abs(clock.offset[0]) < DAY
        return timezone(timedelta(microseconds=int(clock.offset[0]))) if fixed else UTC
    if not clock.dated:
        raise InputError(f"{table.name} has no dates: leave out {option('timezone')}")
    try:
        return UTC if name.upper() == "UTC" else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"there is no time zone {name!r}: set {option('timezone')} to a name such as "
            "Europe/London, America/Chicago or UTC"
        ) from None


def _localise(table: Table, rows: Indices, reading: Indices, zone: tzinfo) -> Indices:
    summer = np.ones(len(reading), dtype=bool)
    for row in np.flatnonzero(np.diff(reading) < -HOUR // 4)[:100] + 1:
        summer[row:] &= reading[row:] > reading[row] + HOUR  # the second pass through the hour
    local = pd.DatetimeIndex(reading.view("M8[us]"))
    times = local.tz_localize(zone, ambiguous=summer, nonexistent="NaT")
    if times.hasnans:
        at = times.isna().argmax()
        raise InputError(
            f"{table.where(rows[at])}: clocks in {zone} skip {local[at]}, so the file is in "
            f"another zone: change {option('timezone')}"
        )
    return np.asarray(times.asi8)


def _clock_changes(clock: Clock, reading: Indices, frequency_hz: Floats) -> list[tuple[int, int]]:
    """Rows at which the clock jumps by an hour, at night and on the hour, and the mend of each."""
    steps = np.diff(reading)
    if not (clock.dated or clock.wraps_after) or not (steps > 0).any():
        return []
    slack = 1.5 * np.median(steps[steps > 0])
    jumps = (abs(abs(steps) - HOUR) <= slack) & (slack < HOUR / 2)
    changes = []
    for row in np.flatnonzero(jumps)[:100] + 1:
        after = int(reading[row])
        if after % HOUR > slack or (after + HOUR) % DAY > 5 * HOUR + slack:
            continue
        if steps[row - 1] < 0:
            before = np.flatnonzero(reading[:row] >= after)[:30]
            again = frequency_hz[row : row + len(before)]
            if (
                len(before) < 5
                or not np.array_equal(frequency_hz[before], again)
                or not np.ptp(again)
            ):
                changes.append((int(row), HOUR))
        elif clock.dated and _is_spring_sunday(after):
            changes.append((int(row), -HOUR))
    return changes


def _is_spring_sunday(reading: int) -> bool:
    """The days on which Europe, North America, Australia and New Zealand put clocks forward."""
    date = pd.Timestamp(reading // SECOND, unit="s")
    weeks = {3: (*range(8, 15), *range(25, 32)), 9: range(24, 31), 10: range(1, 8)}
    return bool(date.weekday() == 6 and date.day in weeks.get(date.month, ()))


def _merge(
    table: Table, rows: Indices, instant: Indices, frequency_hz: Floats
) -> tuple[Indices, Floats, list[str]]:
    """Keep one row for each time. Where its rows disagree, the frequency is not known."""
    repeat = np.r_[False, np.diff(instant) == 0]
    kept = np.flatnonzero(~repeat)
    if not repeat.any():
        return kept, frequency_hz, []
    low, high = np.fmin.reduceat(frequency_hz, kept), np.fmax.reduceat(frequency_hz, kept)
    clash = high - low > _SAME_HZ
    if clash.sum() > 0.3 * len(kept):
        at = kept[clash.argmax()]
        raise InputError(
            f"{table.where(rows[at + 1])} has the time of line {table.line(rows[at])}, and so do "
            "many rows with other frequencies. If a spreadsheet cut off the seconds, fetch the "
            f"file again or set {option('interval_s')}; if it holds several meters, keep one"
        )
    warning = (
        f"Rows that repeat a time were merged: {repeat.sum():,}, first at line "
        f"{table.line(rows[repeat.argmax()])}."
    )
    if clash.any():
        warning += f" Times whose rows disagree count as missing: {clash.sum():,}."
    return kept, np.where(clash, np.nan, (low + high) / 2), [warning]
