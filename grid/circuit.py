"""The blocks from which the plant's equations are written: lags, limits and comparisons.

A signal is a row of weights on the state, so signals add and scale as they do on paper.
A comparison looks at the present state, takes one branch and is remembered. The equations
that result are linear, and hold until one of those comparisons comes out differently.
"""

from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np

from loadside.basics.arrays import Floats
from loadside.basics.rules import rule

Signal = Floats
Remark = tuple[str, str]  # a subject, and what is said of it

# The states that every plant has. Those after FREQUENCY are inputs: a constant 1, the loads'
# relief, the events' imbalance with its slope, a recording's imbalance, and the noise.
FREQUENCY, ONE, RELIEF, IMBALANCE, SLOPE, INFERRED, NOISE = range(7)
FIRST_FREE = 7

UNLIMITED = (-inf, inf)


@rule
def is_positive(value: Any) -> Any:
    """A signal within rounding of zero must not flip a comparison back and forth."""
    return value > 1e-12


class Circuit:
    """The equations that hold around one state.

    With `linear`, limits and dead bands are left out. With `settle`, each lag is also put at
    rest on its input, which writes the steady state into `state`.
    """

    def __init__(self, state: Floats, *, linear: bool = False, settle: bool = False) -> None:
        self.state, self.linear, self.settle = state, linear, settle
        self.size = FIRST_FREE
        self.rates: dict[int, Signal] = {}
        self.comparisons: list[Signal] = []
        self.pins: dict[int, float] = {}  # states that are set on entering this branch
        self.remarks: list[Remark] = []
        self.subject = ""
        self.one = self.signal(ONE)
        self.zero = 0 * self.one

    def signal(self, index: int) -> Signal:
        """Return one state as a signal."""
        row = np.zeros(len(self.state))
        row[index] = 1
        return row

    def new_state(self) -> tuple[int, Signal]:
        """Add a state. Every branch must add the same states in the same order."""
        self.size += 1
        return self.size - 1, self.signal(self.size - 1)

    def remark(self, predicate: str) -> None:
        """Say something of the present subject, for as long as this branch holds."""
        self.remarks.append((self.subject, predicate))

    def positive(self, signal: Signal) -> bool:
        """Return whether a signal is above zero now, and watch for that to change."""
        self.comparisons.append(signal)
        return bool(is_positive(signal.dot(self.state)))

    def clip(self, signal: Signal, low: float, high: float, remark: str = "") -> Signal:
        """Hold a signal between two bounds."""
        for bound, sign in (high, 1), (low, -1):
            if self._applies(bound) and self.positive(sign * (signal - bound * self.one)):
                if remark:
                    self.remark(remark)
                return bound * self.one
        return signal

    def dead_band(self, signal: Signal, width: float) -> Signal:
        """Return the part of a signal that lies beyond ±width."""
        return signal if self.linear or not width else signal - self.clip(signal, -width, width)

    def lag(
        self,
        signal: Signal,
        time_s: float,
        limits: tuple[float, float] = UNLIMITED,
        rates: tuple[float, float] = UNLIMITED,
    ) -> Signal:
        """Apply 1/(1 + sT), with limits on the output, without wind-up, and on its rate."""
        if not time_s:
            return self.clip(signal, *limits, "was at its limit")
        index, output = self.new_state()
        if self.settle:
            self.state[index] = np.clip(signal.dot(self.state), *limits)
        self.integrate(index, (signal - output) / time_s, limits, rates)
        return output

    def lead_lag(self, signal: Signal, lead_s: float, lag_s: float) -> Signal:
        """Apply (1 + s lead)/(1 + s lag)."""
        if lead_s == lag_s:
            return signal
        lagged = self.lag(signal, lag_s)
        return lagged + lead_s / lag_s * (signal - lagged)

    def integrate(
        self,
        index: int,
        rate: Signal,
        limits: tuple[float, float] = UNLIMITED,
        rates: tuple[float, float] = UNLIMITED,
    ) -> None:
        """Give a state its rate of change. It stops at a limit until the rate turns back."""
        for bound, sign in zip(limits, (-1, 1), strict=True):
            if (
                self._applies(bound)
                and not self.positive(sign * (bound * self.one - self.signal(index)))
                and self.positive(sign * rate)
            ):
                self.pins[index] = bound
                self.remark("was at its limit")
                return
        self.rates[index] = self.clip(rate, *rates, "was at its rate limit")

    def matrix(self) -> Floats:
        """Return A in state' = A state."""
        matrix = np.zeros((len(self.state), len(self.state)))
        for index, rate in self.rates.items():
            matrix[index] = rate
        return matrix

    def _applies(self, bound: float) -> bool:
        return not self.linear and abs(bound) < inf


# Writes a plant's equations into a circuit, and returns the signals that it shows.
Wiring = Callable[[Circuit], Floats]
