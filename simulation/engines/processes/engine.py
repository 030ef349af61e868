"""Starts a run's SimPy processes, and carries power and events between them."""

from collections import deque
from contextlib import suppress
from operator import attrgetter
from types import SimpleNamespace

import numpy as np
import simpy

from loadside.agents.clock import Tick
from loadside.agents.command import ControllerError
from loadside.agents.conditions import Conditions
from loadside.agents.devices.interface import Devices
from loadside.agents.load import Load
from loadside.assembly.plan import Plan
from loadside.basics.arrays import Floats
from loadside.basics.draws import generator
from loadside.basics.moments import Moment, Phase, Process
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.comms.radio import account
from loadside.engines.processes.population import clocks, make_loads
from loadside.engines.processes.streams import MeterDraws
from loadside.engines.processes.wiring import connect, open_channel, tell_conditions
from loadside.engines.recorder import Ending, Recorder
from loadside.engines.totals import SUMS, merged, tally
from loadside.grid.history import History
from loadside.grid.interface import SolutionLost
from loadside.grid.process import GridProcess


class SimPyEngine:
    """The reference engine, and the one for whatever cannot be compiled."""

    def __init__(self, plan: Plan, recorder: Recorder) -> None:
        self.plan, self.recorder, self.env = plan, recorder, simpy.Environment()
        self.grid = plan.grid.start(generator(plan.seed, "grid noise"))
        self.conditions = Conditions(plan.script)
        self._history = History(self.grid, plan.sensing.delay_ticks)
        self._own_clocks = plan.timing.own_clocks
        count = len(plan.loads.fleet)

        self._draws = MeterDraws(plan.seed, count, misses=plan.sensing.sensor.dropout > 0)
        self._channel = open_channel(
            plan.comms.links, plan.control.controller, plan.script, plan.timing, plan.tracing
        )
        self._devices = _one_by_one(plan.loads.devices)
        self.loads = make_loads(
            plan.loads,
            plan.sensing,
            plan.control,
            clocks=clocks(self.env, plan.timing, count, plan.seed, self._wake),
            channel=self._channel,
            own_devices=self._devices,
            draws=self._draws,
            nominal_hz=plan.grid.settings.nominal_hz,
            seed=plan.seed,
        )
        connect([load.radio for load in self.loads], plan.comms.links)
        tell_conditions(self.loads, self._channel, self.conditions)

        self._moves = Moment(self.env, 0, Phase.MOVE)
        self._reached = 0  # the instant up to which the grid has been advanced
        self._given_mw = np.zeros(count)  # each load's relief, as the grid has it
        self._woken: list[int] = []  # the loads that have acted since then
        self._end = self._start_processes()

    def run(self) -> Ending:
        """Simulate every tick."""
        try:
            with suppress(SolutionLost):  # the grid's warnings say when and why
                self.env.run(self._end)
        except ControllerError as error:
            raise _original(error)  # noqa: B904 - it has its own cause
        radios, devices = [load.radio for load in self.loads], self.plan.loads.devices
        messages = account(self._channel, radios, self.recorder.last_tick * INSTANTS_PER_TICK)
        state = devices.state if devices else {}
        return Ending(
            ticks=self.recorder.last_tick,
            load_traces=self.recorder.load_traces(),
            relief_mw=self._column("relief_mw"),
            dual=np.where(self.conditions.present, self._column("dual"), np.nan),
            device_state={name: _column(self._devices, name) for name in state},
            traffic=messages.traffic,
            message_log=messages.log,
            warnings=self.grid.warnings(),
        )

    def _start_processes(self) -> simpy.Process:
        """Return the one that ends last."""
        grid = GridProcess(
            env=self.env,
            ticks=self.plan.timing.ticks,
            grid=self.grid,
            history=self._history,
            advance=self._advance,
            relief_mw=self._relief_by_place,
        )
        self.env.process(grid.run())
        self.env.process(self._play_events())
        for load in self.loads:
            self.env.process(load.run())
            if devices := None if load.acts_at_once else self.plan.loads.devices:
                self.env.process(self._follow_commands(load, devices))
        return self.env.process(self._record())

    def _play_events(self) -> Process:
        """Let each load and link event strike at its tick."""
        for tick in sorted(self.plan.script.due):
            yield Moment(self.env, tick * INSTANTS_PER_TICK, Phase.EVENTS)
            for index in self.conditions.apply(tick, self._column("command_mw")):
                self.loads[index]._load_memory.clear()
                for name, first in self.plan.control.start.items():
                    setattr(self.loads[index], name, first.item(index))
            tell_conditions(self.loads, self._channel, self.conditions)

    def _follow_commands(self, load: Load, devices: Devices) -> Process:
        """Move a load's device, late and slowly, on the grid's tick."""
        device, move = self._devices[load.index], devices.move
        commands = deque([0.0] * int(device.dead_ticks))
        while True:
            yield self._moves
            commands.append(load.command_mw)
            load.relief_mw = move(device, commands.popleft())
            if self._moves.processed:
                self._moves = Moment(self.env, int(self.env.now) + INSTANTS_PER_TICK, Phase.MOVE)

    def _record(self) -> Process:
        """Write each tick's rows, once the grid has the loads' relief."""
        recorder, fleet = self.recorder, self.plan.loads.fleet
        sums, before_mw = np.zeros(1, SUMS), np.zeros(len(fleet))
        for tick in range(self.plan.timing.ticks + 1):
            yield Moment(self.env, tick * INSTANTS_PER_TICK, Phase.RECORD)
            relief_mw, dual = self._given_mw.copy(), self._column("dual")
            sums["disutility"] = fleet.disutility(relief_mw).sum()
            sums["moved_mw"] = abs(relief_mw - before_mw).sum()
            tally(dual, self.conditions.present, sums, 0)
            recorder.totals[:, tick % recorder.size] = merged(sums)
            recorder.samples[:, tick % recorder.size] = self.grid.sample()
            dual[~self.conditions.present] = np.nan
            self._record_loads(tick, {"relief_mw": relief_mw, "dual": dual})
            recorder.written(tick)
            before_mw = relief_mw

    def _record_loads(self, tick: int, known: dict[str, Floats]) -> None:
        tracing = self.plan.tracing
        if len(tracing.loads) and tick % tracing.every == 0:
            for name, trace in zip(tracing.names, self.recorder.loads, strict=True):
                column = known[name] if name in known else self._column(name)
                trace[tick // tracing.every] = column[tracing.loads]

    def _relief_by_place(self) -> Floats:
        self._given_mw = self._column("relief_mw")
        self._woken.clear()
        place, places = self.plan.loads.place, self.plan.grid.places
        return np.bincount(place, self._given_mw, minlength=places).astype(float)

    def _advance(self, instant: int) -> None:
        """Bring the grid to an instant, under what loads have done since the last one."""
        if instant > self._reached:
            for index in self._woken:
                relief_mw = self.loads[index].relief_mw
                change_mw = relief_mw - self._given_mw.item(index)
                self.grid.relief_mw[self.plan.loads.place.item(index)] += change_mw
                self._given_mw[index] = relief_mw
            self._woken.clear()
            self.grid.advance(instant)
            self._reached = instant

    def _wake(self, loads: slice, tick: Tick) -> list[float]:
        """Ready the meters of a clock's loads, and return the frequency at each place."""
        self._draws.redraw(tick.number, loads)
        if self._own_clocks:  # the load may act between the grid's ticks
            self._advance(tick.instant)
            self._woken.append(loads.start)
        sensed_hz: list[float] = self._history.sensed_hz(tick.instant).tolist()
        return sensed_hz

    def _column(self, name: str) -> Floats:
        devices = self.plan.loads.devices
        of_devices = devices and name in devices.traced and name not in self.plan.control.start
        return _column(self._devices if of_devices else self.loads, name)


def _column(things: list[Load] | list[SimpleNamespace], name: str) -> Floats:
    return np.fromiter(map(attrgetter(name), things), float, len(things))


def _one_by_one(devices: Devices | None) -> list[SimpleNamespace]:
    """Return an object for each load's device, with its row of every column."""
    if devices is None:
        return []
    columns = {**devices.constants, **devices.state}
    rows = np.column_stack(list(columns.values())).tolist()
    return [SimpleNamespace(**dict(zip(columns, row, strict=True))) for row in rows]


def _original(error: ControllerError) -> BaseException:
    """SimPy raises a copy of a process's exception; the first has the user's traceback."""
    return error.__cause__ if isinstance(error.__cause__, ControllerError) else error
