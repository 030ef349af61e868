"""The edges of random graphs, drawn into arrays.

networkx's generators hold a dictionary for each node and edge, which a million loads cannot
afford, and a seed's graph would depend on its version.
"""

import math
import random

import numpy as np
from numpy.typing import NDArray

from loadside.comms.graph import Graph, pair_keys

Pairs = NDArray[np.int64]

_ROUNDS = 200


def erdos_renyi(count: int, probability: float, rng: np.random.Generator) -> Pairs:
    """Each pair is linked independently."""
    total = count * (count - 1) // 2
    expected = total * probability
    # The gaps between linked pairs are geometric, so the unlinked ones are never visited.
    chunks = [np.array([-1])]
    while probability > 0 and chunks[-1][-1] < total:
        gaps = rng.geometric(probability, int(expected / 8) + 16).clip(1, total + 1)
        chunks.append(chunks[-1][-1] + np.cumsum(gaps))
    ranks = np.concatenate(chunks)[1:]
    ranks = ranks[ranks < total]
    loads = np.arange(count)
    row_start = loads * (loads - 1) // 2
    high = np.searchsorted(row_start, ranks, side="right") - 1
    return np.column_stack((ranks - row_start[high], high))


def regular(count: int, degree: int, rng: np.random.Generator) -> Pairs:
    """Pair the links' ends at random, then switch loops and repeats with other links."""
    if 2 * degree > count - 1:  # switches seldom succeed in a dense graph: draw its complement
        absent = regular(count, count - 1 - degree, rng)
        linked = np.triu(np.ones((count, count), dtype=bool), 1)
        linked[absent.min(axis=1), absent.max(axis=1)] = False
        return np.argwhere(linked)
    while True:
        pairs = rng.permutation(np.repeat(np.arange(count), degree)).reshape(-1, 2)
        for _ in range(_ROUNDS):
            keys = pair_keys(pairs[:, 0], pairs[:, 1], count)
            taken, first = np.unique(keys, return_index=True)
            sound = np.zeros(len(pairs), dtype=bool)
            sound[first] = pairs[first, 0] != pairs[first, 1]
            if sound.all():
                return pairs
            bad = np.flatnonzero(~sound)[: sound.sum()]
            partner = rng.choice(np.flatnonzero(sound), len(bad), replace=False)
            side = rng.integers(2, size=len(bad))
            (a, b), c, d = pairs[bad].T, pairs[partner, side], pairs[partner, 1 - side]
            free = (a != c) & ~_among(pair_keys(a, c, count), taken)
            free &= (b != d) & ~_among(pair_keys(b, d, count), taken)
            pairs[bad[free], 1], pairs[partner[free], side[free]] = c[free], b[free]


def small_world(count: int, reach: int, rewiring: float, rng: np.random.Generator) -> Pairs:
    """Watts and Strogatz: a ring in which some links move one end to a load not yet linked."""
    if 2 * reach >= count - 1:
        return Graph.banded(count, count).edges.astype(np.int64)
    near = np.repeat(np.arange(count), reach)
    far = (near + np.tile(np.arange(1, reach + 1), count)) % count
    moving = np.flatnonzero(rng.random(len(near)) < rewiring)
    for _ in range(_ROUNDS):  # a link that finds no free end stays where it is
        if not moving.size:
            break
        target = rng.integers(count, size=len(moving))
        keys, first = np.unique(pair_keys(near[moving], target, count), return_index=True)
        taken = np.sort(pair_keys(near, far, count), kind="stable")  # quick, as it is nearly so
        moved = first[~_among(keys, taken) & (target[first] != near[moving[first]])]
        far[moving[moved]] = target[moved]
        moving = np.delete(moving, moved)
    return np.column_stack((near, far))


def scale_free(count: int, links: int, rng: np.random.Generator) -> Pairs:
    """Barabási and Albert: from a star, each new load picks `links` others by their degree."""
    draw = random.Random(int(rng.integers(2**63))).random  # far quicker than NumPy, one at a time
    ends = [end for leaf in range(1, links + 1) for end in (0, leaf)]
    for load in range(links + 1, count):
        chosen: set[int] = set()
        while len(chosen) < links:
            chosen.add(ends[int(draw() * len(ends))])
        for other in sorted(chosen):
            ends += (other, load)
    return np.array(ends, dtype=np.int64).reshape(-1, 2)


def geometric(count: int, radius: float, rng: np.random.Generator) -> Pairs:
    """Loads lie at random in the unit square, and are linked within `radius`."""
    from scipy.spatial import KDTree

    pairs: Pairs = KDTree(rng.random((count, 2))).query_pairs(radius, output_type="ndarray")
    return pairs


def share_within(radius: float) -> float:
    """The chance that two random points of the unit square are within `radius` of each other."""
    if radius >= math.sqrt(2):
        return 1.0
    square = radius**2
    if radius <= 1:
        return math.pi * square - 8 / 3 * radius**3 + square**2 / 2
    corners = 4 / 3 * (2 * square + 1) * math.sqrt(square - 1) - 4 * square * math.acos(1 / radius)
    return 1 / 3 + (math.pi - 2) * square - square**2 / 2 + corners


def radius_for(share: float) -> float:
    """The inverse of `share_within`, by bisection."""
    low, high = 0.0, math.sqrt(2)
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if share_within(middle) < share else (low, middle)
    return high


def _among(keys: NDArray[np.int64], ordered: NDArray[np.int64]) -> NDArray[np.bool_]:
    found: NDArray[np.bool_] = ordered.take(np.searchsorted(ordered, keys), mode="clip") == keys
    return found
