"""The array engine: the rules, compiled, over chunks of the fleet that threads share out."""

import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError

from loadside.agents.command import ControllerError
from loadside.assembly.plan import Plan
from loadside.basics.arrays import Floats
from loadside.basics.draws import stream
from loadside.basics.errors import InputError
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.engines.array import load_kernels as kernels
from loadside.engines.array.band_exchange import BandExchange
from loadside.engines.array.exchange import Exchange, LineExchange
from loadside.engines.array.link_exchange import LinkExchange
from loadside.engines.recorder import Recorder, Totals, tally

# Fixed, so that sums never depend on the number of threads; small, so that each stage finds
# the last one's output in the cache.
CHUNK = 50_000

_SHARED, _EACH_TICK = "nominal_hz interval_s random_key", "time_s updates"
_NEVER_FORCED = np.full(CHUNK, np.nan)


class _Scratch:
    """One thread's room for what lives only while it works on a chunk."""

    def __init__(self, size: int, fields: int) -> None:
        self.normals, self.means = np.zeros(size + 1, np.float32), np.empty((fields + 2, size))
        self.words = np.empty((2, size // 2 + 1), dtype=np.int32)
        self.at = np.zeros(1, dtype=np.int64)


@dataclass
class _Chunk:
    """Some loads, with the views of their columns that each kernel takes."""

    rows: slice
    belief: tuple[Floats, ...]
    loads: tuple[Any, ...]
    devices: tuple[Any, ...]
    totals: Totals = ()


class ArrayEngine:
    """Every load's state as columns, and a tick as two passes over them."""

    def __init__(self, plan: Plan, recorder: Recorder, threads: int | None = None) -> None:
        self.plan, self.recorder = plan, recorder
        count, sensor, seed = len(plan.fleet), plan.scenario.sensor, plan.scenario.seed
        spans = [slice(a, min(a + CHUNK, count)) for a in range(0, count, CHUNK)]

        self.sense = kernels.sensing(
            len(plan.first_belief) - 1, not (sensor.resolution_hz or sensor.dropout)
        )
        self.matrix = tuple(plan.filters[INSTANTS_PER_TICK][1:].ravel().tolist())
        self.belief = np.repeat(plan.first_belief[:-1, None], count, axis=1)
        self.noise_key, dropout_key = stream(seed, "sensor noise"), stream(seed, "sensor dropout")
        self.meter = (
            *map(float, (sensor.noise_hz, sensor.resolution_hz, sensor.dropout)),
            dropout_key,
        )
        columns = {name: first.copy() for name, first in plan.start.items()}
        columns |= {"deviation_hz": self.belief[0], "command_mw": np.zeros(count)}
        columns["estimate_mw"] = np.zeros(count)
        columns["relief_mw"] = np.zeros(count) if plan.devices else columns["command_mw"]
        self.commands = np.zeros((plan.dead_ticks + 1 if plan.devices else 0, count))
        self.chunks = [self._chunk(rows, columns) for rows in spans]

        parameters = {k: v for k, v in vars(plan.controller).items() if _numeric(v)}
        self.parameters = tuple(parameters.values())
        names = " ".join([*columns, "index forced_mw", kernels.COST, _SHARED, _EACH_TICK])
        kind: Any = type(plan.controller)
        self.decide = kernels.deciding(kind, " ".join(parameters), names, plan.fleet.shape)
        self.columns, self.exchange = columns, _exchange_kind(plan)(plan, spans, columns)

        threads = min(threads or numba.config.NUMBA_NUM_THREADS, len(spans))
        fields = len(plan.controller.sends)
        self.scratches = [_Scratch(spans[0].stop, fields) for _ in range(threads)]

    def _chunk(self, rows: slice, columns: dict[str, Floats]) -> _Chunk:
        plan, scenario, forced_mw = self.plan, self.plan.scenario, self.plan.conditions.forced_mw
        costs = [getattr(plan.fleet, name)[rows] for name in kernels.COST.split()]
        loads = (
            *(column[rows] for column in columns.values()),
            np.arange(rows.start, rows.stop, dtype=np.int32),
            _NEVER_FORCED if forced_mw is None else forced_mw[rows],
            *costs,
            *(float(scenario.grid.nominal_hz), float(scenario.step_s)),
            stream(scenario.seed, "controller draws"),
        )
        moved = (column[rows] for column in (*plan.devices.values(), columns["relief_mw"]))
        shape: Any = plan.fleet.shape
        belief = *self.belief[:, rows], columns["estimate_mw"][rows]
        return _Chunk(rows, belief, loads, (*moved, *costs, *shape))

    def run(self) -> None:
        """Simulate every tick."""
        plan, columns = self.plan, self.columns
        with ThreadPoolExecutor(len(self.scratches)) as pool:
            for tick in range(plan.ticks + 1):
                plan.grid.advance(instant := tick * INSTANTS_PER_TICK)
                if plan.conditions.changes_at(tick):
                    joined = plan.conditions.apply(tick, columns["command_mw"])
                    for name, first in plan.start.items():
                        columns[name][joined] = first[joined]
                self._share(pool, self.chunks, partial(self._sense, tick, plan.sensed_hz(instant)))
                self.exchange.all_have_sent(tick)
                # Backwards, to start with the chunks that are still in the cache.
                self._share(pool, self.chunks[::-1], partial(self._act, tick))
                totals = [chunk.totals for chunk in self.chunks]
                self.recorder.record(tick, totals, lambda name, rows: columns[name][rows])
        log = self.exchange.log() if plan.scenario.record.messages else None
        self.recorder.finish(columns["relief_mw"], columns["dual"], self.exchange.traffic(), log)

    def _share(
        self,
        pool: ThreadPoolExecutor,
        chunks: list[_Chunk],
        work: Callable[[_Chunk, _Scratch], None],
    ) -> None:
        """Do some work on every chunk; each thread takes the next one that is left."""
        left = iter(chunks)

        def drain(scratch: _Scratch) -> None:
            for chunk in left:
                work(chunk, scratch)

        others = [pool.submit(drain, scratch) for scratch in self.scratches[1:]]
        drain(self.scratches[0])
        for other in others:
            other.result()

    def _sense(self, tick: int, deviation_hz: float, chunk: _Chunk, scratch: _Scratch) -> None:
        """Measure, estimate and send."""
        rows, now = chunk.rows, (chunk.rows.start, tick, deviation_hz)
        if self.meter[0]:
            size = rows.stop - rows.start
            kernels.draw_normals(
                self.noise_key, tick, rows.start, size, scratch.words, scratch.normals
            )
        self.sense(
            self.matrix, chunk.belief, self.plan.bias_hz[rows], scratch.normals, self.meter, now
        )
        self.exchange.send(tick, rows)

    def _act(self, tick: int, chunk: _Chunk, scratch: _Scratch) -> None:
        """Average, update, move the devices, and add up."""
        plan, columns, rows = self.plan, self.columns, chunk.rows
        time_s = tick * float(plan.scenario.step_s)
        loads = (*chunk.loads, time_s, tick)
        means = self.exchange.means(tick, rows, scratch.means)
        try:
            sums = self.decide(self.parameters, loads, means, rows.stop - rows.start, scratch.at)
        except NumbaError as error:
            raise InputError(_not_compiled(plan, error)) from error
        except Exception as error:
            name = plan.fleet.name(rows.start + scratch.at[0])
            raise ControllerError.at(name, time_s, error) from error
        if plan.devices:
            self.commands[tick % len(self.commands), rows] = columns["command_mw"][rows]
            move = kernels.moving(" ".join(plan.devices))
            sums = move(chunk.devices, self.commands, rows.start, tick)
        chunk.totals = sums + tally(columns["dual"][rows], plan.conditions.present[rows])


def _exchange_kind(plan: Plan) -> type[Exchange]:
    """Return the cheapest exchange that serves a plan."""
    if not plan.links.count:
        return Exchange
    if not (plan.banded and plan.graph.band):
        return LinkExchange
    return LineExchange if plan.direct and plan.graph.band.reach == 1 else BandExchange


def _numeric(value: object) -> bool:
    return isinstance(value, Real | np.ndarray)


def _not_compiled(plan: Plan, error: NumbaError) -> str:
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    causes = re.findall(
        r"^\W*((?:Untyped|Unknown|Unsupported|Use of|Cannot).*?)(?: of type Row.*)?$", text, re.M
    )
    return (
        f"controller: Numba cannot compile {type(plan.controller).__name__}.update "
        f"({causes[0] if causes else type(error).__name__}): keep to numbers, math and the load's "
        "own methods, or leave out `compiled = True` to run it in SimPy"
    )
