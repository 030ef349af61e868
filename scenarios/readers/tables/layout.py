"""Finds the heading row and the data among a file's titles, comments and footers."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow.compute as pc

from loadside.basics.arrays import Flags, Indices
from loadside.basics.errors import InputError
from loadside.scenarios.readers import vendors
from loadside.scenarios.readers.tables.cells import MISSING, Cells, flags, is_value, number_mask
from loadside.scenarios.readers.tables.headings import count_expected, heading_key

MAX_COLUMNS = 2000

_LONGEST_PREAMBLE = 300
_UNIT = re.compile(
    r"[(\[].*[)\]]|[kmg]?(?:w|va|var|v)h?|m?hz|m?s|sec|p\.?u\.?|%|-|deg|utc|[ymdhs:/. -]{8,}"
    r"|per[ -]?unit|ohms?|ω|km|min|h|°c|[a-z%]{1,4}/[a-z]{1,4}",
    re.I,
)
_FOOTER = re.compile(
    r"(?:eof|end|(?:grand )?totals?|totaal|totale|summe?|gesamt|average|mean|count)\W*$"
    r"|(?:sources?|notes?|quelle)\s*:|(?:end of|generated|exported|created|printed|copyright)\s"
    r"|©|\*|\(?\d+ (?:rows?|records?)\b",
    re.I,
)
_STATISTIC = re.compile(r"(?:min|max)(?:imum)?|avg|median|std\w*|mittelwert", re.I)


@dataclass(frozen=True)
class TableLayout:
    """A table's headings (none if it has no such row), its rows, and what was left out."""

    headings: list[str]
    rows: Indices
    notes: list[str]


@dataclass(frozen=True)
class _TypicalRow:
    """The columns that a typical row fills, and those of them that hold numbers or dates."""

    filled: list[int]
    values: list[int]

    def count_values(self, row: list[str]) -> int:
        return sum(is_value(row[k]) for k in self.values if k < len(row))

    def fits(self, row: list[str]) -> bool:
        if not self.values:
            return _filled(row) >= len(self.filled)
        mostly_filled = 2 * _filled(row) > len(self.filled)
        return mostly_filled and self.count_values(row) == len(self.values)


