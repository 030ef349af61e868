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


class Stride(NamedTuple):
    """What takes a state through a whole tick, for as long as no comparison changes."""

    state: Floats
    step: Floats  # the matrix of one look
    comparisons: Floats
    expected: Flags
    looked_hz: Floats  # the deviation at each look of the last tick, ending with the tick itself
    trial: Floats  # room for two states, and for the looks


class Coast(NamedTuple):
    """A stride with its inputs, from the tick `first` up to the tick `last`."""

    stride: Stride
    first: int
    last: int
    noise_mw: Floats
    inferred_mw: Floats
    knot_ticks: Floats  # where the events' imbalance jumps or bends
    knot_mw: Floats
    knot_mw_per_s: Floats
    knots_passed: Floats  # one number, which the rules count up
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
def take_stride(stride: Stride) -> bool:
    """Move the state on by a tick. If anything switches, change nothing, and return False."""
    size, looks = len(stride.state), len(stride.looked_hz)
    now, looked_hz = stride.state, stride.trial[2]
    for look in range(looks):
        after = stride.trial[look % 2, :size]
        for i in range(size):
            after[i] = dot(stride.step[i], now)
        for k in range(len(stride.expected)):
            if is_positive(dot(stride.comparisons[k], after)) != stride.expected[k]:
                return False
        if not abs(after[FREQUENCY]) < RUNAWAY_HZ:
            return False
        now, looked_hz[look] = after, after[FREQUENCY]
    for i in range(size):
        stride.state[i] = now[i]
    for look in range(looks):
        stride.looked_hz[look] = looked_hz[look]
    return True


@rule
def coast_to(coast: Coast, tick: int, relief_mw: float, samples: Floats, column: int) -> bool:
    """Write the sample of the tick before, and go on to this one, if nothing switches."""
    state, looked_hz, outputs = coast.stride.state, coast.stride.looked_hz, coast.outputs
    state[RELIEF] = relief_mw
    for k in range(len(outputs)):
        samples[k, column] = dot(outputs[k], state)
    for look in range(len(looked_hz) - 1):
        samples[len(outputs) + look, column] = coast.nominal_hz + looked_hz[look]
    if tick > coast.last or not take_stride(coast.stride):
        return False

    state[NOISE] = coast.noise_mw[tick - coast.first]
    state[INFERRED] = coast.inferred_mw[tick - coast.first]
    knot = int(coast.knots_passed[0])
    if coast.knot_ticks[knot] == tick:
        state[IMBALANCE], state[SLOPE] = coast.knot_mw[knot], coast.knot_mw_per_s[knot]
        coast.knots_passed[0] += 1
    return True
