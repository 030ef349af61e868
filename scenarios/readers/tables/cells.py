"""Splits text into rows of cells, finding the separator."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from loadside.basics.arrays import Flags, Indices

Column = Any  # a pyarrow array

MISSING = frozenset(
    {"", "-", "--", "---", "–", "—", "?", ".", "na", "n/a", "n.a.", "#n/a", "#nv", "nan", "-nan"}
    | {"nat", "null", "none", "<na>", "\\n", "missing", "n/e", "nd", "n.d.", "k.a."}
)

_VALUE = re.compile(
    r"[-+−–]?(?:\d{1,3}(?:[ '’\xa0\u202f]\d{3})+|\d+|(?=[.,]\d))(?:[.,]\d*){0,4}(?:[eE][-+]?\d+)?"
    r"(?: ?(?:%|[kMG]?W|m?Hz|s))?"
    r"|(?!.*:\d\d \d\d?$)"  # a time and then a number are two cells
    r"(?:[^\W\d]{2,9}\.?,? ){0,2}\d{1,8}(?:[-/.:T_, ]{1,2}(?:\d{1,9}|[^\W\d]{3,9}(?=\W+\d))){1,7}"
    r"(?: ?[AaPp]\.?[Mm]\.?)?(?: ?[A-Z]{1,4})?(?: ?[-+]\d\d:?(?:\d\d)?)?"
)
_COMMENT = r"^\s*(?:#(?:$|[^NVDR]|N[^/U]|V[^A]|D[^I]|R[^E])|%|//|```)"  # but not #N/A and its kin
_JOIN = "\x1f"
_LONGEST_CELL_LINES = 50
_BLOCK_ROWS = 100_000


def is_value(cell: str) -> bool:
    """Say whether a cell looks like a number, a date or a time, rather than a name or prose."""
    return len(cell) < 60 and _VALUE.fullmatch(cell) is not None


def number_mask(cell: str) -> str:
    """Return a cell with 0 for each run of digits, so that `bus1` and `bus12` are alike."""
    return re.sub(r"\d+", "0", cell)


def cell_text(cell: object) -> str:
    """Write a typed cell as a person would: a spreadsheet holds the id 101 as 101.0."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e16 else str(cell)
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if cell is None else str(cell)


def strings(cells: list[str]) -> Column:
    """Return text as an Arrow array."""
    return pa.array(cells, pa.large_string())


def flags(column: Column) -> Flags:
    """Return an Arrow array of truth values as NumPy's, with null as false."""
    return np.asarray(column.fill_null(False), dtype=bool)


@dataclass(frozen=True, eq=False)
class Cells:
    """Rows of any width, as one flat array of trimmed text. A workbook has no separator."""

    flat: Column
    starts: Indices
    widths: Indices
    lines: Indices
    comment: Flags
    separator: str | None

    @classmethod
    def of(cls, rows: Column, comment: Flags, separator: str | None) -> Self:
        """Take a list of cells for each line."""
        offsets = np.asarray(rows.offsets, dtype=np.int64)
        flat = pc.utf8_trim_whitespace(rows.values)
        lines = np.arange(1, len(rows) + 1)
        return cls(flat, offsets[:-1], np.diff(offsets), lines, comment, separator)

    def row(self, row: int) -> list[str]:
        cells: list[str] = self.flat.slice(self.starts[row], self.widths[row]).to_pylist()
        return cells

    def column(self, column: int, rows: Indices) -> Column:
        indices = pa.array(self.starts[rows] + column, mask=self.widths[rows] <= column)
        return self.flat.take(indices).fill_null("")

    @cached_property
    def filled_widths(self) -> Indices:
        """Each row's width without its trailing empty cells: 0 for an empty row."""
        filled = np.r_[-1, np.flatnonzero(np.asarray(pc.binary_length(self.flat)))]
        last = filled[np.searchsorted(filled, self.starts + self.widths) - 1]
        return np.asarray(np.maximum(last - self.starts + 1, 0))


def split_text(text: str, separator: str | None = None) -> Cells:
    """Split lines at the separator given, or that Excel's `sep=` states, or else the likeliest."""
    stated = re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE)
    lines = _split_lines(text, stated.end() if stated else 0)
    comment = flags(pc.match_substring_regex(lines, _COMMENT))
    sample = _sample(lines, comment)
    separator = separator or (stated[1] if stated else _separator(sample))
    if separator == " ":
        rows = pc.split_pattern(_join_words(lines, _one_heading_for_two(sample)), _JOIN)
    elif '"' in text:
        rows = pc.split_pattern(_unquote(lines, separator, comment), _JOIN)
    else:
        rows = pc.split_pattern(lines, separator)
    del lines
    release_memory()
    return Cells.of(rows, comment, separator)


def _split_lines(text: str, start: int) -> Column:
    lines = pc.split_pattern(strings([text[start:]]), "\n").values
    release_memory()
    return lines


