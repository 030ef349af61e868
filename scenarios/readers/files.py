"""A user's file, held in memory so that it can be saved with a run or sent to a worker."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Self

from loadside.basics.errors import InputError

MAX_FILE_BYTES = 1_000_000_000


@dataclass(frozen=True)
class InputFile:
    """A file's bytes, the name by which messages call it, and what its user said of it."""

    name: str
    data: bytes = field(repr=False)
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    @classmethod
    def read(cls, path: str | PathLike[str]) -> Self:
        """Read a file whole, or say why not."""
        try:
            file = Path(path).expanduser()
            if not file.is_file():
                found = "is not a file" if file.exists() else "does not exist"
                if not str(path).isprintable():  # TOML reads the \t of "data\test.csv" as a tab
                    raise InputError(f"{str(path)!r} {found}: write the path with /, not \\")
                raise InputError(f"{path} {found}: check the path")
            if (size := file.stat().st_size) > MAX_FILE_BYTES:
                raise InputError(
                    f"{path} has {size / 1e6:,.0f} MB, and the limit is "
                    f"{MAX_FILE_BYTES / 1e6:,.0f} MB: keep only the part that you need"
                )
            return cls(str(path), file.read_bytes())
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}") from None
