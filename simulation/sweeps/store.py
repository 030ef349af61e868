"""A sweep's folder: a journal of runs as they finish, and the table once all have."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import pandas as pd

from loadside.basics.errors import InputError
from loadside.results import storage

MANIFEST, JOURNAL = "sweep.json", "journal.jsonl"
_ALWAYS = (JOURNAL, "runs.parquet", "report.html")


class Journal:
    """Finished runs, a line each. A line that a crash cut short is simply run again."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.rows: dict[tuple[str, int], dict[str, Any]] = {}
        file.seek(0)
        line = b"\n"
        for line in file:
            with suppress(ValueError, TypeError):
                identity, seed, row = json.loads(line)
                self.rows[identity, seed] = {sys.intern(k): v for k, v in dict(row).items()}
        if not line.endswith(b"\n"):
            file.write(b"\n")

    def add(self, identity: str, seed: int, row: dict[str, Any]) -> None:
        """Keep a run that succeeded."""
        self._file.write(json.dumps([identity, seed, row]).encode() + b"\n")
        self._file.flush()


@contextmanager
def opened(folder: Path) -> Iterator[Journal]:
    """Claim a folder that is new, empty or a sweep's, and yield its journal."""
    try:
        if (folder / MANIFEST).exists():
            storage.read_versioned(folder / MANIFEST)
        elif foreign := storage.files_in(folder):
            raise InputError(f"{folder} holds {foreign[0]}, and is not a sweep: name a new folder")
        else:
            folder.mkdir(parents=True, exist_ok=True)
            storage.write_manifest(folder / MANIFEST, {"vary": []}, [*_ALWAYS])
        file = (folder / JOURNAL).open("a+b")
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}") from None
    with file:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError):
                raise InputError(
                    f"another sweep is using {folder}: wait, or name another"
                ) from None
        yield Journal(file)


def finish(folder: Path, runs: pd.DataFrame, vary: list[str], files: dict[str, bytes]) -> None:
    """Write the table and the base scenario, in place of an earlier sweep's."""
    old = storage.read_versioned(folder / MANIFEST).get("files", [])
    if foreign := [name for name in files if name not in old and (folder / name).exists()]:
        raise InputError(f"{folder} holds {foreign[0]}, which is not ours: move it, and run again")
    # Until the table is back, the folder reads as unfinished, never as a mixture.
    (folder / "runs.parquet").unlink(missing_ok=True)
    for name in ({*old} & {*storage.files_in(folder)}) - {MANIFEST, JOURNAL}:
        (folder / name).unlink()
    storage.write_manifest(folder / MANIFEST, {"vary": vary}, [*_ALWAYS, *files])
    for name, content in files.items():
        with storage.replacing_file(folder / name) as draft:
            draft.write_bytes(content)
    with storage.replacing_file(folder / "runs.parquet") as draft:
        storage.write_table(runs, draft)


def load_sweep(folder: Path) -> tuple[pd.DataFrame, list[str]]:
    """Return a saved sweep's table, and the names of its varied columns."""
    vary = storage.read_versioned(folder / MANIFEST).get("vary")
    if not (folder / "runs.parquet").exists():
        raise InputError(f"the sweep in {folder} is unfinished: run the same command again")
    runs = storage.read_table(folder / "runs.parquet")
    if not isinstance(vary, list) or not {*map(str, vary), "seed", "error"} <= {*runs}:
        raise storage.damaged(folder / MANIFEST)
    return runs, vary
