"""The last few ticks of a run that arrives in blocks."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from loadside.basics.arrays import Floats
from loadside.engines.recorder import Block


class Recent:
    """Holds the newest block, and at least `depth` ticks before it."""

    def __init__(self, depth: int) -> None:
        self._depth = depth
        self._blocks: deque[Block] = deque()

    @property
    def last_tick(self) -> int:
        return self._blocks[-1].ticks[-1]

    def add(self, block: Block) -> None:
        """Take the next block, and let go of those that are too old."""
        self._blocks.append(block)
        while self._blocks[0].ticks.stop <= block.ticks.start - self._depth:
            self._blocks.popleft()

    def window(self, names: Iterable[str], first: int, last: int) -> dict[str, Floats]:
        """Return some traces from one tick through another, as far as the run has them."""
        parts = [
            (block.traces, slice(max(first - block.ticks.start, 0), last + 1 - block.ticks.start))
            for block in self._blocks
            if block.ticks.start <= last and block.ticks.stop > first
        ]
        return {
            name: np.concatenate([traces[name][rows] for traces, rows in parts]) for name in names
        }
