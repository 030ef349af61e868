"""Finds the columns that hold a table's time, and reads them as a clock.

Time may be a stamp, a column for each part, or a plain number: seconds, an epoch or days.
"""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from loadside.basics.arrays import Floats, Indices
from loadside.basics.errors import InputError, option
from loadside.scenarios.readers.tables.cells import Column, is_value
from loadside.scenarios.readers.tables.headings import seconds_per_unit, time_unit, words
from loadside.scenarios.readers.tables.table import Table
from loadside.scenarios.readers.time.order import TimeColumn, TimeOptions
from loadside.scenarios.readers.time.stamps import (
    DAY,
    HOUR,
    SECOND,
    Microseconds,
    StampError,
    Stamps,
    days_since_1970,
    parse_stamps,
    parts_of,
)
from loadside.scenarios.readers.vendors import VENDORS

_TIME_WORD = re.compile(
    r"t|ts|s|secs?|seconds?|soc|dtm|epoch|unix|utc|elapsed|ms|millis"
    r"|.*(?:time|zeit|stamp|date|datum).*|temps|tiempo|tijd|tid|aika|heure|hora"
)
_NOT_THE_CLOCK = re.compile(r"/s|err|dev|abweich|fehler|offset|zone|quality|constant", re.I)
_SPAN = r"^(.*?\d:\d\d(?::\d\d)?) ?[-–] ?(.*\d:\d\d)$"

_DATE_PARTS = (("year", "yyyy", "jahr"), ("month", "monat"), ("day", "dd", "tag"))
_TIME_PARTS = (("hour", "hh", "stunde"), ("minute", "min"), ("second", "sec", "ss", "sekunde"))
_COUNTS = {"cycle", "cycles", "sample", "samples", "frame", "frames", "step", "steps", "days"}
_PMU_TIME_BASES = (1, 1e3, 1e6, 2**24, 1e9)


def named_column(table: Table, name: str | int, setting: str) -> str:
    """Return the heading that the user named, or gave by its position from 1."""
    if heading := table.find(str(name), f"column {name}"):
        return heading
    if str(name) in map(str, range(1, len(table.headings) + 1)):
        return table.headings[int(name) - 1]
    raise table.no_column(name, setting)


def find_time(table: Table, options: TimeOptions) -> TimeColumn:
    """Read a table's time as the options say, or ask for the option that would find it."""
    named = options.time_column
    if options.interval_s is not None:
        if named is not None or options.day_first is not None:
            raise InputError(
                f"{option('interval_s')} replaces the file's times: leave it out, or leave out "
                "time_column and day_first"
            )
        seconds = np.arange(len(table), dtype=np.float64) * options.interval_s
        return TimeColumn(np.rint(seconds * SECOND).astype(np.int64), [], seconds=seconds)
    heading = None if named is None else named_column(table, named, option("time_column"))
    if clock := read_time(table, heading, options.day_first):
        return clock
    raise InputError(
        f"{table.name} has no column that is plainly time: set {option('time_column')} to one of "
        f"{table.listing()}, or give the seconds between rows as {option('interval_s')}"
    )


def read_time(table: Table, heading: str | None, day_first: bool | None) -> TimeColumn | None:
    """Read the time from the given column or the likeliest, with its other parts if it is split."""
    table = replace(table, columns={h: _tidied(table, h) for h in table.headings})
    kinds = {h: _time_parts(table, h) for h in table.headings}
    stamped = [h for h in kinds if "time" in kinds[h]]
    # The clock is the column that moves most, and one that says its zone is the safer.
    stamped.sort(key=lambda h: (-len(set(table.sample(h))), "zone" not in kinds[h]))
    dates = [h for h in kinds if kinds[h] == {"date"}]

    clock = _from_parts(table, bool(stamped)) if heading is None else None
    if clock is None:
        if heading is None:
            heading = stamped[0] if stamped else _numeric_time_column(table, dates)
        elif heading in dates:
            heading = next((h for h in stamped if "date" not in kinds[h]), heading)
        if heading is None and not dates:
            return None
        heading = heading or dates[0]
        if kinds[heading]:
            clock = _from_stamps(table, heading, day_first)
        else:
            clock = _from_numbers(table, heading, bool(dates))

    if clock.wraps_after and dates:
        clock = _on_dates(table, dates[0], _stamps(table, dates[0]).dates, clock, day_first)
    if not (clock.reading % SECOND).any() and (extra := _fraction(table, clock.headings)):
        fraction_heading, microseconds = extra
        reading = clock.reading + microseconds
        seconds = None if clock.seconds is None else reading / SECOND
        headings = [*clock.headings, fraction_heading]
        clock = replace(clock, reading=reading, seconds=seconds, headings=headings)
    if clock.dated and clock.offset is None and _says_utc(heading or ""):
        clock = replace(clock, offset=np.zeros_like(clock.reading))
    return clock


