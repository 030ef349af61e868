"""A plant between its switchings, as arrays and rules that compiled code can step."""

from typing import NamedTuple

from loadside.basics.arrays import Flags, Floats
from loadside.basics.rules import rule
from loadside.grid.circuit import (
    FREQUENCY,
    IMBALANCE,
    INFERRED,
    NOISE,
    RELIEF,
    SLOPE,
    is_positive,
)

# A diverging run is held here, well short of overflow in whatever reads it.
RUNAWAY_HZ = 1e6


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
