"""A progress bar that appears only on a terminal, and only once work has proved slow."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

_QUIET_S = 1.0


@contextmanager
def progress_bar(label: str, total: int, *, show: bool = True) -> Iterator[Callable[..., None]]:
    """Yield a function to call after each of `total` steps, or with a number of them."""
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
