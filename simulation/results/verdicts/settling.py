"""When frequency comes to stay, after the last disturbance."""

import numpy as np

from loadside.assembly.timing import Timing
from loadside.basics.arrays import Floats
from loadside.basics.time import tick_from
from loadside.engines.recorder import Block
from loadside.grid.schema import GridSettings
from loadside.results.capacity import rounding_mw
from loadside.results.final import FINAL_S, Final, wander_hz

_LEAST_STAY_TICKS = 10
_LEAST_STAY_SHARE = 0.5  # of the settling time, since a slow grid takes longer to show a swing
_FORESEEN_S = 60  # a drift that would cross the band in this time has not stopped
_CHUNK_TICKS = 1 << 16  # searched at a time, so that a long run needs no long copy


class Settling:
    """Keeps the frequency since the imbalance last changed: all that a run keeps of every tick."""

    def __init__(self, timing: Timing, grid: GridSettings, band_hz: float) -> None:
        self._timing, self._grid, self._band_hz = timing, grid, band_hz
        self._hz = np.empty(timing.ticks + 1)  # memory is taken only as it is written
        self._ticks = range(0)
        self._last_lost_mw = 0.0

    def add(self, block: Block) -> None:
        """Take the next ticks."""
        lost_mw = block.traces["shortfall_mw"] + block.traces["shed_mw"]
        before_mw = np.concatenate([[self._last_lost_mw], lost_mw[:-1]])
        changes = np.flatnonzero(abs(lost_mw - before_mw) > rounding_mw(self._grid))
        first = block.ticks[changes[-1]] if len(changes) else self._ticks.start
        self._ticks, self._last_lost_mw = range(first, block.ticks.stop), lost_mw.item(-1)
        hz = block.traces["frequency_hz"][-len(self._ticks) :]
        self._hz[len(self._ticks) - len(hz) : len(self._ticks)] = hz

    @property
    def disturbed_s(self) -> float:
        """When the last event that moves power came, or the last ramp or series stopped."""
        step_s, times_s = self._timing.step_s, self._timing.disturbed_s
        event_s = max(t for t in times_s if tick_from(t, step_s) < self._ticks.stop)
        if tick_from(event_s, step_s) >= self._ticks.start:
            return event_s
        return self._ticks.start * step_s

    @property
    def calm_s(self) -> float:
        """How long the run went on after that."""
        return max(round(self._ticks[-1] * self._timing.step_s - self.disturbed_s, 9), 0.0)

    def is_too_noisy(self, hz_per_mw: float) -> bool:
        """Return whether the grid's own noise carries frequency out of the band again and again."""
        return wander_hz(self._grid.noise_mw * hz_per_mw, self._timing.step_s) > self._band_hz / 2

    def time_s(self, final: Final) -> float | None:
        """Return how long after the disturbance frequency came to stay near where it will end."""
        step_s, disturbed_s = self._timing.step_s, self.disturbed_s
        if final.drift_hz * _FORESEEN_S > self._band_hz * final.length_s / 2:
            return None
        to_go_hz = abs(final.governors_to_go_hz(self._grid))
        if to_go_hz > self._band_hz / 4 + 2 * wander_hz(final.jitter_hz, step_s):
            return None
        first = tick_from(disturbed_s, step_s)
        hz = self._hz[first - self._ticks.start : len(self._ticks)]
        end_hz = float(final.frequency_hz.mean()) + final.agc_to_go_hz(self._grid)

        # Noise leaves the band now and then, if given long enough, and that unsettles nothing.
        near = _after_last_beyond(
            hz, end_hz, self._band_hz + 5 * wander_hz(final.jitter_hz, step_s)
        )
        stay = max(tick_from(FINAL_S, step_s), _LEAST_STAY_TICKS) + 1
        # A stay that is long in coming is only a lull in the noise.
        patience = max(near, tick_from(_FORESEEN_S, step_s))
        waited = _first_stay(hz[near : near + patience + stay], end_hz, self._band_hz, stay)
        if waited is None or len(hz) < (1 + _LEAST_STAY_SHARE) * (near + waited):
            return None
        return round((first + near + waited) * step_s - disturbed_s, 9) if near + waited else 0.0


def _after_last_beyond(hz: Floats, centre_hz: float, band_hz: float) -> int:
    """Return the row from which frequency never leaves a band."""
    for start in reversed(range(0, len(hz), _CHUNK_TICKS)):
        beyond = np.flatnonzero(abs(hz[start : start + _CHUNK_TICKS] - centre_hz) > band_hz)
        if len(beyond):
            return start + int(beyond[-1]) + 1
    return 0


def _first_stay(hz: Floats, centre_hz: float, band_hz: float, stay: int) -> int | None:
    """Return the first row from which frequency is in a band for `stay` rows."""
    entered = 0
    while entered + stay <= len(hz):
        outside = _after_last_beyond(hz[entered : entered + stay], centre_hz, band_hz)
        if not outside:
            return entered
        entered += outside
    return None
