"""A graph's metrics: its size, its diameter, and the eigenvalues that say how fast it agrees.

Work is limited by a count of operations, never by a clock, so a graph always gets the same answer.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loadside.basics.arrays import Floats
from loadside.comms.graph import Graph
from loadside.comms.links import LinkSettings

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Product = Callable[[Floats], Floats]  # of a matrix and a vector

_AGREED = 0.01  # the share of the first disagreement that counts as consensus
_SEARCH_WORK = 20_000_000  # loads and links that the searches for the diameter may visit in all
_FEWEST_SEARCHES = 8

_DENSE_LOADS = 400
_NARROW = 100  # a 1D grid this many reaches long has a cosine as its slowest mode
_BASIS = 20  # ARPACK's Lanczos vectors, of which a restart renews half
_EIGEN_WORK = 400_000_000  # matrix and vector entries that finding one eigenvalue may visit
_FEWEST_STEPS = 30  # of ARPACK's; hardly any graph converges in fewer
_MOST_DEGREE = 40  # of the polynomial; the more slowly a graph agrees, the higher it must be
# Past so many loads, only a graph that needs a low degree takes less time than its run does.
_MANY_LOADS, _LOW_DEGREE = 50_000, 4
_RESIDUAL = 1e-6  # relative; an eigenvalue's error is nearer to the square of this


class Spectrum(NamedTuple):
    """The Laplacian's λ₂ and the averaging matrix's gap. None is too costly to find."""

    connectivity: float | None
    gap: float | None


def describe(graph: Graph, links: LinkSettings, period_s: float) -> dict[str, Any]:
    """The graph's figures, ready for JSON. One that is left out is None, and `notes` says why."""
    notes = list(graph.notes)
    round_s = period_s * links.every
    diameter: int | None = None
    consensus_s: float | None = None
    if graph.count == 1:
        diameter, found, consensus_s = 0, Spectrum(None, None), 0.0
        notes.append("A single load has no neighbours, so no spectral gap or connectivity.")
    elif graph.directed:
        diameter, found = _of_directed(graph, links.weights == "metropolis", notes)
    elif graph.components > 1:
        found = Spectrum(0, 0)
        if graph.edge_count:
            notes.append("Some loads have no path between them: no diameter or time to consensus.")
    else:
        diameter, found = _diameter(graph), _spectrum(graph, links.weights == "metropolis")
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
    if count <= _DENSE_LOADS:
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
    if graph.count > _DENSE_LOADS:
        notes.append("Left out as too costly for this graph: diameter, spectral gap.")
        return None, Spectrum(None, None)
    weights = graph.matrix(metropolis).toarray()
    if not metropolis:
        weights /= 1 + graph.degrees[:, None]
    averaging = weights + np.diag(1 - weights.sum(axis=1))
    second = np.sort(abs(np.linalg.eigvals(averaging)))[-2]
    return _rounds_to_reach_all(graph), Spectrum(None, float(1 - second))


def _spectrum(graph: Graph, metropolis: bool) -> Spectrum:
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
    products = _EIGEN_WORK // (graph.link_count + 6 * graph.count)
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
