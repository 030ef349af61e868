"""A table's times as they are written, and its rows in true order, across clock changes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from loadside.basics.arrays import Flags, Floats, Indices
from loadside.basics.errors import InputError, option
from loadside.scenarios.readers.tables.table import Table
from loadside.scenarios.readers.time.stamps import DAY, HOUR, SECOND, Microseconds

# By month, the days on which Europe, North America, Australia and New Zealand change clocks.
_SPRING: dict[int, Sequence[int]] = {
    3: [*range(8, 15), *range(25, 32)],
    9: range(24, 31),
    10: range(1, 8),
}
_AUTUMN = {4: range(1, 8), 10: range(25, 32), 11: range(1, 8)}


class TimeOptions(NamedTuple):
    """What settles a doubt about time. Recordings and series have a key for each."""

    time_column: str | int | None = None
    day_first: bool | None = None
    timezone: str | None = None
    interval_s: float | None = None


@dataclass(frozen=True, eq=False)
class TimeColumn:
    """Each row's time as written, in microseconds: since 1970 if dated, else since some zero.

    `offset` is how far the clock is ahead of UTC, and `wraps_after` the period of one that starts
    again, as at midnight. `form` says how plain numbers were read. If they count from a zero of
    their own, `seconds` has them unrounded.
    """

    reading: Microseconds
    headings: list[str]
    dated: bool = False
    offset: Microseconds | None = None
    wraps_after: int | None = None
    form: str = ""
    seconds: Floats | None = None
    warnings: list[str] = field(default_factory=list)

    def uses(self) -> dict[str, str]:
        """Say what each of its headings was read as, for the import note."""
        return dict.fromkeys(self.headings, f"time ({self.form})" if self.form else "time")


@dataclass(frozen=True, eq=False)
class RowOrder:
    """A table's `rows` in order. `reading` is what the clock showed, and `instant` never jumps."""

    rows: Indices
    instant: Microseconds
    reading: Microseconds
    zone: tzinfo | None
    notes: list[str]
    warnings: list[str]


