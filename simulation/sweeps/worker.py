"""What a worker does: one run, from packed settings to a row."""

import os
import pickle
import queue
import signal
import sys
import threading
from functools import cache
from typing import IO, Any

Row = dict[str, Any]
Job = tuple[bytes, int]  # packed settings, and a seed

_NOT_FIGURES = ("format_version", "loadside_version", "recorded_loads", "controller")


def run_job(job: Job) -> Row:
    """Return a run's figures, or its error."""
    from loadside.running import simulate
    from loadside.scenarios.schema import Scenario
    from loadside.sweeps.shipping import unpack

    packed, seed = job
    try:
        scenario = Scenario(**unpack(packed) | {"seed": seed})
        summary = simulate(scenario, threads=1, progress=False).summary
    except (Exception, SystemExit) as error:
        return {"error": f"{type(error).__name__}: {error}"}
    row: Row = {}
    for name, value in summary.items():
        if name == "graph":
            row |= {f"graph_{key}": figure for key, figure in value.items()}
        elif name not in _NOT_FIGURES:
            row[name] = "\n".join(value) if isinstance(value, list) else value
    return row


def run_remote_job(job: Job, code: str) -> Row:
    """Run a job on another machine, if that has the same Loadside."""
    if code != _own_code():
        return {"error": "This worker has a different Loadside: install yours on it and restart it"}
    return run_job(job)


@cache
def _own_code() -> str:
    from loadside.sweeps.identity import code_version

    return code_version()


def serve() -> None:
    """Answer jobs on standard input, and stop at once when the parent closes it or dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C ends
    inbox, outbox = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # a user's controller may print
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(inbox, jobs), daemon=True).start()
    while True:
        row = run_job(jobs.get())
        sys.stdout.flush()
        try:
            pickle.dump(row, outbox)
            outbox.flush()
        except OSError:
            os._exit(0)


def _listen(inbox: IO[bytes], jobs: queue.SimpleQueue[Job]) -> None:
    try:
        while True:
            jobs.put(pickle.load(inbox))
    finally:
        os._exit(0)
