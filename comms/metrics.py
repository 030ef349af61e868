"""A graph's metrics: its size, its diameter, and how fast its loads agree."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from loadside.comms.graph import Graph
from loadside.comms.links import LinkSettings
from loadside.comms.spectrum import DENSE_LOADS, Spectrum, spectrum

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_AGREED = 0.01  # the share of the first disagreement that counts as consensus
_SEARCH_WORK = 20_000_000  # loads and links that the searches for the diameter may visit in all
_FEWEST_SEARCHES = 8


def describe(graph: Graph, links: LinkSettings, period_s: float) -> dict[str, Any]:
    """The graph's figures, ready for JSON. One that is left out is None, and `notes` says why."""
    notes = list(graph.notes)
    round_s = period_s * links.every
    diameter: int | None = None
    consensus_s: float | None = None
    if graph.count == 1:
        diameter, found, consensus_s = 0, Spectrum(None, None), 0.0
        notes.append("A single load has no second eigenvalue.")
    elif graph.directed:
        diameter, found = _of_directed(graph, links.weights == "metropolis", notes)
    elif graph.components > 1:
        found = Spectrum(0, 0)
        if graph.edge_count:
            notes.append("Some loads have no path between them: no diameter or time to consensus.")
    else:
        diameter, found = _diameter(graph), spectrum(graph, links.weights == "metropolis")
        costly = {
            "diameter": diameter,
            "algebraic connectivity": found.connectivity,
            "spectral gap": found.gap,
            "time to consensus": found.gap,
        }
        if left_out := [name for name, value in costly.items() if value is None]:
            notes.append(f"Left out as too costly for this graph: {', '.join(left_out)}.")
        if found.gap is not None:
            consensus_s = _rounded(_rounds(found.gap) * round_s, digits=12)
            if links.trim:
                notes.append("The spectral gap and time to consensus are of the untrimmed mean.")
    if graph.loss is not None:
        notes.append("The graph's figures are of ideal links, and take no account of their loss.")
    return {
        "edges": graph.edge_count,
        "components": graph.components,
        "degree_min": int(graph.degrees.min()),
        "degree_mean": graph.link_count / graph.count,
        "degree_max": graph.max_degree,
        "diameter": diameter,
        "algebraic_connectivity": _rounded(found.connectivity),
        "spectral_gap": _rounded(found.gap),
        "consensus_s": consensus_s,
        "messages_per_s": _rounded(graph.link_count / round_s, digits=12),
        "notes": notes,
    }


def _rounds(gap: float) -> int:
    """Rounds of averaging until the slowest disagreement has shrunk to 1%."""
    return 1 if gap >= 1 else math.ceil(math.log(_AGREED) / math.log1p(-gap))


def _rounded(value: float | None, digits: int = 7) -> float | None:
    """Without the last digits, which differ from one linear algebra library to another."""
    return None if value is None else float(f"{value:.{digits}g}")


def _diameter(graph: Graph) -> int | None:
    count = graph.count
    if graph.band:
        return math.ceil((count // 2 if graph.band.wraps else count - 1) / graph.band.reach)
    if graph.max_degree == count - 1:
        return 1 if graph.degrees.min() == count - 1 else 2
    if count <= DENSE_LOADS:
        return _rounds_to_reach_all(graph)
    if (searches := _SEARCH_WORK // (count + graph.link_count)) < _FEWEST_SEARCHES:
        return None

    # Each search bounds every load's eccentricity, and the diameter is the largest of those.
    matrix, lower, upper = (
        graph.matrix(),
        np.zeros(count, np.int32),
        np.full(count, count, np.int32),
    )
    for turn in range(searches):
        # Peripheral loads raise the lower bounds, and central ones cut the upper bounds.
        priority = np.where(lower < upper, lower if turn % 2 == 0 else -upper, count)
        distance = _distances(matrix, int(priority.argmin()))
        eccentricity = distance.max()
        lower = np.maximum(lower, np.maximum(distance, eccentricity - distance))
        upper = np.minimum(upper, eccentricity + distance)
        if lower.max() == upper.max():
            return int(lower.max())
    return None


def _distances(matrix: "csr_array", source: int) -> NDArray[np.int32]:
    """Return each load's depth in a breadth-first tree, which is quicker than Dijkstra's search."""
    from scipy.sparse import csgraph

    order, parent = csgraph.breadth_first_order(matrix, source)
    parent[source] = source
    # The loads up to some depth, with their children, are those up to the next depth.
    reached, ends = np.bincount(parent, minlength=len(order)).take(order).cumsum(), [0, 1]
    while ends[-1] < len(order):
        ends.append(reached.item(ends[-1] - 1))
    distance = np.empty(len(order), np.int32)
    distance[order] = np.arange(len(ends) - 1, dtype=np.int32).repeat(np.diff(ends))
    return distance


def _rounds_to_reach_all(graph: Graph) -> int:
    """Return the diameter of a small graph. Each load keeps a bit for each that it has heard of."""
    start, neighbour, _ = graph.adjacency
    heard = np.packbits(np.eye(graph.count, -(-graph.count // 64) * 64, dtype=bool), axis=1)
    heard, rounds = heard.view(np.uint64), 0
    while (heard != heard[0]).any():
        heard, rounds = heard | np.bitwise_or.reduceat(heard[neighbour], start[:-1]), rounds + 1
    return rounds


def _of_directed(graph: Graph, metropolis: bool, notes: list[str]) -> tuple[int | None, Spectrum]:
    """Return the diameter and the spectral gap, for which the symmetric methods do not hold."""
    # The gap is only the rate in the long run: one-way links can hold a disagreement up for long.
    notes.append(
        "On one-way links, a degree counts the loads that one hears. "
        "The algebraic connectivity and the time to consensus do not apply."
    )
    if graph.components > 1:
        notes.append("Some loads have no path between them: no diameter or spectral gap.")
        return None, Spectrum(None, None)
    if graph.count > DENSE_LOADS:
        notes.append("Left out as too costly for this graph: diameter, spectral gap.")
        return None, Spectrum(None, None)
    weights = graph.matrix(metropolis).toarray()
    if not metropolis:
        weights /= 1 + graph.degrees[:, None]
    averaging = weights + np.diag(1 - weights.sum(axis=1))
    second = np.sort(abs(np.linalg.eigvals(averaging)))[-2]
    return _rounds_to_reach_all(graph), Spectrum(None, float(1 - second))