def find_layout(
    cells: Cells, name: str, expect: Collection[str], header: bool | None
) -> TableLayout:
    """Tell headings and data from the rest. A doubtful row stays, to be refused by its line."""
    if cells.filled_widths.max(initial=0) > MAX_COLUMNS:
        raise InputError(f"{name} is past the limit of {MAX_COLUMNS:,} columns: keep fewer")
    rows = np.flatnonzero((cells.filled_widths > 0) & ~_comments(cells))
    if not len(rows):
        raise InputError(f"{name} is empty: it needs rows of data")
    head = [cells.row(row) for row in rows[:_LONGEST_PREAMBLE]]
    typical = _typical_row([cells.row(row) for row in rows[:: max(len(rows) // 100, 1)]])
    if not any(map(typical.fits, head)):  # a column's values start far down
        typical = _typical_row(head)
    first = next((k for k, row in enumerate(head) if typical.fits(row)), 0)
    at = None if header is False else _heading_row(head, first, typical, expect, header)
    if at is None:
        rows = rows[_first_of_data(head, first, typical) :]
        top = rows[0]
        headings = [] if header is False else _commented_headings(cells, top)
    else:
        top = rows[at]
        headings, height = _headings_with_units(head[at:], typical)
        rows = _without_repeats(cells, rows[at + height :], head[at])

    notes = []
    if (skipped := _commented_out(cells, typical, top)) is not None:
        notes.append(f"{name}: {_quote(cells, skipped)} and any like it were skipped as comments.")
    end = _end_of_data(cells, rows, typical)
    if end < len(rows):
        notes.append(f"{name}: {_quote(cells, rows[end])} and any after it were read as a footer.")
    return TableLayout(headings, rows[:end], notes)


def _headings_with_units(head: list[list[str]], typical: _TypicalRow) -> tuple[list[str], int]:
    """Join the first row to any rows of units below it, and say how many rows that takes."""
    headings, height = head[0], 1
    for row in head[1:]:
        if not _is_rule(row):
            if not _is_units(row, typical):
                break
            headings = _with_units(headings, row)
        height += 1
    return headings, height


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _quote(cells: Cells, row: int) -> str:
    text = (cells.separator or " ").join(cells.row(row)[: cells.filled_widths[row]])
    if len(text) > 40:
        text = text[:40] + "…"
    return f"line {cells.lines[row]} ({text!r})"


def _comments(cells: Cells) -> Flags:
    """Mark the comment lines. Rows with names such as "#1" or "#2 Mill" are not comments."""
    marked = np.flatnonzero(cells.comment)
    named = marked[flags(pc.match_substring_regex(cells.column(0, marked), r"^#\d+$"))]
    comment = cells.comment.copy()
    if len(named) >= ((cells.filled_widths > 0) & ~comment).sum():
        comment[named] = False
    if cells.separator != " ":
        named = marked[flags(pc.match_substring_regex(cells.column(0, marked), r"^#\d+ \pL"))]
        for row in named[:_LONGEST_PREAMBLE]:
            comment[row] &= not any(map(is_value, cells.row(row)))
    return comment


def _typical_row(sample: list[list[str]]) -> _TypicalRow:
    valued = [row for row in sample if any(map(is_value, row))]
    if len(valued) > 1 or (valued and len(sample) < 6):
        sample = valued
    # Ties go to the wider row, since a title or a count is narrower than the data.
    counts = Counter(map(_filled, sample))
    usual = max(counts, key=lambda filled: (counts[filled] * filled, filled))
    sample = [row for row in sample if _filled(row) == usual]
    filled = Counter(k for row in sample for k, cell in enumerate(row) if cell)
    values = Counter(k for row in sample for k, cell in enumerate(row) if is_value(cell))
    return _TypicalRow(
        sorted(k for k, count in filled.items() if 2 * count >= len(sample)),
        sorted(k for k, count in values.items() if 2 * count > len(sample)),
    )


def _heading_row(
    head: list[list[str]],
    first: int,
    typical: _TypicalRow,
    expect: Collection[str],
    header: bool | None,
) -> int | None:
    wanted = set(map(heading_key, expect)) - {""}
    wide = min(len(typical.filled), 2)
    candidates = [k for k in range(len(head))[: first + 20] if _filled(head[k]) >= wide]
    for k, (row, below) in enumerate(pairwise(head[:5])):
        if vendors.is_heading(row, below):
            return k
    matches = {
        k: count_expected(head[k], wanted)
        for k in candidates
        if not typical.values or (k <= first and 2 * _filled(head[k]) >= len(typical.filled))
    }
    if any(matches.values()):
        best = max(matches, key=lambda k: (matches[k], _filled(head[k])))
        if not typical.count_values(head[best]) or matches[best] > 1 or header:
            return best
    if not typical.values:
        return None if header is False or (header is None and wanted) else first
    above = [k for k in candidates if k < first and _could_head(head[k], typical)]
    named = [k for k in above if not _is_units(head[k], typical)] or above
    if named:
        return max(named, key=lambda k: (min(_filled(head[k]), len(typical.filled) - 1), k))
    return first if header else None


def _could_head(row: list[str], typical: _TypicalRow) -> bool:
    over_values = [row[k] for k in typical.values if k < len(row)]
    return (
        not vendors.is_title(row)
        and not _is_rule(row)
        and not (over_values and is_value(over_values[0]))
        and any(cell.lower() not in MISSING and not is_value(cell) for cell in over_values)
        and not row[0].endswith(":")
    )


def _is_rule(row: list[str]) -> bool:
    return re.fullmatch(r"[-=+:_|]{4,}", "".join(row)) is not None and "--" in "".join(row)


def _is_units(row: list[str], typical: _TypicalRow) -> bool:
    cells = [row[k] for k in typical.values if k < len(row) and row[k].lower() not in MISSING]
    # A lone dash at the start of a row may be a value of 0.
    unitless = set(row) <= {"", "-"} and "-" in row[1:]
    known = sum(bool(_UNIT.fullmatch(cell)) or vendors.is_unit(cell) for cell in cells)
    mostly_units = known == len(cells) or (2 * known >= len(cells) and not any(map(is_value, row)))
    return unitless or (bool(cells) and mostly_units)


def _with_units(headings: list[str], units: list[str]) -> list[str]:
    units = [unit.strip("()[]-") for unit in units] + [""] * len(headings)
    return [f"{h} ({u})" if u else h for h, u in zip(headings, units, strict=False)]


def _first_of_data(head: list[list[str]], first: int, typical: _TypicalRow) -> int:
    """Return the first row of a table without headings, counting rows that lack a value."""
    while first and typical.values and _starts_like_data(head[first - 1], head[first], typical):
        first -= 1
    return first


def _starts_like_data(row: list[str], model: list[str], typical: _TypicalRow) -> bool:
    k = typical.filled[0]
    if k >= min(len(row), len(model)) or not row[k]:
        return False
    if k in typical.values:
        return is_value(row[k]) and (len(row) > 1 or number_mask(row[k]) == number_mask(model[k]))
    return number_mask(row[k]) == number_mask(model[k])


def _commented_headings(cells: Cells, first: int) -> list[str]:
    """Return the headings in the last comment, where NumPy and many loggers write them."""
    if not first or not cells.comment[first - 1]:
        return []
    row = cells.row(first - 1)
    row[0] = row[0].lstrip("#%/ ") or ("" if cells.separator == " " else "#")
    row = row[1:] if not row[0] else row
    return row if _filled(row) == cells.filled_widths[first] and not any(map(is_value, row)) else []


def _without_repeats(cells: Cells, rows: Indices, headings: list[str]) -> Indices:
    """Drop the heading rows that files joined end to end repeat."""
    repeats = rows
    for k in sorted(range(len(headings)), key=lambda k: not headings[k]):
        repeats = repeats[flags(pc.equal(cells.column(k, repeats), headings[k]))]
    return np.setdiff1d(rows, repeats, assume_unique=True) if len(repeats) else rows


def _commented_out(cells: Cells, typical: _TypicalRow, top: int) -> int | None:
    """The first comment that would otherwise be a row of data."""
    marked = np.flatnonzero(_comments(cells))
    for row in marked[marked > top][:_LONGEST_PREAMBLE]:
        text = cells.row(row)
        if typical.values and typical.fits([text[0].lstrip("#%/ "), *text[1:]]):
            return int(row)
    return None


def _end_of_data(cells: Cells, rows: Indices, typical: _TypicalRow) -> int:
    """Return where the footer begins. A last line that could be a damaged row is kept as data."""
    end = len(rows)
    if not end or not typical.filled:
        return end
    lead = typical.filled[0]
    names = {
        number_mask(cell) for cell in cells.column(lead, rows[: max(end // 2, 1)][:200]).to_pylist()
    }
    while end > max(len(rows) - _LONGEST_PREAMBLE, 1):
        row = cells.row(rows[end - 1])
        text = next(filter(None, row))
        if vendors.is_footer(row) or _is_rule(row):
            footer = True
        elif is_value(text) or any(name.startswith(number_mask(text)) for name in names):
            footer = False
        elif _FOOTER.match(text) or (lead in typical.values and _STATISTIC.fullmatch(text)):
            footer = bool(typical.values) or not typical.fits(row)
        elif lead in typical.values:
            prose = " " in text or ":" in text or not typical.count_values(row)
            footer = prose and not text[0].isdigit() and not typical.fits(row)
        else:
            prose = len(text.split()) > 2 or ":" in text
            footer = prose and not typical.count_values(row) and _filled(row) < len(typical.filled)
        if not footer:
            break
        end -= 1
    return end
