"""Finds the columns that hold a table's time, and reads them as a clock."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from loadside.grid.circuit import Array
from loadside.scenarios.errors import InputError
from loadside.scenarios.readers.cells import Indices, is_value
from loadside.scenarios.readers.stamps import (
    DAY,
    HOUR,
    SECOND,
    StampError,
    Stamps,
    days_since_1970,
    parse_stamps,
    parts_of,
)
from loadside.scenarios.readers.tables import Table
from loadside.scenarios.readers.units import seconds_per_unit, words

_TIME_WORD = re.compile(
    r"t|ts|s|secs?|seconds?|soc|dtm|epoch|unix|utc|elapsed|ms|millis"
    r"|.*(?:time|zeit|stamp|date|datum).*|temps|tiempo|tijd|tid|aika|heure|hora"
)
_PARTS = (
    ("year", "yyyy", "jahr"),
    ("month", "monat"),
    ("day", "dd", "tag"),
    ("hour", "hh", "stunde"),
    ("minute", "min"),
    ("second", "sec", "ss", "sekunde"),
)
_EXCEL_DAYS_AT_1970 = 25_569


@dataclass(frozen=True, eq=False)
class Clock:
    """Each row's time as written, in microseconds: since 1970 if dated, else since some zero."""

    reading: Indices
    headings: list[str]
    dated: bool = False
    offset: Indices | None = None
    wraps_after: int | None = None
    warnings: list[str] = field(default_factory=list)


def option(name: str) -> str:
    """Spell an option for the command line, and for Python or a scenario."""
    return f"--{name.replace('_', '-')} ({name} in Python or a scenario)"


def named_column(table: Table, name: str | int, setting: str) -> str:
    """Return the heading that the user named, or gave by its place from 1."""
    if heading := table.find(str(name), f"column {name}"):
        return heading
    if str(name) in map(str, range(1, len(table.headings) + 1)):
        return table.headings[int(name) - 1]
    raise InputError(
        f"{table.name} has no column {name!r}: set {setting} to one of {table.listing()}"
    )


def read_clock(table: Table, heading: str | None, day_first: bool | None) -> Clock | None:
    """Read the time from the given column or the likeliest, with its other half if it is split."""
    kinds = {h: _kind(table, h) for h in table.headings}
    if heading is None and (parts := _part_columns(table)):
        return _from_parts(table, parts)
    stamped = [h for h in kinds if "time" in kinds[h]]
    # A column that says its zone is the safer, and one that stands still is not the clock.
    stamped.sort(key=lambda h: (len(set(table.sample(h))) == 1, "zone" not in kinds[h]))
    dates = [h for h in kinds if kinds[h] == {"date"}]
    if heading is None or heading in dates:
        undated = [h for h in stamped if "date" not in kinds[h]]
        heading = next(iter(undated if heading else stamped), heading)
    heading = heading or _counter_column(table, dates) or next(iter(dates), None)
    if heading is None:
        return None
    if not kinds[heading]:
        clock = _from_numbers(table, heading)
    else:
        date = dates[0] if dates and "date" not in kinds[heading] else heading
        clock = _from_stamps(table, date, heading, day_first)
    extra = table.find("ms", "msec", "millisecond", "milliseconds")
    if extra and extra != heading and not (clock.reading % SECOND).any():
        reading = clock.reading + _whole(table, extra, table.numbers(extra) * 1000)
        clock = replace(clock, reading=reading, headings=[*clock.headings, extra])
    if clock.dated and clock.offset is None and _says_utc(heading):
        clock = replace(clock, offset=np.zeros_like(clock.reading))
    return clock


def _says_utc(heading: str) -> bool:
    return bool({"utc", "gmt"} & set(words(heading))) and not re.search(r"[-+]\s*\d", heading)


