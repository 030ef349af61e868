"""Parses a column of dates and times, however they are spelt.

Cells that differ only in their digits share a mask, such as `00/00/0000 00:00`. Each mask is
parsed once, and its digits are then read from all of its cells at a time.
"""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from loadside.basics.arrays import Flags, Indices
from loadside.scenarios.readers.tables.cells import Column, blocks

Microseconds = NDArray[np.int64]
Integers = NDArray[np.integer[Any]]  # a part of a date or time, for every cell

SECOND = 1_000_000
HOUR = 3600 * SECOND
DAY = 24 * HOUR

_MONTHS = (
    "jan|jän|ene|gen", "feb|fév|fev", "mar|mär|mrz|mrt", "apr|avr|abr", "may|mai|mei|mag|maj",
    "jun|juin|giu", "jul|juil|lug", "aug|aoû|aou|ago", "sep|set", "oct|okt|ott|out", "nov",
    "dec|dez|déc|dic",
)  # fmt: skip
_ZONE_HOURS = {
    "Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2,
    "MESZ": 2, "EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7,
    "MDT": -6, "PST": -8, "PDT": -7, "JST": 9, "KST": 9, "AWST": 8, "ACST": 9.5, "ACDT": 10.5,
    "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
}  # fmt: skip
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_WEEKDAY = r"(?:[^\W\d_]{2,10}\.?,? +)??"
_DATES = (
    r"(?P<year>0000)[-/. 年](?P<month>00?)[-/. 月](?P<day>00?)日?",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
    r"(?P<day>00?)\. ?(?P<month>00?)\. ?(?P<year>0000|00)\.?",
    r"(?P<first>00?)[-/](?P<middle>00?)[-/](?P<last>0000|00)",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ](?P<day>00?)",
    rf"(?P<day>00?)(?:st|nd|rd|th|\.)?[-/ ]?{_NAME}[-/, ]*(?P<year>0000|00)",
    rf"{_NAME}[- ](?P<day>00?)(?:st|nd|rd|th)?[-, ]+(?P<year>0000|00)",
)
_FRACTION = r"(?:[.,:](?P<fraction>0+))?"
_TIMES = (
    rf"(?P<hour>00?):(?P<minute>00|0(?=:))(?::(?P<second>00?){_FRACTION})?",
    rf"(?P<hour>00?)[-.](?P<minute>00)[-.](?P<second>00){_FRACTION}",
    r"(?P<hour>00)(?P<minute>00)(?:(?P<second>00)[.,]?(?P<fraction>0+)?)?",
)
_TAIL = (
    r"(?: ?(?P<half>[AP])\.?M\.?)?(?: ?(?P<zone>[A-Z]{1,4}))?"
    r"(?: ?(?P<sign>[-+−])(?P<ahead_h>00?)(?::?(?P<ahead_min>00))?)?(?: ?\[[\w/]+\])?"
)
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        *(f"{_WEEKDAY}{d}(?:[-T_:, ]{{0,3}}{t}{_TAIL})" for d in _DATES for t in _TIMES),
        *(_WEEKDAY + date for date in _DATES),
        rf"{_WEEKDAY}{_NAME} +(?P<day>00?) {_TIMES[0]}{_TAIL} (?P<year>0000)",
        *(f"{_TIMES[0]}{_TAIL},? {date}" for date in _DATES),
        rf"(?:(?P<days>0+) days?,? )?{_TIMES[0]}{_TAIL}",
        r"(?P<minute>00):(?P<second>00)[.,](?P<fraction>0+)",  # as Excel shows fractions
    )
]


class StampError(ValueError):
    """The cell in this row is no date or time."""

    def __init__(self, row: int) -> None:
        self.row = row


@dataclass(frozen=True, eq=False)
class Stamps:
    """Times of day, offsets from UTC, and the dates under each order of day and month that fits."""

    dates: dict[str, Indices]
    of_day: Microseconds
    offset: Microseconds | None
    wraps_after: int


def microseconds(at: datetime | time) -> int:
    """Return what a clock reads at a time with no zone: since 1970, or else since midnight."""
    zero = datetime(1970, 1, 1)
    full = at if isinstance(at, datetime) else datetime.combine(zero, at)
    return (full - zero) // timedelta(microseconds=1)


def parts_of(cell: str) -> set[str]:
    """Say which of `date`, `time` and `zone` a cell has."""
    fields = _match(re.sub("[0-9]", "0", cell))
    has = {"date": ("year", "last"), "time": ("minute",), "zone": ("zone", "sign")}
    return {part for part, names in has.items() if any(name in fields for name in names)}


def parse_stamps(column: Column) -> Stamps:
    """Parse text cells. All must have a date, or none; likewise a zone."""
    fields = _read_fields(column)
    hour = fields["hour"]
    dated, am, pm, zoned = (fields[flag] != 0 for flag in ("dated", "am", "pm", "zoned"))
    _refuse((fields["minute"] > 59) | (fields["second"] > 60) | (dated != dated[0]))
    _refuse(((hour > 12) & am) | ((hour > 24) & dated))
    if am.any() or pm.any():
        hour = np.where(am | pm, hour % 12 + 12 * pm, hour)
    of_day = (fields["days"].astype(np.int64) * 24 + hour) * HOUR
    of_day += (fields["minute"] * 60 + fields["second"]) * np.int64(SECOND) + fields["fraction"]
    _refuse(zoned != zoned[0])
    return Stamps(
        dates=_dates(fields) if dated[0] else {},
        of_day=of_day,
        offset=fields["offset"] * np.int64(SECOND) if fields["has_offset"].any() else None,
        wraps_after=DAY if fields["hourly"].any() else HOUR,
    )


