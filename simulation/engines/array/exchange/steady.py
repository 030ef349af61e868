"""Any graph whose links all have one delay and lose nothing, so that no message needs a record."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loadside.basics.arrays import Floats
from loadside.comms.averaging import normaliser
from loadside.engines.array.exchange.wire import Wire, WiredExchange, all_arrive, of_age
from loadside.engines.array.steps import Bound, Step, unpack


class _Neighbours(NamedTuple):
    wire: Wire
    start: NDArray[np.int64]
    source: NDArray[np.int32]
    weight: Floats
    means: Floats


class SteadyExchange(WiredExchange):
    """Each load sums over its list of neighbours."""

    @property
    def listed_links(self) -> int:
        return self.links.count

    def averaging(self, means: Floats) -> list[Bound]:
        links = self.links
        neighbours = _Neighbours(
            wire=self.wire,
            start=links.start,
            source=links.source,
            weight=links.weight if links.metropolis else np.empty(0),
            means=means,
        )
        return [_averaging(len(self.sends), links.metropolis).bind(neighbours)]


@cache
def _averaging(fields: int, metropolis: bool) -> Step:
    def average(bound: Any, tick: int, start: int, stop: int) -> None:
        graph: _Neighbours = unpack(bound)
        own, heard = graph.wire.own[tick % len(graph.wire.own)], all_arrive(graph.wire, tick)
        sent, base, damping = of_age(graph.wire, tick, len(graph.wire.own) - 1)
        # Unsigned indices spare each look-up the test for a negative one.
        for k in range(stop - start):
            load = np.uint64(start + k)
            first = graph.start[load]
            count = graph.start[np.uint64(start + k + 1)] - first if heard else 0
            for field in range(fields):
                pull = total_weight = 0.0
                for j in range(count):
                    link = np.uint64(first + j)
                    weight = graph.weight[link] if metropolis else 1.0
                    pull += weight * (
                        sent[field, np.uint32(graph.source[link])] - base[field, load]
                    )
                    total_weight += weight
                scale = damping * normaliser(total_weight, metropolis)
                graph.means[field, k] = own[field, load] + pull * scale
            graph.means[fields, k] = count + 1.0

    return Step(average, (fields, metropolis))
