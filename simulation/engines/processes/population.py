"""Makes a `Load` of each row of the fleet, with its clock, meter, filter, radio and device."""

import itertools
import math
import re
import traceback
from array import array
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
import simpy

from loadside.agents.clock import Clock, every
from loadside.agents.controllers.checks import guarded_update
from loadside.agents.devices.base import COUNTERS, DeviceState
from loadside.agents.devices.equipment import DeviceGroup
from loadside.agents.devices.interface import (
    ENERGIES,
    DeviceError,
    Devices,
    count_energy,
    lacks,
    missing_value,
    wrong_step,
)
from loadside.agents.fleet import Fleet
from loadside.agents.load import Load
from loadside.agents.sensing import Estimator, Sensor, filter_step
from loadside.assembly.control import Controls
from loadside.assembly.loads import Loads
from loadside.assembly.sensing import Sensing
from loadside.assembly.timing import Timing
from loadside.basics.arrays import Floats
from loadside.basics.compiler import SUMMING, kernel
from loadside.basics.draws import Buffered, generator, stream, two_normals, two_words, uniform
from loadside.basics.inspection import refresh_jitted
from loadside.basics.rules import RULES
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.comms.radio import Channel, Radio
from loadside.engines.processes.wiring import BLOCK, Coupling, sending_rule

_filter_step = kernel(filter_step, nogil=False, fastmath=SUMMING)


def clocks(
    env: simpy.Environment, timing: Timing, count: int, seed: int, coupling: Coupling
) -> list[Clock]:
    """Return each load's clock. Unless they have their own, it is the same one."""
    if not timing.own_clocks:
        ticks, wake_all = every(INSTANTS_PER_TICK), coupling.wake_all
        return [Clock(env, INSTANTS_PER_TICK, ticks, timing.step_s, wake_all, shared=True)] * count
    own = []
    for index in range(count):
        period, instants = timing.clock.schedule(timing.step_s, generator(seed, f"clock {index}"))
        wake_one = partial(coupling.wake_one, index)
        own.append(Clock(env, period, instants, timing.step_s, wake_one, shared=False))
    return own


def make_loads(
    loads: Loads,
    sensing: Sensing,
    controls: Controls,
    *,
    clocks: Sequence[Clock],
    channels: Sequence[Channel],
    own_devices: Sequence[object],
    nominal_hz: float,
    seed: int,
) -> list[Load]:
    """Return the loads as they are before the first tick."""
    fleet, devices, sensor = loads.fleet, loads.devices, sensing.sensor
    own_draw = partial(draw_uniform, stream(seed, "controller draws"))
    noise_key, dropout_key = stream(seed, "sensor noise"), stream(seed, "sensor dropout")
    # Slots for the controller's state, so that a misspelt name is an error.
    kinds = [type("Load", (Load,), {"__slots__": tuple(c.controller.state)}) for c in controls]
    sending_rules = [sending_rule(control.controller) for control in controls]
    updates = [guarded_update(control.controller) for control in controls]
    linear = sensor.linear
    made = []
    for index, (cost, group) in enumerate(
        zip(fleet.costs, controls.group_of.tolist(), strict=True)
    ):
        meter = Sensor(
            noise_hz=sensor.noise_hz,
            bias_hz=sensing.bias_hz.item(index),
            resolution_hz=sensor.resolution_hz,
            dropout=sensor.dropout,
            filter_s=sensing.filter_s,
            linear=linear,
            bus_index=loads.bus_index.item(index),
            normals=meter_draws(noise_key, index, gaussian=True),
            uniforms=meter_draws(dropout_key, index, gaussian=False),
            last_hz=sensing.first_state.item(0),
            filtered_hz=sensing.first_state.item(0),
        )
        load = kinds[group](
            name=fleet.name(index),
            index=index,
            min_mw=fleet.min_mw.item(index),
            max_mw=fleet.max_mw.item(index),
            q=fleet.q.item(index),
            nominal_hz=nominal_hz,
            acts_at_once=devices is None or devices.acts_at_once(index),
            clock=clocks[index],
            tick=clocks[index].tick,
            sensor=meter,
            estimator=Estimator(sensing.filters, sensing.first_state, _filter_step),
            radio=Radio(channels[group], sending_rules[group]),
            update=updates[group],
            prox=cost.prox,
            marginal=cost.marginal,
            draw=own_draw,
            _load_controller=controls[group].title,
            _load_device=own_devices[index] if own_devices else None,
        )
        for name, first in controls.first_values(index):
            setattr(load, name, first)
        made.append(load)
    return made


def meter_draws(key: int, load: int, *, gaussian: bool) -> Iterator[float]:
    """Return one load's normal or uniform draws, tick by tick, as the array engine makes them."""
    tick = 0

    def fill() -> Sequence[float]:
        nonlocal tick
        block = array("d", bytes(8 * BLOCK))  # quicker to step through than NumPy's
        _fill_draws(key, tick, load, gaussian, np.frombuffer(block))
        tick += BLOCK
        return block

    return Buffered(fill)


