"""Any graph whose links all have one delay and lose nothing, so that no message needs a record.

In a small world or a lattice, most links join loads whose numbers differ by one of a few offsets.
A sum along such a diagonal of the graph's matrix reads memory in order, which is far quicker than
looking up each link. So links are held as the dense diagonals, and a list of the rest.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loadside.agents.script import Conditions
from loadside.basics.arrays import Floats, Indices
from loadside.basics.rules import rule
from loadside.comms.averaging import normaliser
from loadside.comms.graph import Graph
from loadside.comms.links import Links
from loadside.engines.array.columns import Columns, aligned
from loadside.engines.array.exchange.base import (
    Buffer,
    BufferedExchange,
    Payload,
    all_arrive,
    of_age,
)
from loadside.engines.array.steps import Bound, Step, unpack

_DENSE = 0.25  # the share of loads with a link at one offset, from which a diagonal is quicker
_WIDEST = 0.125  # the longest offset, as a share of the loads


class Diagonals(NamedTuple):
    """Load i hears load i + `offsets[d]` with the weight `along[d, i]`, unless that is 0.

    Diagonals come in fours, of which some may be empty. A load within `margin` of either end has
    all its links in the list, so that no offset leaves the fleet.

    The list is grouped by the block of loads that its links lead to. Its indices are unsigned,
    which spares each look-up the test for a negative one.
    """

    offsets: Indices
    along: NDArray[Any]
    margin: int
    block: int
    first: Indices  # where each block's listed links start
    source: NDArray[np.uint32]
    target: NDArray[np.uint16]  # counted from the start of its block
    weight: NDArray[Any]


def diagonals(graph: Graph, metropolis: bool, block: int) -> Diagonals:
    """Lay out a graph's links, with Metropolis weights or else weights of 1."""
    count, source, target = graph.count, graph.adjacency.neighbour, graph.receivers()
    weight = graph.metropolis() if metropolis else np.ones(len(source), dtype=bool)

    offset_of_link = source - target
    offsets = _dense_offsets(offset_of_link, count)
    margin = int(abs(offsets).max(initial=0))
    row_by_offset = np.full(2 * count, -1, dtype=np.int32)  # a negative one counts from the end
    row_by_offset[offsets] = np.arange(len(offsets))
    row = row_by_offset[offset_of_link]
    listed = (row < 0) | (target < margin) | (target >= count - margin)
    offsets = np.pad(offsets, (0, -len(offsets) % 4))
    along = np.zeros((len(offsets), count), weight.dtype)
    along[row[~listed], target[~listed]] = weight[~listed]

    source, target, weight = source[listed], target[listed], weight[listed]
    order = _interleaved(target, block)
    return Diagonals(
        offsets=offsets,
        along=along,
        margin=margin,
        block=block,
        first=np.searchsorted(target, np.arange(0, count + block, block)),
        source=source[order].astype(np.uint32),
        target=(target[order] % block).astype(np.uint16),
        weight=weight[order],
    )


def _dense_offsets(offset_of_link: NDArray[np.int32], count: int) -> Indices:
    offsets = np.flatnonzero(np.bincount(offset_of_link + count) >= _DENSE * count) - count
    return offsets[abs(offsets) <= _WIDEST * count]


def _interleaved(target: NDArray[np.int32], block: int) -> Indices:
    """Order a block's links as each load's first, then each one's second, and so on.

    Two additions in a row to the same load would have to wait for each other.
    """
    degrees = np.bincount(target)
    turn = np.arange(len(target)) - (np.cumsum(degrees) - degrees)[target]
    keys = turn, target // block
    return np.lexsort([key.astype(np.min_scalar_type(key.max(initial=0))) for key in keys])


@rule
def sum_diagonals(links: Diagonals, start: int, sent: Floats, base: Floats, sums: Floats) -> None:
    """Write Σ weight × (sent − base) over the diagonals, for the block that `sums` stands for."""
    for k in range(len(sums)):
        sums[k] = 0.0
    low, high = max(start, links.margin), min(start + len(sums), len(sent) - links.margin)
    own, inner = base[low:], sums[low - start :]
    for diagonal in range(0, len(links.offsets), 4):
        a, b = _from(links, diagonal, low, sent), _from(links, diagonal + 1, low, sent)
        c, d = _from(links, diagonal + 2, low, sent), _from(links, diagonal + 3, low, sent)
        for k in range(high - low):
            inner[k] += _term(a, own, k) + _term(b, own, k) + _term(c, own, k) + _term(d, own, k)


