"""Drives a grid with relief that is known beforehand, as the baselines do."""

import numpy as np

from loadside.basics.arrays import Floats
from loadside.basics.compiler import kernel
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.grid.integrator import LinearSegment, advance_segment
from loadside.grid.interface import PowerSystem, SolutionLost


class KnownReliefRun:
    """A run of a grid with no loads in the loop, taken a block of ticks at a time."""

    def __init__(
        self, system: PowerSystem, noise: np.random.Generator | None, shares: Floats | None = None
    ) -> None:
        """`shares` divides the relief among the grid's buses, evenly if left out."""
        self.system, self.grid = system, system.start(noise)
        self._shares = np.full(system.bus_count, 1 / system.bus_count) if shares is None else shares
        self._next_tick = 0
        self.lost: SolutionLost | None = None

    def play(self, relief_mw: Floats) -> dict[str, Floats]:
        """Play the next ticks, with one value of relief each, and return their signals.

        Those end early if the grid loses its solution.
        """
        grid, first, relief_mw = self.grid, self._next_tick, np.array(relief_mw, dtype=float)
        samples = np.empty((self.system.width, len(relief_mw)))
        column = 0
        while column < len(relief_mw):
            try:
                grid.advance((first + column) * INSTANTS_PER_TICK)
            except SolutionLost as reason:
                self.lost = reason
                break
            if segment := grid.linear_segment():
                column = _play_segment(segment, relief_mw, samples, column)
                grid.resume(segment, first + column)
            grid.relief_mw[:] = relief_mw[column] * self._shares
            samples[:, column] = grid.sample()
            column += 1
        self._next_tick += len(relief_mw)
        return self.system.named(samples[:, :column])


@kernel
def _play_segment(segment: LinearSegment, relief_mw: Floats, samples: Floats, column: int) -> int:
    """Go as far as the segment and the relief last, and return the column that is reached."""
    tick = segment.first
    while column + 1 < len(relief_mw):
        if not advance_segment(segment, tick + 1, relief_mw[column], samples, column):
            break
        tick, column = tick + 1, column + 1
    return column