def _kind(table: Table, heading: str) -> set[str]:
    """Which of date, time and zone most of a column's cells have."""
    cells = [cell for cell in table.sample(heading) if cell]
    if pa.types.is_duration(table.columns[heading].type):
        return {"time"}
    # Of bare numbers, only 20190809 and its longer kin are dates.
    bare = r"(?!(?:19|20)\d\d[01]\d[0-3]\d(?:\d{4}|\d{6}|\d{9})?$)\d+$|\d{1,13}[.,]\d+$"
    found = [set() if re.match(bare, cell) else parts_of(cell) for cell in cells]
    kind = {p for p in ("date", "time", "zone") if 2 * sum(p in f for f in found) >= len(cells) > 0}
    if "date" in kind and all(re.search(r"[ T]00:00(:00)?$", cell) for cell in cells):
        return {"date"}
    return kind | {"zone"} if "time" in kind and _says_utc(heading) else kind


def _counter_column(table: Table, dates: list[str]) -> str | None:
    headings = [h for h in table.headings if h not in dates and any(map(is_value, table.sample(h)))]
    if not table.has_header:
        return headings[0] if len(headings) > 1 else None
    named = [h for h in headings if any(map(_TIME_WORD.fullmatch, words(h))) and "/s" not in h]
    return min(named, key=lambda h: words(h) in (["ms"], ["millis"]), default=None)


def _part_columns(table: Table) -> list[str]:
    """Year, month, day, hour, minute and second, where each has a column."""
    if table.has_header:
        found = [table.find(*names) for names in _PARTS]
        return [h for h in found if h] if all(found) else []
    years = table.sample(table.headings[0])
    parted = len(table.headings) > 6 and all(re.fullmatch(r"(19|20)\d\d", y) for y in years)
    return table.headings[:6] if parted and len(set(years)) < 3 else []


def _from_parts(table: Table, headings: list[str]) -> Clock:
    year, month, day, hour, minute = (_whole(table, h, table.numbers(h)) for h in headings[:5])
    second = _whole(table, headings[5], table.measurements(headings[5], strict=True) * SECOND)
    try:
        days = days_since_1970(year, month, day)
    except StampError as error:
        raise InputError(f"{table.where(error.row)} has no such date: mend it") from None
    return Clock(days * DAY + hour * HOUR + minute * 60 * SECOND + second, headings, dated=True)


def _whole(table: Table, heading: str, values: Array) -> Indices:
    if (huge := ~(abs(values) < 9e15)).any():
        raise InputError(f"{table.where(int(huge.argmax()))}: {heading!r} is too large for a time")
    return np.rint(values).astype(np.int64)


def _from_numbers(table: Table, heading: str) -> Clock:
    """Seconds from some start, a count since 1970, or a spreadsheet's days."""
    values = table.measurements(heading, strict=True).clip(-1e20, 1e20)
    size, unit_s = float(np.median(values)), seconds_per_unit(heading)
    for per_second in (1, 1e3, 1e6, 1e9):
        if 6e8 < size / per_second < 4e9 and unit_s in (None, 1 / per_second):
            reading = _whole(table, heading, values * (SECOND / per_second))
            return Clock(reading, [heading], dated=True, offset=np.zeros_like(reading))
    steps = abs(np.diff(values))
    step = float(np.median(steps[steps > 0])) if steps.any() else 1.0
    if unit_s is None and 25_569 < size < 73_000 and (step < 9e-4 or "date" in words(heading)):
        reading = _from_days(table, heading, values - _EXCEL_DAYS_AT_1970)
        return Clock(reading, [heading], dated=True)
    tenths = step * 864_000
    if unit_s is None and 0 <= size < 1 and step < 9e-4 and abs(tenths - round(tenths)) < 0.01:
        return Clock(_from_days(table, heading, values), [heading], wraps_after=DAY)
    if unit_s is None and all(
        re.fullmatch(r"[0-2]\d[0-5]\d[0-5]\d", c) for c in table.sample(heading)
    ):
        raise InputError(
            f"{table.name}: {heading!r} could be seconds or HHMMSS: write times as HH:MM:SS, "
            "or put (s) in the heading"
        )
    doubt = unit_s is None and step >= 20
    warnings = [f"{heading!r} has no unit, and was read as seconds."] if doubt else []
    return Clock(
        _whole(table, heading, values * (unit_s or 1) * SECOND), [heading], warnings=warnings
    )


