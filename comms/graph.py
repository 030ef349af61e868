"""Who is linked to whom, held in arrays so that a million loads stay cheap."""

from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    import networkx as nx

MAX_EDGES = 50_000_000


class Band(NamedTuple):
    """Each load is linked to all within `reach` of its number, round the ends if it `wraps`."""

    reach: int
    wraps: bool


class Adjacency(NamedTuple):
    """Load i's neighbours, ascending, are `neighbour[start[i]:start[i + 1]]`.

    `edge` gives the row of `Graph.edges` that each entry comes from.
    """

    start: NDArray[np.int64]
    neighbour: NDArray[np.int32]
    edge: NDArray[np.int32]


class Graph:
    """An undirected simple graph on loads 0 to `count` − 1.

    `pairs` may come in any order. Self-loops are dropped, and parallel edges become one link with
    the shortest of their delays. `delay_s` is NaN for a pair that has no delay of its own.
    """

    def __init__(
        self,
        count: int,
        pairs: ArrayLike = (),
        delay_s: ArrayLike | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        self.count = count
        self.band: Band | None = None
        self.delay_s: NDArray[np.float64] | None = None
        self._notes = list(notes)

        ends = np.asarray(pairs, dtype=np.int64).reshape(-1, 2)
        check_size(len(ends))
        if ends.size and not 0 <= ends.min() <= ends.max() < count:
            raise ValueError(f"a link ends outside the loads 0 to {count - 1}")
        proper = ends[:, 0] != ends[:, 1]
        keys = pair_keys(ends[:, 0], ends[:, 1], count)[proper]
        delays = None if delay_s is None else np.asarray(delay_s, dtype=np.float64)[proper]
        if delays is None or np.isnan(delays).all():
            keys.sort()
            first = np.diff(keys, prepend=-1) != 0
        else:
            order = np.lexsort((delays, keys))  # NaN sorts last
            keys = keys[order]
            first = np.diff(keys, prepend=-1) != 0
            self.delay_s = delays[order][first]
        self._edges = np.empty((int(first.sum()), 2), dtype=np.int32)
        self._edges[:, 0], self._edges[:, 1] = np.divmod(keys[first], count)

        if loops := len(ends) - len(keys):
            self._notes.append(f"Dropped {counted(loops, 'self-loop')}.")
        if parallel := len(keys) - len(self._edges):
            kept = "" if self.delay_s is None else ", keeping the shortest delay"
            self._notes.append(f"Merged {counted(parallel, 'parallel edge')}{kept}.")

    @classmethod
    def banded(cls, count: int, reach: int, wraps: bool = False) -> Self:
        """A 1D grid or a ring. Its edges are not listed until they are asked for."""
        graph = cls(count)
        if wraps and 2 * reach >= count - 1:
            reach, wraps = count - 1, False
        if (reach := min(reach, count - 1)) > 0:
            graph.band = Band(reach, wraps)
        return graph

    @property
    def edge_count(self) -> int:
        if self.band is None:
            return len(self._edges)
        reach, wraps = self.band
        return self.count * reach - (0 if wraps else reach * (reach + 1) // 2)

    @cached_property
    def degrees(self) -> NDArray[np.int64]:
        """How many neighbours each load has."""
        if self.band is None:
            return np.bincount(self._edges.ravel(), minlength=self.count).astype(np.int64)
        reach, wraps = self.band
        if wraps:
            return np.full(self.count, 2 * reach, dtype=np.int64)
        below = np.minimum(np.arange(self.count, dtype=np.int64), reach)
        return below + below[::-1]

    @cached_property
    def edges(self) -> NDArray[np.int32]:
        """A row (i, j) for each link, with i < j, in sorted order."""
        if self.band is None:
            return self._edges
        check_size(self.edge_count)
        reach, wraps = self.band
        loads = np.arange(self.count, dtype=np.int32)
        above = np.minimum(loads[::-1], reach)
        if wraps:
            above += np.maximum(reach - loads, 0)
        low = np.repeat(loads, above)
        offset = np.arange(1, len(low) + 1, dtype=np.int32)
        offset -= np.repeat(np.cumsum(above, dtype=np.int32) - above, above)
        offset[offset > reach] += self.count - 2 * reach - 1  # the links round the ends
        return np.column_stack((low, low + offset))

    @cached_property
    def adjacency(self) -> Adjacency:
        """Each load's neighbours, in compressed rows."""
        edges = self.edges
        # The edges are sorted, so a stable sort by load leaves each row ascending.
        order = np.argsort(edges.ravel(), kind="stable").astype(np.int32)
        start = np.concatenate(([0], np.cumsum(self.degrees)))
        return Adjacency(start, edges.ravel()[order ^ 1], order >> 1)

    def metropolis(self) -> NDArray[np.float64]:
        """The weight 1 / (1 + the larger degree) of each entry of `adjacency`."""
        larger = self.degrees[self.adjacency.neighbour]
        np.maximum(larger, np.repeat(self.degrees, self.degrees), out=larger)
        return 1 / (1.0 + larger)

    @cached_property
    def components(self) -> int:
        """How many parts the graph falls into. A load with no links is a part."""
        if self.band is not None:
            return 1
        if not self.edge_count:
            return self.count
        from scipy.sparse import csgraph, csr_array

        low, high = np.ascontiguousarray(self.edges.T)
        upper = csr_array((np.ones(len(low)), (low, high)), shape=(self.count, self.count))
        return int(csgraph.connected_components(upper, directed=False, return_labels=False))

    @cached_property
    def notes(self) -> list[str]:
        """What was done to make the graph simple, and whether it is in pieces."""
        if not self.edge_count or self.components == 1:
            return self._notes
        alone = int((self.degrees == 0).sum())
        unlinked = f" ({counted(alone, 'load')} with no link)" if alone else ""
        return [
            *self._notes,
            f"The graph has {self.components:,} components{unlinked}: "
            "loads agree only within their own.",
        ]

    def to_networkx(self, names: Sequence[Hashable] | None = None) -> "nx.Graph":
        """The same graph, with a `delay_s` attribute on each edge that has a delay."""
        import networkx as nx

        nodes = range(self.count) if names is None else names
        pairs = [(nodes[i], nodes[j]) for i, j in self.edges.tolist()]
        graph = nx.Graph()
        graph.add_nodes_from(nodes)
        graph.add_edges_from(pairs)
        if self.delay_s is not None:
            for edge in np.flatnonzero(~np.isnan(self.delay_s)):
                graph.edges[pairs[edge]]["delay_s"] = float(self.delay_s[edge])
        return graph


def check_size(edges: int) -> None:
    """Refuse a list of links that would not fit in memory."""
    if edges > MAX_EDGES:
        raise ValueError(
            f"this graph has {edges:,} links, and at most {MAX_EDGES:,} can be listed: "
            "use a sparser topology or fewer loads"
        )


def pair_keys(one: NDArray[np.int64], other: NDArray[np.int64], count: int) -> NDArray[np.int64]:
    """One integer for each unordered pair of loads, which sorts as the pairs do."""
    keys: NDArray[np.int64] = np.minimum(one, other) * count + np.maximum(one, other)
    return keys


def counted(number: int, noun: str) -> str:
    """Such as "1 node" or "1,200 nodes"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
