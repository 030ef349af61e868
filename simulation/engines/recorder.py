"""Sums and holds what either engine writes at each tick, and hands it on in blocks of ticks."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loadside.assembly.tracing import Tracing
from loadside.basics.arrays import Flags, Floats
from loadside.basics.compiler import SUMMING, kernel
from loadside.basics.rules import rule
from loadside.comms.links import Traffic
from loadside.grid.interface import PowerSystem

# One chunk's sums. The duals are summed as offsets from an anchor, its first present load's
# dual, so that duals which are all equal have a spread of exactly 0.
SUMS = np.dtype(
    [
        (name, np.float64)
        for name in (
            "disutility",
            "relief_mw",
            "moved_mw",
            "present",
            "anchor",
            "offsets",
            "squares",
        )
    ]
)

BLOCK_VALUES = 1 << 19  # so that a block of ticks stays in the processor's cache


class Totals(NamedTuple):
    """The fleet's part of a row of the system's traces."""

    disutility: float
    moved_mw: float
    dual_mean: float
    dual_spread: float


def _tally(dual: Floats, present: Flags, sums: Any, chunk: int) -> None:
    """Sum the duals of a chunk's loads that are present. Empty flags mean that all are."""
    count = offsets = squares = 0.0
    first = 0
    while first + 1 < len(present) and not present[first]:
        first += 1
    anchor = dual[first]
    for i in range(len(dual)):
        here = 1.0 if not len(present) or present[i] else 0.0
        offset = (dual[i] - anchor) * here
        count += here
        offsets += offset
        squares += offset * offset
    own = sums[chunk]
    own["present"] = count
    own["anchor"] = anchor
    own["offsets"] = offsets
    own["squares"] = squares


tally = kernel(_tally, fastmath=SUMMING)


@rule
def merged(sums: Any) -> Totals:
    """Add up the chunks."""
    disutility = moved_mw = count = offsets = squares = 0.0
    first = 0
    while first + 1 < len(sums) and not sums[first]["present"]:
        first += 1
    anchor = sums[first]["anchor"]
    for chunk in range(len(sums)):
        own = sums[chunk]
        shift = own["anchor"] - anchor
        disutility += own["disutility"]
        moved_mw += own["moved_mw"]
        count += own["present"]
        offsets += own["offsets"] + own["present"] * shift
        squares += own["squares"] + shift * (2 * own["offsets"] + own["present"] * shift)
    if not count:
        return Totals(disutility, moved_mw, math.nan, math.nan)
    mean = offsets / count
    spread = math.sqrt(max(squares / count - mean * mean, 0.0))
    return Totals(disutility, moved_mw, anchor + mean, spread)


@dataclass(frozen=True, eq=False)
class Block:
    """The grid's signals and the fleet's `Totals` at every one of some ticks in a row."""

    ticks: range
    traces: Mapping[str, Floats]


@dataclass(frozen=True, eq=False)
class Ending:
    """What is left of a run beside its blocks."""

    ticks: int  # the last tick that was reached
    load_traces: Mapping[str, Floats]  # a row for each kept tick, a column for each kept load
    relief_mw: Floats
    dual: Floats  # NaN for a load that is away
    # Each device's `Devices.totals` and `disutility_ticks`. The last tick starts at the end, and so
    # is left out, unless it is the one in which the grid lost its solution.
    device_totals: Mapping[str, Floats]
    traffic: Traffic
    message_log: NDArray[np.int64] | None  # rows of link, instant sent, instant of arrival
    warnings: list[str]


class Recorder:
    """Tick t is column t % `size` of `samples` and of `totals`, until its block is handed on."""

    def __init__(
        self,
        system: PowerSystem,
        tracing: Tracing,
        ticks: int,
        deliver: Callable[[Block], None],
        progress: Callable[[int], None],
    ) -> None:
        self._system, self._tracing, self._deliver = system, tracing, deliver
        self._progress = progress
        self.size = min(ticks + 1, BLOCK_VALUES // (system.width + len(Totals._fields)) + 1)
        self.samples = np.empty((system.width, self.size))
        self.totals = np.empty((len(Totals._fields), self.size))
        self.loads = np.empty((len(tracing.names), tracing.rows(ticks), len(tracing.loads)))
        self.last_tick = -1
        self._first_held = 0

    def written(self, tick: int) -> None:
        """Take note that all ticks up to this one are written."""
        self._progress(tick - self.last_tick)
        self.last_tick = tick
        if tick == self._first_held + self.size - 1:
            self.flush()

    def flush(self) -> None:
        """Hand on the ticks that are held, when the block is full or the run is over."""
        if self.last_tick >= self._first_held:
            self._deliver(self.held())
            self._first_held = self.last_tick + 1

    def rewritten(self) -> None:
        """Take note that the last tick has changed. If its block has gone, hand it on again."""
        if self._first_held > self.last_tick >= 0:
            self._first_held -= self.size
            self.written(self.last_tick)

    def held(self) -> Block:
        """Return a copy of the ticks that are not yet handed on. There may be none."""
        ticks = range(self._first_held, self.last_tick + 1)
        traces = self._system.named(self.samples[:, : len(ticks)].copy())
        traces |= zip(Totals._fields, self.totals[:, : len(ticks)].copy(), strict=True)
        return Block(ticks, traces)

    def load_traces(self) -> dict[str, Floats]:
        """Return the kept loads' values so far, by name."""
        rows = self._tracing.rows(self.last_tick)
        return dict(zip(self._tracing.names, self.loads[:, :rows], strict=True))
