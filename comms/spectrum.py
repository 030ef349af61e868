"""The eigenvalues that say how fast a connected graph agrees.

Work is limited by a count of operations, never by a clock, so a graph always gets the same answer.
"""

import math
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loadside.comms.graph import Graph

Vector = NDArray[np.float64]

_DENSE_LOADS = 400
_NARROW = 100  # a 1D grid this many reaches long has a cosine as its slowest mode
_WORK = 200_000_000  # matrix and vector entries that one Lanczos iteration may visit in all
_FEWEST_STEPS, _MOST_STEPS = 40, 4000
_RESIDUAL = 1e-4  # relative; an eigenvalue's error is nearer to the square of this


class Spectrum(NamedTuple):
    """The Laplacian's λ₂ and the averaging matrix's gap. None is too costly to find."""

    connectivity: float | None
    gap: float | None


def spectrum(graph: Graph, metropolis: bool) -> Spectrum:
    """Of a connected graph of two loads or more, under Metropolis weights or the plain mean."""
    count = graph.count
    if graph.edge_count == count * (count - 1) // 2:
        return Spectrum(count, 1)
    if graph.band and graph.band.wraps:
        return _of_ring(count, graph.band.reach)
    if graph.band and count > max(_DENSE_LOADS, _NARROW * graph.band.reach):
        return _of_long_line(graph, graph.band.reach, metropolis)
    if count <= _DENSE_LOADS:
        return _of_small(count, graph.edges.tobytes(), metropolis)
    if _steps(graph) < _FEWEST_STEPS:
        return Spectrum(None, None)
    return _solved(graph, metropolis)


@lru_cache(maxsize=16)
def _of_small(count: int, edges: bytes, metropolis: bool) -> Spectrum:
    """A sweep's seeds often share their graph, whose eigenvalues cost as much as a run."""
    return _solved(Graph(count, np.frombuffer(edges, dtype=np.int32)), metropolis)


def _solved(graph: Graph, metropolis: bool) -> Spectrum:
    least = _least_of_sparse if graph.count > _DENSE_LOADS else _least_of_dense
    ones = np.ones(graph.count)
    connectivity = least(graph, metropolis=False, mass=ones, ceiling=math.inf)
    if connectivity is None:
        return Spectrum(None, None)
    # The averaging matrix is I − M⁻¹L: its eigenvalues near −1 are those of M⁻¹L near 2.
    mass = ones if metropolis else ones + graph.degrees
    return Spectrum(connectivity, least(graph, metropolis=metropolis, mass=mass, ceiling=2))


def _of_ring(count: int, reach: int) -> Spectrum:
    connectivity = float(4 * (np.sin(np.pi / count * np.arange(1, reach + 1)) ** 2).sum())
    return Spectrum(connectivity, connectivity / (2 * reach + 1))


def _of_long_line(graph: Graph, reach: int, metropolis: bool) -> Spectrum:
    """Rayleigh quotients of the half cosine, whose error shrinks as (reach / count)²."""
    count, offsets = graph.count, np.arange(1, reach + 1)
    angle = math.pi / count
    overlap = count - offsets + np.sin(angle * offsets) / math.sin(angle)
    energy = float((2 * np.sin(angle * offsets / 2) ** 2 * overlap).sum())
    mass = (2 * reach + 1) * count / 2
    if not metropolis:  # the loads near either end have fewer neighbours
        mass -= 2 * float((offsets[::-1] * np.cos(angle * (offsets - 0.5)) ** 2).sum())
    return Spectrum(energy / (count / 2), energy / mass)


def _steps(graph: Graph) -> int:
    return min(_WORK // (2 * graph.edge_count + 6 * graph.count), _MOST_STEPS)


def _least_of_dense(graph: Graph, metropolis: bool, mass: Vector, ceiling: float) -> float | None:
    """How near the eigenvalues of M⁻¹L, but for its zero, come to 0 or to `ceiling`.

    L is the Laplacian, with Metropolis weights or none, and M the diagonal matrix of `mass`.
    """
    rows, columns = graph.receivers(), graph.adjacency.neighbour
    weights, root = graph.metropolis() if metropolis else np.ones(len(rows)), np.sqrt(mass)
    matrix = np.diag(np.bincount(rows, weights) / mass)
    matrix[rows, columns] = -weights / (root[rows] * root[columns])
    values = np.linalg.eigvalsh(matrix)
    return float(min(values[1], ceiling - values[-1]))


def _least_of_sparse(graph: Graph, metropolis: bool, mass: Vector, ceiling: float) -> float | None:
    """The same by Lanczos's iteration, or None if that does not converge in the steps allowed."""
    from loadside.comms.lanczos import lanczos  # Numba is slow to import

    alphas, betas, next_check = [], [], 1
    rows = islice(lanczos(graph, metropolis, mass), _steps(graph))
    for step, (alpha, beta) in enumerate(rows, start=1):
        alphas.append(alpha)
        betas.append(beta)
        if step >= next_check or beta < 1e-9:
            next_check = step + 1 + step // 20
            low, low_error = _ritz(alphas, betas, 0)
            high, high_error = _ritz(alphas, betas, step - 1)
            least = min(low, ceiling - high)
            if min(low - low_error, ceiling - high - high_error) >= least * (1 - _RESIDUAL):
                return least
    return None


def _ritz(alphas: list[float], betas: list[float], index: int) -> tuple[float, float]:
    """One of Lanczos's estimates, and a bound on its distance from an eigenvalue."""
    from scipy.linalg import eigh_tridiagonal

    if len(alphas) == 1:
        return alphas[0], betas[0]
    value, vector = eigh_tridiagonal(alphas, betas[:-1], select="i", select_range=(index, index))
    return float(value[0]), float(betas[-1] * abs(vector[-1, 0]))
