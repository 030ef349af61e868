"""The journal of a sweep's finished runs, which is what lets it resume."""

import json
import sys
import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from loadside.results.saving.drafts import unwritable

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
                if line.rstrip() == _sealed(content):
                    identity, seed, row, _ = json.loads(line)
                    rows[identity, seed] = {sys.intern(key): value for key, value in row.items()}
        self.count = len(rows)
        return rows

    def add(self, runs: Iterable[tuple[Run, Row]]) -> None:
        """Keep some runs. The file is closed in between, so that a crash loses none."""
        lines = [_sealed(json.dumps([*run, row]).encode()[:-1]) + b"\n" for run, row in runs]
        try:
            with self._file.open("ab") as file:
                file.write(b"\n" * self._mid_line + b"".join(lines))
        except OSError as error:
            raise unwritable(self._file, error) from None
        self.count += len(lines)
        self._mid_line = False


def _sealed(content: bytes) -> bytes:
    """Close an open JSON list with the checksum of what it holds."""
    return b"%b, %d]" % (content, zlib.crc32(content))
