"""The last ticks of a run: what the loads cover there, what that costs, and the grid's response."""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from loadside.agents.optimum import Optimum
from loadside.agents.script import Script
from loadside.basics.arrays import Floats
from loadside.basics.text import seconds
from loadside.basics.time import ticks_in
from loadside.engines.recorder import Block
from loadside.grid.interface import PowerSystem
from loadside.grid.schema import GridSettings
from loadside.results.capacity import optima

FINAL_S = 10
_STEADY_SHARE = 0.02
_GOVERNORS_S = 1.5


class Recent:
    """Holds the newest block, and at least `depth` ticks before it."""

    def __init__(self, depth: int) -> None:
        self._depth = depth
        self._blocks: deque[Block] = deque()

    @property
    def last_tick(self) -> int:
        return self._blocks[-1].ticks[-1]

    def add(self, block: Block) -> None:
        """Take the next block, and let go of those that are too old."""
        self._blocks.append(block)
        while self._blocks[0].ticks.stop <= block.ticks.start - self._depth:
            self._blocks.popleft()

    def window(self, names: Iterable[str], first: int, last: int) -> dict[str, Floats]:
        """Return some traces from one tick through another, as far as the run has them."""
        parts = [
            (block.traces, slice(max(first - block.ticks.start, 0), last + 1 - block.ticks.start))
            for block in self._blocks
            if block.ticks.start <= last and block.ticks.stop > first
        ]
        return {
            name: np.concatenate([traces[name][rows] for traces, rows in parts]) for name in names
        }


class Final(NamedTuple):
    """The traces of a run's last `FINAL_S`."""

    ticks: range
    step_s: float
    frequency_hz: Floats
    shortfall_mw: Floats
    relief_mw: Floats
    generator_mw: Floats
    agc_mw: Floats
    disutility: Floats
    moved_mw: Floats
    dual_mean: Floats
    dual_spread: Floats

    @classmethod
    def of(cls, recent: Recent, step_s: float) -> Self:
        """Cut them from the end of a run. However long a tick is, they span one."""
        last = recent.last_tick
        first = max(last - final_ticks(step_s), 0)
        traces = recent.window(cls._fields[2:], first, last)
        return cls(ticks=range(first, last + 1), step_s=step_s, **traces)

    @property
    def length_s(self) -> float:
        return (len(self.ticks) - 1) * self.step_s

    @property
    def jitter_hz(self) -> float:
        """How far noise moves frequency in a tick. A smooth curve has next to none."""
        hz = self.frequency_hz
        bends_hz = hz[2:] - 2 * hz[1:-1] + hz[:-2]
        return math.sqrt(bends_hz @ bends_hz / (2 * max(len(bends_hz), 1)))

    @property
    def drift_hz(self) -> float:
        """How far frequency moves from the first half to the second, beyond what noise explains."""
        half = len(self.ticks) // 2
        if not half:
            return 0.0
        moved_hz = (self.frequency_hz[-half:].sum() - self.frequency_hz[:half].sum()) / half
        return max(abs(float(moved_hz)) - 3 * wander_hz(self.jitter_hz, self.step_s), 0.0)

    def governors_to_go_hz(self, grid: GridSettings) -> float:
        """Return how far the governors are yet to move frequency, or 0 if that is unknown.

        A hydro unit's slow reset can hold frequency still for a minute on its way. The sum below
        would be wrong with AGC or after a trip, and a unit that can trip has a dispatch.
        """
        units = grid.governed_units().values()
        if grid.agc or len(units) < len(grid.governors) or any(u.dispatch_mw for u in units):
            return 0.0
        if not any(unit.resets_slowly for unit in units):
            return 0.0
        fall_hz = grid.nominal_hz - self.frequency_hz
        steady_mw = 0.0
        for unit in units:
            felt_hz = fall_hz - fall_hz.clip(-unit.deadband_hz, unit.deadband_hz)
            steady_mw += unit.gain_pu() * grid.rating_mva(unit) * felt_hz.mean() / grid.nominal_hz
        return float(steady_mw - self.generator_mw.mean()) / grid.response_mw_per_hz()

    def agc_to_go_hz(self, grid: GridSettings) -> float:
        """Return how much further secondary control is bound to move frequency."""
        if grid.agc is None or not self.length_s:
            return 0.0
        rate_mw_per_s = (self.agc_mw.item(-1) - self.agc_mw.item(0)) / self.length_s
        return rate_mw_per_s * grid.agc.time_s / grid.bias_mw_per_hz() if rate_mw_per_s else 0.0


