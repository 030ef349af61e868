"""Lanczos's iteration on a graph's Laplacian, compiled.

Unlike ARPACK it never restarts, which would stall on the tiny gaps of long graphs.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from loadside.basics.arrays import Floats
from loadside.basics.compiler import SUMMING, kernel
from loadside.comms.diagonals import Diagonals, add_listed, diagonals, pull_along
from loadside.comms.graph import Graph

_BLOCK = 2048


def lanczos(graph: Graph, metropolis: bool, mass: Floats) -> Iterator[tuple[float, float]]:
    """Yield the rows (α, β) of a tridiagonal matrix whose eigenvalues approach those of M⁻¹L.

    Its zero is left out. M is the diagonal matrix of `mass`, which also weighs each dot product.
    """
    links = diagonals(graph, metropolis, _BLOCK)
    vector = np.random.default_rng(0).standard_normal(graph.count) / np.sqrt(mass)
    previous, pulls, beta = np.zeros(graph.count), np.empty(_BLOCK), 0.0
    _orthonormalise(vector, previous, mass)
    while True:
        _multiply(links, mass, vector, beta, previous, pulls)
        alpha, beta = _orthonormalise(previous, vector, mass)
        yield alpha, beta
        vector, previous = previous, vector


@kernel
def _multiply(
    links: Diagonals, mass: Floats, vector: Floats, beta: float, previous: Floats, room: Floats
) -> None:
    """Replace `previous` by M⁻¹L × vector − β × previous."""
    for start in range(0, len(vector), links.block):
        image, masses = previous[start : start + links.block], mass[start:]
        pulls = room[: len(image)]
        pull_along(links, start, vector, vector, pulls)
        add_listed(links, start, vector[None, :], vector[None, :], pulls[None, :], 1)
        for k in range(len(image)):
            image[k] = -pulls[k] / masses[k] - beta * image[k]


@partial(kernel, fastmath=SUMMING)
def _orthonormalise(vector: Floats, other: Floats, mass: Floats) -> tuple[float, float]:
    """Take a unit vector and the constant one out of `vector`, and give it a length of 1.

    Return how much of `other` there was in it, and the length that was left.
    """
    overlap = own_sum = other_sum = total = 0.0
    for i in range(len(vector)):
        overlap += mass[i] * vector[i] * other[i]
        own_sum += mass[i] * vector[i]
        other_sum += mass[i] * other[i]
        total += mass[i]
    mean, squares = (own_sum - overlap * other_sum) / total, 0.0
    for i in range(len(vector)):
        vector[i] -= overlap * other[i] + mean
        squares += mass[i] * vector[i] * vector[i]
    length = math.sqrt(squares)
    scale = 1 / length
    for i in range(len(vector)):
        vector[i] *= scale
    return overlap, length
