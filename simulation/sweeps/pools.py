"""Sends a sweep's runs in batches to local processes or to a Dask cluster, and collects rows."""

import os
import pickle
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any, NamedTuple

import loky
import psutil

from loadside.basics.errors import InputError
from loadside.sweeps.batch import BATCH_S, Batch, Reply
from loadside.sweeps.identity import Package, versions
from loadside.sweeps.store import Row

_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_imported: dict[str, Package] = {}  # the packages as they were when the local workers started

_TRIES_ALONE = 2


class Pool(NamedTuple):
    """Workers, however they are reached."""

    executor: Callable[[], Any]  # gives one that works, or raises if none ever will again
    window: int  # how many batches to keep in it

    def submit(self, batch: bytes) -> Future[bytes | str]:
        """Send a pickled batch. The answer is a pickled reply, or how its worker differs."""
        try:
            future: Future[bytes | str] = self.executor().submit(_entry_point(), batch, versions())
        except BrokenExecutor as error:
            future = Future()
            future.set_exception(error)
        return future


def pool(
    workers: int | None, scheduler: Any, packages: dict[str, Package]
) -> AbstractContextManager[Pool]:
    """Open `workers` local processes, or else the cluster of `scheduler`."""
    return _local(workers or loky.cpu_count(), packages) if scheduler is None else _dask(scheduler)


def _mismatch(worker: str, fault: str) -> InputError:
    """Return the error for a worker whose results would not be this sweep's."""
    return InputError(f"{worker} {fault}: install the same everywhere, and start both afresh")


def _entry_point() -> Callable[[bytes, dict[str, str]], bytes | str]:
    """Return the function that a worker calls.

    Being nested, it travels as code and not as a name. So a scheduler needs no Loadside to pass
    it on, and a worker without Loadside can say so.
    """

    def run(batch: bytes, expected: dict[str, str]) -> bytes | str:
        import pickle

        try:
            from loadside.sweeps.batch import other_version, run_batch
        except Exception as error:
            return f"has no Loadside, or another version of it ({type(error).__name__}: {error})"
        if (fault := other_version(expected)) or not batch:
            return fault
        reply = run_batch(pickle.loads(batch))
        return reply if isinstance(reply, str) else pickle.dumps(reply)

    return run


@contextmanager
def _local(count: int, packages: dict[str, Package]) -> Iterator[Pool]:
    """Workers are kept for a while, so that the next sweep starts at once."""
    if not packages.items() <= _imported.items():  # loky starts new ones when `initargs` change
        _imported.clear()
        _imported.update(packages)
    start = {
        "initializer": _start_worker,
        "initargs": (os.getpid(), dict(_imported)),
        "env": _ONE_THREAD,
    }

    def executor() -> Any:
        try:
            return loky.get_reusable_executor(count, timeout=60, **start)
        except OSError as error:
            raise InputError(f"no worker can be started: {error.strerror or error}") from None

    try:
        yield Pool(executor, window=2 * count)
    except BaseException:
        executor().shutdown(kill_workers=True)
        raise


def _start_worker(parent: int, packages: dict[str, Package]) -> None:
    """Leave Ctrl-C to the parent, and end with it even after `kill -9`."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdout = sys.stderr  # what a controller prints must not mix with `--json`
    sys.path += sorted({package.home for package in packages.values()} - {"", *sys.path})
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _dask(scheduler: Any) -> Iterator[Pool]:
    client = _connect(scheduler) if isinstance(scheduler, str) else scheduler
    try:
        # One that joins later is found out by its first batch.
        for address, fault in client.run(
            _entry_point(), b"", versions(), on_error="ignore"
        ).items():
            if fault:
                raise _mismatch(f"the Dask worker {address}", fault)
        remote = client.get_executor(pure=False)

        def executor() -> Any:
            if client.status != "running":
                raise InputError("the Dask scheduler has gone: start it again")
            return remote

        yield Pool(executor, window=max(16, 4 * sum(client.nthreads().values())))
    finally:
        if client is not scheduler:
            client.close()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
        from distributed.comm.addressing import get_address_host
    except ImportError:
        raise InputError(
            "a scheduler needs Dask: install Loadside with its `cluster` extra"
        ) from None
    try:
        get_address_host(address)  # a client would linger over an unknown scheme
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    if not client.nthreads():
        print(f"Waiting for a worker to join {address}.", file=sys.stderr)
    return client


class Task(NamedTuple):
    """One run of a sweep."""

    variant: int
    seed: int


class Dispatch:
    """Keeps the workers busy. Quick runs travel many at a time, and slow ones singly."""

    def __init__(self, pool: Pool, batch_of: Callable[[list[Task]], Batch]) -> None:
        self._pool, self._batch_of = pool, batch_of
        self._waiting: deque[Task] = deque()
        self._size = 1

    def run(self, tasks: Iterable[Task]) -> Iterator[dict[Task, Row]]:
        """Yield the rows of each batch as it finishes."""
        self._waiting.extend(tasks)
        running: dict[Future[bytes | str], list[Task]] = {}
        while self._waiting or running:
            while self._waiting and len(running) < self._pool.window:
                batch = self._next_batch()
                running[self._submit(batch)] = batch
            done = wait(running, timeout=1, return_when=FIRST_COMPLETED).done
            if not done:
                self._pool.executor()  # raises if the cluster has gone, whose runs would never end
            if any(isinstance(_failure(future), BrokenExecutor) for future in done):
                done = wait(running).done  # a local pool fails all its batches when a worker dies
            for future in sorted(done, key=_went_wrong):  # what did finish is kept first
                batch = running.pop(future)
                if _failure(future) is None:
                    yield self._rows(batch, future.result())
                else:
                    yield from map(self._alone, batch)

    def _next_batch(self) -> list[Task]:
        # Batches shrink towards the end, so that the workers finish together.
        size = min(self._size, max(len(self._waiting) // self._pool.window, 1))
        return [self._waiting.popleft() for _ in range(size)]

    def _submit(self, tasks: list[Task]) -> Future[bytes | str]:
        return self._pool.submit(pickle.dumps(self._batch_of(tasks)))

    def _rows(self, tasks: list[Task], answer: bytes | str) -> dict[Task, Row]:
        """Read a reply. Its speed sets the next batch's size, and runs left undone are requeued."""
        if isinstance(answer, str):
            raise _mismatch("a worker", answer)
        reply: Reply = pickle.loads(answer)
        done = len(reply.rows)
        self._size = max(1, min(int(done * BATCH_S / max(reply.seconds, 1e-6)), 4 * done))
        self._waiting.extendleft(reversed(tasks[done:]))
        # A million rows then share one copy of each key.
        rows = ({sys.intern(key): value for key, value in row.items()} for row in reply.rows)
        return dict(zip(tasks, rows, strict=False))

    def _alone(self, task: Task) -> dict[Task, Row]:
        """Repeat a run of a lost batch by itself, so that only one that kills is blamed."""
        for _ in range(_TRIES_ALONE):
            future = self._submit([task])
            while not wait([future], timeout=1).done:
                self._pool.executor()
            if (error := _failure(future)) is None:
                return self._rows([task], future.result())
            if not isinstance(error, BrokenExecutor):  # Dask has tried it again already
                return {task: {"error": f"{type(error).__name__}: {error}"}}
        return {task: {"error": "its worker died each time: it may need more memory than there is"}}


def _failure(future: Future[bytes | str]) -> BaseException | None:
    return CancelledError() if future.cancelled() else future.exception()


def _went_wrong(future: Future[bytes | str]) -> bool:
    return _failure(future) is not None or isinstance(future.result(), str)
