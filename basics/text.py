"""What users are shown as plain text: counts, quantities, lists, tables and progress."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

_QUIET_S = 1.0  # work that ends sooner gets no progress bar


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, such as "1 node" or "1,200 nodes"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(names: Sequence[str]) -> str:
    """Return some names as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def aligned(rows: Sequence[Sequence[str]], labels: int = 1) -> list[str]:
    """Return a table's lines. The first `labels` columns are set left, and the others right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if place < labels else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]


def megawatts(value: float) -> str:
    """Return a power to four digits, and never with an exponent for being large."""
    return f"{value:,.0f} MW" if value >= 1000 else f"{value:.4g} MW"


def seconds(value: float) -> str:
    """Return a time without the rounding error of counting ticks."""
    return f"{value:,.10g} s"


def amount(value: float) -> str:
    """Return a figure to one decimal, or to three digits if it is small, as a small fleet's is."""
    return f"{value:,.1f}" if abs(value) >= 10 else f"{round(value, 9):.3g}"


@contextmanager
def progress_bar(label: str, total: int, *, show: bool = True) -> Iterator[Callable[..., None]]:
    """Yield a function to call after each of `total` steps, or with a number of them.

    The bar appears only on a terminal, and only once the work has proved slow.
    """
    if not (show and sys.stderr and sys.stderr.isatty()):
        yield lambda steps=1: None
        return
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    task, shows_at = bar.add_task(label, total=total), time.monotonic() + _QUIET_S
    with ExitStack() as stack:

        def advance(steps: int = 1) -> None:
            bar.advance(task, steps)
            if not bar.live.is_started and time.monotonic() > shows_at:
                stack.enter_context(bar)

        yield advance
