"""The ways in which a loop can swing, and whether they die away."""

import math
from typing import NamedTuple

import numpy as np

from loadside.basics.arrays import Floats
from loadside.stability.slopes import CannotTell

_AT_REST = 1e-4  # a mode this near 1 is a freedom, such as that of unlinked duals to differ
_PATIENCE_S, _PATIENCE_TICKS = 10, 8


class Swing(NamedTuple):
    """A mode that oscillates."""

    period_s: float
    halving_s: float  # infinite if it never fades


class Modes:
    """The eigenvalues of a loop's matrix."""

    def __init__(self, matrix: Floats, period_s: float) -> None:
        if not np.isfinite(matrix).all():
            raise CannotTell("its slopes are not finite")
        values = np.linalg.eigvals(matrix)
        self._values, self._tick_s = values[abs(values - 1) > _AT_REST], period_s
        self.stable = bool((abs(self._values) < 1 + 1e-7).all())

    @property
    def chatters(self) -> bool:
        """Whether the mode that grows fastest turns round at every tick, or nearly."""
        return not self.stable and bool(self._values[abs(self._values).argmax()].real < 0)

    def ringing(self) -> Swing | None:
        """Return the slowest to fade of the swings that a run would show as an oscillation.

        Those are the ones that do not halve in a period, in ten seconds, or in eight ticks.
        """
        patience_s, slowest = max(_PATIENCE_S, _PATIENCE_TICKS * self._tick_s), None
        for value in self._values.astype(complex).tolist():
            if (turn := abs(math.atan2(value.imag, value.real))) and value:
                fade = -math.log2(abs(value))
                swing = Swing(
                    period_s=2 * math.pi / turn * self._tick_s,
                    halving_s=self._tick_s / fade if fade > 0 else math.inf,
                )
                if swing.halving_s > max(patience_s, swing.period_s):
                    patience_s, slowest = swing.halving_s, swing
        return slowest
