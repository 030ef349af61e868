"""A run's controller, with its gains worked out and each load's first state."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from loadside.agents.controllers.base import Controller, Setup
from loadside.assembly.loads import Loads
from loadside.assembly.remarks import Remarks
from loadside.assembly.sensing import Sensing
from loadside.assembly.timing import Timing
from loadside.basics.arrays import Floats
from loadside.basics.draws import generator
from loadside.basics.errors import blaming
from loadside.comms.links import Links
from loadside.grid.interface import PowerSystem


@dataclass(frozen=True, eq=False)
class Control:
    """`given` is the controller as the scenario has it, and `controller` as it runs."""

    given: Controller
    controller: Controller
    setup: Setup
    start: Mapping[str, Floats]  # each load's first dual and state

    @property
    def traced(self) -> list[str]:
        """The names of the controller's state that become columns of the loads' traces."""
        return [name for name in self.given.state if name not in self.given.untraced]


def build_control(
    given: Controller,
    loads: Loads,
    sensing: Sensing,
    links: Links,
    grid: PowerSystem,
    timing: Timing,
    seed: int,
    remarks: Remarks,
) -> Control:
    """Tell the controller what it may know before the run."""
    late_s = sensing.sensor.delay_s + sensing.filter_s + timing.period_s / 2 * timing.stagger
    dead_time_s = lag_s = 0.0
    if devices := loads.devices:
        late_s += devices.late_s
        dead_time_s = float(devices.constants["dead_ticks"].mean()) * timing.step_s
        lag_s = round(devices.late_s - dead_time_s, 9)
    uneven = links.metropolis or links.settings.trim
    setup = Setup(
        fleet=loads.fleet,
        optimum=loads.optimum,
        hz_per_mw=sensing.hz_per_mw,
        sensor=sensing.sensor,
        filter_s=sensing.filter_s,
        swing_s=0.0,
        grid_variance=grid.settings.noise_mw**2 * timing.step_s,
        period_s=timing.period_s,
        stagger=timing.stagger,
        dead_time_s=dead_time_s,
        lag_s=lag_s,
        plain_mean=not (uneven or links.oldest or timing.own_clocks),
        late_ticks=late_s / timing.period_s,
        max_degree=int(links.graph.degrees.max()),
        rng=generator(seed, "controller start"),
    )
    with blaming("controller"):
        controller = given.model_copy(update=given.prepare(setup))
        first = {"dual": 0.0, **given.state} | _returned("start", controller.start(setup), dict)
        if extra := set(first) - {"dual", *given.state}:
            raise ValueError(f"start() sets {extra.pop()!r}: add it to the controller's state")
        start = {
            name: np.broadcast_to(np.asarray(value, dtype=float), len(loads.fleet))
            for name, value in first.items()
        }
        remarks.warnings.extend(_returned("warnings", controller.warnings(setup), list))
    return Control(given=given, controller=controller, setup=setup, start=start)


def _returned(method: str, value: Any, kind: type) -> Any:
    """A user's method that forgets its `return` gives None."""
    if value is None:
        raise ValueError(f"{method}() returned nothing: return a {kind.__name__}, even if empty")
    return value
