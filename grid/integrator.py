"""Exact integration of a plant that is linear between its switchings.

`Integrator` finds each switching. From one to the next, compiled code can take the ticks by
itself, with the arrays of a `LinearSegment` and the rules here.
"""

import math
from copy import copy
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import expm

from loadside.basics.arrays import Flags, Floats
from loadside.basics.rules import rule
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.grid.circuit import (
    FREQUENCY,
    IMBALANCE,
    INFERRED,
    NOISE,
    RELIEF,
    SLOPE,
    Circuit,
    Remark,
    Wiring,
    is_positive,
)

# A diverging run is held here, well short of overflow in whatever reads it.
RUNAWAY_HZ = 1e6
# Limits and thresholds are checked this often, and a crossing is then found to the instant.
_LONGEST_SUBSTEP_S = 0.1
_CACHE_BYTES = 64_000_000
# With more states than this, a matrix exponential is too costly for a mode that may not last.
_LARGE = 60


class TickTransition(NamedTuple):
    """What takes a state through one tick, valid until a limiter or a relay switches."""

    state: Floats
    step: Floats  # the transition matrix of one sub-step
    comparisons: Floats  # a row for each signal whose sign decides the equations
    expected: Flags  # which of those are positive
    substep_hz: Floats  # the deviation after each sub-step of the last tick
    trial: Floats  # scratch space for two states, and for the sub-steps' deviations


class LinearSegment(NamedTuple):
    """A transition and its inputs, for the ticks from `first` to `last`."""

    transition: TickTransition
    first: int
    last: int
    noise_mw: Floats
    inferred_mw: Floats
    knot_ticks: Floats  # where the events' imbalance jumps or bends
    knot_mw: Floats
    knot_mw_per_s: Floats
    knots_passed: Floats  # an array of one number, so that compiled code can count it up
    outputs: Floats
    nominal_hz: float


@rule
def dot(row: Floats, vector: Floats) -> float:
    """For so few terms, a call to BLAS would cost more than the sum."""
    total = 0.0
    for j in range(len(vector)):
        total += row[j] * vector[j]
    return total


@rule
def take_tick(transition: TickTransition) -> bool:
    """Move the state on by a tick. If anything switches, change nothing, and return False."""
    size, substeps = len(transition.state), len(transition.substep_hz)
    now, substep_hz = transition.state, transition.trial[2]
    for substep in range(substeps):
        after = transition.trial[substep % 2, :size]
        for i in range(size):
            after[i] = dot(transition.step[i], now)
        for k in range(len(transition.expected)):
            if is_positive(dot(transition.comparisons[k], after)) != transition.expected[k]:
                return False
        if not abs(after[FREQUENCY]) < RUNAWAY_HZ:
            return False
        now, substep_hz[substep] = after, after[FREQUENCY]
    for i in range(size):
        transition.state[i] = now[i]
    for substep in range(substeps):
        transition.substep_hz[substep] = substep_hz[substep]
    return True


@rule
def advance_segment(
    segment: LinearSegment, tick: int, relief_mw: float, samples: Floats, column: int
) -> bool:
    """Write the sample of the tick before, and go on to this one, if nothing switches."""
    state, substep_hz = segment.transition.state, segment.transition.substep_hz
    outputs = segment.outputs
    state[RELIEF] = relief_mw
    for k in range(len(outputs)):
        samples[k, column] = dot(outputs[k], state)
    for substep in range(len(substep_hz) - 1):
        samples[len(outputs) + substep, column] = segment.nominal_hz + substep_hz[substep]
    if tick > segment.last or not take_tick(segment.transition):
        return False

    state[NOISE] = segment.noise_mw[tick - segment.first]
    state[INFERRED] = segment.inferred_mw[tick - segment.first]
    knot = int(segment.knots_passed[0])
    if segment.knot_ticks[knot] == tick:
        state[IMBALANCE], state[SLOPE] = segment.knot_mw[knot], segment.knot_mw_per_s[knot]
        segment.knots_passed[0] += 1
    return True