@rule
def add_listed(
    links: Diagonals, start: int, sent: Floats, base: Floats, sums: Floats, fields: int
) -> None:
    """Add the same sum over the block's listed links, for some fields with a row each.

    With `fields` a constant, all of a link's values are fetched together.
    """
    first, last = links.first[start // links.block], links.first[start // links.block + 1]
    for link in range(np.uint64(first), np.uint64(last)):
        source, target, weight = links.source[link], links.target[link], links.weight[link]
        load = np.uint64(start) + target
        for field in range(fields):
            sums[field, target] += _weighted(weight, sent[field, source] - base[field, load])


@rule
def _from(links: Diagonals, diagonal: int, load: int, sent: Floats) -> tuple[Any, Floats]:
    """Return a diagonal's weights, and the values that it brings, from one load on."""
    return links.along[diagonal, load:], sent[load + links.offsets[diagonal] :]


@rule
def _term(diagonal: tuple[Any, Floats], own: Floats, k: int) -> float:
    weight, theirs = diagonal
    term = _weighted(weight[k], theirs[k] - own[k])
    return term if weight[k] else 0.0  # 0 × NaN would cross where there is no link


@rule
def _weighted(weight: float | bool, gap: float) -> float:
    """The plain mean's weights are flags, for which the product is not even compiled."""
    return gap if isinstance(weight, bool) else weight * gap


class _Outbox(NamedTuple):
    """What the listed links bring, packed by the chunk that sends it.

    A few values picked from all over another core's memory would drag the whole of it across.
    """

    buffer: Buffer
    chunk: int
    first: Indices  # where each chunk's values start
    source: NDArray[np.uint32]
    values: Floats  # by field and link


class _SteadyLinks(NamedTuple):
    buffer: Buffer
    links: Diagonals
    packed: Floats  # an outbox's values, to which the listed sources then point, or else empty
    counts: Floats
    scale: Floats
    means: Floats


class SteadyExchange(BufferedExchange):
    """Each load sums over a fixed list of neighbours."""

    def __init__(
        self, links: Links, payload: Payload, conditions: Conditions, columns: Columns
    ) -> None:
        super().__init__(links, payload, conditions, columns)
        layout = diagonals(links.graph, links.metropolis, columns.chunk)
        degrees = links.graph.degrees
        self._outbox: _Outbox | None = None
        if len(columns.chunks) > 1 and len(layout.source) < columns.count:
            self._outbox, layout = self._through_an_outbox(layout)
        # Each link brings one message at a time, so Metropolis weights sum to under 1.
        total_weight: Any = 1.0 if links.metropolis else degrees
        self._neighbours = _SteadyLinks(
            buffer=self.buffer,
            links=layout,
            packed=self._outbox.values if self._outbox else np.empty((0, 0)),
            counts=aligned(degrees.astype(float) + 1),
            scale=aligned(np.full(len(degrees), normaliser(total_weight, links.metropolis))),
            means=np.empty((0, 0)),
        )

    @property
    def listed_links(self) -> int:
        return self.links.count

    def sending(self) -> list[Bound]:
        packing = [_pack.bind(self._outbox)] if self._outbox else []
        return [*super().sending(), *packing]

    def averaging(self, means: Floats) -> list[Bound]:
        return [_averaging(len(self.sends)).bind(self._neighbours._replace(means=means))]

    def _through_an_outbox(self, layout: Diagonals) -> tuple[_Outbox, Diagonals]:
        """Return an outbox, and the layout with its listed sources as places in that."""
        sending_chunk = layout.source // layout.block
        order = np.argsort(sending_chunk, kind="stable")
        outbox = _Outbox(
            buffer=self.buffer,
            chunk=layout.block,
            first=np.searchsorted(sending_chunk[order], np.arange(len(layout.first))),
            source=layout.source[order],
            values=np.zeros((len(self.sends), len(order))),
        )
        place_in_outbox = np.argsort(order).astype(np.uint32)
        return outbox, layout._replace(source=place_in_outbox)


@Step
def _pack(bound: Any, tick: int, start: int, stop: int) -> None:
    outbox: _Outbox = unpack(bound)
    all_sent, _, _ = of_age(outbox.buffer, tick, len(outbox.buffer.own) - 1)
    first, last = outbox.first[start // outbox.chunk], outbox.first[start // outbox.chunk + 1]
    for field in range(len(all_sent)):
        sent, source, packed = all_sent[field], outbox.source[first:], outbox.values[field, first:]
        for k in range(last - first):
            packed[k] = sent[source[k]]


@cache
def _averaging(fields: int) -> Step:
    def average(bound: Any, tick: int, start: int, stop: int) -> None:
        graph: _SteadyLinks = unpack(bound)
        buffer, heard, pulls = graph.buffer, all_arrive(graph.buffer, tick), graph.means
        sent, base, damping = of_age(buffer, tick, len(buffer.own) - 1)
        if heard:
            for field in range(len(sent)):
                sum_diagonals(
                    graph.links, start, sent[field], base[field], pulls[field, : stop - start]
                )
            listed = graph.packed if len(graph.packed) else sent
            add_listed(graph.links, start, listed, base, pulls, fields)

        scale, full, counts = graph.scale[start:], graph.counts[start:], graph.means[fields]
        for field in range(len(sent)):
            own, means = buffer.own[tick % len(buffer.own), field, start:], graph.means[field]
            for k in range(stop - start):
                means[k] = own[k] + means[k] * damping * scale[k] if heard else own[k]
        for k in range(stop - start):
            counts[k] = full[k] if heard else 1.0

    return Step(average)
