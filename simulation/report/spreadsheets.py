"""Tables as CSV, in which a user's text stays text."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

import pandas as pd

from loadside.results.saving.drafts import files_in, replacing
from loadside.results.saving.runs import write_manifest

_FORMULA = r"^([\t\r]|\s*[=+\-@])"


def export(tables: Mapping[str, pd.DataFrame], folder: str | PathLike[str]) -> None:
    """Write a file for each table, into a folder that is new, empty or an earlier export."""
    with replacing(folder, "export.json") as draft:
        for name, table in tables.items():
            _write_csv(table, draft / f"{name}.csv")
        write_manifest(draft / "export.json", {}, files_in(draft))


def _write_csv(table: pd.DataFrame, file: Path) -> None:
    """Write a table. An apostrophe goes before text that a spreadsheet would run as a formula."""
    texts = {
        name: column.astype("string").str.replace(_FORMULA, r"'\1", regex=True)
        for name, column in table.items()
        if not pd.api.types.is_numeric_dtype(column)
    }
    # The byte-order mark tells Excel that this is UTF-8.
    table.assign(**texts).to_csv(file, index=False, encoding="utf-8-sig")
