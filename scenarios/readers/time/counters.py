"""Reads time that is written as plain numbers: seconds, epochs, days, or a column for each part."""

import re
from dataclasses import dataclass, field

import numpy as np

from loadside.basics.arrays import Floats
from loadside.basics.errors import InputError, option
from loadside.scenarios.readers.tables.cells import Indices
from loadside.scenarios.readers.tables.table import Table
from loadside.scenarios.readers.tables.units import seconds_per_unit, words
from loadside.scenarios.readers.time.stamps import DAY, HOUR, SECOND, StampError, days_since_1970

_DATE_PARTS = (("year", "yyyy", "jahr"), ("month", "monat"), ("day", "dd", "tag"))
_TIME_PARTS = (("hour", "hh", "stunde"), ("minute", "min"), ("second", "sec", "ss", "sekunde"))
_COUNTS = {"cycle", "cycles", "sample", "samples", "frame", "frames", "step", "steps", "days"}
_DAYS_AT_1970 = (25_569, 719_529)  # in spreadsheets, and in MATLAB
_TICKS_AT_1970 = 621_355_968e9  # .NET counts 100 ns from the year 1
_PMU_TIME_BASES = (1, 1e3, 1e6, 2**24, 1e9)


@dataclass(frozen=True, eq=False)
class Clock:
    """Each row's time as written, in microseconds: since 1970 if dated, else since some zero."""

    reading: Indices
    headings: list[str]
    dated: bool = False
    offset: Indices | None = None
    wraps_after: int | None = None
    warnings: list[str] = field(default_factory=list)


def from_parts(table: Table, has_stamps: bool) -> Clock | None:
    """Read hour, minute and so on, where each has a column and no other gives the time."""
    if table.has_header:
        date, time = (_present(table, parts) for parts in (_DATE_PARTS, _TIME_PARTS))
    else:
        years = set(table.sample(table.headings[0]))
        parted = len(table.headings) > 6 and all(re.fullmatch(r"(19|20)\d\d", y) for y in years)
        date, time = (table.headings[:3], table.headings[3:6] * (parted and len(years) < 3))
    if len(time) < 2 or (has_stamps and len(date + time) < 6):
        return None
    if not all(cell.isdigit() for cell in table.sample(time[1]) if cell):  # Min may be a minimum
        return None
    reading = sum(
        _whole(table, heading, table.measurements(heading, strict=True) * unit)
        for heading, unit in zip(time, (HOUR, 60 * SECOND, SECOND), strict=False)
    )
    if len(date) < 3:
        return Clock(np.asarray(reading), time, wraps_after=DAY)
    try:
        days = days_since_1970(*(_whole(table, h, table.numbers(h)) for h in date))
    except StampError as error:
        raise InputError(f"{table.where(error.row)} has no such date: mend it") from None
    return Clock(days * DAY + reading, date + time, dated=True)


def _present(table: Table, parts: tuple[tuple[str, ...], ...]) -> list[str]:
    found = [*(table.find(*names) for names in parts), None]
    return [str(heading) for heading in found[: found.index(None)]]


def fraction(table: Table, taken: list[str]) -> tuple[str, Indices] | None:
    """Read a column of milliseconds, or a PMU's FRACSEC, that adds to whole seconds."""
    heading = table.find("ms", "msec", "millisecond", "milliseconds")
    if heading and heading not in taken:
        return heading, _whole(table, heading, table.numbers(heading) * 1000)
    if (heading := table.find("fracsec")) and heading not in taken:
        counts = table.numbers(heading)
        base = next((base for base in _PMU_TIME_BASES if counts.max() < base), 1)
        return heading, _whole(table, heading, counts * (SECOND / base))
    return None


