"""The one reader of tables, which serves fleets, graphs, series and recordings."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from loadside.basics.arrays import Floats
from loadside.basics.errors import InputError
from loadside.basics.memory import available_bytes
from loadside.scenarios.readers.files import InputFile
from loadside.scenarios.readers.tables import containers, numerals
from loadside.scenarios.readers.tables.cells import Cells, Column, Indices, flags, split_text
from loadside.scenarios.readers.tables.outline import find_outline, key
from loadside.scenarios.readers.tables.units import without_unit
from loadside.scenarios.readers.text import decode

_AGAIN = " (again)"
_MEMORY_PER_BYTE = 9  # at the peak of reading a long recording


@dataclass(eq=False)
class Table:
    """Columns by heading. Without a heading row, they are `column 1`, `column 2` and so on."""

    name: str
    columns: dict[str, Column] = field(repr=False)
    lines: Indices = field(repr=False)
    has_header: bool = True
    separator: str | None = None
    preamble: str = ""
    notes: list[str] = field(default_factory=list)
    decimal: str | None = None

    @property
    def headings(self) -> list[str]:
        return list(self.columns)

    def __len__(self) -> int:
        return len(self.lines)

    def line(self, row: int) -> int:
        """Return a row's line in the user's file, or its place from 1 in a DataFrame."""
        return int(self.lines[row])

    def where(self, row: int) -> str:
        """Name the file and the line, to start a message."""
        return f"{self.name}, {'line' if self.separator else 'row'} {self.line(row)}"

    def listing(self) -> str:
        """List the headings, for a message."""
        more = f" and {len(self.columns) - 20} more" if len(self.columns) > 20 else ""
        return ", ".join(repr(heading[:40]) for heading in self.headings[:20]) + more

    def find(self, *names: str) -> str | None:
        """Return the heading of the first name found, despite case, punctuation and a unit."""
        for name in names:
            wanted = key(name) or name
            for matches in (
                [h for h in self.columns if h.removesuffix(_AGAIN) == name],
                [h for h in self.columns if key(h) == wanted],
                [h for h in self.columns if key(without_unit(h)) == wanted],
            ):
                if len(matches) > 1:
                    raise InputError(
                        f"{self.name} has {len(matches)} columns that could be {name!r} "
                        f"({', '.join(map(repr, matches[:5]))}): rename or remove all but one"
                    )
                if matches:
                    return matches[0]
        return None

    def text(self, heading: str) -> list[str]:
        """Return a column as it was written, with "" for an empty cell and accents composed."""
        cells = self.columns[heading].to_pylist()
        texts = cells if self.is_text(heading) else map(containers.cell_text, cells)
        return [unicodedata.normalize("NFC", text) for text in texts]

    def strings(self, heading: str) -> Column:
        """Return `text` as an Arrow array."""
        return self.columns[heading] if self.is_text(heading) else _strings(self.text(heading))

    def sample(self, heading: str) -> list[str]:
        """Return some cells as text, from the first row to the last."""
        rows = np.unique(np.linspace(0, len(self) - 1, 41).astype(int))
        return list(map(containers.cell_text, self.columns[heading].take(rows).to_pylist()))

    def is_text(self, heading: str) -> bool:
        """Say whether a column is text, rather than typed as in Parquet or a DataFrame."""
        return bool(self.columns[heading].type == pa.large_string())

    def numbers(self, heading: str, missing_ok: bool = False) -> Floats:
        """Return a column as finite numbers, and with `missing_ok` NaN for an empty cell."""
        values = self._typed_numbers(heading)
        if values is None:
            column = self.strings(heading)
            values = numerals.parse_numbers(column, self._grouping(column))
        wrong = self.unreadable(heading, values) if missing_ok else _not_finite(values)
        self._refuse(heading, wrong)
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
            grouping = {".": ",", ",": "."}.get("".join(numerals.proven_marks(sample)), "")
            values = numerals.parse_numbers(column, grouping)
        if strict:
            self._refuse(heading, _not_finite(values))
        return values

    def unreadable(self, heading: str, values: Floats) -> Indices:
        """Return the rows that gave no finite number, though they do not say that it is missing."""
        rows = _not_finite(values)
        cells = self.columns[heading].take(rows).cast(pa.large_string()).fill_null("")
        return rows[~flags(numerals.is_missing(cells))]

    def _typed_numbers(self, heading: str) -> Floats | None:
        column = self.columns[heading]
        if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
            return np.array(column.cast(pa.float64(), safe=False).fill_null(np.nan))
        return None

    def _refuse(self, heading: str, rows: Indices) -> None:
        if len(rows):
            cell = containers.cell_text(self.columns[heading][rows[0]].as_py())[:40]
            found = f"is {cell!r}, which is not a finite number" if cell else "is empty"
            raise InputError(
                f"{self.where(rows[0])}: {heading!r} {found}: write a number, or remove the row"
            )

    def _grouping(self, column: Column) -> str:
        """The mark that groups thousands in a cell such as 1,234, if one does."""
        if self.decimal:
            return ",".replace(self.decimal, ".")
        grouping = ""
        doubtful = flags(pc.match_substring_regex(column, numerals.EITHER % ".,"))
        if not doubtful.any():
            return grouping
        marked = column.filter(flags(pc.match_substring_regex(column, "[.,]")) & ~doubtful)
        own = numerals.proven_marks(marked[:1000].to_pylist())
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
        return numerals.proven_marks(cell for column in columns for cell in column)


def _not_finite(values: Floats) -> Indices:
    return np.flatnonzero(~np.isfinite(values))


def read_table(
    source: InputFile | pd.DataFrame,
    *,
    expect: Collection[str] = (),
    header: bool | None = None,
    separator: str | None = None,
) -> Table:
    """Read delimited text, a workbook, Parquet, an archive of one of those, or a DataFrame.

    `expect` lists likely headings, which pick out the heading row and a workbook's sheet.
    `header` says that there is, or is not, such a row. `separator` overrules the one found in text.
    """
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, "the DataFrame")
    file = containers.unpack(source)
    if (need := _MEMORY_PER_BYTE * len(file.data)) > (room := available_bytes()):
        raise InputError(
            f"{file.name} needs about {need / 1e9:,.1f} GB of memory to read, and "
            f"{room / 1e9:,.1f} GB is free: keep only the part that you need"
        )
    return replace(_from_file(file, expect, header, separator), decimal=file.decimal)


def _from_file(
    file: InputFile, expect: Collection[str], header: bool | None, separator: str | None
) -> Table:
    if file.data.startswith(b"PAR1\x15"):
        return _from_frame(containers.read_parquet(file), file.name)
    if containers.is_workbook(file):
        return _from_workbook(file, expect, header)
    text = decode(file)
    if text[:200].lstrip().lower().startswith(("<!doctype", "<html", "<?xml", '{"', "[{", "{\n")):
        raise InputError(f"{file.name} is a web page, XML or JSON, not a table: save it as CSV")
    return _from_cells(split_text(text, separator), file.name, expect, header)


def _from_workbook(file: InputFile, expect: Collection[str], header: bool | None) -> Table:
    sheets, tables, errors = containers.read_sheets(file), {}, []
    for sheet, cells in sheets.items():
        try:
            tables[sheet] = _from_cells(cells, file.name, expect, header)
        except InputError as error:  # a cover sheet is no table
            errors.append(error)
    if not tables:
        raise errors[0] if errors else InputError(f"{file.name} is empty: it needs rows of data")
    wanted = set(map(key, expect))

    def promise(sheet: str) -> tuple[int, bool]:
        headings = tables[sheet].headings
        return sum(bool({key(h), key(without_unit(h))} & wanted) for h in headings), len(
            headings
        ) > 1

    sheet = max(tables, key=promise)
    if alike := [s for s in tables if s != sheet and tables[s].headings == tables[sheet].headings]:
        raise InputError(
            f"{file.name} has several sheets that could be the table: set sheet (--sheet for "
            f"`loadside recording`) to one of {', '.join(map(repr, [sheet, *alike]))}"
        )
    if len(sheets) > 1:
        tables[sheet].notes.append(f"{file.name} has {len(sheets)} sheets: {sheet!r} was read.")
    return tables[sheet]


def _from_cells(cells: Cells, name: str, expect: Collection[str], header: bool | None) -> Table:
    outline = find_outline(cells, name, expect, header)
    rows, headings = outline.rows, outline.headings
    if not len(rows):
        raise InputError(f"{name} has headings but no rows: add its data")
    reach = cells.reach[rows]
    width = len(headings) or int(np.bincount(cells.widths[rows]).argmax())
    if cells.separator and (reach > width).any():
        row = rows[(reach > width).argmax()]
        raise InputError(
            f"{name}, line {cells.lines[row]} has {cells.reach[row]} cells, but the table has "
            f"{width} columns: mend it, or put quotes round a cell that holds {cells.separator!r}"
        )
    filled = int(reach.max())
    headings = (headings + [""] * filled)[: max(width, filled)]
    columns = {}
    for k, heading in enumerate(_distinct(headings)):
        if headings[k] or k < filled:
            column = cells.column(k, rows)
            if headings[k] or pc.max(pc.binary_length(column)).as_py():
                columns[heading] = column
    lines, has_header = cells.lines[rows], bool(outline.headings)
    return Table(name, columns, lines, has_header, cells.separator, outline.preamble, outline.notes)


def _distinct(headings: Sequence[str]) -> list[str]:
    """Name blank headings by their place, and mark repeats so that `find` refuses to choose."""
    seen: Counter[str] = Counter()
    names = []
    for place, heading in enumerate(headings, 1):
        heading = " ".join(heading.split()) or f"column {place}"
        names.append(heading + _AGAIN * seen[heading])
        seen[heading] += 1
    return names


def _from_frame(frame: pd.DataFrame, name: str) -> Table:
    if frame.empty:
        raise InputError(f"{name} is empty: it needs rows of data")
    index = frame.index
    if any(index.names) or not pd.api.types.is_integer_dtype(index):
        kept = [level not in frame.columns for level in index.names]
        frame = frame.reset_index(allow_duplicates=True) if any(kept) else frame
    headings = _distinct([str(heading) for heading in frame.columns])
    columns = {heading: _typed(frame.iloc[:, k]) for k, heading in enumerate(headings)}
    return Table(name, columns, np.arange(1, len(frame) + 1))


def _typed(series: pd.Series) -> Column:
    if series.dtype.kind in "iufMm" or isinstance(series.dtype, pd.StringDtype):
        column = pa.array(series, from_pandas=True)
        column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
        if series.dtype.kind in "iufMm":
            return column
        return pc.utf8_trim_whitespace(column.cast(pa.large_string()).fill_null(""))
    cells = series.astype(object).where(series.notna(), None)
    return _strings([containers.cell_text(cell).strip() for cell in cells])


def _strings(cells: list[str]) -> Column:
    return pa.array(cells, pa.large_string())
