"""A run's controller, with its gains worked out and each load's first state."""

from collections.abc import Mapping
from dataclasses import dataclass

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


@dataclass(frozen=True, eq=False)
class Control:
    """`given` is the controller as the scenario has it, and `controller` as it runs."""

    given: Controller
    controller: Controller
    setup: Setup
    start: Mapping[str, Floats]  # each load's first dual and state


def build_control(
    given: Controller,
    loads: Loads,
    sensing: Sensing,
    links: Links,
    timing: Timing,
    seed: int,
    remarks: Remarks,
) -> Control:
    """Tell the controller what it may know before the run."""
    late_s = sensing.sensor.delay_s + sensing.filter_s + timing.period_s / 2 * timing.stagger
    if loads.devices:
        late_s += loads.devices.late_s
    setup = Setup(
        fleet=loads.fleet,
        optimum=loads.optimum,
        hz_per_mw=sensing.hz_per_mw,
        noise_hz=sensing.sensor.noise_hz,
        late_ticks=late_s / timing.period_s,
        max_degree=int(links.graph.degrees.max()),
        rng=generator(seed, "controller start"),
    )
    with blaming("controller"):
        controller = given.model_copy(update=given.prepare(setup))
        first = {"dual": 0.0, **given.state} | controller.start(setup)
        if extra := set(first) - {"dual", *given.state}:
            raise ValueError(f"start() sets {extra.pop()!r}: add it to the controller's state")
        start = {
            name: np.broadcast_to(np.asarray(value, dtype=float), len(loads.fleet))
            for name, value in first.items()
        }
        remarks.warnings.extend(controller.warnings(setup))
    return Control(given=given, controller=controller, setup=setup, start=start)