def blocks(column: Column) -> Iterator[tuple[int, Column]]:
    """Yield a long column in parts, each with its first row, so that work on it stays small."""
    for first in range(0, max(len(column), 1), _BLOCK_ROWS):
        yield first, column.slice(first, _BLOCK_ROWS)


def release_memory() -> None:
    """Give back what Arrow has freed. It would keep it, though NumPy cannot use it."""
    pa.default_memory_pool().release_unused()


def _sample(lines: Column, comment: Flags) -> list[str]:
    filled = np.asarray(pc.binary_length(lines)) > 0
    rows = np.flatnonzero(filled & ~comment)
    spread = np.union1d(rows[:50], rows[:: max(len(rows) // 150, 1)])
    return [line[:5000].strip(" ") for line in lines.take(spread).to_pylist()]


def _separator(sample: list[str]) -> str:
    """The separator that leaves most digits in cells that are numbers or dates."""
    scores = {}
    for separator in "\t;|, ":
        rows = [_split_line(line, separator) for line in sample]
        rows = [row for row in rows if len(row) > 1]
        usual = max(Counter(map(len, rows)).values(), default=0)
        scores[separator] = sum(map(_share_in_values, rows)) + 0.1 * usual
    # Names and dates have spaces too, so spaces separate only where nothing else does.
    others = r"[\t;|]|[^\d\s],\S|\S,[^\d\s]"
    separated = sum(bool(re.search(rf"{others}|\d, ", line)) for line in sample)
    if 2 * separated >= len(sample) or (scores[","] and _has_comma_heading(sample)):
        scores[" "] = 0
    scores[" "] *= 0.9
    return max(scores, key=scores.__getitem__)


def _has_comma_heading(sample: list[str]) -> bool:
    commas = sample[len(sample) // 2].count(",")
    return any(line.count(",") == commas and re.search(r",[^\d\s]", line) for line in sample)


def _split_line(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.split()
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _share_in_values(row: list[str]) -> float:
    digits = [len(re.findall(r"\d", cell)) for cell in row]
    inside = sum(n for n, cell in zip(digits, row, strict=True) if n and is_value(cell.strip()))
    return inside / max(sum(digits), 1)


def _one_heading_for_two(sample: list[str]) -> bool:
    """Whether a date and the time after it share a heading, in a file separated by spaces."""
    for heading, row in pairwise(sample):
        if re.search(r"\d \d\d?:\d\d", row) and not any(map(is_value, heading.split())):
            counts = [len(re.split(r"\s+(?![(\[\s]|[AP]M\b)", line)) for line in (heading, row)]
            if counts[0] == counts[1] - 1:
                return True
    return False


def _join_words(lines: Column, dates_with_times: bool) -> Column:
    """Runs of spaces separate, except in quotes, before a bracketed unit, and within a time."""
    lines = pc.replace_substring_regex(pc.utf8_trim_whitespace(lines), r"[ \t]+", _JOIN)
    lines = pc.replace_substring_regex(lines, rf"{_JOIN}([(\[]|[AP]M\b)", r" \1")
    if dates_with_times:
        lines = pc.replace_substring_regex(lines, rf"(\d){_JOIN}(\d\d?:\d\d)", r"\1 \2")
    quoted = pc.match_substring(lines, '"')
    fixed = [
        re.sub(r'"([^"]*)"', lambda match: match[1].replace(_JOIN, " "), line)
        for line in lines.filter(quoted).to_pylist()
    ]
    return pc.replace_with_mask(lines, quoted, pa.array(fixed, lines.type))


def _unquote(lines: Column, separator: str, comment: Flags) -> Column:
    """Rejoin each row's cells without their quotes. A cell's later lines are left empty."""
    mark = f"\\x{{{ord(separator):x}}}"
    cell = f'(?: *"[^"{mark}]*" *|[^"{mark}]*)'
    hard = ~flags(pc.match_substring_regex(lines, f"^{cell}(?:{mark}{cell})*$")) & ~comment
    plain = pc.replace_substring(pc.replace_substring(lines, '"', ""), separator, _JOIN)
    if not hard.any():
        return plain
    source, joined, done = lines.to_pylist(), plain.to_pylist(), 0
    for at in np.flatnonzero(hard).tolist():
        if at < done:
            continue
        ahead = (source[k] + "\n" for k in range(at, len(source))[:_LONGEST_CELL_LINES])
        reader = csv.reader(ahead, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            cells, done = next(reader), at + reader.line_num
        except csv.Error:  # a stray quote must not swallow the rows after it
            cells, done = _loose_cells(source[at], separator), at + 1
        joined[at:done] = [_JOIN.join(cells)] + [""] * (done - at - 1)
    return pa.array(joined, lines.type)


def _loose_cells(line: str, separator: str) -> list[str]:
    if line.count('"') % 2 or len(line) > csv.field_size_limit():
        return line.split(separator)
    return _split_line(line, separator)
