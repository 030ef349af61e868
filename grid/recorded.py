"""A recording of frequency as a smooth curve, and the imbalance that explains it on a grid."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq

from loadside.basics.arrays import Flags, Floats
from loadside.basics.compiler import kernel
from loadside.basics.rules import rule
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.grid.circuit import FREQUENCY, INFERRED
from loadside.grid.events import FrequencySeries
from loadside.grid.integrator import Integrator, LinearMode, TickTransition, dot, take_tick
from loadside.grid.linear import linear_model
from loadside.grid.plant import steady_state, wiring
from loadside.grid.schedule import series
from loadside.grid.schema import MODEL_RANGE, GridSettings

_PROMISED_HZ = 0.002  # a run that misses a sample by more is warned
_AIM_HZ = 1e-6  # how closely the inferred imbalance meets the curve at each tick
_BLOCK_TICKS = 1 << 16


class RecordedCurve:
    """The deviation from nominal through every sample, never overshooting one, and held beyond."""

    def __init__(self, measured: FrequencySeries, nominal_hz: float) -> None:
        time_s, frequency_hz = series(measured.time_s, measured.frequency_hz, "the recording")
        if len(time_s) < 2 or (np.diff(time_s) <= 0).any():
            raise ValueError("the recording needs two samples or more, at times that rise")
        self.time_s, self.deviation_hz = time_s, frequency_hz - nominal_hz
        if abs(typical := np.median(self.deviation_hz)) > MODEL_RANGE * nominal_hz:
            raise ValueError(
                f"the recording lies around {nominal_hz + typical:.4g} Hz, "
                f"but grid.nominal_hz is {nominal_hz:g}"
            )
        # A level point at each end makes the curve start and finish in balance.
        self._curve = PchipInterpolator(
            np.r_[time_s[0] - 1, time_s, time_s[-1] + 1], np.pad(self.deviation_hz, 1, mode="edge")
        )

    def at(self, time_s: ArrayLike) -> Floats:
        """Return the deviation at some times."""
        deviation_hz: Floats = self._curve(np.clip(time_s, self.time_s[0], self.time_s[-1]))
        return deviation_hz

    def last_tick(self, step_s: float) -> int:
        """Return the first tick that is not before the last sample."""
        return max(int(np.ceil(self.time_s[-1] / step_s - 1e-6)), 0)

    def traced_hz(self, step_s: float) -> Floats:
        """Return each sample as it is read off the line between the ticks on either side."""
        before_s = np.floor(self.time_s / step_s) * step_s
        share = (self.time_s - before_s) / step_s
        return (1 - share) * self.at(before_s) + share * self.at(before_s + step_s)

    def warnings(self, step_s: float, ticks: int) -> list[str]:
        """Say where a run that plays it straight to the loads would not follow it."""
        warnings = self.miss_warnings(self.traced_hz(step_s), step_s, ticks)
        if self.last_tick(step_s) < ticks:
            warnings.append(
                f"The recording ends at {self.time_s[-1]:.10g} s, and its last frequency is then "
                "held, which counts in every figure: leave out duration_s to end there."
            )
        return warnings

    def miss_warnings(self, traced_hz: Floats, step_s: float, ticks: int) -> list[str]:
        """Warn if a run, which passes the samples at `traced_hz`, is too coarse to follow them."""
        within = (self.time_s >= 0) & (self.time_s <= ticks * step_s)
        miss_hz = abs(traced_hz - self.deviation_hz) * within
        if miss_hz.max() <= _PROMISED_HZ:
            return []
        round_steps_s = [digit / 10**power for power in range(7) for digit in (5, 2, 1)]
        for finer_s in round_steps_s:
            if finer_s < step_s and self._follows(finer_s, within):
                break
        return [
            f"At step_s = {step_s:g} the run misses the recording by up to "
            f"{1000 * miss_hz.max():.1f} mHz, at {self.time_s[miss_hz.argmax()]:.10g} s. "
            f"With step_s = {finer_s:g} its ticks follow the samples within 2 mHz."
        ]

    def _follows(self, step_s: float, samples: Flags) -> bool:
        return bool(abs(self.traced_hz(step_s) - self.deviation_hz)[samples].max() <= _PROMISED_HZ)


@dataclass(frozen=True, eq=False)
class Inference:
    """Where the grid starts, and the change in generation to hold over each tick."""

    start_hz: float
    change_mw: Floats
    notes: list[str]
    warnings: list[str]


def infer(grid: GridSettings, measured: FrequencySeries, step_s: float, ticks: int) -> Inference:
    """Steer the grid, with no relief and no noise, along the recording, a tick at a time."""
    recorded = RecordedCurve(measured, grid.nominal_hz)
    time_s = recorded.time_s
    a, b = linear_model(grid).discretise(step_s)
    if abs(np.linalg.eigvals(a - np.outer(b, a[0]) / b[0])).max() >= 1:
        raise ValueError(
            f"step_s = {step_s:g} is too long to infer a recording's imbalance on this grid: "
            "it would ring; shorten the step"
        )

    start_hz = float(recorded.at(0.0))
    covered = min(recorded.last_tick(step_s), ticks) + 1
    integrator = Integrator(wiring(grid), steady_state(grid, start_hz), step_s / INSTANTS_PER_TICK)
    change_mw, traced_hz = np.empty(ticks + 1), recorded.deviation_hz.copy()
    for first in range(0, covered, _BLOCK_TICKS):
        end = min(first + _BLOCK_TICKS, covered)
        tick_s = np.arange(first, end + 1) * step_s
        path_hz = recorded.at(tick_s)
        _steer_along(integrator, path_hz, change_mw[first:end])
        samples = slice(*np.searchsorted(time_s, tick_s[[0, -1]]))
        traced_hz[samples] = np.interp(time_s[samples], tick_s, path_hz)
    change_mw[covered:] = change_mw[covered - 1]

    notes = []
    if covered <= ticks:
        notes.append(f"The recording ends at {time_s[-1]:.10g} s; its last imbalance is then held.")
    warnings = recorded.miss_warnings(traced_hz, step_s, ticks)
    if any(subject.startswith("shedding") for subject, _ in integrator.remark_times()):
        warnings.append(
            "The recording trips grid.shedding. Any error in a stage's size or time is inferred as "
            "imbalance, which the fleet then meets even where its own run does not trip. To see "
            "if a fleet avoids the trip, replay without grid.shedding, and end before the trip."
        )
    return Inference(start_hz, change_mw, notes, warnings)


def _steer_along(integrator: Integrator, path_hz: Floats, change_mw: Floats) -> None:
    """Find each tick's imbalance. `path_hz` has the aims, and is left with what was reached."""
    path_hz[0] = integrator.state[FREQUENCY]
    substep_hz, tick = np.empty(INSTANTS_PER_TICK // integrator.substep), 0
    while tick < len(change_mw):
        if transition := integrator.transition(substep_hz):
            row = integrator.step(INSTANTS_PER_TICK)[FREQUENCY]
            taken = _steer_until_switch(transition, row, path_hz[tick + 1 :], change_mw[tick:])
            integrator.now += taken * INSTANTS_PER_TICK
            tick += taken
        if tick < len(change_mw):
            change_mw[tick] = _steer(integrator, path_hz[tick + 1])
            tick += 1
            path_hz[tick] = integrator.state[FREQUENCY]


@rule
def _needed_mw(row: Floats, state: Floats, target_hz: float) -> float:
    """Return the imbalance that ends a tick at a frequency, if nothing switches."""
    return float(state[INFERRED] + (target_hz - dot(row, state)) / row[INFERRED])


@kernel
def _steer_until_switch(
    transition: TickTransition, row: Floats, target_hz: Floats, change_mw: Floats
) -> int:
    """Steer until something switches, and return how many ticks were taken."""
    state = transition.state
    for tick in range(len(change_mw)):
        before_mw = state[INFERRED]
        state[INFERRED] = change_mw[tick] = _needed_mw(row, state, target_hz[tick])
        if not take_tick(transition):
            state[INFERRED] = before_mw
            return tick
    return len(change_mw)


def _steer(integrator: Integrator, target_hz: float) -> float:
    """Advance a tick under the imbalance that ends it at a frequency, and return that."""
    row = integrator.step(INSTANTS_PER_TICK)[FREQUENCY]
    hz_per_mw, state = row[INFERRED], integrator.state
    guess = _needed_mw(row, state, target_hz)
    miss = partial(_miss, integrator, state, integrator.mode, integrator.now, target_hz)
    error = miss(guess)
    if abs(error) <= _AIM_HZ:
        return guess

    # Something switched within the tick, so the answer has to be searched for.
    for doubling in range(1, 40):
        beyond = guess - 2**doubling * error / hz_per_mw
        if miss(beyond) * error <= 0:
            guess = brentq(miss, guess, beyond, xtol=abs(_AIM_HZ / hz_per_mw), disp=False)
            break
    miss(guess)
    return guess


def _miss(
    integrator: Integrator,
    state: Floats,
    mode: LinearMode,
    now: int,
    target_hz: float,
    change_mw: float,
) -> float:
    """Play a tick from its start, and return how far above the target it ends."""
    integrator.state, integrator.mode, integrator.now = state.copy(), mode, now
    integrator.state[INFERRED] = change_mw
    integrator.run(now + INSTANTS_PER_TICK)
    return float(integrator.state[FREQUENCY] - target_hz)
