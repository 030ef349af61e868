"""The central optimum at each tick, for the loads that are present then."""

from collections.abc import Iterator

import numpy as np

from loadside.agents.optimum import Optimum
from loadside.agents.script import Script
from loadside.basics.arrays import Flags


def optima(whole: Optimum, script: Script, ticks: range) -> Iterator[tuple[slice, Flags, Optimum]]:
    """Yield the rows of `ticks` that share their loads, those loads, and their optimum.

    Rows at which no load is present are left out.
    """
    for stretch, present in script.memberships(ticks[-1] + 1):
        start, stop = (
            len(range(ticks.start, end, ticks.step)) for end in (stretch.start, stretch.stop)
        )
        if start < stop and np.any(present):
            optimum = whole if present.all() else Optimum(whole.fleet.subset(present))
            yield slice(start, stop), present, optimum
