"""Unpacks archives, and tells workbooks and Parquet from text."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pyarrow as pa

from loadside.basics.errors import InputError
from loadside.scenarios.readers.files import MAX_FILE_BYTES, InputFile

_STREAMS: dict[tuple[bytes, ...], Callable[[io.BytesIO], Any]] = {
    (b"\x1f\x8b",): gzip.open,
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): bz2.open,
    (b"\xfd7zXZ",): lzma.open,
}
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error)


def unpack(file: InputFile) -> InputFile:
    """Return the one file in an archive, or the file itself if it is not one."""
    try:
        stream = _packed_stream(file)
        data = file.data if stream is None else stream.read(MAX_FILE_BYTES + 1)
    except InputError:
        raise
    except (*_DAMAGE, lzma.LZMAError) as error:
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


def read_parquet(file: InputFile) -> Any:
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