def substeps_per_tick(step_s: float) -> int:
    """Return into how many equal sub-steps a tick is cut, so that none is too long."""
    substeps = max(math.ceil(step_s / _LONGEST_SUBSTEP_S - 1e-9), 1)
    while INSTANTS_PER_TICK % substeps:
        substeps += 1
    return substeps


class LinearMode:
    """The linear equations that hold while no limit, dead band or relay switches."""

    def __init__(self, circuit: Circuit, outputs: Floats) -> None:
        self.rates, self.outputs = circuit.matrix(), outputs
        self.pins, self.remarks = circuit.pins, circuit.remarks
        self.comparisons = np.reshape(circuit.comparisons, (-1, len(circuit.state)))
        self.expected = self.outcomes(circuit.state)  # the mode lasts for as long as these do
        self.steps: dict[int, Floats] = {}  # transition matrices, by their number of instants
        self.successors: dict[bytes, LinearMode] = {}  # by the outcomes with which this one ended
        # Once this many terms of Taylor series are spent, the exponential would have been cheaper.
        self._terms_left = 10 * len(self.rates) if len(self.rates) > _LARGE else 0

    def taylor_step(self, state: Floats, time_s: float) -> Floats | None:
        """Advance one state by the exponential's series, unless that is costly or inexact."""
        if self._terms_left <= 0:
            return None
        term, total, scale = state, state.copy(), abs(state).max()
        for order in range(1, 40):
            self._terms_left -= 1
            term = self.rates.dot(term) * (time_s / order)
            total += term
            size = abs(term).max() / scale
            if size < 1e-17:
                return total
            if size > 100:  # terms this large would cancel, and leave rounding error
                break
        return None

    def outcomes(self, state: Floats) -> bytes:
        """Return how each of the mode's comparisons comes out in a state."""
        outcomes: bytes = is_positive(self.comparisons.dot(state)).tobytes()
        return outcomes


