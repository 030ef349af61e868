"""Orders a tick's steps over the fleet's chunks, and shares the chunks among threads."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from loadside.engines.array.steps import Bound, Calls, calls, play

Work = list[tuple[Bound, range]]


class Stages(NamedTuple):
    """One thread's steps for a chunk: those up to sending, and those that follow."""

    sense: Sequence[Bound]
    act: Sequence[Bound]


class Program:
    """A tick, as phases. The tables of one phase can be played at the same time.

    `local` says that a chunk hears only the two beside it. A thread then senses just one chunk
    ahead of the one that acts, and so passes over memory once rather than twice.
    """

    def __init__(
        self,
        chunks: Sequence[range],
        threads: int,
        stages: Callable[[], Stages],
        *,
        local: bool,
        between: Sequence[Bound],
        last: Bound,
    ) -> None:
        ends = [len(chunks) * k // threads for k in range(threads + 1)]
        shares = [(stages(), chunks[ends[k] : ends[k + 1]]) for k in range(threads)]
        fleet = range(chunks[-1].stop)
        phases: list[list[Work]]
        if local:
            rims = [call for own, share in shares for call in _each(own.sense, _rim(share))]
            phases = [[rims], [_one_pass(own, share) for own, share in shares]]
        else:
            phases = [
                [_each(own.sense, share) for own, share in shares],
                [_each(between, [fleet])],
                # Backwards, to start with the chunks that are still in the cache.
                [_each(own.act, share[::-1]) for own, share in shares],
            ]
        phases.append([[(last, fleet)]])
        self.threaded = threads > 1
        self._work = phases  # keeps alive the memory that the tables point to
        self._phases = [[calls(work) for work in phase] for phase in phases]
        self.serial: Calls = np.vstack([table for phase in self._phases for table in phase])

    def play(self, tick: int, pool: Executor) -> None:
        """Take every step of one tick."""
        if not self.threaded:
            play(self.serial, tick)
            return
        for own, *rest in self._phases:
            others = [pool.submit(play, table, tick) for table in rest]
            play(own, tick)
            for other in others:
                other.result()


def _each(steps: Sequence[Bound], chunks: Sequence[range]) -> Work:
    return [(step, chunk) for chunk in chunks for step in steps]


def _rim(share: Sequence[range]) -> Sequence[range]:
    """Return the chunks that another thread may need to hear."""
    return [share[0], share[-1]] if len(share) > 1 else share


def _one_pass(stages: Stages, share: Sequence[range]) -> Work:
    work: Work = []
    for number, chunk in enumerate(share):
        if number + 2 < len(share):  # the last is on the rim, and has sensed already
            work += _each(stages.sense, [share[number + 1]])
        work += _each(stages.act, [chunk])
    return work