def days_since_1970(year: Integers, month: Integers, day: Integers) -> Indices:
    """Count days, refusing a date that the calendar does not have."""
    year = np.where(year < 100, 1900 + year + 100 * (year < 70), year)
    _refuse((month < 1) | (month > 12) | (year < 1850) | (year > 2200) | (day < 1))
    firsts = np.arange("1850-01", "2201-02", dtype="M8[M]").astype("M8[D]").astype(np.int64)
    months = (year - 1850) * 12 + month - 1
    days = firsts[months] + day - 1
    _refuse(days >= firsts[months + 1])
    return np.asarray(days)


def _refuse(wrong: Flags) -> None:
    if wrong.any():
        raise StampError(int(wrong.argmax()))


def _match(mask: str) -> dict[str, tuple[int, str]]:
    """Each field's position in a mask, and its text; nothing if the mask is no date or time."""
    mask = re.sub(r"\s", " ", mask)
    for form in _FORMS if len(mask) < 80 else ():
        if (match := form.fullmatch(mask)) and _month(match.groupdict().get("name") or "jan"):
            return {k: (match.start(k), text) for k, text in match.groupdict().items() if text}
    return {}


def _month(name: str) -> int:
    return next((k for k, month in enumerate(_MONTHS, 1) if re.match(month, name.lower())), 0)


def _read_fields(column: Column) -> dict[str, Integers]:
    """Return each field of every cell, with 0 where a cell does not have it."""
    fields: dict[str, Integers] = defaultdict(lambda: np.zeros(len(column), np.int32))
    for first, block in blocks(column):
        starts, digits, masks = _digits_and_masks(block)
        codes = np.asarray(masks.indices)
        rows_by_mask = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
        for mask, rows in zip(masks.dictionary.to_pylist(), rows_by_mask, strict=True):
            if not (found := _match(mask)):
                raise StampError(first + int(rows[0]))
            number = partial(_number, digits, starts[rows], mask, found)
            at = slice(first, first + len(block)) if len(rows) == len(block) else first + rows
            for name, value in _interpret(found, number).items():
                fields[name][at] = value
    return fields


def _digits_and_masks(column: Column) -> tuple[Indices, NDArray[np.uint8], Column]:
    """Return where each cell starts, each byte as a digit, and the cells with 0 for any digit."""
    _, offset_buffer, text = column.buffers()
    offsets = np.frombuffer(offset_buffer, np.int64)[column.offset :][: len(column) + 1]
    digits = np.frombuffer(text or b"", np.uint8)[offsets[0] : offsets[-1]] - np.uint8(ord("0"))
    masked = np.where(digits < 10, np.uint8(0), digits) + np.uint8(ord("0"))
    offsets = offsets - offsets[0]
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(masked)]
    masks = pa.Array.from_buffers(column.type, len(column), buffers).dictionary_encode()
    return offsets[:-1], digits, masks


def _number(
    digits: NDArray[np.uint8],
    starts: Indices,
    mask: str,
    found: dict[str, tuple[int, str]],
    name: str,
) -> Indices:
    position, text = found.get(name, (0, ""))
    position = len(mask[:position].encode())
    value = np.zeros(len(starts), np.int64)
    for k in range(min(len(text), 6)):
        value *= 10
        value += digits[position + k :][starts]
    return value


def _interpret(
    found: dict[str, tuple[int, str]], number: Callable[[str], Indices]
) -> dict[str, Indices | int]:
    text = {name: field[1].upper() for name, field in found.items()}
    plain = ("year", "month", "day", "first", "middle", "last", "days", "hour", "minute", "second")
    fields: dict[str, Indices | int] = {name: number(name) for name in plain if name in text}
    if "last" in text:
        fields["ambiguous"] = True  # as 01/03/2016 is
    fields["dated"] = "last" in text or "year" in text
    fields["hourly"] = "hour" in text or "minute" not in text
    if "name" in text:
        fields["month"] = _month(text["name"])
    if "fraction" in text:
        fields["fraction"] = number("fraction") * 10 ** max(6 - len(text["fraction"]), 0)
    if "half" in text:
        fields["pm" if text["half"] == "P" else "am"] = True
    if "sign" in text:
        ahead = number("ahead_h") * 3600 + number("ahead_min") * 60
        fields["zoned"] = fields["has_offset"] = True
        fields["offset"] = ahead if text["sign"] == "+" else -ahead
    elif text.get("zone") in _ZONE_HOURS:
        fields["zoned"] = True
        fields["has_offset"] = text["zone"] != "CST"  # which alone may be China's or America's
        fields["offset"] = round(_ZONE_HOURS[text["zone"]] * 3600)
    return fields


def _dates(fields: dict[str, Integers]) -> dict[str, Indices]:
    known = fields["year"], fields["month"], fields["day"]
    ambiguous = fields["ambiguous"] != 0
    if not ambiguous.any():
        return {"as written": days_since_1970(*known)}
    first, middle, last = fields["first"], fields["middle"], fields["last"]
    orders = {"day first": (last, middle, first), "month first": (last, first, middle)}
    if last.max() < 32:
        orders["year first"] = (first, middle, last)
    dates, stops = {}, []
    for order, parts in orders.items():
        try:
            chosen = [np.where(ambiguous, *pair) for pair in zip(parts, known, strict=True)]
            dates[order] = days_since_1970(*chosen)
        except StampError as error:
            stops.append(error.row)
    if not dates:
        raise StampError(max(stops))
    return dates
