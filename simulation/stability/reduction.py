"""Reduces a large grid's model to the states that matter between relief and meters.

The eigenvalues of a loop cost the cube of its size, and a search for a limit takes dozens.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.linalg import block_diag, schur
from scipy.linalg.lapack import dtrsyl

from loadside.basics.arrays import Floats
from loadside.grid.interface import SampledGrid

_FEW_STATES = 120
_SLOW_PER_S = 0.05  # a mode that decays more slowly than this is kept exactly
_TOLERANCE = 1e-3  # of the largest Hankel singular value
_ROUNDING = 1e-14


def reduced(grid: SampledGrid, period_s: float) -> SampledGrid:
    """Return a model that keeps the slow and the growing modes, and truncates the others."""
    return grid if len(grid.a) <= _FEW_STATES else _reduced(grid, period_s)


@lru_cache(maxsize=16)  # the runs of a sweep share their case
def _reduced(grid: SampledGrid, period_s: float) -> SampledGrid:
    radius = math.exp(-_SLOW_PER_S * period_s)
    t, z, count = schur(grid.a, sort=lambda re, im: math.hypot(re, im) > radius)
    slow, fast = slice(count), slice(count, None)
    if count == len(t):
        return grid

    # This change of basis makes the triangular form block diagonal.
    coupling = np.zeros((0, len(t)))
    if count:
        solution, scale, _ = dtrsyl(t[slow, slow], t[fast, fast], -t[slow, fast], isgn=-1)
        coupling = solution / scale
    to_slow, from_slow = z[:, slow].T - coupling @ z[:, fast].T, z[:, slow]
    to_fast, from_fast = z[:, fast].T, z[:, fast] + z[:, slow] @ coupling

    a, b, c = t[fast, fast], to_fast @ grid.b, grid.c @ from_fast
    left, right = _balanced_truncation(a, b, c)
    # In a steady state all meters must still agree, or the loads' integrators would drift apart.
    lost = _steady_gain(a, b, c) - _steady_gain(left @ a @ right, left @ b, c @ right)
    to_kept = np.vstack([to_slow, left @ to_fast])
    from_kept = np.hstack([from_slow, from_fast @ right])
    return replace(
        grid,
        a=block_diag(t[slow, slow], left @ a @ right),
        b=to_kept @ grid.b,
        c=grid.c @ from_kept,
        d=grid.d + lost,
        centre=grid.centre @ from_kept,
        state_names=(),
    )


def _steady_gain(a: Floats, b: Floats, c: Floats) -> Floats:
    return np.asarray(c @ np.linalg.solve(np.eye(len(a)) - a, b))


def _balanced_truncation(a: Floats, b: Floats, c: Floats) -> tuple[Floats, Floats]:
    """Return the maps to and from the states that matter in a stable discrete system."""
    # Smith's iteration doubles the ticks that the Gramians sum over. SciPy's solver is slower.
    reached, seen, power = b @ b.T, c.T @ c, a
    while abs(power).max() > 0.01:
        reached = reached + power @ reached @ power.T
        seen = seen + power.T @ seen @ power
        power = power @ power
    values, vectors = np.linalg.eigh(reached)
    kept = values > _ROUNDING * values.max(initial=0)
    root = vectors[:, kept] * np.sqrt(values[kept])
    squares, vectors = np.linalg.eigh(root.T @ seen @ root)  # of the Hankel singular values
    kept = squares > _TOLERANCE**2 * squares.max(initial=0)
    right = root @ vectors[:, kept] / squares[kept] ** 0.25
    return (seen @ right / np.sqrt(squares[kept])).T, right
