"""One exact step of a linearised case, in which its limits are kept."""

from typing import NamedTuple

import numpy as np

from loadside.basics.arrays import Floats
from loadside.basics.compiler import kernel
from loadside.basics.rules import clip
from loadside.grid.network.linearised.model import Response
from loadside.grid.network.linearised.plant import CasePlant, Correction
from loadside.grid.network.linearised.products import add_rows

_PASSES, _SETTLED = 8, 1e-7
_LEAST_GAIN = 0.1


class State(NamedTuple):
    """The changes in the states, the response to them, and what the limits did in the last step."""

    x: Floats
    response: Response
    excess: Floats  # of each limiter, and then how far each held state was pushed back


class TimeStep:
    """A step gives the next x, and the signals that have limits.

    Those are each limiter's mean input over the step, and each held state's value at its end. A
    signal that passes its bounds adds a forcing, constant over the step, that brings it back.
    """

    def __init__(self, plant: CasePlant, span_s: float) -> None:
        self._plant, self._span_s = plant, span_s
        _, psi, mean_per_rate = plant.model.transition(span_s)
        size, limiters, held = len(psi), len(mean_per_rate), plant.held
        self._size = size
        per_rate = np.vstack([psi, mean_per_rate]).T
        # Reading it is most of a large case's step. It gives only changes, so seven digits do.
        self._per_rate = np.ascontiguousarray(per_rate, dtype=np.float32)

        of_excess = plant.per_excess.motion[:, :size] @ per_rate
        of_excess[:, size:] += plant.per_excess.motion[:, size:]
        of_limits = np.vstack([of_excess, per_rate[held] / psi[held, held, None]])
        self._signals = np.append(size + np.arange(limiters), held)
        self._moves = np.ascontiguousarray(of_limits[:, :size])
        self._coupling = np.ascontiguousarray(of_limits[:, self._signals])

        # A limiter's effect on its own input is solved for, and the others' by iteration.
        own: Floats = self._coupling.diagonal().copy()
        own[limiters:] = 0
        np.fill_diagonal(self._coupling, 0)
        inside: Floats = np.append(plant.full.limiters.usually_inside, np.ones(len(held)))
        input_gain = np.maximum(1 - own * (1 - inside), _LEAST_GAIN)
        self._limits = inside, input_gain, np.maximum(1 + own * inside, _LEAST_GAIN)

    def take(self, state: State, power: Response, correction: Correction) -> State:
        """Return the next state."""
        plant, size = self._plant, self._size
        ahead = state.response.motion + power.motion + correction.response.motion
        rate = ahead[:size].copy()
        ahead[:size] = state.x
        ahead[size:] += plant.limited_at_point
        low, high = correction.bounds(state.x[plant.held], self._span_s)
        add_rows(rate, self._per_rate, ahead)

        x, signals, excess = ahead[:size], ahead[self._signals], state.excess.copy()
        add_rows(excess, self._coupling, signals)
        _keep_limits(signals, excess, self._coupling, low, high, *self._limits)
        add_rows(excess, self._moves, x)
        return State(x, plant.model.of_states(x), excess)


@kernel
def _keep_limits(
    signals: Floats,
    excess: Floats,
    coupling: Floats,
    low: Floats,
    high: Floats,
    inside: Floats,
    input_gain: Floats,
    excess_gain: Floats,
) -> None:
    """Update each limit's excess in turn, and what it does to the others, until they settle."""
    for _ in range(_PASSES):
        largest = 0.0
        for k in range(len(excess)):
            value = signals[k] / input_gain[k]
            new = (clip(value, low[k], high[k]) - inside[k] * value) / excess_gain[k]
            change, excess[k] = new - excess[k], new
            if change != 0:
                largest = max(largest, abs(change))
                for other in range(len(signals)):
                    signals[other] += change * coupling[k, other]
        if largest < _SETTLED:
            return