@kernel
def _fill_draws(key: int, first: int, load: int, gaussian: bool, out: Any) -> None:
    for k in range(len(out)):
        even, odd = two_normals(*two_words(key, first + k, load // 2))
        out[k] = (odd if load % 2 else even) if gaussian else uniform(key, first + k, load)


@kernel
def draw_uniform(key: int, tick: int, index: int) -> float:
    return uniform(key, tick, index)


class RunningDevice:
    """One load's device: its `state`, and the commands that wait out its dead time."""

    def __init__(self, devices: Devices, group: DeviceGroup, state: DeviceState) -> None:
        own = {name: getattr(state, name) for name in group.varying}
        self._kind = group.kind.model_copy(update=own) if own else group.kind
        self._group, self.state = group, state
        self._checked = type(group.kind).step not in RULES
        self._waiting = deque([0.0] * int(devices.dead_ticks[state.index]))
        self._total_names = [*ENERGIES, *(name for name in COUNTERS if name in group.kind.state)]
        self._read_totals = attrgetter(*self._total_names)
        self._earlier_totals = self._read_totals(state)
        self._arrive_tick, self._leave_tick = 0.0, math.inf
        if sessions := devices.sessions:
            self._arrive_tick = sessions.arrive_tick.item(state.index)
            self._leave_tick = sessions.leave_tick.item(state.index)

    def move(self, tick: int, command_mw: float, load: str | int) -> float:
        """Run for a tick, and return the mean relief. `load` is the name that an error gives."""
        self._earlier_totals = self._read_totals(self.state)
        if waiting := self._waiting:
            waiting.append(command_mw)
            command_mw = waiting.popleft()
        if not self._arrive_tick <= tick < self._leave_tick:
            return 0.0
        state = self.state
        state._tick = tick
        if self._checked:
            relief_mw = self._checked_step(command_mw, load)
        else:
            relief_mw = self._kind.step(state, command_mw)
        count_energy(state, relief_mw)
        return relief_mw

    def earlier_totals(self) -> dict[str, float]:
        """Return its totals as they were before its last move."""
        return dict(zip(self._total_names, self._earlier_totals, strict=True))

    def checkpoint(self) -> Callable[[], None]:
        """Return a function that puts the device back as it is now."""
        names, waiting = (*self._kind.state, *ENERGIES, "_last_draw"), self._waiting.copy()
        values = {name: getattr(self.state, name) for name in names}

        def restore() -> None:
            self._waiting = waiting.copy()
            for name, value in values.items():
                setattr(self.state, name, value)

        return restore

    def _checked_step(self, command_mw: float, load: str | int) -> float:
        kind, state = self._kind, self.state
        try:
            relief_mw = kind.step(state, command_mw)
        except Exception as error:
            raise DeviceError.of(kind, load, state.time_s, self._explain(error)) from error
        values = {name: getattr(state, name) for name in kind.state}
        if what := wrong_step(relief_mw, state.max_mw, values):
            raise DeviceError.of(kind, load, state.time_s, what)
        return float(relief_mw)

    def _explain(self, error: Exception) -> str:
        if name := re.match(r"'device' object has no attribute '(\w+)'", str(error)):
            return lacks(self._group, name[1])
        frames = traceback.extract_tb(error.__traceback__)
        home = frames[min(1, len(frames) - 1)].filename  # the first frame is ours
        line = next(frame.lineno for frame in reversed(frames) if frame.filename == home)
        return f"raised {error!r}: fix line {line} of {Path(home).name}"


def make_devices(devices: Devices | None) -> list[RunningDevice]:
    """Return each load's device, as it is before the first tick."""
    if devices is None:
        return []
    made, own_draw = {}, partial(draw_uniform, devices.random_key)
    for group in devices.groups:
        model = type(group.kind)
        refresh_jitted([model.step], model)
        columns = group.columns | {"index": group.rows}
        columns |= {name: devices.state[name][group.rows] for name in (*model.state, *ENERGIES)}
        shared = {name: value for name, value in group.kind if name not in columns}
        shared |= {"interval_s": devices.step_s, "_draw": own_draw, "_last_draw": -1, "_tick": 0}
        # Slots, so that a misspelt name is an error.
        slots = tuple(name for name in (*columns, *shared) if not hasattr(DeviceState, name))
        with_slots = type("device", (DeviceState,), {"__slots__": slots})
        for values in zip(*(column.tolist() for column in columns.values()), strict=True):
            state = with_slots()
            for name, value in (*shared.items(), *zip(columns, values, strict=True)):
                setattr(state, name, value)
            made[state.index] = RunningDevice(devices, group, state)
    return [made[index] for index in range(len(made))]


def state_column(devices: Sequence[RunningDevice], name: str) -> Floats:
    """Return one state of every device, including those that lack it."""
    missing = missing_value(name)
    return np.array([getattr(device.state, name, missing) for device in devices], float)


def alone_one_by_one(devices: Devices, fleet: Fleet, name: str) -> Iterator[Floats]:
    """Yield one state of every device after each tick, under no command."""
    running = make_devices(devices)
    for tick in itertools.count():
        for index, device in enumerate(running):
            device.move(tick, 0.0, fleet.name(index))
        yield state_column(running, name)
