"""Makes a `Load` of each row of the fleet, with its clock, meter, filter and radio."""

from array import array
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import simpy

from loadside.agents.clock import Clock, every
from loadside.agents.controllers.checks import guarded_update
from loadside.agents.load import Load
from loadside.agents.sensing import Estimator, Sensor, filter_step
from loadside.assembly.control import Controls
from loadside.assembly.loads import Loads
from loadside.assembly.sensing import Sensing
from loadside.assembly.timing import Timing
from loadside.basics.compiler import SUMMING, kernel
from loadside.basics.draws import Buffered, generator, stream, two_normals, two_words, uniform
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.comms.radio import Channel, Radio
from loadside.engines.processes.coupling import Coupling
from loadside.engines.processes.wiring import BLOCK, sending_rule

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
