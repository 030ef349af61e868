"""The grid as the loads' loop sees it: relief in, and what meters read out."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from loadside.assembly.timing import Timing
from loadside.basics.arrays import Floats
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.grid.interface import PowerSystem
from loadside.grid.linear import linear_model
from loadside.grid.network.linear import SampledNetwork
from loadside.grid.network.system import NetworkSystem
from loadside.grid.one_frequency import OneFrequency
from loadside.grid.regimes import FREE, Regime
from loadside.stability.slopes import CannotTell


class Plant(NamedTuple):
    """From one of a load's ticks to the next, state ← a state + b relief. Meters read c state."""

    from_s: float
    a: Floats
    b: Floats  # a column for each place
    c: Floats  # a row for each place


def plants(
    grid: PowerSystem, timing: Timing, regime: Regime = FREE
) -> Sequence[Plant | SampledNetwork]:
    """Return the grid at the start, and after each trip in the run."""
    if not grid.closed_loop:
        raise CannotTell("closed_loop is false, so there is no loop")
    if isinstance(grid, NetworkSystem):
        return _networks(grid, regime)
    assert isinstance(grid, OneFrequency)
    found: list[Plant] = []
    tripped: dict[int, float] = {}
    for instant in sorted({0.0, *grid.schedule.trips}):
        if (tick := instant / INSTANTS_PER_TICK) < timing.ticks or not instant:
            tripped.update(grid.schedule.trips.get(instant, ()))
            model = linear_model(grid.settings, agc=True, tripped=tripped, regime=regime)
            a, b = model.discretise(timing.period_s)
            found.append(Plant(from_s=tick * timing.step_s, a=a, b=b[:, None], c=np.eye(1, len(b))))
    return found


@lru_cache(maxsize=4)  # the seeds of a sweep share their grid
def _networks(grid: NetworkSystem, regime: Regime) -> Sequence[SampledNetwork]:
    return grid.linear_models(regime)
