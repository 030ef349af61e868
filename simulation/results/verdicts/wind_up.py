"""Wind-up: a dual runs on while the loads are at a bound, and must return before they move."""

import math
from typing import NamedTuple

import numpy as np

from loadside.agents.controllers.base import Controller, traits_of
from loadside.assembly.control import Control
from loadside.assembly.sensing import Sensing
from loadside.basics.arrays import Flags, Floats
from loadside.basics.text import seconds
from loadside.basics.time import tick_from
from loadside.engines.recorder import Block
from loadside.grid.schema import GridSettings
from loadside.results.bounds import ShortfallChanges
from loadside.results.capacity import Stretch, overlaps
from loadside.results.final import Final, Recent
from loadside.results.measurements import DIP, RISE, Extremes

_LEAST_SPELL_S = 5
_LOOK_BACK_S = 20
_LEAST_REST_S = 30
_MOST_UNWINDING_SHARE = 1e-3  # of nominal frequency
_WORDS = {DIP: "dip", RISE: "rise"}


def dual_step(controller: Controller, tick: int) -> float | None:
    """Return how far 1 MW of residual moves the dual at a tick, if that dual has no limit."""
    step = traits_of(controller).dual_step
    return step(controller, tick) if step else None


def wind_up_forecast(
    control: Control,
    changes: ShortfallChanges,
    *,
    rest: Stretch,
    sensing: Sensing,
    grid: GridSettings,
    step_s: float,
) -> list[str]:
    """Warn, before a run, of a first imbalance that comes after a long rest at a bound.

    At a bound the loads cannot answer noise one way, so the dual makes a random walk. The fleet's
    parts, which no link joins, each make their own, and the first to give relief drives the
    others further off.
    """
    if not (dual_step(control.controller, 0) and changes.first):
        return []
    first, advice = changes.first[0], traits_of(control.controller).wind_up_advice
    if rest.headroom_mw(-first.side) or not rest.headroom_mw(first.side):
        return []
    groups = control.links.graph.components
    meter_mw = sensing.sensor.noise_hz * grid.response_mw_per_hz()
    group_mw = meter_mw * math.sqrt(2 * math.log(groups) * groups / len(control.setup.fleet))
    unwinding_hz = (grid.noise_mw + group_mw) * math.sqrt(first.tick) * sensing.hz_per_mw
    if (
        first.tick * step_s < _LEAST_REST_S
        or unwinding_hz < _MOST_UNWINDING_SHARE * grid.nominal_hz
    ):
        return []
    return [
        f"The loads rest at their bound for {seconds(first.tick * step_s)} before the first "
        "imbalance. Noise can wind the dual up meanwhile, so that they answer late and the "
        f"{_WORDS[first.side]} is much larger. {control.reworded(advice)}"
    ]


class Saturation(NamedTuple):
    """Ticks through which the loads stay at a bound that the imbalance does not ask for."""

    ticks: range
    first_dual: float
    last_dual: float

    def is_wind_up(self, step_s: float) -> bool:
        """A dual that was wound up shrinks. While slow devices start to respond, it grows."""
        unwinds = abs(self.first_dual) > abs(self.last_dual)
        return unwinds and len(self.ticks) * step_s > _LEAST_SPELL_S