def _tidied(table: Table, heading: str) -> Column:
    """Return a column of times with spans cut to their start, and with AM or PM joined on."""
    column, sample = table.columns[heading], table.sample(heading)
    if not table.is_text(heading) or not any(re.search(r"\w:\d\d", cell) for cell in sample):
        return column
    if re.search(r"\d\.\d+\.\d|^\w+:", sample[0]):  # German clocks pass 2A:00, and then 2B:00
        column = pc.replace_substring(pc.replace_substring(column, "2A:", "2:"), "2B:", "2:")
    ends = {span[2] for cell in sample if (span := re.match(_SPAN, cell))}
    if len(ends) > 2 or (ends and re.search(" [-–] ", sample[0])):  # else, offsets from UTC
        column = pc.replace_substring_regex(column, _SPAN, r"\1")
    for other in table.headings[table.headings.index(heading) + 1 :][:1]:
        if {cell.upper() for cell in table.sample(other)} <= {"AM", "PM"}:
            space = pa.scalar(" ", column.type)
            column = pc.binary_join_element_wise(column, table.strings(other), space)
    return column


def _says_utc(heading: str) -> bool:
    return bool({"utc", "gmt"} & set(words(heading))) and not re.search(r"[-+]\s*\d", heading)


def _time_parts(table: Table, heading: str) -> set[str]:
    """Say which of date, time and zone most of a column's cells have."""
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


def _numeric_time_column(table: Table, dates: list[str]) -> str | None:
    headings = [h for h in table.headings if h not in dates and any(map(is_value, table.sample(h)))]
    if not table.has_header:
        return headings[0] if len(headings) > 1 else None
    named = [
        h
        for h in headings
        if any(map(_TIME_WORD.fullmatch, words(h))) and not _NOT_THE_CLOCK.search(h)
    ]
    return min(named, key=lambda h: words(h) in (["ms"], ["millis"], ["date"]), default=None)


def _from_stamps(table: Table, heading: str, day_first: bool | None) -> TimeColumn:
    stamps = _stamps(table, heading)
    clock = TimeColumn(
        stamps.of_day, [heading], offset=stamps.offset, wraps_after=stamps.wraps_after
    )
    return _on_dates(table, heading, stamps.dates, clock, day_first) if stamps.dates else clock


