"""Finds what keeps a run from rest: sustained swings, chatter, and a standing offset."""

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
from loadside.results.final import Final, Recent

_WINDOW_S = 20
_SLOW_WINDOW_S = 240  # for the swings of governors, AGC, relays and stores
_SLOWEST_WINDOW_S, _SLOWEST_SAMPLES = 2400, 480  # for those of loads that ramp for minutes
_WINDOW_TICKS, _LEAST_TICKS = 48, 12  # however long ticks are
_CHECK_EVERY_TICKS = 3000
_AT_REST_AFTER_S = 60
_LEAST_REST_S = 10
_MOST_HELD_SHARE = 0.025  # of the fleet's range
_MOST_JUMP_SHARE = 0.1
_LEAST_JUMPS = 20


class SustainedSwing(NamedTuple):
    """The range of relief, or else of frequency, over some ticks."""

    ticks: range
    relief_mw: float = 0.0
    frequency_hz: float = 0.0

    def words(self, step_s: float) -> str:
        """Say what swings, how far and when."""
        when = f"in the {len(self.ticks) * step_s:,.4g} s up to {self.ticks[-1] * step_s:,.0f} s"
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


class _Thinned:
    """The shortfall and frequency at every so many ticks, for a window too long to hold whole."""

    def __init__(self, stride: int) -> None:
        self._stride, self._kept = stride, np.empty((3, 0))

    def add(self, block: Block) -> None:
        rows = slice(-block.ticks.start % self._stride, None, self._stride)
        traces = (block.traces[name][rows] for name in ("shortfall_mw", "frequency_hz"))
        new = np.array([block.ticks[rows], *traces])
        self._kept = np.hstack([self._kept[:, -_SLOWEST_SAMPLES:], new])

    def window(self, ticks: range) -> dict[str, Floats]:
        first, stop = self._kept[0].searchsorted([ticks.start, ticks.stop])
        _, shortfall_mw, hz = self._kept[:, first:stop]
        return {"shortfall_mw": shortfall_mw, "frequency_hz": hz}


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
        stride = tick_from(_SLOWEST_WINDOW_S / _SLOWEST_SAMPLES, timing.step_s)
        self._slowest_window = tick_from(_SLOWEST_WINDOW_S, timing.step_s)
        self._thinned = _Thinned(stride) if timing.ticks > 2 * self._slow_window else None
        self._every = max(_CHECK_EVERY_TICKS, 4 * self._window)
        self._recent = Recent(max(self._window, self._slow_window))
        self._found: dict[int, SustainedSwing] = {}

    def add(self, block: Block) -> None:
        """Take the next ticks."""
        self._recent.add(block)
        if self._thinned:
            self._thinned.add(block)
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
        names = ("shortfall_mw", "frequency_hz")
        ticks = range(end - length, end)
        swing = self._swing(ticks, self._recent.window(("relief_mw", *names), ticks[0], end - 1))
        slow = range(end - min(self._slow_window, settled), end)
        if swing is None and len(slow) >= 1.5 * length:
            swing = self._swing(slow, self._recent.window(names, slow[0], end - 1))
        slowest = range(end - min(self._slowest_window, settled), end)
        if swing is None and self._thinned and len(slowest) >= 2 * max(len(slow), length):
            # Over so long, a store that runs out makes a step, which is no swing.
            swing = self._swing(slowest, self._thinned.window(slowest), least_turns=4)
        return swing

    def _swing(
        self, ticks: range, traces: dict[str, Floats], least_turns: int = 3
    ) -> SustainedSwing | None:
        """Look for a swing in relief, if that is among the traces, and then in frequency."""
        # What is left of a curve, once a line is taken out of it, may cross zero three times.
        if self._known_stable or len(ticks) < self._window:
            least_turns = 4
        shortfall_mw = traces["shortfall_mw"]
        varying_mw = _std(_detrended(shortfall_mw)) if _std(shortfall_mw) else 0.0
        scale_mw = max(abs(shortfall_mw.item(-1)), 1e-3 * self._grid.base_mva)
        least_mw = max(3 * self._noise_mw, 2 * varying_mw, 2e-3 * scale_mw)
        relief_mw = traces.get("relief_mw")
        if relief_mw is not None and (swing_mw := self._lasting(relief_mw, least_mw, least_turns)):
            return SustainedSwing(ticks, relief_mw=swing_mw)
        # Imbalance that is noise, or that varies, adds up in the frequency as a random walk.
        walk_ticks = min(len(ticks), self._window)
        walk_hz = (self._noise_mw + varying_mw) * self._hz_per_mw * math.sqrt(walk_ticks)
        least_hz = max(walk_hz, 1e-3 * self._grid.nominal_hz)
        if swing_hz := self._lasting(traces["frequency_hz"], least_hz, least_turns):
            return SustainedSwing(ticks, frequency_hz=swing_hz)
        return None

    def _lasting(self, values: Floats, least: float, least_turns: int) -> float:
        """Return the range of a swing about its trend, or 0 if it is small or dies away."""
        if 1.5 * _std(values) <= least:  # the standard deviation of a half can be no larger
            return 0.0
        values, half = _detrended(values), len(values) // 2
        late = _std(values[-half:])
        if not (late > least and late > self._least_kept * _std(values[:half])):
            return 0.0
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


