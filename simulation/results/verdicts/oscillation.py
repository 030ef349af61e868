"""Finds swings that are beyond noise and are not dying away."""

import math
from bisect import bisect_left, bisect_right
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from loadside.assembly.timing import Timing
from loadside.basics.arrays import Floats
from loadside.basics.text import megawatts
from loadside.basics.time import tick_from
from loadside.engines.recorder import Block
from loadside.grid.schema import GridSettings
from loadside.results.final import Recent

_WINDOW_S = 20
_SLOW_WINDOW_S = 240  # for the swings of governors, AGC, relays and stores
_WINDOW_TICKS, _LEAST_TICKS = 48, 12  # however long ticks are
_CHECK_EVERY_TICKS = 3000


class SustainedSwing(NamedTuple):
    """The range of relief, or else of frequency, over some ticks."""

    ticks: range
    relief_mw: float = 0.0
    frequency_hz: float = 0.0

    def words(self, step_s: float) -> str:
        """Say what swings, how far and when."""
        when = f"in the {len(self.ticks) * step_s:.3g} s up to {self.ticks[-1] * step_s:,.0f} s"
        if self.relief_mw:
            return f"relief still swings by {megawatts(self.relief_mw)} {when}"
        return f"frequency still swings by {self.frequency_hz:.3g} Hz {when}"

    def warning(self, step_s: float) -> str:
        """Say what swings, and what to do."""
        fix = "Look at the governors' and the loads' settings."
        if self.relief_mw:
            fix = (
                "Lower the controller's gain, or the loads' delay; "
                "`loadside check` gives the limit."
            )
        return f"The run oscillates: {self.words(step_s)}. {fix}"


class OscillationDetector:
    """Checks before each disturbance, at the end, and now and then through a long calm."""

    def __init__(
        self,
        timing: Timing,
        grid: GridSettings,
        *,
        noise_mw: float,
        hz_per_mw: float,
        known_stable: bool,
    ) -> None:
        self._grid, self._noise_mw, self._hz_per_mw = grid, noise_mw, hz_per_mw
        # The share of its size that a swing must keep from one half of a window to the other.
        self._least_kept = 0.9 if known_stable else 0.5
        self._known_stable = known_stable
        self._disturbed = sorted({tick_from(at_s, timing.step_s) for at_s in timing.disturbed_s})
        self._window = max(tick_from(_WINDOW_S, timing.step_s), _WINDOW_TICKS)
        self._slow_window = tick_from(_SLOW_WINDOW_S, timing.step_s)
        self._every = max(_CHECK_EVERY_TICKS, 4 * self._window)
        self._recent = Recent(max(self._window, self._slow_window))
        self._found: dict[int, SustainedSwing] = {}

    def add(self, block: Block) -> None:
        """Take the next ticks."""
        self._recent.add(block)
        start, stop = block.ticks.start, block.ticks.stop
        first, last = (bisect_right(self._disturbed, tick) for tick in (start, stop))
        # Between close disturbances, such as the arrivals of cars, there is no calm to judge.
        calms = pairwise(self._disturbed[first - 1 : last])
        disturbed = [end for before, end in calms if end - before >= 2 * _LEAST_TICKS]
        routine = range((start // self._every + 1) * self._every, stop + 1, self._every)
        for end in {*disturbed, *routine}:
            if swing := self._check(end):
                self._found[end] = swing

    def swings(self) -> dict[int, SustainedSwing]:
        """Return those of the run so far, each by the tick before which it was seen."""
        end = self._recent.last_tick + 1
        last = self._check(end)
        return self._found | ({end: last} if last else {})

    def _check(self, end: int) -> SustainedSwing | None:
        calm = end - self._disturbed[bisect_left(self._disturbed, end) - 1]
        settled = calm * 3 // 4  # the first response to a disturbance is no oscillation
        length = min(self._window, settled if settled >= _LEAST_TICKS else end)
        if length < _LEAST_TICKS:
            return None
        swing = self._swing(range(end - length, end), of_relief=True)
        slow_length = min(self._slow_window, settled)
        if swing is None and slow_length >= 1.5 * length:
            return self._swing(range(end - slow_length, end), of_relief=False)
        return swing

    def _swing(self, ticks: range, *, of_relief: bool) -> SustainedSwing | None:
        names = ("relief_mw", "shortfall_mw", "frequency_hz")
        traces = self._recent.window(names, ticks[0], ticks[-1])
        shortfall_mw = traces["shortfall_mw"]
        varying_mw = _std(_detrended(shortfall_mw)) if _std(shortfall_mw) else 0.0
        scale_mw = max(abs(shortfall_mw.item(-1)), 1e-3 * self._grid.base_mva)
        least_mw = max(3 * self._noise_mw, 2 * varying_mw, 2e-3 * scale_mw)
        if of_relief and (swing_mw := self._lasting_range(traces["relief_mw"], least_mw)):
            return SustainedSwing(ticks, relief_mw=swing_mw)
        # Imbalance that is noise, or that varies, adds up in the frequency as a random walk.
        walk_ticks = min(len(ticks), self._window)
        walk_hz = (self._noise_mw + varying_mw) * self._hz_per_mw * math.sqrt(walk_ticks)
        least_hz = max(walk_hz, 1e-3 * self._grid.nominal_hz)
        if swing_hz := self._lasting_range(traces["frequency_hz"], least_hz):
            return SustainedSwing(ticks, frequency_hz=swing_hz)
        return None

    def _lasting_range(self, values: Floats, least: float) -> float:
        """Return the range of a swing about its trend, or 0 if it is small or dies away."""
        if 1.5 * _std(values) <= least:  # the standard deviation of a half can be no larger
            return 0.0
        values, half = _detrended(values), len(values) // 2
        late = _std(values[-half:])
        if not (late > least and late > self._least_kept * _std(values[:half])):
            return 0.0
        # What is left of a curve, once a line is taken out of it, may cross zero three times.
        least_turns = 4 if self._known_stable or len(values) < self._window else 3
        sides = values[abs(values) > late / 2] > 0
        turns = np.count_nonzero(sides[1:] != sides[:-1])
        return float(np.ptp(values)) if turns >= least_turns else 0.0


def _std(values: Floats) -> float:
    """Return the standard deviation."""
    centred = values - values.sum() / len(values)
    return math.sqrt(centred @ centred / len(values))


def _detrended(values: Floats) -> Floats:
    """Return them less their line of least squares."""
    steps = np.arange(len(values)) - (len(values) - 1) / 2
    centred = values - values.sum() / len(values)
    return np.asarray(centred - centred @ steps / (steps @ steps) * steps)
