"""The linear stand-ins for a governor's dead band, limits and rate limit."""

from math import inf
from typing import NamedTuple

from loadside.basics.arrays import Floats
from loadside.grid.circuit import UNLIMITED, Circuit, Signal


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
    """The equations for small changes in one regime."""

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
