"""A table that has been read: its columns as text, or as numbers with either decimal mark."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from loadside.basics.arrays import Flags, Floats, Indices
from loadside.basics.errors import InputError
from loadside.scenarios.readers.tables.cells import (
    MISSING,
    Column,
    blocks,
    cell_text,
    flags,
    strings,
)
from loadside.scenarios.readers.tables.headings import AGAIN, heading_key, without_unit

_OTHER_MARK = {".": ",", ",": "."}

# 1,234 and 1.234 may each be a thousand and more, or one and a bit.
_EITHER = r"^[-+−–]?[1-9]\d{0,2}[%s]\d{3}$"

_PLAIN = r"^[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?$"
_GROUPED = r"^[-+]?[1-9]\d{0,2}(?:(?:%s\d{2,3})*%s\d{3})(?:%s\d*)?$"
_SPACES = r"[ '’\x{a0}\x{202f}\x{2009}]"
_PROOF = {
    mark: re.compile(
        rf"[-+−–]?(?:(?:\d*|\d{{1,3}}(?:[ '{other}]\d{{3}})+)[{mark}]\d+(?:[eE][-+]?\d+)?"
        rf"|\d{{1,3}}(?:[{other}]\d{{3}}){{2,}})"
    )
    for mark, other in (".,", ",.")
}


@dataclass(eq=False)
class Table:
    """Columns by heading. Without a heading row, they are `column 1`, `column 2` and so on.

    `origin` is the sheet or the encoding that it was read from.
    """

    name: str
    columns: dict[str, Column] = field(repr=False)
    lines: Indices = field(repr=False)
    has_header: bool = True
    separator: str | None = None
    origin: str = ""
    other_sheets: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    decimal: str | None = None

    @property
    def headings(self) -> list[str]:
        return list(self.columns)

    def __len__(self) -> int:
        return len(self.lines)

    def line(self, row: int) -> int:
        """Return a row's line in the user's file, or its position from 1 in a DataFrame."""
        return int(self.lines[row])

    def where(self, row: int) -> str:
        """Name the file and the line, to start a message."""
        return f"{self.name}, {'line' if self.separator else 'row'} {self.line(row)}"

    def listing(self) -> str:
        """List the headings for a message, and the sheets in which else to look."""
        listing = quoted(self.headings)
        if self.other_sheets:
            listing += (
                f" (in {self.origin}; to read another, set sheet to one of "
                f"{quoted(self.other_sheets)})"
            )
        return listing

    def refuse(self, heading: str, wrong: Flags, rule: str) -> None:
        """Raise an error for the first row that is wrong, quoting its cell and then the rule."""
        if wrong.any():
            row = int(wrong.argmax())
            cell = cell_text(self.columns[heading][row].as_py())[:40] or "empty"
            raise InputError(f"{self.where(row)}: {heading!r} ({cell}) {rule}")

    def with_column(self, heading: str, column: Column) -> "Table":
        """Return the table with one column's cells replaced."""
        return replace(self, columns=self.columns | {heading: column})

    def find(self, *names: str) -> str | None:
        """Return the heading of the first name found, despite case, punctuation and a unit."""
        for name in names:
            wanted = heading_key(name) or name
            for matches in (
                [h for h in self.columns if h.removesuffix(AGAIN) == name],
                [h for h in self.columns if heading_key(h) == wanted],
                [h for h in self.columns if heading_key(without_unit(h)) == wanted],
            ):
                if len(matches) > 1:
                    raise InputError(
                        f"{self.name} has {len(matches)} columns that could be {name!r} "
                        f"({', '.join(map(repr, matches[:5]))}): rename or remove all but one"
                    )
                if matches:
                    return matches[0]
        return None

    def require(self, name: str, setting: str) -> str:
        """Return the heading that the user named in a setting."""
        if (heading := self.find(name)) is None:
            raise self.no_column(name, setting)
        return heading

    def no_column(self, name: str | int, setting: str) -> InputError:
        """Return the error for a column that is not there."""
        return InputError(
            f"{self.name} has no column {name!r}: set {setting} to one of {self.listing()}"
            + suggestion(str(name), self.headings)
        )

    def text(self, heading: str) -> list[str]:
        """Return a column as it was written, with "" for an empty cell and accents composed."""
        cells = self.columns[heading].to_pylist()
        texts = cells if self.is_text(heading) else map(cell_text, cells)
        return [unicodedata.normalize("NFC", text) for text in texts]

    def strings(self, heading: str) -> Column:
        """Return `text` as an Arrow array."""
        return self.columns[heading] if self.is_text(heading) else strings(self.text(heading))

    def sample(self, heading: str) -> list[str]:
        """Return some cells as text, from the first row to the last."""
        rows = np.unique(np.linspace(0, len(self) - 1, 41).astype(int))
        return list(map(cell_text, self.columns[heading].take(rows).to_pylist()))

    def blanks(self, heading: str) -> Flags:
        """Say which cells are empty, or hold a usual word for that."""
        column = self.columns[heading]
        if self.is_text(heading):
            return flags(_is_missing(column))
        return flags(column.is_null(nan_is_null=True))

    def is_text(self, heading: str) -> bool:
        """Say whether a column is text, rather than typed as in Parquet or a DataFrame."""
        return bool(self.columns[heading].type == pa.large_string())

    def numbers(self, heading: str, missing_ok: bool = False) -> Floats:
        """Return a column as finite numbers, and with `missing_ok` NaN for an empty cell."""
        values = self._typed_numbers(heading)
        if values is None:
            column = self.strings(heading)
            values = parse_numbers(column, self._grouping(column))
        wrong = self.unreadable(heading, values) if missing_ok else _not_finite(values)
        self._refuse_unreadable(heading, wrong)
        return values

    def measurements(self, heading: str, *, strict: bool = False, suffix: str = "") -> Floats:
        """Return numbers of which 50,012 is a fraction, unless the column shows otherwise.

        Cells may end in the unit `suffix`. Other cells are NaN, or with `strict` an error.
        """
        values = self._typed_numbers(heading)
        if values is None:
            column, sample = self.strings(heading), self.sample(heading)
            if suffix and any(re.search(f"(?i){suffix}$", cell) for cell in sample):
                column = pc.replace_substring_regex(column, f"(?i) ?{suffix}$", "")
            decimal = self.decimal or "".join(_proven_marks(sample))
            values = parse_numbers(column, _OTHER_MARK.get(decimal, ""))
        if strict:
            self._refuse_unreadable(heading, _not_finite(values))
        return values

    def with_decimal_of(self, heading: str) -> "Table":
        """Return the table with its decimal mark settled as `numbers` would for a column."""
        grouping = self._grouping(self.strings(heading))
        return replace(self, decimal=_OTHER_MARK.get(grouping, self.decimal))

    def unreadable(self, heading: str, values: Floats) -> Indices:
        """Return the rows that gave no finite number, though they do not say that it is missing."""
        rows = _not_finite(values)
        cells = self.columns[heading].take(rows).cast(pa.large_string()).fill_null("")
        return rows[~flags(_is_missing(cells))]

    def _typed_numbers(self, heading: str) -> Floats | None:
        column = self.columns[heading]
        if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
            return np.array(column.cast(pa.float64(), safe=False).fill_null(np.nan))
        return None

    def _refuse_unreadable(self, heading: str, rows: Indices) -> None:
        if len(rows):
            cell = cell_text(self.columns[heading][rows[0]].as_py())[:40]
            found = f"is {cell!r}, which is not a finite number" if cell else "is empty"
            raise InputError(
                f"{self.where(rows[0])}: {heading!r} {found}: write a number, or remove the row"
            )

    def _grouping(self, column: Column) -> str:
        """The mark that groups thousands in a cell such as 1,234, if one does."""
        if self.decimal:
            return _OTHER_MARK[self.decimal]
        grouping = ""
        doubtful = flags(pc.match_substring_regex(column, _EITHER % ".,"))
        if not doubtful.any():
            return grouping
        marked = column.filter(flags(pc.match_substring_regex(column, "[.,]")) & ~doubtful)
        own = _proven_marks(marked[:1000].to_pylist())
        for mark in ",.":
            rows = np.flatnonzero(doubtful & flags(pc.match_substring(column, mark)))
            proven = own or self._marks
            # A point is a decimal point, except where the decimal comma is at home.
            usual = self.separator is None or (self.separator != ";" and proven != {","})
            if not len(rows) or proven == {mark} or (mark == "." and usual):
                continue
            if self.separator and len(proven) == 1 and (own or mark == ","):
                grouping += mark
                continue
            cell = column[rows[0]].as_py()
            raise InputError(
                f"{self.where(rows[0])}: {cell!r} could be {cell.replace(mark, '')} or "
                f"{cell.replace(mark, '.')}0: beside the file's name in the scenario, set "
                'decimal = "." or "," to say which is the decimal mark'
            )
        return grouping

    @cached_property
    def _marks(self) -> set[str]:
        columns = (self.columns[h][:200].to_pylist() for h in self.columns if self.is_text(h))
        return _proven_marks(cell for column in columns for cell in column)


