"""The figures of a directed graph, for which the symmetric methods do not hold."""

from typing import NamedTuple

import numpy as np

from loadside.comms.graph import Graph

_DENSE_LOADS = 400


class OneWayFigures(NamedTuple):
    """A figure that is left out is None, and a note says why."""

    diameter: int | None
    gap: float | None
    notes: list[str]


def one_way_figures(graph: Graph, metropolis: bool) -> OneWayFigures:
    """Return the longest of the shortest paths, and the averaging matrix's spectral gap."""
    # The gap is only the rate in the long run: one-way links can hold a disagreement up for long.
    notes = [
        "On one-way links, a degree counts the loads that one hears. "
        "The algebraic connectivity and the time to consensus do not apply."
    ]
    if graph.components > 1:
        notes.append("Some loads have no path between them: no diameter or spectral gap.")
        return OneWayFigures(None, None, notes)
    if graph.count > _DENSE_LOADS:
        notes.append("Left out as too costly for this graph: diameter, spectral gap.")
        return OneWayFigures(None, None, notes)
    from scipy.sparse import csgraph

    receiver = graph.receivers()
    weight = graph.metropolis() if metropolis else 1 / (1 + graph.degrees[receiver])
    matrix = np.zeros((graph.count, graph.count))
    matrix[receiver, graph.adjacency.neighbour] = weight
    diameter = int(csgraph.shortest_path(matrix, unweighted=True).max())
    matrix += np.diag(1 - matrix.sum(axis=1))
    second = np.sort(abs(np.linalg.eigvals(matrix)))[-2]
    return OneWayFigures(diameter, float(1 - second), notes)
