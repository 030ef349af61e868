"""The blocks from which the plant's equations are written: lags, limits and comparisons.

A signal is a row of weights on the state, so signals add and scale as they do on paper.
A comparison looks at the present state, takes one branch and is remembered. The equations
that result are linear, and hold until one of those comparisons comes out differently.
"""

from collections.abc import Callable, Sequence
from math import inf
from typing import Any, NamedTuple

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
        self.watches = 0  # the comparisons that decide a remark, and no equation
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

    def remark_if(self, signal: Signal, predicate: str) -> None:
        """Say something of the present subject while a signal is above zero."""
        self.watches += 1
        if self.positive(signal):
            self.remark(predicate)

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

    def transfer(
        self, signal: Signal, numerator: Sequence[float], denominator: Sequence[float]
    ) -> Signal:
        """Apply a proper, stable transfer function, with its highest powers of s first."""
        order = len(denominator) - 1
        below = np.array(denominator[::-1]) / denominator[-1]
        above = np.pad(numerator[::-1], (0, order + 1 - len(numerator))) / denominator[-1]
        if not order:
            return float(above[0]) * signal
        # The controllable canonical form, with time in a unit that keeps its states alike in size.
        unit_s = below[-1] ** (1 / order)
        below, above = (terms / unit_s ** np.arange(order + 1) for terms in (below, above))
        indices, states = zip(*(self.new_state() for _ in range(order)), strict=True)
        if self.settle:
            self.state[indices[0]] = signal.dot(self.state)
        derivatives = np.array([*states, signal - below[:-1] @ np.array(states)])
        for index, rate in zip(indices, derivatives[1:], strict=True):
            self.integrate(index, rate / unit_s)
        output: Signal = above @ derivatives
        return output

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


class Regime(NamedTuple):
    """Where the governors are. By default each is beyond its dead band and clear of its limits."""

    in_dead_band: bool = False
    """Those with a dead band ignore frequency, but still follow the AGC."""

    blocked_pu: float = 0.0
    """A valve with less room than this on either side is at its limit, and stands still."""

    swing_pu: float = 0.0
    """A valve with a rate limit lags by the time that it needs to move this far."""


FREE = Regime()


class LinearCircuit(Circuit):
    """The equations for small changes in one regime, with linear stand-ins for its limiters."""

    def __init__(self, state: Floats, regime: Regime) -> None:
        super().__init__(state, linear=True)
        self.regime = regime

    def dead_band(self, signal: Signal, width: float) -> Signal:
        return self.zero if width and self.regime.in_dead_band else signal

    def lag(
        self,
        signal: Signal,
        time_s: float,
        limits: tuple[float, float] = UNLIMITED,
        rates: tuple[float, float] = UNLIMITED,
    ) -> Signal:
        if min(map(abs, limits)) < self.regime.blocked_pu:
            signal = self.zero
        if (slowest := min(map(abs, rates))) < inf:
            time_s += self.regime.swing_pu / slowest
        return super().lag(signal, time_s)
