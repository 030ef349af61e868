"""The runs that a run is measured against: the generators alone, and an ideal fleet."""

import numpy as np

from loadside.agents.script import Script
from loadside.assembly.timing import Timing
from loadside.basics.arrays import Floats
from loadside.basics.draws import generator
from loadside.basics.rules import clip
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.grid.following import Follower
from loadside.grid.interface import TRACES, PowerSystem


def generator_alone(system: PowerSystem, timing: Timing, seed: int) -> dict[str, Floats]:
    """Return the traces of the same grid, events and noise with no relief."""
    return Follower(system, generator(seed, "grid noise")).follow(np.zeros(timing.ticks + 1))


def ideal_run(system: PowerSystem, script: Script, timing: Timing) -> dict[str, Floats]:
    """Return the grid's traces, without noise, if each imbalance were covered a tick later."""
    grid, samples = system.start(None), np.empty((system.width, timing.ticks + 1))
    low_mw, high_mw = script.range_mw(timing.ticks + 1)
    samples[:, 0] = grid.sample()
    for tick in range(1, timing.ticks + 1):
        grid.advance(tick * INSTANTS_PER_TICK - 1)  # it cannot yet see the tick's own events
        seen_mw = grid.sample().item(TRACES.index("shortfall_mw"))
        grid.advance(tick * INSTANTS_PER_TICK)
        grid.relief_mw[0] = clip(seen_mw, low_mw.item(tick), high_mw.item(tick))
        samples[:, tick] = grid.sample()
    return system.named(samples)


def best_nadir_hz(ideal: dict[str, Floats], timing: Timing) -> float | None:
    """Return an ideal run's nadir, unless own clocks or an earlier trip may beat it."""
    unsure = timing.own_clocks or ideal["shed_mw"].any()
    return None if unsure else float(ideal["frequency_hz"].min())
