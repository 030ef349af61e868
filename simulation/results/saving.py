"""Saves and opens the folders of runs, sweeps and exports: a JSON manifest, Parquet and CSV.

A file or folder is written whole or not at all, and never over someone else's files. A table has
a checksum, so that damage is never read as numbers.
"""

import errno
import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from loadside.basics.errors import InputError
from loadside.results.migration import upgrade_summary
from loadside.results.summary import FORMAT_VERSION, Summary
from loadside.scenarios.readers.files import InputFile
from loadside.scenarios.schema.sources import parse_scenario

_TABLES = ("system", "loads", "fleet", "classes", "units", "buses", "lines", "links", "messages")
_REQUIRED = {
    "summary": "engine loads duration_s nominal_hz nadir_hz controller graph warnings notes files",
    "system": "time_s frequency_hz relief_mw disutility",
    "loads": "time_s load dual relief_mw",
    "fleet": "load final_relief_mw",
}

_FORMULA = r"^([\t\r]|\s*[=+\-@])"

_BROWSER_FILES = {".DS_Store", "Thumbs.db", "desktop.ini"}  # what file browsers leave behind


def write_run(
    folder: Path, summary: Summary, tables: dict[str, pd.DataFrame], files: dict[str, bytes]
) -> None:
    """Write a run into a draft. The summary goes last, and lists all that the draft holds."""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    checksums = {
        f"{name}.parquet": write_table(table, folder / f"{name}.parquet")
        for name, table in tables.items()
    }
    write_manifest(folder / "summary.json", summary | {"checksums": checksums}, files_in(folder))


def read_run(folder: Path) -> tuple[Summary, dict[str, pd.DataFrame], dict[str, bytes]]:
    """Return a saved run's summary, its tables, and the files of its scenario."""
    if not (folder / "summary.json").is_file():
        raise InputError(f"{folder} is not a saved run, as it has no summary.json: check the path")
    summary = read_versioned(folder / "summary.json")
    has_keys = {*_REQUIRED["summary"].split()} <= summary.keys()
    if not has_keys or not isinstance(summary["files"], list):
        raise damaged(folder / "summary.json")
    listed, tables = summary.pop("files"), {}
    for name in _TABLES:
        if name in _REQUIRED or f"{name}.parquet" in listed:
            tables[name] = read_table(file := folder / f"{name}.parquet", summary)
            if not {*_REQUIRED.get(name, "").split()} <= {*tables[name]}:
                raise damaged(file)
    summary.pop("checksums", None)
    ours = (name for name in files_in(folder) if name in listed)
    inputs = [name for name in ours if name.startswith("inputs/") or name.endswith(".py")]
    files = {name: InputFile.read(folder / name).data for name in ("scenario.toml", *inputs)}
    return Summary(upgrade_summary(summary, tables.get("buses"))), tables, files


def read_settings(folder: object, files: dict[str, bytes]) -> dict[str, Any]:
    """Return a saved scenario's tables, without importing any code that they name."""
    return parse_scenario(InputFile(f"{folder}/scenario.toml", files["scenario.toml"]))


def add_files(manifest: Path, files: dict[str, bytes]) -> None:
    """Write more files into a saved run or sweep, over its own earlier ones only."""
    folder, content = manifest.parent, read_versioned(manifest)
    if foreign := [n for n in files if n not in content["files"] and (folder / n).exists()]:
        raise InputError(f"{folder} holds a {foreign[0]} that is not ours: move it first")
    write_manifest(manifest, content, sorted({*content["files"], *files}))
    for name, data in files.items():
        with replacing_file(folder / name) as draft:
            draft.write_bytes(data)


def write_manifest(file: Path, content: dict[str, Any], files: list[str]) -> None:
    """Write JSON that gives the format's version, and lists which files in its folder are ours."""
    versions = {"format_version": FORMAT_VERSION, "loadside_version": version("loadside")}
    text = json.dumps(versions | content | {"files": files}, indent=2, allow_nan=False)
    with replacing_file(file) as draft:
        draft.write_text(text + "\n", encoding="utf-8")


