"""The one reader of tables: from text, workbooks, Parquet, archives of those, and DataFrames."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from loadside.basics.arrays import available_bytes
from loadside.basics.errors import InputError
from loadside.scenarios.readers.files import MAX_FILE_BYTES, InputFile, read_text
from loadside.scenarios.readers.tables.cells import (
    Cells,
    Column,
    cell_text,
    release_memory,
    split_text,
    strings,
)
from loadside.scenarios.readers.tables.headings import AGAIN, count_expected, heading_key
from loadside.scenarios.readers.tables.layout import find_layout
from loadside.scenarios.readers.tables.table import Table

_MEMORY_PER_BYTE = 9  # at the peak of reading a long recording
_NOT_A_TABLE = ("<!doctype", "<html", "<?xml", '{"', "[{", "{\n")

_STREAMS: dict[tuple[bytes, ...], Callable[[io.BytesIO], Any]] = {
    (b"\x1f\x8b",): gzip.open,
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): bz2.open,
    (b"\xfd7zXZ",): lzma.open,
}
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}
_ARCHIVE_ERRORS = (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error)
_MOST_EMPTY_CELLS = 20_000_000
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]+)(\d+)["'][^>]*(?<!/)>(?!</)""")
_ERROR_TYPE = re.compile(rb"""(<(?:\w+:)?c\s[^>]*?\bt=)["']e["']""")
_WORKBOOK_ERRORS = (
    *(CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError),
    *(OSError, EOFError, OverflowError, ValueError, LookupError, RuntimeError),
)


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
    file = unpack(source)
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
    if is_parquet(file):
        return _from_frame(_read_parquet(file), file.name)
    if is_workbook(file):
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
        return count_expected(headings, wanted), len(headings) > 1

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
    """Name blank headings by their position, and mark repeats so that `find` refuses to choose."""
    seen: Counter[str] = Counter()
    names = []
    for position, heading in enumerate(headings, 1):
        heading = " ".join(heading.split()) or f"column {position}"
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


def unpack(file: InputFile) -> InputFile:
    """Return the one file in an archive, or the file itself if it is not one."""
    try:
        stream = _packed_stream(file)
        data = file.data if stream is None else stream.read(MAX_FILE_BYTES + 1)
    except InputError:
        raise
    except (*_ARCHIVE_ERRORS, lzma.LZMAError) as error:
        raise InputError(f"{file.name} cannot be unpacked ({error}): fetch it again") from None
    _check_size(file, len(data))
    file = replace(file, data=data)
    if file.sheet is not None and not is_workbook(file):
        raise InputError(f"{file.name} is not a workbook: leave out sheet")
    if file.encoding is not None and (is_workbook(file) or is_parquet(file)):
        raise InputError(f"{file.name} is not a text file: leave out encoding")
    return file


def _packed_stream(file: InputFile) -> Any:
    for marks, opener in _STREAMS.items():
        if file.data.startswith(marks):
            return opener(io.BytesIO(file.data))
    if not file.data.startswith(_ZIP):
        return None
    archive = zipfile.ZipFile(io.BytesIO(file.data))
    _check_size(file, sum(member.file_size for member in archive.infolist()))
    if _WORKBOOK_PARTS & set(archive.namelist()):
        return None
    names = [
        name
        for name in archive.namelist()
        if not name.endswith(("/", ".DS_Store")) and not name.startswith("__MACOSX/")
    ]
    if len(names) != 1:
        raise InputError(f"{file.name} holds {len(names)} files: unpack it, and name one of them")
    return archive.open(names[0])


def _check_size(file: InputFile, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{file.name} unpacks to more than the limit of {MAX_FILE_BYTES / 1e6:,.0f} MB: "
            "keep only the part that you need"
        )


def is_workbook(file: InputFile) -> bool:
    """Say whether an unpacked file is a spreadsheet, whatever its name."""
    return file.data.startswith((_ZIP, _OLD_EXCEL))


def is_parquet(file: InputFile) -> bool:
    return file.data.startswith(b"PAR1\x15")


def _read_parquet(file: InputFile) -> Any:
    """Return a Parquet file as a DataFrame."""
    from pyarrow import parquet

    try:
        source = parquet.ParquetFile(pa.BufferReader(file.data))
        _check_size(file, source.metadata.num_rows * source.metadata.num_columns)
        return source.read().to_pandas()
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{file.name} cannot be read as Parquet ({error}): save it again"
        ) from None


