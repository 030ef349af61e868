"""Carries runs to local processes or a Dask cluster, and brings their rows back."""

import io
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import contextmanager
from functools import lru_cache
from itertools import islice
from typing import Any

import cloudpickle
import loky

from loadside.basics.errors import InputError
from loadside.run import simulate
from loadside.scenarios.schema.scenario import Scenario
from loadside.sweeps.identity import CACHED, is_users, our_code

Row = dict[str, Any]
Task = tuple[int, int]  # a variant's number, and a seed

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_NOT_FIGURES = ("format_version", "loadside_version", "recorded_loads", "controller", "graph")


def pack(scenarios: list[Scenario]) -> list[bytes]:
    """Return scenarios for the wire, with the user's own modules inside: workers may lack them."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [m for n, m in list(sys.modules.items()) if m and is_users(m) and n == m.__name__]
    modules = [module for module in modules if module.__name__ not in registered]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return [_dumps(scenario) for scenario in scenarios]
    except Exception as error:
        raise InputError(
            f"the controller or disutility cannot be sent to a worker ({error}): "
            "keep open files and locks out of it"
        ) from error
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, CACHED) and is_users(sys.modules.get(thing.__module__)):
            return _cached, (thing.__wrapped__, thing.cache_parameters())  # not by its name alone
        return super().reducer_override(thing)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def _dumps(scenario: Scenario) -> bytes:
    _Packer(buffer := io.BytesIO()).dump(scenario)
    return buffer.getvalue()


_unpack = lru_cache(maxsize=2)(cloudpickle.loads)


def run_one(packed: bytes, seed: int, code: str) -> Row:
    """Return a run's summary as a flat row, or its error."""
    try:
        if code != our_code():
            raise InputError("a worker has another version of Loadside: install the same on all")
        scenario = _unpack(packed).model_copy(update={"seed": seed})
        summary = simulate(scenario, threads=1, progress=False).summary
    except (Exception, SystemExit) as error:
        return {"error": f"{type(error).__name__}: {error}"}
    row = {key: value for key, value in summary.items() if key not in _NOT_FIGURES}
    row |= {key: "\n".join(row[key]) for key in ("warnings", "notes")}
    return row | {f"graph_{key}": value for key, value in summary["graph"].items()}


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it even after `kill -9`."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdout = sys.stderr  # what a controller prints must not mix with `--json`
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def pool(workers: int | None, scheduler: Any) -> Iterator[tuple[Callable[[], Any], int]]:
    """Yield a function that gives a working executor, and how many runs to keep in it."""
    if scheduler is None:
        count = workers or loky.cpu_count()

        def local() -> Any:  # kept for a while, so that the next sweep starts at once
            return loky.get_reusable_executor(
                count, timeout=60, initializer=_serve, initargs=(os.getpid(),), env=_ONE_THREAD
            )

        try:
            yield local, 2 * count
        except BaseException:
            local().shutdown(kill_workers=True)
            raise
        return
    client = _connect(scheduler) if isinstance(scheduler, str) else scheduler
    try:
        executor = client.get_executor(pure=False)

        def remote() -> Any:
            if client.status != "running":
                raise InputError(
                    "the Dask scheduler has gone: start it again, and the same command resumes"
                )
            return executor

        yield remote, max(16, 4 * sum(client.nthreads().values()))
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


def run_all(
    tasks: Iterable[Task], packed: list[bytes], executor: Callable[[], Any], window: int
) -> Iterator[tuple[Task, Row]]:
    """Yield each task's row as it finishes."""
    waiting, running = iter(tasks), dict[Future[Row], Task]()

    def submit(task: Task) -> Future[Row]:
        try:
            future: Future[Row] = executor().submit(run_one, packed[task[0]], task[1], our_code())
        except BrokenExecutor as error:
            future = Future()
            future.set_exception(error)
        return future

    while running := running | {submit(t): t for t in islice(waiting, window - len(running))}:
        done = wait(running, timeout=1, return_when=FIRST_COMPLETED).done
        if not done:
            executor()  # raises if the cluster has gone, whose runs would never end
        if any(_lost(future) for future in done):
            done = wait(running).done  # a local pool fails all its runs when one worker dies
        for future in sorted(done, key=_lost):
            task = running.pop(future)
            for _ in range(2):  # alone, so that only the run that kills its worker is blamed
                future = submit(task) if _lost(future) else future
            yield task, _row(future)


def _lost(future: Future[Row]) -> bool:
    return not future.cancelled() and isinstance(future.exception(), BrokenExecutor)


def _row(future: Future[Row]) -> Row:
    try:
        return future.result()
    except BrokenExecutor:
        return {"error": "its worker died each time: it may need more memory than there is"}
    except (Exception, CancelledError) as error:
        return {"error": f"{type(error).__name__}: {error}"}
