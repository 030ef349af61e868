"""Any graph whose links all have one delay and lose nothing, so that no message needs a record."""

from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loadside.basics.arrays import Floats, Places
from loadside.basics.rules import rule
from loadside.comms.averaging import normaliser
from loadside.engines.array.exchange.wire import Wire, WiredExchange, all_arrive, of_age
from loadside.engines.array.steps import Bound, Step, unpack

_SLOTS = 4  # a load's links that are summed at once


class _Neighbours(NamedTuple):
    """Each load's links fill rows of _SLOTS, so that no branch depends on its degree.

    Row i is load i's first. Any further rows follow, in the order of their loads. A spare slot
    weighs 0. Indices are unsigned, which spares each look-up the test for a negative one.
    """

    wire: Wire
    source: NDArray[np.uint32]
    weight: Floats | NDArray[np.float32]
    owner: NDArray[np.uint32]
    further: Places  # where each load's further rows start
    counts: Floats
    scale: Floats
    means: Floats


class SteadyExchange(WiredExchange):
    """Each load sums over a fixed list of neighbours."""

    @property
    def listed_links(self) -> int:
        return self.links.count

    def averaging(self, means: Floats) -> list[Bound]:
        return [_averaging(len(self.sends)).bind(self._neighbours._replace(means=means))]

    @cached_property
    def _neighbours(self) -> _Neighbours:
        links, degrees, loads = self.links, self.links.graph.degrees, np.arange(self.columns.count)
        further_rows = np.maximum(degrees - 1, 0) // _SLOTS
        further = len(loads) + np.append(0, np.cumsum(further_rows))
        owner = np.append(loads, np.repeat(loads, further_rows)).astype(np.uint32)

        turn, slot = np.divmod(np.arange(links.count) - links.start[links.target], _SLOTS)
        row = np.where(turn == 0, links.target, further[links.target] + turn - 1)
        source = np.repeat(owner[:, None], _SLOTS, axis=1)
        weight = np.zeros(source.shape, dtype=np.float64 if links.metropolis else np.float32)
        source[row, slot], weight[row, slot] = links.source, links.weight
        # Each link brings one message at a time, so Metropolis weights sum to under 1.
        total_weight: Any = 1.0 if links.metropolis else degrees
        return _Neighbours(
            wire=self.wire,
            source=source.ravel(),
            weight=weight.ravel(),
            owner=owner,
            further=further,
            counts=degrees.astype(float) + 1,
            scale=np.full(len(loads), normaliser(total_weight, links.metropolis)),
            means=np.empty((0, 0)),
        )


@rule
def _pull(graph: _Neighbours, row: int, sent: Floats, base: float) -> float:
    pull = 0.0
    for slot in range(_SLOTS):
        link = np.uint64(row * _SLOTS + slot)
        pull += graph.weight[link] * (sent[graph.source[link]] - base)
    return pull


@cache
def _averaging(fields: int) -> Step:
    """All of a neighbour's values are fetched together, so that the waits for memory overlap."""

    def average(bound: Any, tick: int, start: int, stop: int) -> None:
        graph: _Neighbours = unpack(bound)
        wire, heard, pulls = graph.wire, all_arrive(graph.wire, tick), graph.means
        sent, base, damping = of_age(wire, tick, len(wire.own) - 1)
        for k in range(stop - start):
            for field in range(fields):
                pulls[field, k] = _pull(
                    graph, start + k, sent[field], base[field, np.uint64(start + k)]
                )
        for row in range(graph.further[start], graph.further[stop]):
            load = graph.owner[np.uint64(row)]
            for field in range(fields):
                pull = _pull(graph, row, sent[field], base[field, load])
                pulls[field, np.uint32(load - start)] += pull

        scale, full, counts = graph.scale[start:], graph.counts[start:], graph.means[fields]
        for field in range(fields):
            own, means = wire.own[tick % len(wire.own), field, start:], graph.means[field]
            for k in range(stop - start):
                means[k] = own[k] + means[k] * damping * scale[k] if heard else own[k]
        for k in range(stop - start):
            counts[k] = full[k] if heard else 1.0

    return Step(average, fields)