def read_sheets(file: InputFile) -> dict[str, Cells]:
    """Return the sheet that was asked for, or each visible one with anything in it, by name."""
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(file.data))
        names = _chosen_sheets(book, file)
        sources = _sheet_sources(file.data, names)
        for name, (_, xml) in sources.items():
            _check_extent(xml, f"{file.name}, sheet {name!r}")
        if fixed := _with_errors_as_text(file.data, dict(sources.values())):
            book = CalamineWorkbook.from_filelike(fixed)
        sheets = {name: book.get_sheet_by_name(name) for name in names}
        return {
            name: _sheet_cells(sheet.to_python(skip_empty_area=False))
            for name, sheet in sheets.items()
            if sheet.height
        }
    except InputError:
        raise
    except _WORKBOOK_ERRORS as error:
        raise InputError(
            f"{file.name} cannot be read as a workbook ({error}): save it again as xlsx or CSV"
        ) from None


def _chosen_sheets(book: CalamineWorkbook, file: InputFile) -> list[str]:
    if file.sheet is None:
        return [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
    if names := [name for name in book.sheet_names if name.lower() == file.sheet.lower()]:
        return names
    raise InputError(
        f"{file.name} has no sheet {file.sheet!r}: set sheet to one of "
        f"{', '.join(map(repr, book.sheet_names))}"
    )


def _sheet_sources(data: bytes, names: list[str]) -> dict[str, tuple[str, bytes]]:
    """Return the path and the XML of these sheets of an xlsx file. Other formats give none."""
    if not data.startswith(b"PK"):
        return {}
    archive = zipfile.ZipFile(io.BytesIO(data))
    paths = {path.lower(): path for path in archive.namelist()}
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= set(paths):
        return {}
    links = ElementTree.fromstring(archive.read(paths["xl/_rels/workbook.xml.rels"]))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    book = ElementTree.fromstring(archive.read(paths["xl/workbook.xml"]))
    sources = {}
    for sheet in book.iterfind(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        target = targets.get(link, "").lower().removeprefix("/").removeprefix("xl/")
        if sheet.get("name") in names and (path := paths.get(f"xl/{target}")):
            sources[sheet.attrib["name"]] = path, archive.read(path)
    return sources


def _check_extent(xml: bytes, where: str) -> None:
    """Calamine holds every cell up to the furthest, and aborts Python if they do not fit."""
    cells = _FILLED_CELL.findall(xml)
    if not cells:
        return
    rightmost = max(cells, key=lambda cell: (len(cell[0]), cell[0]))
    lowest = max(cells, key=lambda cell: int(cell[1]))
    width = 0
    for letter in rightmost[0]:
        width = 26 * width + letter - ord("A") + 1
    if width * int(lowest[1]) > _MOST_EMPTY_CELLS + 10 * len(cells):
        far = " and ".join(sorted({b"".join(cell).decode() for cell in (rightmost, lowest)}))
        raise InputError(
            f"{where} is nearly empty, but reaches as far as {far}: delete any stray cell there, "
            "or set sheet to another"
        )


def _with_errors_as_text(data: bytes, sheets: dict[str, bytes]) -> io.BytesIO | None:
    """Calamine reads #N/A as an empty cell. Retyped as text, it reads as it does in CSV."""
    faulty = {path: xml for path, xml in sheets.items() if b't="e"' in xml or b"t='e'" in xml}
    if not faulty:
        return None
    original, fixed = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
    with zipfile.ZipFile(fixed, "w") as archive:
        for path in original.namelist():
            if path in faulty:
                archive.writestr(path, _ERROR_TYPE.sub(rb'\1"str"', faulty[path]))
            else:
                archive.writestr(path, original.read(path))
    fixed.seek(0)
    return fixed


def _sheet_cells(rows: list[list[Any]]) -> Cells:
    text = [[cell_text(cell) for cell in row] for row in rows]
    comment = np.array([bool(row) and row[0].startswith("# ") for row in text], dtype=bool)
    return Cells.of(pa.array(text, pa.large_list(pa.large_string())), comment, None)
