"""Tables as Parquet files, with checksums, so that damage is never read as numbers."""

import hashlib
import json
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from loadside.basics.errors import InputError


def write_table(table: pd.DataFrame, file: Path) -> str:
    """Write a table, and return the file's checksum, for the folder's manifest."""
    repeating = [
        name for name, kind in table.dtypes.items() if kind.kind != "f" or name == "time_s"
    ]
    table.to_parquet(file, index=False, write_page_checksum=True, use_dictionary=repeating)
    return _checksum(file)


def read_table(file: Path, manifest: dict[str, Any]) -> pd.DataFrame:
    """Read what `write_table` wrote. Parquet's own checksums leave out its footer."""
    try:
        checksums = manifest.get("checksums")
        if checksums is not None and checksums[file.name] != _checksum(file):
            raise damaged(file)
        table = pd.read_parquet(file, page_checksum_verification=True)
        if checksums is None and not _agrees_with_footer(table, file):
            raise damaged(file)
    except (OSError, ValueError, KeyError, TypeError, pa.ArrowException):
        raise damaged(file) from None
    return table


def damaged(file: Path) -> InputError:
    """Return the error for a saved file that cannot be read."""
    state = "damaged" if file.exists() else "missing"
    return InputError(f"{file} is {state}: restore it from a copy, or run it again")


def _checksum(file: Path) -> str:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()


def _agrees_with_footer(table: pd.DataFrame, file: Path) -> bool:
    """Release 0.1.0 saved no checksum, but a footer gives the names and the length twice."""
    footer = pq.read_metadata(file)
    names = [column["name"] for column in json.loads(footer.metadata[b"pandas"])["columns"]]
    return bool(list(table) == names and len(table) == footer.num_rows)
