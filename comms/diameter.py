"""The diameter of a connected graph, found by a few compiled searches."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loadside.basics.compiler import kernel
from loadside.basics.rules import rule
from loadside.comms.graph import Graph

Counts = NDArray[np.int32]
Loads = NDArray[np.uint32]  # unsigned, which spares each look-up the test for a negative index

_UNKNOWN = np.iinfo(np.int32).max


class _Search(NamedTuple):
    start: Loads
    neighbour: Loads
    seen: NDArray[np.uint8]
    queue: Loads
    distance: Counts


def diameter(graph: Graph, turns: int, batch: int) -> int | None:
    """Search from `batch` loads a turn, until bounds on every eccentricity settle the largest."""
    count = graph.count
    search = _Search(
        start=graph.adjacency.start.astype(np.uint32),
        neighbour=graph.adjacency.neighbour.view(np.uint32),
        seen=np.empty(count, np.uint8),
        queue=np.empty(count + 1, np.uint32),
        distance=np.empty(count, np.int32),
    )
    lower, upper = np.zeros(count, np.int32), np.full(count, _UNKNOWN, np.int32)
    for turn in range(turns):
        # Loads on the rim raise the lower bound, and those in the middle cut the upper ones.
        promise = np.where(lower < upper, lower if turn % 2 == 0 else -upper, _UNKNOWN)
        sources = np.argsort(promise, kind="stable")[:batch] if batch > 1 else [promise.argmin()]
        _tighten(search, np.array(sources), lower, upper)
        if lower.max() == upper.max():
            return int(lower.max())
    return None


@kernel
def _tighten(search: _Search, sources: NDArray[np.intp], lower: Counts, upper: Counts) -> None:
    """Narrow the bounds on each load's eccentricity, by its distance from each source."""
    for source in sources:
        furthest = _breadth_first(search, source)
        for load in range(len(lower)):
            distance = search.distance[load]
            lower[load] = max(lower[load], distance, furthest - distance)
            upper[load] = min(upper[load], furthest + distance)


@rule
def _breadth_first(search: _Search, source: int) -> int:
    """Write each load's distance, and return the largest. SciPy's search keeps a costly heap."""
    seen, queue = search.seen, search.queue
    for load in range(len(seen)):
        seen[load] = 0
    seen[source], queue[0] = 1, source
    done, found, distance = 0, 1, -1
    while done < found:
        frontier, done, distance = queue[done:found], found, distance + 1
        for load in frontier:
            search.distance[load] = distance
            for link in range(search.start[load], search.start[load + 1]):
                # Each is queued, and kept only if it is new: a branch here would be a coin toss.
                other = queue[np.uint64(found)] = search.neighbour[np.uint64(link)]
                found += 1 - seen[other]
                seen[other] = 1
    return distance
