"""The SimPy engine: a process for the grid, one for each load, and one for each slow device."""

import math
from collections import deque
from collections.abc import Generator, Iterator
from functools import partial
from itertools import count
from operator import attrgetter
from types import SimpleNamespace
from typing import Any

import numpy as np
import simpy
from numpy.typing import NDArray

from loadside.agents.clock import Clock, Moment, Phase, Tick
from loadside.agents.command import ControllerError
from loadside.agents.devices.actuator import move
from loadside.agents.estimator import Estimator
from loadside.agents.load import Load
from loadside.agents.sensor import Sensor
from loadside.assembly.plan import Plan
from loadside.basics.arrays import Floats
from loadside.basics.draws import generator, stream
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.comms.links import Traffic
from loadside.comms.radio import Channel, Link, Radio
from loadside.engines import streams
from loadside.engines.recorder import Recorder, tally

Process = Generator[simpy.Event, Any, None]


class SimPyEngine:
    """The reference engine, and the one for whatever cannot be compiled."""

    def __init__(self, plan: Plan, recorder: Recorder) -> None:
        self.plan, self.recorder, self.env = plan, recorder, simpy.Environment()
        controller, logged = plan.controller, plan.scenario.record.messages
        self.channel = Channel(
            plan.links,
            controller.sends,
            controller.same_age,
            plan.direct,
            Traffic(),
            [] if logged else None,
        )
        self._normals, self._uniforms = [0.0] * len(plan.fleet), [0.0] * len(plan.fleet)
        self._keys = [stream(plan.scenario.seed, f"sensor {of}") for of in ("noise", "dropout")]
        self.loads = list(self._make_loads())
        self._link_radios()
        self._moves = Moment(self.env, 0, Phase.MOVE)
        self._reached = 0  # the instant up to which the grid has been advanced
        self._given_mw = np.zeros(len(self.loads))  # each load's relief, as the grid has it
        self._woken: list[int] = []

    def run(self) -> None:
        """Simulate every tick."""
        for load in self.loads:
            self.env.process(load.run())
            if not load.acts_at_once:
                self.env.process(self._device(load))
        try:
            self.env.run(self.env.process(self._grid()))
        except ControllerError as error:
            raise _original(error)  # noqa: B904 - it has its own cause
        for load in self.loads:
            load.radio.close(int(self.env.now))
        traffic, log = self.channel.traffic, self.channel.log
        rows = None if log is None else np.array(log, dtype=np.int64).reshape(-1, 3)
        self.recorder.finish(self._column("relief_mw"), self._column("dual"), traffic, rows)

    def _grid(self) -> Process:
        """Each tick: advance the plant, play the events, let the loads act, and record."""
        plan, before_mw = self.plan, np.zeros(len(self.loads))
        for tick in range(plan.ticks + 1):
            instant = tick * INSTANTS_PER_TICK
            yield Moment(self.env, instant, Phase.EVENTS)
            self._advance(instant)
            if plan.conditions.changes_at(tick):
                self._play_events(tick)
            yield Moment(self.env, instant, Phase.RECORD)
            now = {name: self._column(name) for name in ("relief_mw", "dual")}
            relief_mw = now["relief_mw"]
            sums = plan.fleet.disutility(relief_mw), relief_mw, abs(relief_mw - before_mw)
            totals = *(float(s.sum()) for s in sums), *tally(now["dual"], plan.conditions.present)
            self.recorder.record(tick, [totals], partial(self._recorded, now))
            before_mw, self._given_mw = relief_mw, relief_mw.copy()

    def _device(self, load: Load) -> Process:
        """Follow a load's commands, late and slowly, on the grid's tick."""
        device = SimpleNamespace(**{k: v.item(load.index) for k, v in self.plan.devices.items()})
        commands = deque([0.0] * int(device.dead_ticks))
        while True:
            yield self._moves
            commands.append(load.command_mw)
            load.relief_mw = move(device, commands.popleft())
            if self._moves.processed:
                self._moves = Moment(self.env, int(self.env.now) + INSTANTS_PER_TICK, Phase.MOVE)

    def _advance(self, instant: int) -> None:
        """Bring the grid to an instant, under what loads have done since the last one."""
        grid = self.plan.grid
        if instant > self._reached:
            for index in self._woken:
                relief_mw = self.loads[index].relief_mw
                grid.relief_mw += relief_mw - self._given_mw.item(index)
                self._given_mw[index] = relief_mw
            self._woken.clear()
            grid.advance(instant)
            self._reached = instant

    def _wake(self, loads: slice, tick: Tick) -> float:
        """Ready the meters of a clock's loads, and return the frequency that they see."""
        streams.redraw(self._normals, self._keys[0], tick.number, loads, gaussian=True)
        if self.plan.scenario.sensor.dropout:
            streams.redraw(self._uniforms, self._keys[1], tick.number, loads, gaussian=False)
        if self.plan.own_clocks:  # the load may act between the grid's ticks
            self._advance(tick.instant)
            self._woken.append(loads.start)
        return self.plan.sensed_hz(tick.instant)

    def _column(self, name: str) -> Floats:
        return np.fromiter(map(attrgetter(name), self.loads), float, len(self.loads))

    def _recorded(self, known: dict[str, Floats], name: str, rows: NDArray[np.intp]) -> Floats:
        return (known[name] if name in known else self._column(name))[rows]

    def _play_events(self, tick: int) -> None:
        plan, conditions = self.plan, self.plan.conditions
        for index in conditions.apply(tick, self._column("command_mw")):
            for name, first in plan.start.items():
                setattr(self.loads[index], name, first.item(index))
        self._tell_conditions()

    def _tell_conditions(self) -> None:
        conditions, fields = self.plan.conditions, self.channel.fields
        for index, load in enumerate(self.loads):
            radio = load.radio
            radio.present = conditions.present.item(index)
            if conditions.forced_mw is not None:
                load.forced_mw = conditions.forced_mw.item(index)
            lies = {fields.index(name): lie.item(index) for name, lie in conditions.lies.items()}
            radio.lies = {field: lie for field, lie in lies.items() if not math.isnan(lie)}
            if conditions.edge_up is not None:
                for link in radio.links:
                    link.up = conditions.edge_up.item(self.plan.graph.adjacency.edge[link.number])

    def _make_loads(self) -> Iterator[Load]:
        plan, fleet, scenario = self.plan, self.plan.fleet, self.plan.scenario
        sensor, seed = scenario.sensor, scenario.seed
        draw = partial(streams.draw, stream(seed, "controller draws"))
        # Slots for the controller's state, so that a misspelt name is an error.
        kind = type("Load", (Load,), {"__slots__": tuple(plan.controller.state)})
        memory_ticks = 2 + math.ceil((plan.links.oldest + 4) * plan.most_wakes_per_tick)
        for index, (cost, clock) in enumerate(zip(fleet.costs, self._clocks(), strict=False)):
            meter = Sensor(
                *(sensor.noise_hz, plan.bias_hz.item(index), sensor.resolution_hz, sensor.dropout),
                *(index, self._normals, self._uniforms, plan.first_belief.item(0)),
            )
            load = kind(
                name=fleet.name(index),
                index=index,
                min_mw=fleet.min_mw.item(index),
                max_mw=fleet.max_mw.item(index),
                q=fleet.q.item(index),
                nominal_hz=scenario.grid.nominal_hz,
                acts_at_once=not plan.devices or plan.devices["ideal"].item(index) > 0,
                clock=clock,
                sensor=meter,
                estimator=Estimator(plan.filters, plan.first_belief),
                radio=Radio(self.channel, memory_ticks),
                update=plan.controller.update,
                prox=cost.prox,
                marginal=cost.marginal,
                draw=draw,
            )
            for name, first in plan.start.items():
                setattr(load, name, first.item(index))
            yield load

    def _clocks(self) -> Iterator[Clock]:
        plan, step_s = self.plan, self.plan.scenario.step_s
        if plan.own_clocks:
            for index in count():
                rng = generator(plan.scenario.seed, f"clock {index}")
                period, instants = plan.scenario.clock.schedule(step_s, rng)
                yield Clock(
                    self.env, period, instants, step_s, partial(self._wake, slice(index, index + 1))
                )
        ticks = count(0, INSTANTS_PER_TICK)
        wake = partial(self._wake, slice(0, len(plan.fleet)))
        shared = Clock(self.env, INSTANTS_PER_TICK, ticks, step_s, wake)
        while True:
            yield shared

    def _link_radios(self) -> None:
        links, radios = self.plan.links, [load.radio for load in self.loads]
        unused: Iterator[int] = iter(())
        columns = (links.source, links.target, links.weight, links.delay)
        for number, (source, target, weight, delay) in enumerate(
            zip(*(column.tolist() for column in columns), strict=True)
        ):
            fates = unused if self.channel.direct else streams.fates(links.faults, number, delay)
            radios[source].connect(Link(number, radios[target], weight, fates))
        self._tell_conditions()


def _original(error: ControllerError) -> BaseException:
    """SimPy raises a copy of a process's exception; the first has the user's traceback."""
    return error.__cause__ if isinstance(error.__cause__, ControllerError) else error