def _not_finite(values: Floats) -> Indices:
    return np.flatnonzero(~np.isfinite(values))


def plain_id(name: str) -> str:
    """Return one form for accents, and for an id that a column of floats has turned into 101.0."""
    return re.sub(r"^(\d+)\.0$", r"\1", unicodedata.normalize("NFC", name))


def suggestion(wanted: str, headings: list[str]) -> str:
    """Return the end of a message that offers the nearest heading, if one is near."""
    spelt = {heading.lower(): heading for heading in headings}
    close = difflib.get_close_matches(wanted.lower(), spelt, n=1, cutoff=0.5)
    return f". Did you mean {spelt[close[0]]!r}?" if close else ""


def quoted(names: Sequence[str], most: int = 20) -> str:
    """List some headings or names, for a message."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(repr(name[:60]) for name in names[:most]) + more


def _proven_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that these cells leave in no doubt."""
    sure = [cell for cell in cells if not re.match(_EITHER % ".,", cell)]
    return {mark for mark, proof in _PROOF.items() if any(map(proof.fullmatch, sure))}


def _is_missing(column: Column) -> Column:
    """Say which cells are empty, or hold a usual word for that."""
    return pc.is_in(pc.utf8_lower(column), pa.array(sorted(MISSING), column.type))


def parse_numbers(column: Column, grouping: str) -> Floats:
    """Return numbers, and NaN for other cells. `grouping` is the marks that 1,234 groups by."""
    return np.concatenate([_parse_block(block, grouping) for _, block in blocks(column)])