class WindUp:
    """Watches a dual that has no limit."""

    def __init__(
        self,
        control: Control,
        stretches: list[Stretch],
        step_s: float,
        hz_per_mw: float,
    ) -> None:
        self._controller, self._stretches = control.controller, stretches
        self._advice = control.reworded(traits_of(control.controller).wind_up_advice)
        fleet, self._whole_fleet = control.setup.fleet, isinstance(control.rows, slice)
        self._range_mw = control.setup.optimum.max_mw - control.setup.optimum.min_mw
        self._step_s, self._hz_per_mw = step_s, hz_per_mw
        # Beyond these duals no load moves. A dip finds the loads at their least relief.
        self._edge = {
            DIP: -float(fleet.marginal(fleet.min_mw).min()),
            RISE: -float(fleet.marginal(fleet.max_mw).max()),
        }
        self._look_back = max(tick_from(_LOOK_BACK_S, step_s), 20)
        self._recent = Recent(self._look_back)
        self._spells: list[Saturation] = []
        self._open: Saturation | None = None
        self._unwinding_hz = {DIP: 0.0, RISE: 0.0}

    def add(self, block: Block, extremes: Extremes) -> None:
        """Take the next ticks, which `extremes` has already seen."""
        self._recent.add(block)
        self._add_spells(block)
        for side in (DIP, RISE):
            tick = tick_from(extremes[side].time_s, self._step_s)
            if tick in block.ticks:
                self._unwinding_hz[side] = self._unwinding_before(tick, side)

    def is_unwinding(self, final: Final, least_mw: float) -> bool:
        """Return whether the loads end at a bound that they are yet to leave."""
        wanted_mw = float(final.shortfall_mw.mean() - final.relief_mw.mean())
        dual = final.dual_mean.item(-1)
        return any(
            side * wanted_mw > least_mw and side * (dual - self._edge[side]) > 0
            for side in (DIP, RISE)
        )

    def warnings(self, extremes: Extremes, nominal_hz: float, least_hz: float) -> list[str]:
        """Tell of long spells at a bound, and of an excursion past `least_hz` that grew by it."""
        warnings = []
        spells = [s for s in (*self._spells, self._open) if s and s.is_wind_up(self._step_s)]
        if spells:
            warnings.append(self._spells_in_words(spells))
        for side, word in _WORDS.items():
            moved_hz, time_s = side * (nominal_hz - extremes[side].hz), extremes[side].time_s
            tick = tick_from(time_s, self._step_s)
            told = any(tick in spell.ticks for spell in spells)
            much_hz = max(moved_hz / 2, _MOST_UNWINDING_SHARE * nominal_hz)
            if moved_hz > least_hz and self._unwinding_hz[side] > much_hz and not told:
                warnings.append(
                    f"The dual wound up while the loads rested at their bound, so they answered "
                    f"late, and that made the {word} of {moved_hz * 1e3:,.0f} mHz at "
                    f"{seconds(time_s)} larger. {self._advice}"
                )
        return warnings

    def _spells_in_words(self, spells: list[Saturation]) -> str:
        worst = max(spells, key=lambda spell: len(spell.ticks)).ticks
        words = (
            f"The dual wound up: from {seconds(worst.start * self._step_s)} the loads stay at "
            f"their limit for {seconds(len(worst) * self._step_s)}, though the imbalance has eased."
        )
        if len(spells) > 1:
            total_s = sum(len(spell.ticks) for spell in spells) * self._step_s
            words += f" That is the longest of {len(spells):,} spells, {seconds(total_s)} in all."
        return f"{words} {self._advice}"

    def _unwinding_before(self, tick: int, side: int) -> float:
        """Return how far frequency had to move, unopposed, to bring the dual back to its edge."""
        duals = self._recent.window(["dual_mean"], tick - self._look_back, tick)["dual_mean"]
        excess = float(np.fmax.reduce(side * (duals - self._edge[side]), initial=0.0))
        step = dual_step(self._controller, tick)
        return excess / step * self._hz_per_mw if step else 0.0

    def _add_spells(self, block: Block) -> None:
        held = np.zeros(len(block.ticks) + 2, dtype=bool)  # with a margin at each end
        if self._whole_fleet:
            for rows, stretch in overlaps(self._stretches, block.ticks):
                held[1:-1][rows] = _is_needlessly_saturated(
                    block.traces["relief_mw"][rows], block.traces["shortfall_mw"][rows], stretch
                )
        else:  # the fleet's relief does not show that a part of it is at a bound, but the dual does
            wanted_mw = block.traces["shortfall_mw"] - block.traces["relief_mw"]
            for side, edge in self._edge.items():
                beyond = side * (block.traces["dual_mean"] - edge) > 0
                held[1:-1] |= beyond & (side * wanted_mw > 0.05 * self._range_mw)
        if self._open and not held[1]:
            self._close(self._open)
        edges = np.flatnonzero(held[1:] != held[:-1])
        starts, stops, duals = edges[::2], edges[1::2], block.traces["dual_mean"]
        long = (stops - starts) * self._step_s > _LEAST_SPELL_S
        matter = long | (starts == 0) | (stops == len(block.ticks))
        for start, stop in zip(starts[matter].tolist(), stops[matter].tolist(), strict=True):
            spell = Saturation(block.ticks[start:stop], duals.item(start), duals.item(stop - 1))
            if self._open:
                ticks = range(self._open.ticks.start, spell.ticks.stop)
                spell = Saturation(ticks, self._open.first_dual, spell.last_dual)
            if stop == len(block.ticks):
                self._open = spell
            else:
                self._close(spell)

    def _close(self, spell: Saturation) -> None:
        self._open = None
        if spell.is_wind_up(self._step_s):
            self._spells.append(spell)


def _is_needlessly_saturated(relief_mw: Floats, shortfall_mw: Floats, stretch: Stretch) -> Flags:
    low_mw, high_mw = stretch.min_mw, stretch.max_mw
    at_bound = np.minimum(high_mw - relief_mw, relief_mw - low_mw) <= 1e-3 * (high_mw - low_mw)
    needless = abs(relief_mw - shortfall_mw.clip(low_mw, high_mw)) > 0.05 * (high_mw - low_mw)
    return np.asarray(at_bound & needless)
