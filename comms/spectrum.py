"""The eigenvalues that say how fast a connected graph agrees.

Work is limited by a count of operations, never by a clock, so a graph always gets the same answer.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from loadside.basics.arrays import Floats
from loadside.comms.graph import Graph

Product = Callable[[Floats], Floats]  # of a matrix and a vector

DENSE_LOADS = 400
_NARROW = 100  # a 1D grid this many reaches long has a cosine as its slowest mode
_BASIS = 20  # ARPACK's Lanczos vectors, of which a restart renews half
_WORK = 400_000_000  # matrix and vector entries that the search for one eigenvalue may visit
_FEWEST_STEPS = 30  # of ARPACK's; hardly any graph converges in fewer
_MOST_DEGREE = 40  # of the polynomial; the more slowly a graph agrees, the higher it must be
# Past so many loads, only a graph that needs a low degree takes less time than its run does.
_MANY_LOADS, _LOW_DEGREE = 50_000, 4
_RESIDUAL = 1e-6  # relative; an eigenvalue's error is nearer to the square of this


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
    if graph.band and count > max(DENSE_LOADS, _NARROW * graph.band.reach):
        return _of_long_line(graph, graph.band.reach, metropolis)
    if count <= DENSE_LOADS:
        return _of_small(count, graph.edges.tobytes(), metropolis)
    return _of_large(graph, metropolis)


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


@lru_cache(maxsize=16)
def _of_small(count: int, edges: bytes, metropolis: bool) -> Spectrum:
    """A sweep's seeds often share their graph, whose eigenvalues cost as much as a run."""
    from scipy.linalg import eigvalsh

    graph = Graph(count, np.frombuffer(edges, dtype=np.int32))
    linked = graph.matrix().toarray()
    laplacian = np.diag(graph.degrees) - linked
    (connectivity,) = eigvalsh(laplacian, subset_by_index=(1, 1), check_finite=False)

    weights = graph.matrix(metropolis).toarray() if metropolis else linked
    root = _root_mass(graph, metropolis)
    step = (np.diag(weights.sum(axis=1)) - weights) / np.outer(root, root)
    (gap,) = eigvalsh(step, subset_by_index=(1, 1), check_finite=False)
    if gap > 2 / (1 + graph.max_degree):  # no eigenvalue of the mean is nearer than that to −1
        gap = min(gap, 2 - eigvalsh(step)[-1])
    return Spectrum(float(connectivity), float(gap))


def _root_mass(graph: Graph, metropolis: bool) -> Floats:
    """Return the diagonal of √M, where the averaging matrix is I − M⁻¹L.

    L is the Laplacian of the links' weights. I − L / (√M √Mᵀ) is symmetric, with the same spectrum.
    """
    return np.ones(graph.count) if metropolis else np.sqrt(1.0 + graph.degrees)


def _of_large(graph: Graph, metropolis: bool) -> Spectrum:
    products = _WORK // (graph.link_count + 6 * graph.count)
    if products < 2 * _FEWEST_STEPS:
        return Spectrum(None, None)
    from scipy.sparse import diags_array

    linked, degrees = graph.matrix(), graph.degrees.astype(float)
    largest = (degrees + linked @ degrees / degrees).max()  # Merris's bound
    laplacian = (diags_array(degrees) - linked).tocsr()
    connectivity = _second_least(laplacian.dot, np.ones(graph.count), largest, products)
    if connectivity is None:
        return Spectrum(None, None)

    root, weights = _root_mass(graph, metropolis), graph.matrix(metropolis)
    scale = diags_array(1 / root)
    mean = (scale @ (diags_array(root**2 - weights.sum(axis=1)) + weights) @ scale).tocsr()
    # An eigenvalue μ of the averaging matrix is 1 − μ² here, so both its ends are searched.
    least = _second_least(lambda x: x - mean @ (mean @ x), root, 1.0, products // 2)
    return Spectrum(connectivity, None if least is None else 1 - math.sqrt(max(1 - least, 0)))


def _second_least(product: Product, null: Floats, largest: float, products: int) -> float | None:
    """Return a symmetric matrix's least eigenvalue but for the zero of its `null` vector.

    A rough answer bounds it from above. A Chebyshev polynomial then lifts all that lies below that
    bound, so ARPACK takes a few long steps. Its own work in a step is that of many products.
    """
    unit = null / np.linalg.norm(null)

    def deflated(x: Floats) -> Floats:
        return x - (unit @ x) * unit

    start = np.random.default_rng(0).standard_normal(len(null))
    rough = _top_vector(lambda x: deflated(largest * x - product(x)), start, 1, residual=1.0)
    if rough is None:
        return None
    bound = float(rough @ (image := product(rough)))
    if np.linalg.norm(image - bound * rough) <= _RESIDUAL * bound:  # as on a star
        return bound
    degree = math.ceil(math.sqrt(largest / bound))
    if len(null) > _MANY_LOADS and degree > _LOW_DEGREE:
        return None
    degree = min(degree, _MOST_DEGREE, products // _FEWEST_STEPS)
    restarts = (products // degree - _BASIS) // (_BASIS // 2)
    lifted = partial(_chebyshev, product, degree, bound, largest)
    vector = _top_vector(lambda x: deflated(lifted(x)), rough, restarts, _RESIDUAL)
    return None if vector is None else float(vector @ product(vector))


def _chebyshev(product: Product, degree: int, low: float, high: float, x: Floats) -> Floats:
    """Apply the polynomial of a matrix that is within ±1 from `low` to `high`, and rises below."""
    centre, radius = (high + low) / 2, (high - low) / 2
    before, now = x, (centre * x - product(x)) / radius
    for _ in range(degree - 1):
        before, now = now, (centre * now - product(now)) * (2 / radius) - before
    return now


def _top_vector(product: Product, start: Floats, restarts: int, residual: float) -> Floats | None:
    """Return the unit eigenvector of a symmetric matrix's largest eigenvalue, if it is found."""
    from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

    matrix = LinearOperator((len(start), len(start)), product, dtype=float)
    try:
        _, vectors = eigsh(
            matrix, 1, which="LA", v0=start, ncv=_BASIS, maxiter=restarts, tol=residual
        )
    except ArpackNoConvergence:
        return None
    return np.asarray(vectors[:, 0])