class StandingOffset:
    """Sums the loads' relief at the ticks that have no imbalance."""

    def __init__(self, span_mw: float, step_s: float, rounding_mw: float) -> None:
        """`span_mw` is the whole fleet's range."""
        self._span_mw, self._step_s, self._rounding_mw = span_mw, step_s, rounding_mw
        self._held_mw_ticks, self._rest_ticks = 0.0, 0
        self._rest_from = 0  # the first tick that can count as rest

    def add(self, block: Block) -> None:
        """Take the next ticks."""
        busy = abs(block.traces["shortfall_mw"]) > self._rounding_mw
        wait = tick_from(_AT_REST_AFTER_S, self._step_s)
        if busy.all():
            self._rest_from = block.ticks[-1] + wait
            return
        ticks = np.arange(block.ticks.start, block.ticks.stop)
        rest_from = np.maximum.accumulate(np.where(busy, ticks + wait, self._rest_from))
        at_rest = ticks >= rest_from
        self._held_mw_ticks += float(block.traces["relief_mw"][at_rest].sum())
        self._rest_ticks += int(np.count_nonzero(at_rest))
        self._rest_from = int(rest_from[-1])

    def warnings(self) -> list[str]:
        """Tell of relief that no imbalance asked for."""
        if self._rest_ticks < max(_LEAST_REST_S / self._step_s, _LEAST_JUMPS):
            return []
        held_mw = self._held_mw_ticks / self._rest_ticks
        if not abs(held_mw) > _MOST_HELD_SHARE * self._span_mw:
            return []
        held = "of relief" if held_mw > 0 else "of extra demand"
        return [
            f"With no imbalance the loads hold {megawatts(abs(held_mw))} {held} on average, "
            f"{abs(held_mw) / self._span_mw:.1%} of their range. Noise or bias in their meters "
            "does that: lower the controller's gain, or give them better meters."
        ]


def chatter_warnings(final: Final, moved_mw: float, span_mw: float) -> list[str]:
    """Tell of loads that cross much of their range at every tick, at the end or on average."""
    ticks = final.ticks[-1]
    if ticks < _LEAST_JUMPS:
        return []
    jump_mw = moved_mw / ticks
    if len(final.ticks) >= _LEAST_JUMPS:
        jump_mw = max(jump_mw, float(final.moved_mw.mean()))
    if not jump_mw > _MOST_JUMP_SHARE * span_mw:
        return []
    return [
        f"The loads jump {jump_mw / span_mw:.0%} of their range at each tick, which few "
        "devices could bear: lower the controller's gain, or set sensor.filter_s."
    ]
