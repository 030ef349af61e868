"""A batch of runs: how it is pickled, with the user's own modules, and what a worker does."""

import io
import sys
import time
import uuid
from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import cloudpickle
from threadpoolctl import ThreadpoolController

from loadside.assembly.reuse import BuildCache
from loadside.basics.errors import InputError
from loadside.basics.inspection import CACHED_FUNCTION, fingerprint, is_jitted, is_users
from loadside.results.summary import Summary
from loadside.run import summarise_run
from loadside.scenarios.schema.scenario import Scenario
from loadside.sweeps.identity import Package, read_package, versions
from loadside.sweeps.store import Row

# Long enough to hide the cost of sending it, and short enough that little is lost with a worker.
BATCH_S = 0.2
_NOT_FIGURES = ("format_version", "loadside_version", "recorded_loads", "controller", "graph")
# Of a run that did not complete.
_KEPT = ("closed_loop", "duration_s", "completed", "oscillates", "diverges", "warnings", "notes")
_SHARED_BY_SEEDS = BuildCache()


class Packed(NamedTuple):
    """A scenario, table by table. Variants mostly share their tables, and so these bytes."""

    sweep: str  # tables are never kept from one sweep to the next, since their code may change
    tables: dict[str, bytes]


class Packer:
    """Packs the variants of one sweep."""

    def __init__(self) -> None:
        self._sweep = uuid.uuid4().hex
        self._last: dict[str, tuple[Any, bytes]] = {}
        # A worker would patch its old copy of a class, which keeps what has since been deleted.
        cloudpickle.cloudpickle._DYNAMIC_CLASS_TRACKER_BY_CLASS.clear()
        registered = cloudpickle.list_registry_pickle_by_value()
        self._modules = [
            module
            for name, module in list(sys.modules.items())
            if module and is_users(module) and name == module.__name__ and name not in registered
        ]

    def pack(self, scenario: Scenario) -> Packed:
        """Return a scenario as bytes, or refuse one that holds what cannot travel."""
        for name, table in scenario:
            if name not in self._last or self._last[name][0] is not table:
                self._last[name] = table, self._dumps(table)
        return Packed(self._sweep, {name: data for name, (_, data) in self._last.items()})

    def _dumps(self, table: Any) -> bytes:
        for module in self._modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            _Pickler(buffer := io.BytesIO()).dump(table)
        except Exception as error:
            raise InputError(
                f"the controller or disutility cannot be sent to a worker ({error}): "
                "keep open files and locks out of it"
            ) from error
        finally:
            for module in self._modules:
                cloudpickle.unregister_pickle_by_value(module)
        return buffer.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, CACHED_FUNCTION) and is_users(sys.modules.get(thing.__module__)):
            return _cached, (thing.__wrapped__, thing.cache_parameters())  # not by its name alone
        if is_jitted(thing):  # a worker reuses what it compiled for an id, so edits must change it
            state = thing._reduce_states() | {"uuid": fingerprint(thing)}
            return partial(type(thing)._rebuild, **state), ()
        return super().reducer_override(thing)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


_unpacked: dict[str, tuple[str, bytes, Any]] = {}  # the last of each table, in this worker


def _unpack(packed: Packed, seed: int) -> Scenario:
    """Return the scenario on a seed. A table that the last one had too is the very same object."""
    tables: dict[str, Any] = {}
    for name, data in packed.tables.items():
        last = _unpacked.get(name)
        if last is None or last[:2] != (packed.sweep, data):
            last = _unpacked[name] = packed.sweep, data, cloudpickle.loads(data)
        tables[name] = last[2]
    tables["seed"] = seed
    return Scenario.model_construct(**tables)


class Job(NamedTuple):
    """One run for a worker."""

    scenario: Packed
    seed: int
    try_compiled: bool = False  # though the run is too short to repay compiling by itself


class Batch(NamedTuple):
    """Runs for one worker, and the code that it must have for them."""

    runs: list[Job]
    packages: dict[str, Package]


class Reply(NamedTuple):
    """The rows of a batch's first runs, and how long they took."""

    rows: list[Row]
    seconds: float


def run_batch(batch: Batch) -> Reply | str:
    """Do the runs in turn, or say how this worker's code differs. Slow ones may be left undone."""
    rows, start = [], time.perf_counter()
    with thread_pools().limit(limits=1):  # the matrices are tiny, and other workers need the cores
        for job in batch.runs:
            rows.append(_row(job))
            if time.perf_counter() - start > 2 * BATCH_S:
                break
    for name, package in batch.packages.items():  # only now are they all imported
        if package.source and name in sys.modules and _source(name) != package.source:
            return f"has other code in the package {name}"
    return Reply(rows, time.perf_counter() - start)


def other_version(expected: dict[str, str]) -> str:
    """Say how this worker's libraries differ from the sweep's, or return nothing."""
    for name, own in versions().items():
        if own != expected.get(name):
            return f"has {name} {own}, where the sweep has {expected.get(name)}"
    return ""


@cache
def thread_pools() -> Any:
    """Return the control of BLAS's threads. It is kept, since finding the libraries is slow."""
    return ThreadpoolController()


@cache
def _source(name: str) -> str | None:
    """Read once: a worker goes on running what it first imported, whatever the disk holds."""
    spec = sys.modules[name].__spec__
    return read_package(spec)[0].source if spec else None


def _summary(job: Job) -> Summary:
    scenario = _unpack(job.scenario, job.seed)
    if not job.try_compiled:
        return summarise_run(scenario, _SHARED_BY_SEEDS)
    try:
        return summarise_run(scenario.model_copy(update={"engine": "array"}), _SHARED_BY_SEEDS)
    except InputError as refusal:  # a run that works by itself must work in a sweep too
        summary = summarise_run(scenario, _SHARED_BY_SEEDS)
        summary.notes.append(f"The run used SimPy, which is slower, because of this: {refusal}")
        return summary


def _row(job: Job) -> Row:
    """Return a run's summary as a flat row, or its error."""
    try:
        summary = _summary(job)
    except (Exception, SystemExit) as error:
        return {"error": f"{type(error).__name__}: {error}"}
    row = {key: value for key, value in summary.items() if key not in _NOT_FIGURES}
    row |= {key: "\n".join(row[key]) for key in ("warnings", "notes")}
    if not summary.completed:  # its nadir may be nominal frequency, which no mean should take in
        reason = f"the run ended early, at {summary.duration_s:.10g} s: its warnings say why"
        return dict.fromkeys(row) | {key: row[key] for key in _KEPT} | {"error": reason}
    return row | {f"graph_{key}": value for key, value in summary["graph"].items()}
