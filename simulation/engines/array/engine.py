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
from loadside.agents.conditions import Conditions
from loadside.agents.sensor import low_pass_memory
from loadside.assembly.plan import Plan
from loadside.basics.arrays import Floats
from loadside.basics.draws import generator, stream
from loadside.basics.errors import InputError
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.engines.array import load_kernels as kernels
from loadside.engines.array.band_exchange import BandExchange
from loadside.engines.array.exchange import Exchange, LineExchange
from loadside.engines.array.link_exchange import LinkExchange
from loadside.engines.recorder import Ending, Recorder
from loadside.engines.totals import SUMS, merged, tally
from loadside.grid.history import History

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


class ArrayEngine:
    """Every load's state as columns, and a tick as two passes over them."""

    def __init__(self, plan: Plan, recorder: Recorder, threads: int | None = None) -> None:
        self.plan, self.recorder = plan, recorder
        self.grid = plan.grid.start(generator(plan.seed, "grid noise"))
        self.conditions, devices = Conditions(plan.script), plan.loads.devices
        self.device_state = {k: v.copy() for k, v in devices.state.items()} if devices else {}
        self.devices = {**devices.constants, **self.device_state} if devices else {}
        count, sensor, seed = len(plan.loads.fleet), plan.sensing.sensor, plan.seed
        spans = [slice(a, min(a + CHUNK, count)) for a in range(0, count, CHUNK)]

        self.sense = kernels.sensing(
            len(plan.sensing.first_belief) - 1,
            not (sensor.resolution_hz or sensor.dropout or plan.sensing.filter_s),
        )
        self.matrix = tuple(plan.sensing.filters[INSTANTS_PER_TICK][1:].ravel().tolist())
        self.belief = np.repeat(plan.sensing.first_belief[:-1, None], count, axis=1)
        self.noise_key, dropout_key = stream(seed, "sensor noise"), stream(seed, "sensor dropout")
        self.meter = (
            *map(float, (sensor.noise_hz, sensor.resolution_hz, sensor.dropout)),
            dropout_key,
            low_pass_memory(plan.sensing.filter_s, plan.timing.step_s),
        )
        self.filtered_hz = self.belief[0].copy()
        columns = {name: first.copy() for name, first in plan.control.start.items()}
        columns |= {"deviation_hz": self.belief[0], "command_mw": np.zeros(count)}
        columns["estimate_mw"] = np.zeros(count)
        columns["relief_mw"] = np.zeros(count) if plan.loads.devices else columns["command_mw"]
        self.commands = np.zeros(
            (int(self.devices["dead_ticks"].max()) + 1 if devices else 0, count)
        )
        self.sums = np.zeros(len(spans), SUMS)
        self.chunks = [self._chunk(rows, columns) for rows in spans]

        parameters = {k: v for k, v in vars(plan.control.controller).items() if _numeric(v)}
        self.parameters = tuple(parameters.values())
        names = " ".join([*columns, "index forced_mw", kernels.COST, _SHARED, _EACH_TICK])
        kind: Any = type(plan.control.controller)
        self.decide = kernels.deciding(kind, " ".join(parameters), names, plan.loads.fleet.shape)
        self.columns, self.exchange = (
            columns,
            _exchange_kind(plan)(plan, self.conditions, spans, columns),
        )

        threads = min(threads or numba.config.NUMBA_NUM_THREADS, len(spans))
        fields = len(plan.control.controller.sends)
        self.scratches = [_Scratch(spans[0].stop, fields) for _ in range(threads)]

    def _chunk(self, rows: slice, columns: dict[str, Floats]) -> _Chunk:
        plan, forced_mw = self.plan, self.conditions.forced_mw
        costs = [getattr(plan.loads.fleet, name)[rows] for name in kernels.COST.split()]
        loads = (
            *(column[rows] for column in columns.values()),
            np.arange(rows.start, rows.stop, dtype=np.int32),
            forced_mw[rows] if plan.script.forces_relief else _NEVER_FORCED,
            *costs,
            *(float(plan.grid.settings.nominal_hz), float(plan.timing.step_s)),
            stream(plan.seed, "controller draws"),
        )
        moved = (column[rows] for column in (*self.devices.values(), columns["relief_mw"]))
        shape: Any = plan.loads.fleet.shape
        belief = *self.belief[:, rows], columns["estimate_mw"][rows]
        return _Chunk(rows, belief, loads, (*moved, *costs, *shape))

    def run(self) -> Ending:
        """Simulate every tick."""
        plan, columns = self.plan, self.columns
        history = History(self.grid, plan.sensing.delay_ticks)
        with ThreadPoolExecutor(len(self.scratches)) as pool:
            for tick in range(plan.timing.ticks + 1):
                self.grid.advance(instant := tick * INSTANTS_PER_TICK)
                history.keep(tick)
                if tick in plan.script.due:
                    joined = self.conditions.apply(tick, columns["command_mw"])
                    for name, first in plan.control.start.items():
                        columns[name][joined] = first[joined]
                sensed_hz = history.sensed_hz(instant).item()
                self._share(pool, self.chunks, partial(self._sense, tick, sensed_hz))
                self.exchange.all_have_sent(tick)
                # Backwards, to start with the chunks that are still in the cache.
                self._share(pool, self.chunks[::-1], partial(self._act, tick))
                self._record(tick)
        return Ending(
            ticks=self.recorder.last_tick,
            load_traces=self.recorder.load_traces(),
            relief_mw=columns["relief_mw"],
            dual=np.where(self.conditions.present, columns["dual"], np.nan),
            device_state=self.device_state,
            traffic=self.exchange.traffic(),
            message_log=self.exchange.log() if plan.tracing.messages else None,
            warnings=self.grid.warnings(),
        )

    def _record(self, tick: int) -> None:
        recorder, kept = self.recorder, self.plan.tracing.loads
        self.grid.relief_mw[0] = self.sums["relief_mw"].sum()
        recorder.totals[:, tick % recorder.size] = merged(self.sums)
        recorder.samples[:, tick % recorder.size] = self.grid.sample()
        columns = self.device_state | self.columns
        for name, trace in zip(self.plan.tracing.names, recorder.loads, strict=True):
            row, between = divmod(tick, self.plan.tracing.every)
            if between:
                break
            trace[row] = columns[name][kept]
            if name == "dual" and self.plan.script.forces_relief:
                trace[row, ~self.conditions.present[kept]] = np.nan
        recorder.written(tick)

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
        rows, now = chunk.rows, (chunk.rows.start, tick, deviation_hz, self.filtered_hz[chunk.rows])
        if self.meter[0]:
            size = rows.stop - rows.start
            kernels.draw_normals(
                self.noise_key, tick, rows.start, size, scratch.words, scratch.normals
            )
        self.sense(
            self.matrix,
            chunk.belief,
            self.plan.sensing.bias_hz[rows],
            scratch.normals,
            self.meter,
            now,
        )
        self.exchange.send(tick, rows)

    def _act(self, tick: int, chunk: _Chunk, scratch: _Scratch) -> None:
        """Average, update, move the devices, and add up."""
        plan, columns, rows = self.plan, self.columns, chunk.rows
        time_s = tick * float(plan.timing.step_s)
        loads = (*chunk.loads, time_s, tick)
        means = self.exchange.means(tick, rows, scratch.means)
        try:
            sums = self.decide(self.parameters, loads, means, rows.stop - rows.start, scratch.at)
        except NumbaError as error:
            raise InputError(_not_compiled(plan, error)) from error
        except Exception as error:
            name = plan.loads.fleet.name(rows.start + scratch.at[0])
            raise ControllerError.at(name, time_s, error) from error
        if plan.loads.devices:
            self.commands[tick % len(self.commands), rows] = columns["command_mw"][rows]
            move = kernels.moving(plan.loads.devices.move, " ".join(self.devices))
            sums = move(chunk.devices, self.commands, rows.start, tick)
        own = self.sums[number := rows.start // CHUNK]
        own["disutility"], own["relief_mw"], own["moved_mw"] = sums
        tally(columns["dual"][rows], self.conditions.present[rows], self.sums, number)


def _exchange_kind(plan: Plan) -> type[Exchange]:
    """Return the cheapest exchange that serves a plan."""
    if not plan.comms.links.count:
        return Exchange
    links, band, faults = plan.comms.links, plan.comms.graph.band, plan.comms.settings
    chancy = faults.loss or faults.burst_loss or faults.jitter_s or faults.trim
    if not band or chancy or plan.script.blocks_messages or plan.tracing.messages:
        return LinkExchange
    plain = links.ideal and band.reach == 1 and not plan.script.lied_about
    return LineExchange if plain else BandExchange


def _numeric(value: object) -> bool:
    return isinstance(value, Real | np.ndarray)


def _not_compiled(plan: Plan, error: NumbaError) -> str:
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    causes = re.findall(
        r"^\W*((?:Untyped|Unknown|Unsupported|Use of|Cannot).*?)(?: of type Row.*)?$", text, re.M
    )
    return (
        f"controller: Numba cannot compile {type(plan.control.controller).__name__}.update "
        f"({causes[0] if causes else type(error).__name__}): keep to numbers, math and the load's "
        "own methods, or leave out `compiled = True` to run it in SimPy"
    )
