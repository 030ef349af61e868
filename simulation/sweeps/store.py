"""A sweep's folder: the journal from which it resumes, and its table once all runs are done."""

import errno
import json
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import pandas as pd

from loadside.basics.errors import InputError
from loadside.results.migration import upgrade_runs
from loadside.results.saving import (
    damaged,
    files_in,
    read_table,
    read_versioned,
    replacing_file,
    unwritable,
    write_manifest,
    write_table,
)

MANIFEST, JOURNAL, TABLE, LOCK = "sweep.json", "journal.jsonl", "runs.parquet", "sweep.lock"
_ALWAYS = (JOURNAL, TABLE, "report.html")
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL)


Row = dict[str, Any]
Run = tuple[str, int]  # a variant's identity, and a seed


class Journal:
    """A line for each run that succeeded. One that is cut short or damaged is simply run again."""

    def __init__(self, file: Path) -> None:
        self._file = file
        self._mid_line = False
        self.count = 0

    def read(self) -> dict[Run, Row]:
        """Return the runs that are done."""
        rows = {}
        with suppress(FileNotFoundError), self._file.open("rb") as lines:
            for line in lines:
                self._mid_line = not line.endswith(b"\n")
                content = line.rpartition(b", ")[0]
                if line.rstrip() == _with_checksum(content):
                    identity, seed, row, _ = json.loads(line)
                    rows[identity, seed] = {sys.intern(key): value for key, value in row.items()}
        self.count = len(rows)
        return rows

    def add(self, runs: Iterable[tuple[Run, Row]]) -> None:
        """Keep some runs. The file is closed in between, so that a crash loses none."""
        lines = [_with_checksum(json.dumps([*run, row]).encode()[:-1]) + b"\n" for run, row in runs]
        try:
            with self._file.open("ab") as file:
                file.write(b"\n" * self._mid_line + b"".join(lines))
        except OSError as error:
            raise unwritable(self._file, error) from None
        self.count += len(lines)
        self._mid_line = False


def _with_checksum(content: bytes) -> bytes:
    """Close an open JSON list with the checksum of what it holds."""
    return b"%b, %d]" % (content, zlib.crc32(content))


@contextmanager
def opened(folder: Path) -> Iterator[Journal]:
    """Claim a folder that is new, empty or a sweep's, and yield its journal."""
    try:
        if (folder / MANIFEST).exists():
            read_versioned(folder / MANIFEST)
        elif foreign := files_in(folder):
            raise InputError(f"{folder} holds {foreign[0]}, and is not a sweep: name a new folder")
        else:
            folder.mkdir(parents=True, exist_ok=True)
            write_manifest(folder / MANIFEST, {"vary": []}, [*_ALWAYS])
        lock = _locked(folder)
    except OSError as error:
        raise unwritable(folder, error) from None
    try:
        yield Journal(folder / JOURNAL)
    finally:
        lock.release()


def _locked(folder: Path) -> filelock.BaseFileLock:
    """The system frees the lock when its process ends, however that happens."""
    lock = filelock.FileLock(folder / LOCK)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(f"another sweep is using {folder}: wait, or name another") from None
    except (OSError, NotImplementedError) as error:
        if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
            raise
        print(f"{folder} cannot be locked, so start no other sweep in it.", file=sys.stderr)
    return lock


def finish(folder: Path, runs: pd.DataFrame, vary: list[str], files: dict[str, bytes]) -> None:
    """Write the table and the base scenario, in place of an earlier sweep's."""
    old = read_versioned(folder / MANIFEST).get("files", [])
    if foreign := [name for name in files if name not in old and (folder / name).exists()]:
        raise InputError(f"{folder} holds {foreign[0]}, which is not ours: move it, and run again")
    # Until the table is back, the folder reads as unfinished, never as a mixture.
    for name in (TABLE, *({*old} & {*files_in(folder)}) - {MANIFEST, JOURNAL}):
        try:
            (folder / name).unlink(missing_ok=True)
        except OSError as error:
            raise unwritable(folder / name, error) from None
    with replacing_file(folder / TABLE) as table_draft:
        content = {"vary": vary, "checksums": {TABLE: write_table(runs, table_draft)}}
        write_manifest(folder / MANIFEST, content, [*_ALWAYS, *files])
        for name, data in files.items():
            with replacing_file(folder / name) as draft:
                draft.write_bytes(data)


def load_sweep(folder: Path) -> tuple[pd.DataFrame, list[str]]:
    """Return a saved sweep's table, and the names of its varied columns."""
    manifest = read_versioned(folder / MANIFEST)
    if not (folder / TABLE).exists():
        raise InputError(f"the sweep in {folder} is unfinished: run the same command again")
    runs, vary = read_table(folder / TABLE, manifest), manifest.get("vary")
    if not isinstance(vary, list) or not {*map(str, vary), "seed", "error"} <= {*runs}:
        raise damaged(folder / MANIFEST)
    return upgrade_runs(runs), vary
