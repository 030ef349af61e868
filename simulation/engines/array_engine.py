"""The array engine: the rules, compiled, over chunks of the fleet that threads share out."""

import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from numbers import Real
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError

from loadside.agents.controllers.base import ControllerError
from loadside.agents.fleet import Floats
from loadside.comms.draws import stream
from loadside.engines import load_kernels as kernels
from loadside.engines.exchange import exchange_for
from loadside.engines.recorder import Recorder, tally
from loadside.grid.settings import INSTANTS_PER_TICK
from loadside.plan import Plan
from loadside.scenarios.errors import InputError

# Fixed, so that sums never depend on the number of threads; small, so that each stage finds
# the last one's output in the cache.
CHUNK = 25_000

_SHARED = "nominal_hz interval_s random_key time_s updates"


class _Scratch:
    """One thread's room for what lives only while it works on a chunk."""

    def __init__(self, size: int, order: int, fields: int) -> None:
        self.measured, self.before = np.zeros(size), np.zeros(size)
        self.strip = np.empty((order, kernels.STRIP))
        self.means = np.empty((fields + 2, size))
        self.at = np.zeros(1, dtype=np.int64)


class ArrayEngine:
    """Every load's state as columns, and a tick as two passes over them."""

    def __init__(self, plan: Plan, recorder: Recorder, threads: int | None = None) -> None:
        self.plan, self.recorder = plan, recorder
        count, sensor, seed = len(plan.fleet), plan.scenario.sensor, plan.scenario.seed
        self.chunks = [slice(a, min(a + CHUNK, count)) for a in range(0, count, CHUNK)]
        self.exchange = exchange_for(plan, self.chunks)

        self.matrix = plan.filters[INSTANTS_PER_TICK]
        self.belief = np.repeat(plan.first_belief[:-1, None], count, axis=1)
        self.meter = (
            *(float(sensor.noise_hz), stream(seed, "sensor noise"), float(sensor.resolution_hz)),
            *(float(sensor.dropout), stream(seed, "sensor dropout")),
        )
        self.columns = {name: np.full(count, first, float) for name, first in plan.start.items()}
        self.columns |= {"deviation_hz": self.belief[0], "command_mw": np.zeros(count)}
        self.columns["relief_mw"] = np.zeros(count) if plan.devices else self.columns["command_mw"]
        self.columns["estimate_mw"] = np.zeros(count)
        self.commands = np.zeros((plan.dead_ticks + 1 if plan.devices else 0, count))

        costs = [getattr(plan.fleet.columns, name) for name in kernels.COST.split()]
        self.costs = {chunk.start: _cut(costs, chunk) for chunk in self.chunks}
        self.index, self.free = np.arange(count), np.full(self.chunks[0].stop, np.nan)
        parameters = {k: v for k, v in vars(plan.controller).items() if _numeric(v)}
        self.parameters = tuple(parameters.values())
        self.shared = float(plan.scenario.grid.nominal_hz), float(plan.scenario.step_s)
        self.shared_key = stream(seed, "controller draws")
        names = " ".join([*self.columns, "index forced_mw", kernels.COST, _SHARED])
        kind: Any = type(plan.controller)
        self.decide = kernels.deciding(kind, " ".join(parameters), names)

        threads = min(threads or numba.config.NUMBA_NUM_THREADS, len(self.chunks))
        shape = self.chunks[0].stop, len(self.belief), len(plan.controller.sends)
        self.scratches = [_Scratch(*shape) for _ in range(threads)]
        self.totals = np.zeros((len(self.chunks), 7))

    def run(self) -> None:
        """Simulate every tick."""
        plan, grid, columns = self.plan, self.plan.grid, self.columns
        with ThreadPoolExecutor(len(self.scratches)) as pool:
            for tick in range(plan.ticks + 1):
                if plan.conditions.changes_at(tick):
                    joined = plan.conditions.apply(tick, columns["command_mw"])
                    for name, first in plan.start.items():
                        columns[name][joined] = first[joined]
                if "estimate_mw" in plan.controller.sends:  # spares a copy
                    columns["estimate_mw"] = self.exchange.outbox(tick, "estimate_mw")
                self._share(
                    pool, partial(self._sense, tick, plan.sensed_hz(tick * INSTANTS_PER_TICK))
                )
                self.exchange.all_have_sent(tick)
                self._share(pool, partial(self._act, tick))
                self.recorder.record(tick, self.totals, lambda name, rows: columns[name][rows])
                if tick < plan.ticks:
                    grid.advance((tick + 1) * INSTANTS_PER_TICK)
        log = self.exchange.log() if plan.scenario.record.messages else None
        self.recorder.finish(columns["relief_mw"], columns["dual"], self.exchange.traffic(), log)

    def _share(self, pool: ThreadPoolExecutor, work: Callable[[slice, _Scratch], None]) -> None:
        """Do some work on every chunk; each thread takes the next one that is left."""
        chunks = iter(self.chunks)

        def drain(scratch: _Scratch) -> None:
            for chunk in chunks:
                work(chunk, scratch)

        others = [pool.submit(drain, scratch) for scratch in self.scratches[1:]]
        drain(self.scratches[0])
        for other in others:
            other.result()

    def _sense(self, tick: int, deviation_hz: float, chunk: slice, scratch: _Scratch) -> None:
        """Measure, estimate and send."""
        columns, first = self.columns, chunk.start
        measured, last_hz = scratch.measured[: chunk.stop - first], columns["deviation_hz"][chunk]
        bias_hz, estimates = self.plan.bias_hz[chunk], columns["estimate_mw"][chunk]
        kernels.measure(measured, last_hz, bias_hz, first, tick, deviation_hz, self.meter)
        estimate = kernels.estimating(len(self.belief))
        estimate(self.matrix, self.belief, first, measured, estimates, scratch.strip)
        for name in self.exchange.fields:
            if name != "estimate_mw":
                self.exchange.outbox(tick, name)[chunk] = columns[name][chunk]
        self.exchange.send(tick, chunk)

    def _act(self, tick: int, chunk: slice, scratch: _Scratch) -> None:
        """Average, update, move the devices, and add up."""
        plan, columns, size = self.plan, self.columns, chunk.stop - chunk.start
        relief_mw, costs = columns["relief_mw"][chunk], self.costs[chunk.start]
        scratch.before[:size] = relief_mw
        self._update(tick, chunk, scratch)
        if plan.devices:
            self.commands[tick % len(self.commands), chunk] = columns["command_mw"][chunk]
            devices = _cut(list(plan.devices.values()), chunk)
            move = kernels.moving(" ".join(plan.devices))
            move(devices, self.commands, chunk.start, tick, relief_mw)
        self.totals[chunk.start // CHUNK] = (
            kernels.total_disutility(costs, relief_mw),
            *tally(
                relief_mw, scratch.before, columns["dual"][chunk], plan.conditions.present[chunk]
            ),
        )

    def _update(self, tick: int, chunk: slice, scratch: _Scratch) -> None:
        plan, forced_mw = self.plan, self.plan.conditions.forced_mw
        time_s = tick * float(plan.scenario.step_s)
        loads = (
            *(column[chunk] for column in self.columns.values()),
            *(self.index[chunk], self.free if forced_mw is None else forced_mw[chunk]),
            *(*self.costs[chunk.start], *self.shared, self.shared_key, time_s, tick),
        )
        means = self.exchange.means(tick, chunk, scratch.means)
        try:
            self.decide(self.parameters, loads, means, chunk.stop - chunk.start, scratch.at)
        except NumbaError as error:
            raise InputError(_not_compiled(plan, error)) from error
        except Exception as error:
            name = plan.fleet.name(chunk.start + scratch.at[0])
            raise ControllerError.at(name, time_s, error) from error


def _cut(values: list[Any], chunk: slice) -> tuple[Floats | float, ...]:
    return tuple(value[chunk] if isinstance(value, np.ndarray) else value for value in values)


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