def _from_days(table: Table, heading: str, days: Array) -> Indices:
    """Days are saved to few decimals, so take whole seconds if that is what they were."""
    seconds = days * 86_400
    whole = np.rint(seconds)
    if abs(seconds - whole).max() < 0.44 and len(np.unique(whole)) == len(np.unique(days)):
        return _whole(table, heading, whole * SECOND)
    return _whole(table, heading, np.rint(seconds * 1000) * 1000)


def _from_stamps(table: Table, date: str, time: str, day_first: bool | None) -> Clock:
    stamps, headings = _stamps(table, time), list(dict.fromkeys([date, time]))
    dates = stamps.dates if date == time else _stamps(table, date).dates
    if not dates:
        return Clock(stamps.of_day, headings, offset=stamps.offset, wraps_after=stamps.wraps_after)
    readings = {order: days * DAY + stamps.of_day for order, days in dates.items()}
    reading, warnings = _settle_order(table, date, readings, day_first)
    return Clock(reading, headings, dated=True, offset=stamps.offset, warnings=warnings)


def _stamps(table: Table, heading: str) -> Stamps:
    column = table.columns[heading]
    try:
        if not (pa.types.is_timestamp(column.type) or pa.types.is_duration(column.type)):
            return parse_stamps(table.strings(heading))
        if column.null_count:
            raise StampError(pc.index(column.is_null(), True).as_py())
    except StampError as error:
        cell = table.strings(heading)[error.row].as_py()
        raise InputError(
            f"{table.where(error.row)}: {heading!r} is {cell[:40]!r}, which is not a date or time "
            "like the others: mend it, or remove the row"
        ) from None
    if pa.types.is_duration(column.type):
        return Stamps({}, np.asarray(column).astype("m8[us]").astype(np.int64), None, DAY)
    utc, local = (
        np.asarray(times).astype("M8[us]").astype(np.int64)
        for times in (column, pc.local_timestamp(column))
    )
    offset = local - utc if column.type.tz else None
    return Stamps({"as written": local // DAY}, local % DAY, offset, DAY)


def _settle_order(
    table: Table, heading: str, readings: dict[str, Indices], day_first: bool | None
) -> tuple[Indices, list[str]]:
    """Choose between 1 March and 3 January, if the file or the user does, or it cannot matter."""
    cell = table.sample(heading)[0]
    if day_first is not None and "as written" not in readings:
        order = "day first" if day_first else "month first"
        if order not in readings:
            raise InputError(
                f"{table.name} has dates that cannot be {order}: leave out {option('day_first')}"
            )
        return readings[order], []
    order, reading = next(iter(readings.items()))
    if all(np.array_equal(reading, other) for other in readings.values()):
        return reading, []
    mend = "--day-first or --month-first (day_first, true or false, in Python or a scenario)"
    longest = {order: abs(np.diff(other)).max(initial=0) for order, other in readings.items()}
    best = min(longest, key=longest.__getitem__)
    alike = all(np.array_equal(np.diff(reading), np.diff(other)) for other in readings.values())
    if not alike and longest[best] > 2 * HOUR:  # only one order can run on through midnight
        raise InputError(f"{table.where(0)}: {cell!r} may be day first or month first: set {mend}")
    date = np.datetime64(int(readings[best][0] // DAY), "D")
    why = "which changes no figure" if alike else "so that time runs on through midnight"
    return readings[best], [f"{cell!r} was read {best}, as {date}, {why}. To choose, set {mend}."]
