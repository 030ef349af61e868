"""The `loadside` command: its streams, and how it ends."""

import errno
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Annotated, Any, TextIO, cast

import typer

import loadside
from loadside.basics.errors import InputError
from loadside.cli.commands import COMMANDS

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # Typer's rich help gives each flag a type, as if it took a value
)
for _name, _command in COMMANDS.items():
    app.command(_name, short_help=_command.__doc__)(_command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"loadside {loadside.__version__}")
        raise typer.Exit


@app.callback()
def _loadside(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Simulate flexible loads that hold a power grid's frequency. Try: loadside run paper"""


class _Output:
    """A stream whose reader may leave, as `head` does. The command still does all its work."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._unless_closed():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._unless_closed():
            self._stream.flush()

    @contextmanager
    def _unless_closed(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno not in (errno.EPIPE, errno.EINVAL):  # the second is Windows's
                raise
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())


def main() -> None:
    """Run the command: bad input exits 2, and a user's controller that fails exits 1."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that drafts are cleared away
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a legacy code page has no ρ
    out, err = _Output(sys.stdout), _Output(sys.stderr)
    with redirect_stdout(cast(TextIO, out)), redirect_stderr(cast(TextIO, err)):
        try:
            _run_command()
        finally:
            out.flush()


def _run_command() -> None:
    try:
        app()
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except MemoryError:  # the estimates made beforehand can fall short
        print("Error: memory ran out: use a smaller file, fleet or duration", file=sys.stderr)
        sys.exit(2)
    except RuntimeError as error:
        if not isinstance(error, loadside.ControllerError):
            raise
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(1)
