"""The one reader of tables, which serves fleets, graphs, series and recordings."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from loadside.basics.arrays import available_bytes
from loadside.basics.errors import InputError
from loadside.scenarios.readers.files import InputFile
from loadside.scenarios.readers.tables import containers
from loadside.scenarios.readers.tables.cells import (
    Cells,
    Column,
    cell_text,
    release_memory,
    split_text,
    strings,
)
from loadside.scenarios.readers.tables.containers import read_sheets
from loadside.scenarios.readers.tables.layout import find_layout, heading_key
from loadside.scenarios.readers.tables.table import AGAIN, Table
from loadside.scenarios.readers.tables.units import without_unit
from loadside.scenarios.readers.text import read_text

_MEMORY_PER_BYTE = 9  # at the peak of reading a long recording
_NOT_A_TABLE = ("<!doctype", "<html", "<?xml", '{"', "[{", "{\n")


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
    table = _from_file(file, expect, header, separator)
    release_memory()
    return replace(table, decimal=file.decimal)


def _from_file(
    file: InputFile, expect: Collection[str], header: bool | None, separator: str | None
) -> Table:
    if containers.is_parquet(file):
        return _from_frame(containers.read_parquet(file), file.name)
    if containers.is_workbook(file):
        return _from_workbook(file, expect, header)
    text = read_text(file)
    if text.content[:200].lstrip().lower().startswith(_NOT_A_TABLE):
        raise InputError(f"{file.name} is a web page, XML or JSON, not a table: save it as CSV")
    cells, encoding, notes = split_text(text.content, separator), text.encoding, text.notes
    del text  # a long file is not held in more forms than it must be
    release_memory()
    table = _from_cells(cells, file.name, expect, header)
    return replace(table, origin=encoding, notes=notes + table.notes)


def _from_workbook(file: InputFile, expect: Collection[str], header: bool | None) -> Table:
    sheets = read_sheets(file)
    tables, errors = {}, []
    for sheet, cells in sheets.items():
        try:
            tables[sheet] = _from_cells(cells, file.name, expect, header)
        except InputError as error:  # a cover sheet is no table
            errors.append(error)
    if not tables:
        raise errors[0] if errors else InputError(f"{file.name} is empty: it needs rows of data")
    wanted = set(map(heading_key, expect))

    def score(sheet: str) -> tuple[int, bool]:
        headings = tables[sheet].headings
        expected = [
            h
            for h in headings
            if heading_key(h) in wanted or heading_key(without_unit(h)) in wanted
        ]
        return len(expected), len(headings) > 1

    best = max(tables, key=score)
    alike = [sheet for sheet, table in tables.items() if table.headings == tables[best].headings]
    if len(alike) > 1:
        raise InputError(
            f"{file.name} has several sheets that could be the table: set sheet (--sheet for "
            f"`loadside recording`) to one of {', '.join(map(repr, alike))}"
        )
    others = [sheet for sheet in sheets if sheet != best]
    return replace(tables[best], origin=f"sheet {best!r}", other_sheets=others)


def _from_cells(cells: Cells, name: str, expect: Collection[str], header: bool | None) -> Table:
    layout = find_layout(cells, name, expect, header)
    rows, headings = layout.rows, layout.headings
    if not len(rows):
        raise InputError(f"{name} has headings but no rows: add its data")
    filled_widths = cells.filled_widths[rows]
    width = len(headings) or int(np.bincount(cells.widths[rows]).argmax())
    if cells.separator and (filled_widths > width).any():
        row = rows[(filled_widths > width).argmax()]
        raise InputError(
            f"{name}, line {cells.lines[row]} has {cells.filled_widths[row]} cells, but the "
            f"table has {width} columns: correct it, or put quotes round a cell that holds "
            f"{cells.separator!r}"
        )
    filled = int(filled_widths.max())
    headings = (headings + [""] * filled)[: max(width, filled)]
    columns = {}
    for k, heading in enumerate(_distinct(headings)):
        if headings[k] or k < filled:
            column = cells.column(k, rows)
            if headings[k] or pc.max(pc.binary_length(column)).as_py():
                columns[heading] = column
    return Table(
        name,
        columns,
        lines=cells.lines[rows],
        has_header=bool(layout.headings),
        separator=cells.separator,
        notes=layout.notes,
    )


def _distinct(headings: Sequence[str]) -> list[str]:
    """Name blank headings by their place, and mark repeats so that `find` refuses to choose."""
    seen: Counter[str] = Counter()
    names = []
    for place, heading in enumerate(headings, 1):
        heading = " ".join(heading.split()) or f"column {place}"
        names.append(heading + AGAIN * seen[heading])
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
    return strings([cell_text(cell).strip() for cell in cells])
