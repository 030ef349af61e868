"""Collects a run's traces into preallocated columns, for either engine."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loadside.assembly.plan import Plan
from loadside.basics.arrays import Floats
from loadside.comms.links import Traffic
from loadside.engines.compiler import SUMMING, kernel

Totals = tuple[float, ...]


def _tally(dual: Any, present: Any) -> tuple[float, ...]:
    """Count the present loads, and sum their duals as offsets from the first load's."""
    count = offsets = squares = 0.0
    anchor = dual[0]
    for i in range(len(dual)):
        here = 1.0 if present[i] else 0.0
        offset = (dual[i] - anchor) * here
        count, offsets, squares = count + here, offsets + offset, squares + offset * offset
    return count, anchor, offsets, squares


tally = kernel(_tally, fastmath=SUMMING)


class Recorder:
    """What is left of a run: the fleet's totals and the chosen loads' values at each tick."""

    def __init__(self, plan: Plan, progress: Callable[[], None]) -> None:
        self.plan, self._progress = plan, progress
        rows = plan.ticks + 1
        self.system = np.empty((4, rows))  # disutility, movement, the duals' mean and spread
        self.loads = {name: np.empty((rows, len(plan.recorded))) for name in plan.traced}
        self.log: NDArray[np.int64] | None = None

    def record(
        self, tick: int, totals: list[Totals], column: Callable[[str, NDArray[np.intp]], Floats]
    ) -> None:
        """Write a tick's rows, and give the grid the fleet's relief.

        `totals` has a row for each chunk of loads: disutility, relief, movement, and its `tally`.
        """
        plan = self.plan
        disutility, relief_mw, moved_mw = (sum(part[k] for part in totals) for k in range(3))
        self.system[:, tick] = disutility, moved_mw, *_mean_and_spread([p[3:] for p in totals])
        plan.grid.relief_mw = relief_mw
        plan.grid.record(tick)
        if len(rows := plan.recorded):
            for name, trace in self.loads.items():
                trace[tick] = column(name, rows)
            if plan.conditions.forced_mw is not None:
                self.loads["dual"][tick, ~plan.conditions.present[rows]] = np.nan
        self._progress()

    def finish(
        self, relief_mw: Floats, dual: Floats, traffic: Traffic, log: NDArray[np.int64] | None
    ) -> None:
        """Keep every load's last values, and the messages."""
        self.final_relief_mw, self.traffic, self.log = relief_mw, traffic, log
        self.final_dual = np.where(self.plan.conditions.present, dual, np.nan)


def _mean_and_spread(parts: list[Totals]) -> tuple[float, float]:
    """Merge the chunks' sums. Duals that are all equal have a spread of exactly 0."""
    count = offsets = squares = 0.0
    anchor = parts[0][1]
    for size, own_anchor, own_offsets, own_squares in parts:
        shift = own_anchor - anchor
        count, offsets = count + size, offsets + own_offsets + size * shift
        squares += own_squares + shift * (2 * own_offsets + size * shift)
    if not count:
        return math.nan, math.nan
    mean = offsets / count
    return anchor + mean, math.sqrt(max(squares / count - mean * mean, 0.0))
