"""A recording or a test signal, played straight to loads that cannot move it."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from loadside.basics.arrays import Floats
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.grid.circuit import FIRST_FREE, FREQUENCY, INFERRED, ONE, RELIEF
from loadside.grid.events import SignalEvent
from loadside.grid.integrator import LinearSegment, TickTransition
from loadside.grid.interface import TRACES, Grid, PowerSystem
from loadside.grid.schema import GridSettings

_DECIMALS = 9  # of a time, so that the tick at 3 × 0.7 s meets a step at 2.1 s
_MOST_MISSED_HZ = 0.02


class Waveform(Protocol):
    """Frequency as a function of time."""

    def at(self, time_s: ArrayLike) -> Floats:
        """Return the deviation from nominal at some times."""

    def warnings(self, step_s: float, ticks: int) -> list[str]:
        """Say where a run of such ticks would not follow it."""


class Polyline:
    """A signal's deviation from nominal. At the time of a step it has the later value."""

    def __init__(self, signal: SignalEvent, nominal_hz: float) -> None:
        time_s, frequency_hz = np.array(signal.points).T
        self._time_s, self._deviation_hz = time_s.round(_DECIMALS), frequency_hz - nominal_hz

    def at(self, time_s: ArrayLike) -> Floats:
        """Return the deviation at some times."""
        times = np.asarray(time_s).round(_DECIMALS)
        deviation_hz: Floats = np.interp(times, self._time_s, self._deviation_hz)
        return deviation_hz

    def warnings(self, step_s: float, ticks: int) -> list[str]:
        """Warn of a turn that goes beyond the ticks around it, which no load can see."""
        before_s = np.floor(self._time_s / step_s + 1e-9) * step_s
        seen_hz = self.at(np.add.outer([-step_s, 0, step_s], before_s))
        nearest_hz = self._deviation_hz.clip(seen_hz.min(axis=0), seen_hz.max(axis=0))
        missed_hz = abs(self._deviation_hz - nearest_hz)
        missed_hz[self._time_s > ticks * step_s] = 0
        if missed_hz.max() <= _MOST_MISSED_HZ:
            return []
        return [
            f"At step_s = {step_s:g} the ticks miss the signal's turn at "
            f"{self._time_s[missed_hz.argmax()]:.10g} s by {1000 * missed_hz.max():.0f} mHz: "
            "shorten step_s."
        ]


@dataclass(frozen=True, eq=False, kw_only=True)
class Playback(PowerSystem):
    """A grid of which only the frequency is known. Its signals are 0, but for that and relief."""

    waveform: Waveform
    step_s: float
    deviation_hz: Floats  # at each tick, and at one more

    def start(self, noise: np.random.Generator | None) -> "PlaybackRun":
        return PlaybackRun(self)


def playback(settings: GridSettings, waveform: Waveform, step_s: float, ticks: int) -> Playback:
    """Sample a recording or a signal at a run's ticks."""
    deviation_hz = waveform.at(np.arange(ticks + 2) * step_s)
    return Playback(
        settings=settings,
        signals=dict.fromkeys(TRACES, 1),
        closed_loop=False,
        start_hz=deviation_hz.item(0),
        warnings=tuple(waveform.warnings(step_s, ticks)),
        waveform=waveform,
        step_s=step_s,
        deviation_hz=deviation_hz,
    )


class PlaybackRun(Grid):
    """One run through a waveform."""

    def __init__(self, system: Playback) -> None:
        self._system, self._now = system, 0
        self.deviation_hz, self.relief_mw = np.array([system.start_hz]), np.zeros(1)
        self._outputs = np.zeros((len(TRACES), FIRST_FREE))
        self._outputs[TRACES.index("frequency_hz"), FREQUENCY] = 1
        self._outputs[TRACES.index("frequency_hz"), ONE] = system.settings.nominal_hz
        self._outputs[TRACES.index("relief_mw"), RELIEF] = 1
        self._no_noise_mw = np.zeros(len(system.deviation_hz))

    def advance(self, to: int) -> None:
        system, self._now = self._system, to
        tick, rest = divmod(to, INSTANTS_PER_TICK)
        if rest:
            self.deviation_hz[0] = system.waveform.at(to / INSTANTS_PER_TICK * system.step_s)
        else:
            self.deviation_hz[0] = system.deviation_hz[tick]

    def sample(self) -> Floats:
        return self._outputs @ self._state()

    def linear_segment(self) -> LinearSegment:
        """A tick's input is the next tick's frequency, and a step does nothing but copy it."""
        tick = self._now // INSTANTS_PER_TICK
        next_hz = self._system.deviation_hz[tick + 1 :]
        state, step = self._state(), np.zeros((FIRST_FREE, FIRST_FREE))
        state[INFERRED] = next_hz[0]
        step[FREQUENCY, INFERRED] = step[ONE, ONE] = 1
        transition = TickTransition(
            state=state,
            step=step,
            comparisons=np.empty((0, FIRST_FREE)),
            expected=np.frombuffer(b"", dtype=bool),  # read-only, as the engine was compiled for
            substep_hz=np.empty(1),
            trial=np.empty((3, FIRST_FREE)),
        )
        return LinearSegment(
            transition=transition,
            first=tick,
            last=tick + len(next_hz) - 1,
            noise_mw=self._no_noise_mw,
            inferred_mw=next_hz,
            knot_ticks=np.array([np.inf]),
            knot_mw=np.zeros(1),
            knot_mw_per_s=np.zeros(1),
            knots_passed=np.zeros(1),
            outputs=self._outputs,
            nominal_hz=float(self._system.settings.nominal_hz),
        )

    def resume(self, segment: LinearSegment, tick: int) -> None:
        self.advance(tick * INSTANTS_PER_TICK)

    def adopt(self, system: Playback) -> None:
        """No event can be added that would change what is played."""

    def warnings(self) -> list[str]:
        return []

    def _state(self) -> Floats:
        state = np.zeros(FIRST_FREE)
        state[FREQUENCY] = self.deviation_hz.item()
        state[ONE] = 1
        state[RELIEF] = self.relief_mw.item()
        return state