def _parse_block(column: Column, grouping: str) -> Floats:
    if "." not in grouping:
        try:
            return np.array(pc.cast(column, pa.float64()))
        except pa.ArrowInvalid:
            pass
    column = pc.replace_substring_regex(column, r"^[−–‐‑] ?", "-")
    column = _ungroup(column, _GROUPED % (_SPACES, _SPACES, "[.,]"), _SPACES)
    for mark, other in (".,", ",."):
        keep = None if mark in grouping else _EITHER % mark
        column = _ungroup(column, _GROUPED % (f"[{mark}]", f"[{mark}]", f"[{other}]"), mark, keep)
    column = pc.replace_substring(column, ",", ".")
    column = pc.if_else(pc.match_substring_regex(column, _PLAIN), column, None)
    return np.array(pc.cast(pc.utf8_ltrim(column, "+"), pa.float64()).fill_null(np.nan))


def _ungroup(column: Column, pattern: str, mark: str, keep: str | None = None) -> Column:
    grouped = flags(pc.match_substring_regex(column, pattern))
    if keep and grouped.any():
        grouped = grouped & ~flags(pc.match_substring_regex(column, keep))
    if not grouped.any():
        return column
    bare = pc.replace_substring_regex(column, r"\." if mark == "." else mark, "")
    return pc.if_else(grouped, bare, column)