def read_versioned(file: Path) -> dict[str, Any]:
    """Read a JSON file of ours, refusing a format from a later release."""
    try:
        content: dict[str, Any] = json.loads(file.read_bytes())
        newer = content["format_version"] > FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError):
        raise damaged(file) from None
    if newer:
        raise InputError(
            f"{file} has format version {content['format_version']}, which is newer than the "
            f"{FORMAT_VERSION} that this Loadside reads: upgrade Loadside"
        )
    return content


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


@contextmanager
def exporting(folder: str | PathLike[str]) -> Iterator[Path]:
    """Yield a draft that replaces a folder which is new, empty or an earlier export."""
    with replacing(folder, "export.json") as draft:
        yield draft
        write_manifest(draft / "export.json", {}, files_in(draft))


def export_csv(tables: Mapping[str, pd.DataFrame], folder: str | PathLike[str]) -> None:
    """Write a file for each table, as an export."""
    with exporting(folder) as draft:
        for name, table in tables.items():
            _write_csv(table, draft / f"{name}.csv")


def _write_csv(table: pd.DataFrame, file: Path) -> None:
    """Write a table. An apostrophe goes before text that a spreadsheet would run as a formula."""
    texts = {
        name: column.astype("string").str.replace(_FORMULA, r"'\1", regex=True)
        for name, column in table.items()
        if not pd.api.types.is_numeric_dtype(column)
    }
    # The byte-order mark tells Excel that this is UTF-8.
    table.assign(**texts).to_csv(file, index=False, encoding="utf-8-sig")


def check_replaceable(folder: str | PathLike[str], manifest: str = "summary.json") -> Path:
    """Refuse a folder that holds any file but those that our manifest there lists."""
    path = Path(folder).expanduser().resolve()
    nearest = next((p for p in (path, *path.parents) if p.exists()), None)
    if nearest is None:
        raise InputError(f"{folder} is on a drive that does not exist: check the path")
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, so nothing can be saved in {folder}: name a folder")
    if Path.cwd().is_relative_to(path) or os.path.ismount(path):
        raise InputError(
            f"{folder} is in use as a folder, and cannot be replaced: name one inside it"
        )
    try:
        listing = json.loads((path / manifest).read_bytes())
        ours = {manifest, *listing["files"]} if "loadside_version" in listing else set()
    except (OSError, ValueError, KeyError, TypeError):
        ours = set()
    if foreign := [name for name in files_in(path) if name not in ours]:
        raise InputError(
            f"{folder} holds {foreign[0]}, which is not part of an earlier result: "
            "move it, or save to a new folder"
        )
    return path


def files_in(folder: Path) -> list[str]:
    """Return the relative paths of a folder's files."""
    files = (f for f in folder.rglob("*") if f.is_symlink() or not f.is_dir())
    return sorted(f.relative_to(folder).as_posix() for f in files if f.name not in _BROWSER_FILES)


@contextmanager
def replacing(folder: str | PathLike[str], manifest: str = "summary.json") -> Iterator[Path]:
    """Yield a draft folder, which takes the place of `folder` only once it is complete."""
    path = check_replaceable(folder, manifest)
    draft, old = (
        path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.{end}") for end in ("draft", "old")
    )
    try:
        draft.mkdir(parents=True)
        yield draft
        if check_replaceable(folder, manifest).exists():
            path.rename(old)
        draft.rename(path)
    except OSError as error:
        raise unwritable(folder, error) from None
    finally:
        if old.exists() and not path.exists():
            old.rename(path)
        for leftover in (draft, old):
            shutil.rmtree(leftover, ignore_errors=True)


@contextmanager
def replacing_file(file: Path) -> Iterator[Path]:
    """Yield a draft file, which takes the place of `file` only once it is complete."""
    draft = file.with_name(f".{uuid.uuid4().hex[:8]}.{file.name}")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        draft.replace(file)
    except OSError as error:
        raise unwritable(file, error) from None
    finally:
        if draft.exists():
            draft.unlink()


def unwritable(path: str | PathLike[str], error: OSError) -> InputError:
    """Return the error for a file or folder that could not be written, with the likely fix."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return InputError(f"{path} cannot be written, as the disk is full: free some space")
    # Windows refuses to replace a file while another program has it open.
    fix = ": close any program that has it open, or save elsewhere"
    return InputError(
        f"{path} cannot be written: {error.strerror or error}"
        + (fix if isinstance(error, PermissionError) else "")
    )