def order_by_time(
    table: Table, clock: TimeColumn, values: Floats, zone_name: str | None
) -> RowOrder:
    """Order rows by true time. With a zone, `instant` counts from 1970 in UTC.

    The rows' `values` tell a clock change from rows that are repeated, or absent.
    """
    rows = np.arange(len(table))
    steps = np.diff(clock.reading)
    if (steps < 0).sum() > (steps > 0).sum():
        rows = rows[::-1]
    zone = find_zone(table, clock, zone_name)
    notes, warnings = [], list(clock.warnings)
    skipped = _in_skipped_hour(clock, np.isnan(values), zone)
    if skipped.any():
        rows = rows[~skipped[rows]]
        notes.append(
            f"{table.where(int(skipped.argmax()))}: the hour that the clock skips in spring is "
            "empty, and was left out."
        )
    reading = clock.reading[rows]
    if period := clock.wraps_after:
        reading += period * np.r_[0, np.cumsum(np.diff(reading) < -period // 2)]

    if clock.offset is not None:
        instant = reading - clock.offset[rows]
        if zone_name:
            local = pd.DatetimeIndex(instant.view("M8[us]"), tz=UTC).tz_convert(zone)
            reading = local.tz_localize(None).asi8
    elif zone:
        instant = localise(table, rows, reading, zone, summer=_before_change(reading))
    else:
        instant = reading
        for row, shift in _clock_changes(clock, reading, values[rows]):
            instant = np.r_[instant[:row], instant[row:] + shift]
            remarks = notes if shift < 0 and skipped.any() else warnings
            remarks.append(
                f"The clock goes {'back' if shift > 0 else 'forward'} an hour at line "
                f"{table.line(rows[row])}, which was read as a clock change. If it is none, set "
                f"{option('timezone')} to UTC."
            )

    if (late := np.diff(instant) < 0).any():
        first = table.line(rows[late.argmax() + 1])
        warnings.append(f"Rows are out of order, first at line {first}, and were sorted by time.")
        order = np.argsort(instant, kind="stable")
        rows, instant, reading = rows[order], instant[order], reading[order]
    return RowOrder(rows, instant, reading, zone, notes, warnings)


def find_zone(table: Table, clock: TimeColumn, name: str | None) -> tzinfo | None:
    """Return the zone that the user named, or else the one that the clock's offsets give."""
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


def _in_skipped_hour(clock: TimeColumn, blank: Flags, zone: tzinfo | None) -> Flags:
    """Mark the empty rows that some publishers give to the hour that clocks skip in spring."""
    skipped = np.zeros(len(blank), dtype=bool)
    if not clock.dated or clock.offset is not None or blank.all() or not blank.any():
        return skipped
    if zone:
        local = pd.DatetimeIndex(clock.reading[blank].view("M8[us]"))
        summer = np.ones(len(local), dtype=bool)
        skipped[blank] = local.tz_localize(zone, ambiguous=summer, nonexistent="NaT").isna()
        return skipped
    hours = clock.reading // HOUR
    for hour in np.unique(hours[blank]):
        if 1 <= hour % 24 <= 3 and _is_sunday_in(_SPRING, hour * HOUR):
            before, within, after = (blank[hours == hour + k] for k in (-1, 0, 1))
            if within.all() and not before.all() and not after.all():
                skipped |= hours == hour
    return skipped


def _before_change(reading: Microseconds) -> Flags:
    """False for the second pass through an hour that the clock repeats."""
    steps = np.diff(reading)
    back = steps < -HOUR // 4
    if _usual_step(steps) == HOUR:
        back |= steps == 0
    first_pass = np.ones(len(reading), dtype=bool)
    for row in np.flatnonzero(back)[:100] + 1:
        first_pass[row:] &= reading[row:] > reading[row] + HOUR
    return first_pass


def _usual_step(steps: Microseconds) -> float:
    forward = steps[steps > 0]
    return float(np.quantile(forward, 0.5, method="lower")) if len(forward) else 0.0


def localise(
    table: Table, rows: Indices, reading: Microseconds, zone: tzinfo, summer: Flags
) -> Microseconds:
    """Return times on a zone's clock in UTC. `summer` settles those that the clock shows twice."""
    local = pd.DatetimeIndex(reading.view("M8[us]"))
    times = local.tz_localize(zone, ambiguous=summer, nonexistent="NaT")
    if times.hasnans:
        at = times.isna().argmax()
        raise InputError(
            f"{table.where(rows[at])}: clocks in {zone} skip {local[at]}, so the file is in "
            f"another zone: change {option('timezone')}"
        )
    return np.asarray(times.asi8)


def _clock_changes(
    clock: TimeColumn, reading: Microseconds, values: Floats
) -> list[tuple[int, int]]:
    """Return each row at which the clock jumps an hour at night, and the shift that undoes it."""
    steps = np.diff(reading)
    usual = _usual_step(steps)
    if not (clock.dated or clock.wraps_after) or not 0 < usual <= HOUR:
        return []
    slack = 1.5 * usual
    coarse = slack >= HOUR / 2  # then only an exact hour, on the right Sunday, is proof
    if coarse:
        slack = 0
        jumps = (abs(steps - usual) == HOUR) & clock.dated
    else:
        jumps = abs(abs(steps) - HOUR) <= slack
    changes = []
    for row in np.flatnonzero(jumps)[:100] + 1:
        after = int(reading[row])
        if after % HOUR > slack or (after + HOUR) % DAY > 5 * HOUR + slack:
            continue
        if steps[row - 1] > 0:
            if clock.dated and _is_sunday_in(_SPRING, after):
                changes.append((int(row), -HOUR))
        elif _is_sunday_in(_AUTUMN, after) if coarse else not _is_copy(reading, values, row):
            changes.append((int(row), HOUR))
    return changes


def _is_copy(reading: Microseconds, values: Floats, row: int) -> bool:
    """Whether the rows from here repeat earlier ones, as where two files overlap."""
    before = np.flatnonzero(reading[:row] >= reading[row])[:30]
    again = values[row : row + len(before)]
    return len(before) >= 5 and np.array_equal(values[before], again) and bool(np.ptp(again))


def usual_clock_change(first: int, last: int) -> np.datetime64 | None:
    """Return the first day between two readings on whose night clocks commonly change."""
    for day in range(first // DAY, last // DAY + 1):
        small_hours = first < day * DAY + 3 * HOUR and last > day * DAY + HOUR
        if small_hours and any(_is_sunday_in(weeks, day * DAY) for weeks in (_SPRING, _AUTUMN)):
            return np.datetime64(day, "D")
    return None


def _is_sunday_in(weeks: Mapping[int, Sequence[int]], reading: int) -> bool:
    date = pd.Timestamp(reading // SECOND, unit="s")
    return bool(date.weekday() == 6 and date.day in weeks.get(date.month, ()))