def _on_dates(
    table: Table, heading: str, dates: dict[str, Indices], clock: TimeColumn, day_first: bool | None
) -> TimeColumn:
    readings = {order: days * DAY + clock.reading for order, days in dates.items()}
    reading, warnings = _choose_date_order(table, heading, readings, day_first)
    headings = list(dict.fromkeys([heading, *clock.headings]))
    warnings = clock.warnings + warnings
    return TimeColumn(reading, headings, dated=True, offset=clock.offset, warnings=warnings)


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
            "like the others: correct it, or remove the row"
        ) from None
    if pa.types.is_duration(column.type):
        return Stamps({}, np.asarray(column).astype("m8[us]").astype(np.int64), None, DAY)
    utc, local = (
        np.asarray(times).astype("M8[us]").astype(np.int64)
        for times in (column, pc.local_timestamp(column))
    )
    offset = local - utc if column.type.tz else None
    return Stamps({"as written": local // DAY}, local % DAY, offset, DAY)


def _choose_date_order(
    table: Table, heading: str, readings: dict[str, Microseconds], day_first: bool | None
) -> tuple[Microseconds, list[str]]:
    """Choose between 1 March and 3 January, if the file or the user does, or it cannot matter."""
    cell = table.sample(heading)[0]
    if day_first is not None and "as written" not in readings:
        order = "day first" if day_first else "month first"
        if order not in readings:
            raise InputError(
                f"{table.name} has dates that cannot be {order}: leave out "
                f"--{order.replace(' ', '-')} (day_first in Python or a scenario)"
            )
        return readings[order], []
    order, reading = next(iter(readings.items()))
    if all(np.array_equal(reading, other) for other in readings.values()):
        return reading, []
    fix = "--day-first or --month-first (day_first, true or false, in Python or a scenario)"
    longest = {order: abs(np.diff(other)).max(initial=0) for order, other in readings.items()}
    best = min(longest, key=longest.__getitem__)
    alike = all(np.array_equal(np.diff(reading), np.diff(other)) for other in readings.values())
    if not alike and longest[best] > 2 * HOUR:  # only one order can run on through midnight
        raise InputError(f"{table.where(0)}: {cell!r} may be day first or month first: set {fix}")
    date = np.datetime64(int(readings[best][0] // DAY), "D")
    why = "which changes no figure" if alike else "so that time runs on through midnight"
    return readings[best], [f"{cell!r} was read {best}, as {date}, {why}. To choose, set {fix}."]


def _from_parts(table: Table, has_stamps: bool) -> TimeColumn | None:
    """Read hour, minute and so on, where each has a column and no other gives the time."""
    if table.has_header:
        date, time = (_present(table, parts) for parts in (_DATE_PARTS, _TIME_PARTS))
    else:
        years = set(table.sample(table.headings[0]))
        yearly = len(years) < 3 and all(re.fullmatch(r"(19|20)\d\d", year) for year in years)
        if not yearly or len(table.headings) <= 6:
            return None
        date, time = table.headings[:3], table.headings[3:6]
    if len(time) < 2 or (has_stamps and len(date + time) < 6):
        return None
    if not all(cell.isdigit() for cell in table.sample(time[1]) if cell):  # Min may be a minimum
        return None
    reading = sum(
        _whole(table, heading, table.measurements(heading, strict=True) * unit)
        for heading, unit in zip(time, (HOUR, 60 * SECOND, SECOND), strict=False)
    )
    if len(date) < 3:
        return TimeColumn(np.asarray(reading), time, wraps_after=DAY)
    try:
        days = days_since_1970(*(_whole(table, h, table.numbers(h)) for h in date))
    except StampError as error:
        raise InputError(f"{table.where(error.row)} has no such date: correct it") from None
    return TimeColumn(days * DAY + reading, date + time, dated=True)


def _present(table: Table, parts: tuple[tuple[str, ...], ...]) -> list[str]:
    """The headings of the parts, up to the first that the table lacks."""
    found = []
    for names in parts:
        if (heading := table.find(*names)) is None:
            break
        found.append(heading)
    return found


def _fraction(table: Table, taken: list[str]) -> tuple[str, Microseconds] | None:
    """Read a column of milliseconds, or a PMU's FRACSEC, that adds to whole seconds."""
    heading = table.find("ms", "msec", "millisecond", "milliseconds")
    if heading and heading not in taken:
        return heading, _whole(table, heading, table.numbers(heading) * 1000)
    if (heading := table.find("fracsec")) and heading not in taken:
        counts = table.numbers(heading)
        base = next((base for base in _PMU_TIME_BASES if counts.max() < base), 1)
        return heading, _whole(table, heading, counts * (SECOND / base))
    return None


def _from_numbers(table: Table, heading: str, beside_date: bool) -> TimeColumn:
    """Read seconds from some start, a count since an epoch, days, or HHMMSS."""
    values = table.measurements(heading, strict=True).clip(-1e20, 1e20)
    unit_s = seconds_per_unit(heading)
    if clock := _since_epoch(table, heading, values, unit_s):
        return clock
    changes = np.diff(values)
    step = float(np.median(abs(changes[changes != 0]))) if changes.any() else 1.0
    if unit_s is None and (clock := _without_unit(table, heading, values, step, beside_date)):
        return clock

    sure = unit_s is not None or _like_seconds(step, table.has_header)
    seconds = values * (unit_s or 1)
    reading = _whole(table, heading, seconds * SECOND)
    turns = (changes < 0).any() and (changes > 0).any()
    midnight = turns and reading.max() <= DAY and abs(np.diff(reading)).max() > 0.9 * DAY
    return TimeColumn(
        reading,
        [heading],
        wraps_after=DAY if midnight else None,
        form=time_unit(unit_s).said if unit_s else "taken to be in seconds",
        seconds=None if midnight else seconds,
        warnings=[] if sure else [_no_unit(heading, "seconds", step)],
    )


def _no_unit(heading: str, read_as: str, step_s: float) -> str:
    return (
        f"{heading!r} has no unit, and was read as {read_as}, with rows {step_s:.4g} s apart. If "
        f"it is not, put the unit in its heading, or set {option('interval_s')}."
    )


def _like_seconds(step: float, has_header: bool) -> bool:
    """Say whether a step is plausible in seconds. In minutes or hours it is tiny, or not round."""
    milliseconds = 1000 * step
    is_round = abs(milliseconds - round(milliseconds)) < 1e-3
    return 0.008 < step < 20 and (has_header or is_round)


def _since_epoch(
    table: Table, heading: str, values: Floats, unit_s: float | None
) -> TimeColumn | None:
    size = float(np.median(values))
    for at_1970 in filter(None, (vendor.tick_at_1970 for vendor in VENDORS)):
        if unit_s is None and -1e8 < (size - at_1970) / 1e7 < 2.9e9:
            values, size = np.round((values - at_1970) / 1e7, 4), 1e9
    for per_second in (1, 1e3, 1e6, 1e9):
        if 6e8 < size / per_second < 4e9 and unit_s in (None, 1 / per_second):
            reading = _whole(table, heading, values * (SECOND / per_second))
            form = f"{time_unit(1 / per_second).said} since an epoch"
            if size / per_second > 3e9:  # counted from 1900 or 1904: the date is not known
                return TimeColumn(reading, [heading], form=form)
            return TimeColumn(
                reading, [heading], dated=True, offset=np.zeros_like(reading), form=form
            )
    return None


def _without_unit(
    table: Table, heading: str, values: Floats, step: float, beside_date: bool
) -> TimeColumn | None:
    size, said = float(np.median(values)), set(words(heading))
    for at_1970 in filter(None, (vendor.day_at_1970 for vendor in VENDORS)):
        if 0 < size - at_1970 < 47_500 and (step < 9e-4 or said & {"date", "datenum"}):
            reading = _from_days(table, heading, values - at_1970)
            return TimeColumn(reading, [heading], dated=True, form="in days")
    tenths = step * 864_000
    if 0 <= size < 1 and step < 9e-4 and abs(tenths - round(tenths)) < 0.01:
        reading = _from_days(table, heading, values)
        warnings = [] if beside_date else [_no_unit(heading, "fractions of a day", tenths / 10)]
        return TimeColumn(reading, [heading], wraps_after=DAY, form="in days", warnings=warnings)
    fix = f"set {option('interval_s')}"
    if counted := said & _COUNTS:
        raise InputError(f"{table.name}: {heading!r} counts {min(counted)}, not seconds: {fix}")
    hours, minutes, seconds = values // 10_000, values // 100 % 100, values % 100
    if (values < 0).any() or (hours > 23).any() or (minutes > 59).any() or (seconds >= 60).any():
        return None
    of_day = hours * 3600 + minutes * 60 + seconds
    six = all(re.fullmatch(r"\d{6}(?:[.,]\d+)?", cell) for cell in table.sample(heading))
    # Small or irregular numbers, such as 0, 30, 100 and 130, fit by chance and need more proof.
    proof = 1 if six or (size >= 10_000 and not _uneven(of_day)) else 3
    if "hhmmss" in said or (six and beside_date) or _uneven(values) - _uneven(of_day) >= proof:
        reading = _whole(table, heading, of_day * SECOND)
        return TimeColumn(reading, [heading], wraps_after=DAY, form="as HHMMSS")
    if six and np.ptp(of_day) < np.ptp(values) - 1:
        raise InputError(
            f"{table.name}: {heading!r} could be seconds or HHMMSS: put (s) or (HHMMSS) in the "
            f"heading, or {fix}"
        )
    return None


def _uneven(seconds: Floats) -> int:
    """Count the steps that are far longer than usual. HHMMSS has one every minute."""
    if len(seconds) < 2:
        return 0
    steps = abs(np.diff(seconds))
    steps = np.minimum(steps, abs(86_400 - steps))  # through midnight
    return int((steps > 1.5 * np.median(steps)).sum())


def _from_days(table: Table, heading: str, days: Floats) -> Microseconds:
    """Days are saved to few decimals, so take whole seconds if that is what they were."""
    seconds = days * 86_400
    whole = np.rint(seconds)
    if abs(seconds - whole).max() < 0.44 and len(np.unique(whole)) == len(np.unique(days)):
        return _whole(table, heading, whole * SECOND)
    return _whole(table, heading, np.rint(seconds * 1000) * 1000)


def _whole(table: Table, heading: str, values: Floats) -> Microseconds:
    if (huge := ~(abs(values) < 9e15)).any():
        raise InputError(f"{table.where(int(huge.argmax()))}: {heading!r} is too large for a time")
    return np.rint(values).astype(np.int64)
