"""Starts a run's SimPy processes, and carries power and events between them."""

from collections.abc import Callable, Iterator
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import simpy

from loadside.agents.command import ControllerError, allowed
from loadside.agents.load import Load
from loadside.agents.script import Conditions, Script
from loadside.assembly.plan import Plan
from loadside.basics.arrays import Floats
from loadside.basics.draws import generator
from loadside.basics.time import INSTANTS_PER_TICK, Moment, Phase, Process, start
from loadside.comms.links import Links
from loadside.comms.radio import message_totals
from loadside.engines.processes.population import clocks, make_devices, make_loads, state_column
from loadside.engines.processes.wiring import (
    Coupling,
    connect,
    memory_ticks,
    open_channels,
    tell_conditions,
)
from loadside.engines.recorder import SUMS, Ending, Recorder, merged, tally
from loadside.grid.interface import FrequencyHistory, SolutionLost
from loadside.grid.process import GridProcess


class Checkpoint(NamedTuple):
    """What a tick changes after its loads have decided, as it was before that tick."""

    restore_devices: list[Callable[[], None]]
    recorded_mw: Floats


class SimPyEngine:
    """The reference engine, and the one for whatever cannot be compiled."""

    def __init__(self, plan: Plan, recorder: Recorder) -> None:
        self.plan, self.recorder, self.env = plan, recorder, simpy.Environment()
        self.grid = plan.grid.start(generator(plan.seed, "grid noise"))
        self.conditions = Conditions(plan.script)
        self.last_tick = plan.timing.ticks  # or an earlier one, if the grid's solution is lost
        self.begun_tick = -1  # the latest whose events have struck
        history = FrequencyHistory(self.grid, plan.sensing.delay_ticks)
        self._coupling = Coupling(self.grid, history, plan.loads.bus_index)
        self._channels = open_channels(
            plan.comms.links, plan.controls, plan.script, plan.timing, plan.tracing
        )
        self.devices = make_devices(plan.loads.devices)
        self.loads = self._coupling.loads = make_loads(
            plan.loads,
            plan.sensing,
            plan.controls,
            clocks=clocks(self.env, plan.timing, len(plan.loads.fleet), plan.seed, self._coupling),
            channels=self._channels,
            own_devices=[device.state for device in self.devices],
            nominal_hz=plan.grid.settings.nominal_hz,
            seed=plan.seed,
        )
        connect(self.loads, plan.comms.links, stage=0)
        tell_conditions(self.loads, self.conditions)

        self._recorded_mw, self._recorded_dual = np.zeros(len(self.loads)), self._column("dual")
        # Each load's disutility at the last recorded tick, and summed over those before it.
        self._costs, self._earlier_costs = np.zeros(len(self.loads)), np.zeros(len(self.loads))
        self.start_processes()

    def start_processes(self) -> None:
        """Start every process, from the first tick that is yet to be recorded.

        A generator cannot be copied, so no process keeps state in its locals from one tick to
        the next. A copy of the engine then needs only to start them again.
        """
        ticks = range(self.recorder.last_tick + 1, self.plan.timing.ticks + 1)
        self._moves = Moment(self.env, ticks.start * INSTANTS_PER_TICK, Phase.MOVE)
        self.processes = [start(self.env, generator) for generator in self._generators(ticks)]

    def run(self) -> Ending:
        """Simulate every tick."""
        self.run_through(self.last_tick)
        return self.ending()

    def run_through(self, tick: int) -> None:
        """Go on until a tick has been recorded."""
        recorder, step = self.recorder, self.env.step
        try:
            while recorder.last_tick < tick:
                step()
        except SolutionLost:  # the grid's warnings say when and why
            self.last_tick = recorder.last_tick
        except ControllerError as error:
            raise original_error(error)  # noqa: B904 - it has its own cause

    @property
    def broken(self) -> bool:
        """Whether one of its own processes has failed, other than by the grid's ending the run."""
        errors = (each.value for each in self.processes if each.triggered and not each.ok)
        return any(not isinstance(error, SolutionLost) for error in errors)

    def ending(self) -> Ending:
        """Return the run as of its last recorded tick. It can go on afterwards."""
        radios = [load.radio for load in self.loads]
        messages = message_totals(
            self._channels[0], radios, self.recorder.last_tick * INSTANTS_PER_TICK
        )
        return Ending(
            ticks=self.recorder.last_tick,
            load_traces=self.recorder.load_traces(),
            relief_mw=self._coupling.given_mw.copy(),
            dual=self._recorded_dual.copy(),
            device_totals=self._device_totals(),
            traffic=messages.traffic,
            message_log=messages.log,
            warnings=self.grid.warnings(),
        )

    def adopt_script(self, script: Script, links: Links) -> None:
        """Go on with more load and link events, none of them at a tick that has begun."""
        if self.begun_tick < 0:
            self.conditions = Conditions(script)
        else:
            self.conditions.adopt(script)
        for channel in self._channels:
            channel.direct &= not script.touches_messages
            channel.links, channel.memory_ticks = links, memory_ticks(links, self.plan.timing)
        tell_conditions(self.loads, self.conditions)

    def checkpoint(self) -> Checkpoint:
        """Return what `override` needs in order to do the coming tick's last phases again."""
        return Checkpoint([device.checkpoint() for device in self.devices], self._recorded_mw)

    def override(self, command_mw: Floats, before: Checkpoint) -> None:
        """Replace the commands of the last recorded tick, with all that followed from them."""
        for load, wanted_mw in zip(self.loads, command_mw.tolist(), strict=True):
            load.command_mw = allowed(load, wanted_mw)
            if load.acts_at_once:
                load.relief_mw = load.command_mw
        for load, restore in zip(self.loads, before.restore_devices, strict=False):
            restore()
            self._move(load, self.recorder.last_tick)
        self.grid.relief_mw[:] = self._coupling.relief_by_bus()
        self._recorded_mw = before.recorded_mw
        self._write_row(self.recorder.last_tick)
        self.recorder.rewritten()

    def _device_totals(self) -> dict[str, Floats]:
        if (devices := self.plan.loads.devices) is None:
            return {}
        if self.last_tick < self.plan.timing.ticks:
            totals = {name: state_column(self.devices, name) for name in devices.totals}
            return totals | {"disutility_ticks": self._earlier_costs + self._costs}
        each = [device.earlier_totals() for device in self.devices]
        totals = {key: np.array([own.get(key, np.nan) for own in each]) for key in devices.totals}
        return totals | {"disutility_ticks": self._earlier_costs.copy()}

    def _generators(self, ticks: range) -> Iterator[Process]:
        yield GridProcess(
            env=self.env,
            ticks=ticks,
            grid=self.grid,
            history=self._coupling.history,
            advance=self._coupling.advance,
            relief_mw=self._coupling.relief_by_bus,
        ).run()
        yield self._play_events(ticks)
        for load in self._coupling.in_order_of_waking():
            yield load.run()
            if self.devices:
                yield self._follow_commands(load, ticks)
        yield self._record(ticks)

    def _play_events(self, ticks: range) -> Process:
        """Let each load and link event strike at its tick."""
        for tick in ticks:
            yield Moment(self.env, tick * INSTANTS_PER_TICK, Phase.EVENTS)
            self.begun_tick = tick
            if tick in self.conditions.script.due:
                stage = self.conditions.stage
                for index in self.conditions.apply(tick, self._column("command_mw")):
                    self.loads[index]._load_memory = {}
                    for name, first in self.plan.controls.first_values(index):
                        setattr(self.loads[index], name, first)
                if self.conditions.stage > stage:
                    connect(self.loads, self._channels[0].links, self.conditions.stage)
                tell_conditions(self.loads, self.conditions)

    def _follow_commands(self, load: Load, ticks: range) -> Process:
        """Move a load's device at each of the grid's ticks."""
        for tick in ticks:
            yield self._moves
            self._move(load, tick)
            if self._moves.processed:
                self._moves = Moment(self.env, (tick + 1) * INSTANTS_PER_TICK, Phase.MOVE)

    def _move(self, load: Load, tick: int) -> None:
        relief_mw = self.devices[load.index].move(tick, load.command_mw, load.name)
        if not load.acts_at_once:  # an ideal device is stepped only to count its energy
            load.relief_mw = relief_mw

    def _record(self, ticks: range) -> Process:
        """Write each tick's rows, once the grid has the loads' relief."""
        for tick in ticks:
            yield Moment(self.env, tick * INSTANTS_PER_TICK, Phase.RECORD)
            self._earlier_costs += self._costs
            self._write_row(tick)
            self.recorder.written(tick)

    def _write_row(self, tick: int) -> None:
        recorder, sums = self.recorder, np.zeros(1, SUMS)
        relief_mw, dual = self._coupling.given_mw, self._column("dual")
        self._costs = self.plan.loads.fleet.disutility(relief_mw)
        sums["disutility"] = self._costs.sum()
        sums["moved_mw"] = abs(relief_mw - self._recorded_mw).sum()
        tally(dual, self.conditions.present & self.plan.controls.in_dual_totals, sums, 0)
        recorder.totals[:, tick % recorder.size] = merged(sums)
        recorder.samples[:, tick % recorder.size] = self.grid.sample()
        dual[~self.conditions.present] = np.nan
        self._record_loads(tick, {"relief_mw": relief_mw, "dual": dual})
        self._recorded_mw, self._recorded_dual = relief_mw, dual

    def _record_loads(self, tick: int, known: dict[str, Floats]) -> None:
        tracing = self.plan.tracing
        if len(tracing.loads) and tick % tracing.every == 0:
            for name, trace in zip(tracing.names, self.recorder.loads, strict=True):
                column = known[name] if name in known else self._column(name)
                trace[tick // tracing.every] = column[tracing.loads]

    def _column(self, name: str) -> Floats:
        devices, controls = self.plan.loads.devices, self.plan.controls
        if name not in controls.start:
            if devices and name in devices.traced:
                return state_column(self.devices, name)
        elif not all(name in control.start for control in controls):
            has = np.array([name in control.start for control in controls])[controls.group_of]
            pairs = zip(self.loads, has.tolist(), strict=True)
            return np.array([getattr(load, name) if own else np.nan for load, own in pairs], float)
        return np.fromiter(map(attrgetter(name), self.loads), float, len(self.loads))


def original_error(error: BaseException) -> BaseException:
    """Return the exception that a process raised. SimPy raises a copy, without its traceback."""
    while type(cause := error.__cause__) is type(error) and cause and cause.args == error.args:
        error = cause
    return error
