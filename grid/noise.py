"""The white noise in a grid's power, drawn a block at a time so that a long run holds little."""

import numpy as np

from loadside.basics.arrays import Floats

_BLOCK_TICKS = 1 << 16


class Noise:
    """One value for each tick. Without a generator, they are all 0."""

    def __init__(self, size_mw: float, rng: np.random.Generator | None, ticks: int) -> None:
        self._size_mw, self._rng = size_mw, rng
        self._block: Floats = np.zeros(min(ticks + 1, _BLOCK_TICKS))
        self._end = 0  # the first tick that is not yet drawn

    def ahead_mw(self, tick: int) -> Floats:
        """Return the noise from a tick on, as far as it is drawn. Ticks must not go back."""
        while tick >= self._end:
            if self._rng is not None:
                self._block = self._size_mw * self._rng.standard_normal(len(self._block))
            self._end += len(self._block)
        return self._block[tick - self._end :]