class Integrator:
    """Advances a plant's state in whole instants, switching between its linear modes."""

    def __init__(self, wiring: Wiring, state: Floats, instant_s: float) -> None:
        self._wiring, self.state, self.instant_s = wiring, state, instant_s
        self.now = 0
        self.substep = INSTANTS_PER_TICK // substeps_per_tick(instant_s * INSTANTS_PER_TICK)
        self._modes: dict[bytes, LinearMode] = {}
        self._cached_bytes = 0
        self._remark_times: dict[Remark, tuple[int, int]] = {}
        self._entered = 0
        self.mode = self._present_mode()

    def copy(self) -> Self:
        """Return a copy of an integrator that has not yet run, which shares its matrices."""
        other, mode = copy(self), copy(self.mode)
        if len(self.state) <= _LARGE:
            self.step(self.substep)  # worked out once here, for every copy
        mode.steps, mode.successors = dict(self.mode.steps), {}
        other.state, other.mode, other._modes = self.state.copy(), mode, {mode.expected: mode}
        return other

    def transition(self, substep_hz: Floats) -> TickTransition | None:
        """Return the present mode for compiled code, which then changes `state` in place.

        A large plant has none, since BLAS steps it faster.
        """
        if len(self.state) > _LARGE:
            return None
        return TickTransition(
            state=self.state,
            step=self.step(self.substep),
            comparisons=self.mode.comparisons,
            expected=np.frombuffer(self.mode.expected, dtype=bool),
            substep_hz=substep_hz,
            trial=np.empty((3, max(len(self.state), len(substep_hz)))),
        )

    def run(self, to: int) -> None:
        """Integrate to an instant, with the inputs held."""
        if not self.mode.expected:  # there is nothing that could switch
            self.state = self._after(to - self.now)
            self.now = to
        while self.now < to:
            span = min(to - self.now, self.substep)
            state = self._after(span)
            if self.mode.outcomes(state) == self.mode.expected:
                self.state = state
                self.now += span
            else:
                self._switch_within(span)

    def step(self, span: int) -> Floats:
        """Return the matrix that takes the state through some instants in the present mode."""
        mode = self.mode
        step = mode.steps.get(span)
        if step is None:
            if span > 1 and span.bit_count() == 1:  # a power of two, as bisection asks for
                half = self.step(span // 2)
                step = half @ half
            else:
                step = np.ascontiguousarray(expm(mode.rates * (span * self.instant_s)))
                still = ~mode.rates.any(axis=1)
                step[still] = np.eye(len(step))[still]  # or rounding would move the constant states
            self._make_room(step.nbytes)
            mode.steps[span] = step
        return step

    def rewire(self, wiring: Wiring) -> None:
        """Go on under other equations for the same states, as after a trip."""
        self._wiring, self._modes = wiring, {}
        self._enter(self._present_mode())

    def remark_times(self) -> dict[Remark, tuple[int, int]]:
        """Return the first instant at which each remark held, and for how many in all."""
        remark_times = dict(self._remark_times)
        for remark in self.mode.remarks:
            first, length = remark_times.get(remark, (self._entered, 0))
            remark_times[remark] = first, length + self.now - self._entered
        return remark_times

    def warnings(self) -> list[str]:
        """Return a sentence for each limit that was met and each relay that acted."""
        alike: dict[str, list[str]] = {}
        for (subject, predicate), (first, length) in self.remark_times().items():
            alike.setdefault(predicate, []).append(
                f"{subject[0].upper()}{subject[1:]} {predicate} from "
                f"{first * self.instant_s:.6g} s, for {length * self.instant_s:.4g} s in all."
            )
        words = []
        for sentences in alike.values():
            if len(sentences) > 3:
                sentences = [f"{sentences[0]} {len(sentences) - 1} others followed."]
            words += sentences
        return words

    def _after(self, span: int) -> Floats:
        """Return the state after some instants, if the mode were to last."""
        step = self.mode.steps.get(span)
        if step is None:
            summed = self.mode.taylor_step(self.state, span * self.instant_s)
            if summed is not None:
                return summed
            step = self.step(span)
        state: Floats = step.dot(self.state)
        return state

    def _switch_within(self, span: int) -> None:
        """Go to the instant within a span at which the mode ends, by bisection, and switch."""
        mode, done = self.mode, 0
        for power in reversed(range(span.bit_length())):
            part = 1 << power
            if done + part < span:
                state = self._after(part)
                if mode.outcomes(state) == mode.expected:
                    self.state, done = state, done + part
        self.state = self._after(1)
        self.now += done + 1

        outcomes = mode.outcomes(self.state)
        successor = mode.successors.get(outcomes)
        if successor is None or successor.outcomes(self.state) != successor.expected:
            successor = mode.successors[outcomes] = self._present_mode()
        self._enter(successor)

    def _enter(self, mode: LinearMode) -> None:
        self._remark_times, self._entered = self.remark_times(), self.now
        self.mode = mode
        for index, value in mode.pins.items():
            self.state[index] = value

    def _present_mode(self) -> LinearMode:
        """Wire the plant around the present state, and return the mode that results."""
        circuit = Circuit(self.state)
        mode = LinearMode(circuit, self._wiring(circuit))
        if mode.expected not in self._modes:
            self._make_room(mode.rates.nbytes + mode.comparisons.nbytes)
        # The outcomes so far decide which comparison is next, so together they name the mode.
        return self._modes.setdefault(mode.expected, mode)

    def _make_room(self, size: int) -> None:
        """Count some bytes into the cache of modes, and empty it if it is full."""
        self._cached_bytes += size
        if self._cached_bytes > _CACHE_BYTES:
            for mode in (self.mode, *self._modes.values()):
                mode.steps.clear()
                mode.successors.clear()
            self._modes, self._cached_bytes = {}, size
