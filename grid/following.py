"""Drives a grid with relief that is known beforehand, as the yardsticks do."""

import numpy as np

from loadside.basics.arrays import Floats
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.grid.interface import PowerSystem


class Follower:
    """A run of a grid with no loads in the loop, taken a block of ticks at a time."""

    def __init__(
        self, system: PowerSystem, noise: np.random.Generator | None, shares: Floats | None = None
    ) -> None:
        """`shares` divides the relief among the grid's places, evenly if left out."""
        self.system, self.grid = system, system.start(noise)
        self._shares = np.full(system.places, 1 / system.places) if shares is None else shares
        self._next_tick = 0

    def follow(self, relief_mw: Floats) -> dict[str, Floats]:
        """Play the next ticks, with one value of relief each, and return their signals."""
        samples = np.empty((self.system.width, len(relief_mw)))
        for row, given_mw in enumerate(relief_mw):
            self.grid.advance((self._next_tick + row) * INSTANTS_PER_TICK)
            self.grid.relief_mw[:] = given_mw * self._shares
            samples[:, row] = self.grid.sample()
        self._next_tick += len(relief_mw)
        return self.system.named(samples)
