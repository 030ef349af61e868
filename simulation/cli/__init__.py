"""The `loadside` command. Each subcommand imports what it needs when it runs."""

import signal
import sys
from typing import Annotated

import typer

import loadside
from loadside.basics.errors import InputError
from loadside.cli.catalogue import init, list_built_ins, study
from loadside.cli.recording import recording
from loadside.cli.report import compare, report
from loadside.cli.run import check, run
from loadside.cli.sweep import sweep, tune

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _command in (run, check, sweep, tune, study, compare, report, recording):
    app.command()(_command)
app.command("list")(list_built_ins)
app.command()(init)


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


def main() -> None:
    """Run the command: bad input exits 2, and a user's controller that fails exits 1."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that drafts are cleared away
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a legacy code page has no ρ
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
