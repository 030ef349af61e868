"""Where runs go: local processes, or a Dask cluster. Either way, a lost worker loses no run."""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

import psutil

from loadside.scenarios.errors import InputError
from loadside.sweeps.identity import code_version
from loadside.sweeps.variants import positive_count
from loadside.sweeps.worker import Job, Row, run_remote_job

_THREAD_CAPS = ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "NUMBA_NUM", "VECLIB_MAXIMUM")
_START = "import sys; sys.path[:] = sys.argv[1:]; from loadside.sweeps.worker import serve; serve()"
_DIED = (
    "The worker died each time that it tried this run: look for a lack of memory, or a crash in "
    "your own code"
)


@dataclass(frozen=True)
class Pool:
    """Somewhere to send jobs."""

    submit: Callable[[Job], Future[Row]]
    width: Callable[[], int]  # how many can run at once, just now
    lost: type[Exception]  # what a job raises when its worker has died

    def run(self, keys: Iterable[str], job: Callable[[str], Job]) -> Iterator[tuple[str, Row]]:
        """Yield each key's row as it comes. Few jobs exist at a time, so memory stays flat."""
        waiting, suspects = iter(keys), []
        running: dict[Future[Row], str] = {}
        while True:
            for key in islice(waiting, max(2 * self.width() - len(running), 0)):
                running[self.submit(job(key))] = key
            if not running:
                break
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                key = running.pop(future)
                try:
                    yield key, future.result()
                except self.lost:
                    suspects.append(key)
        for key in suspects:  # alone, so that it has all the memory, and takes no other run down
            try:
                yield key, self.submit(job(key)).result()
            except self.lost:
                yield key, {"error": _DIED}


@contextmanager
def open_pool(workers: int | None, scheduler: Any) -> Iterator[Pool]:
    """Yield a pool, and afterwards stop all that it started."""
    if workers is not None and scheduler is not None:
        raise InputError("give workers or a scheduler, not both: a cluster has its own workers")
    with ExitStack() as stack:
        if scheduler is not None:
            yield _cluster(scheduler, stack)
        else:
            count = _cores() if workers is None else positive_count("workers", workers)
            processes = _Processes(count)
            stack.callback(processes.close)
            yield Pool(processes.submit, lambda: count, ChildProcessError)


def _cores() -> int:
    process = psutil.Process()
    return len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else os.cpu_count() or 1


class _Processes:
    """Fresh interpreters, started as they are needed.

    Unlike multiprocessing's, they never import the user's script, and one's death spares the rest.
    """

    def __init__(self, count: int) -> None:
        self._threads = ThreadPoolExecutor(count)
        self._idle: queue.SimpleQueue[subprocess.Popen[bytes]] = queue.SimpleQueue()
        self._started: list[subprocess.Popen[bytes]] = []
        self._lock, self._closed = threading.Lock(), False

    def submit(self, job: Job) -> Future[Row]:
        return self._threads.submit(self._ask, job)

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for process in self._started:
            process.kill()
        self._threads.shutdown(cancel_futures=True)
        for process in self._started:
            _end(process)

    def _ask(self, job: Job) -> Row:
        try:
            process = self._idle.get_nowait()
        except queue.Empty:
            process = self._start()
        assert process.stdin
        assert process.stdout
        try:
            pickle.dump(job, process.stdin)
            process.stdin.flush()
            row: Row = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            _end(process)
            raise ChildProcessError from None
        self._idle.put(process)
        return row

    def _start(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._closed:
                raise ChildProcessError
            process = subprocess.Popen(
                [sys.executable, "-c", _START, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {f"{name}_THREADS": "1" for name in _THREAD_CAPS},
                start_new_session=True,  # out of Ctrl-C's reach, even while it starts
            )
            self._started.append(process)
        return process


def _end(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    with suppress(OSError), process:  # closes its pipes, and waits for it
        pass


def _cluster(scheduler: Any, stack: ExitStack) -> Pool:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("a scheduler needs Dask: install Loadside's `cluster` extra") from None
    client = scheduler
    if not isinstance(scheduler, Client):
        try:
            client = stack.enter_context(Client(scheduler, set_as_default=False))
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"no Dask scheduler answers at {scheduler} ({error}): check the address"
            ) from None
    if not client.nthreads():
        print("Waiting for a worker to join the cluster.", file=sys.stderr)
    executor, code = client.get_executor(pure=False), code_version()
    stack.callback(executor.shutdown, wait=False)  # cancels what is still running
    return Pool(
        lambda job: executor.submit(run_remote_job, job, code),
        lambda: max(sum(client.nthreads().values()), 1),
        KilledWorker,
    )