def wander_hz(jitter_hz: float, step_s: float) -> float:
    """Return how far noise of some size a tick carries frequency before the governors hold it."""
    return jitter_hz * math.sqrt(max(_GOVERNORS_S / step_s, 1))


def final_ticks(step_s: float) -> int:
    """Return how many ticks before the last one count as final."""
    return max(ticks_in(FINAL_S, step_s), 1)


class Ratios(NamedTuple):
    """Each is None where what it divides by is lost in noise or rounding."""

    share_covered: float | None
    disutility_ratio: float | None
    allocation_ratio: float | None


def ratios(final: Final, whole: Optimum, script: Script, least_mw: float) -> Ratios:
    """Compare the final relief with the shortfall, and its cost with the least possible."""
    optimal = cheapest = 0.0
    for rows, _, optimum in optima(whole, script, final.ticks):
        optimal += float(optimum.disutility(final.shortfall_mw[rows]).sum())
        cheapest += float(optimum.disutility(final.relief_mw[rows]).sum())
    spent, least_sum_mw = float(final.disutility.sum()), least_mw * len(final.ticks)

    # An imbalance of both signs sums to little, though there was much to cover.
    net_mw, gross_mw = float(final.shortfall_mw.sum()), float(abs(final.shortfall_mw).sum())
    one_way = abs(net_mw) > max(least_sum_mw, 0.9 * gross_mw)
    # So that a fleet which is smaller than the noise still has a ratio.
    least_given_mw = min(least_sum_mw, 0.1 * (whole.max_mw - whole.min_mw) * len(final.ticks))
    gave = float(abs(final.relief_mw).sum()) > least_given_mw
    coverable_mw = float(abs(final.shortfall_mw.clip(whole.min_mw, whole.max_mw)).sum())
    needed = gross_mw > least_sum_mw and coverable_mw > least_given_mw
    return Ratios(
        share_covered=float(final.relief_mw.sum()) / net_mw + 0.0 if one_way else None,
        disutility_ratio=spent / optimal if needed and optimal > 0 else None,
        allocation_ratio=spent / cheapest if gave and cheapest > 0 else None,
    )


def cover_notes(found: Ratios, final: Final) -> list[str]:
    """Say how to read the ratios of loads that leave much to the generators, or give too much."""
    if (share_covered := found.share_covered) is None or abs(share_covered - 1) <= 0.05:
        return []
    imbalance = "shortfall" if final.shortfall_mw.sum() > 0 else "surplus"
    did = f"cover {share_covered:.0%} of the {imbalance}"
    when = f"the last {seconds(final.length_s)}" if final.ticks.start else "the whole run"
    note = f"Over {when}, the loads {did if share_covered >= 0 else 'push the wrong way'}."
    if found.disutility_ratio is not None:
        note += (
            " disutility_ratio compares with covering all that they can; allocation_ratio, with "
            "the relief that they gave."
        )
    return [note]


def response_mw_per_0_1hz(
    final: Final, system: PowerSystem, first_generated_mw: float, furthest_hz: float
) -> float | None:
    """Return the change in shortfall per 0.1 Hz of change in frequency, if both have come to stay.

    `furthest_hz` is the furthest that frequency has been from its start.
    """
    grid = system.settings
    # A replay may start off nominal, with the imbalance that holds it there.
    damped_mw = grid.damping_pu * grid.base_mva / grid.nominal_hz * system.start_hz
    standing_mw = first_generated_mw - damped_mw
    change_mw = float(final.shortfall_mw.mean()) - standing_mw
    fall_hz = grid.nominal_hz + system.start_hz - float(final.frequency_hz.mean())

    lasts = abs(fall_hz) > max(0.1 * furthest_hz, 3 * float(final.frequency_hz.std()))
    if not lasts or change_mw * fall_hz <= 0:
        return None
    moving_hz = final.drift_hz + abs(final.agc_to_go_hz(grid)) + abs(final.governors_to_go_hz(grid))
    varying_mw = float(final.shortfall_mw.max() - final.shortfall_mw.min())
    if max(moving_hz / abs(fall_hz), varying_mw / abs(change_mw)) > _STEADY_SHARE:
        return None
    return change_mw / fall_hz / 10
