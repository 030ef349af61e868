"""The frequency of the last few ticks, for meters that show it late."""

import numpy as np

from loadside.basics.arrays import Floats
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.grid.interface import Grid


class History:
    """A ring, with a row for each tick and a column for each place."""

    def __init__(self, grid: Grid, delay_ticks: int) -> None:
        self._grid, self.delay_ticks = grid, delay_ticks
        self.deviation_hz = np.tile(grid.deviation_hz, (delay_ticks + 1, 1))

    def keep(self, tick: int) -> None:
        """Remember the grid's present frequency as that of a tick."""
        self.deviation_hz[tick % len(self.deviation_hz)] = self._grid.deviation_hz

    def sensed_hz(self, instant: int) -> Floats:
        """Return the deviation that reaches the meters at each place at the present instant."""
        if not self.delay_ticks:
            return self._grid.deviation_hz
        now, rest = divmod(instant, INSTANTS_PER_TICK)
        tick, ring = now - self.delay_ticks, self.deviation_hz
        earlier: Floats = ring[tick % len(ring)]
        later: Floats = ring[(tick + 1) % len(ring)]
        return earlier + (later - earlier) * (rest / INSTANTS_PER_TICK) if rest else earlier