def from_numbers(table: Table, heading: str, beside_date: bool) -> Clock:
    """Read seconds from some start, a count since an epoch, days, or HHMMSS."""
    values = table.measurements(heading, strict=True).clip(-1e20, 1e20)
    size, unit_s = float(np.median(values)), seconds_per_unit(heading)
    if unit_s is None and 6.2e17 < size < 6.5e17:
        values, size = np.round((values - _TICKS_AT_1970) / 1e7, 4), 1e9
    for per_second in (1, 1e3, 1e6, 1e9):
        if 6e8 < size / per_second < 4e9 and unit_s in (None, 1 / per_second):
            reading = _whole(table, heading, values * (SECOND / per_second))
            if size / per_second > 3e9:  # counted from 1900 or 1904: the date is not known
                return Clock(reading, [heading])
            return Clock(reading, [heading], dated=True, offset=np.zeros_like(reading))
    changes = np.diff(values)
    steps = abs(changes)
    step = float(np.median(steps[steps > 0])) if steps.any() else 1.0
    if unit_s is None and (clock := _without_unit(table, heading, values, step, beside_date)):
        return clock
    doubt = unit_s is None and not 1e-4 < step < 20
    warnings = [f"{heading!r} has no unit, and was read as seconds."] if doubt else []
    reading = _whole(table, heading, values * (unit_s or 1) * SECOND)
    turns = changes.min() < 0 < changes.max()
    midnight = turns and reading.max() <= DAY and abs(np.diff(reading)).max() > 0.9 * DAY
    return Clock(reading, [heading], wraps_after=DAY if midnight else None, warnings=warnings)


def _without_unit(
    table: Table, heading: str, values: Floats, step: float, beside_date: bool
) -> Clock | None:
    size, said = float(np.median(values)), set(words(heading))
    for at_1970 in _DAYS_AT_1970:
        if 0 < size - at_1970 < 47_500 and (step < 9e-4 or said & {"date", "datenum"}):
            return Clock(_from_days(table, heading, values - at_1970), [heading], dated=True)
    tenths = step * 864_000
    if 0 <= size < 1 and step < 9e-4 and abs(tenths - round(tenths)) < 0.01:
        return Clock(_from_days(table, heading, values), [heading], wraps_after=DAY)
    mend = f"set {option('interval_s')}"
    if counted := said & _COUNTS:
        raise InputError(f"{table.name}: {heading!r} counts {min(counted)}, not seconds: {mend}")
    hours, minutes, seconds = values // 10_000, values // 100 % 100, values % 100
    if (values < 0).any() or (hours > 23).any() or (minutes > 59).any() or (seconds >= 60).any():
        return None
    of_day = hours * 3600 + minutes * 60 + seconds
    six = all(re.fullmatch(r"\d{6}(?:[.,]\d+)?", cell) for cell in table.sample(heading))
    if "hhmmss" in said or (six and beside_date) or _uneven(of_day) < _uneven(values):
        return Clock(_whole(table, heading, of_day * SECOND), [heading], wraps_after=DAY)
    if six and np.ptp(of_day) < np.ptp(values) - 1:
        raise InputError(
            f"{table.name}: {heading!r} could be seconds or HHMMSS: put (s) or (HHMMSS) in the "
            f"heading, or {mend}"
        )
    return None


def _uneven(seconds: Floats) -> int:
    """Count the steps that are far longer than usual. HHMMSS has one every minute."""
    steps = abs(np.diff(seconds))
    steps = np.minimum(steps, abs(86_400 - steps))  # through midnight
    return int((steps > 1.5 * np.median(steps)).sum())


def _from_days(table: Table, heading: str, days: Floats) -> Indices:
    """Days are saved to few decimals, so take whole seconds if that is what they were."""
    seconds = days * 86_400
    whole = np.rint(seconds)
    if abs(seconds - whole).max() < 0.44 and len(np.unique(whole)) == len(np.unique(days)):
        return _whole(table, heading, whole * SECOND)
    return _whole(table, heading, np.rint(seconds * 1000) * 1000)


def _whole(table: Table, heading: str, values: Floats) -> Indices:
    if (huge := ~(abs(values) < 9e15)).any():
        raise InputError(f"{table.where(int(huge.argmax()))}: {heading!r} is too large for a time")
    return np.rint(values).astype(np.int64)
