"""The grid as the loop's plant: relief in, and what meters read out.

A large grid is reduced to fewer states and zones, since the eigenvalues of a loop cost the cube of
its size, and a search for a limit takes dozens.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, eig, schur
from scipy.linalg.lapack import dtrsyl

from loadside.basics.arrays import Floats, Indices
from loadside.grid.circuit import Regime
from loadside.grid.interface import PowerSystem, SampledGrid
from loadside.stability.linear_system import CannotTell, Eigenmode, Modes

MOST_ZONES = 16
_WATCHED_TICKS = 12
_FEW_STATES = 120
_SLOW_PER_S = 0.05  # a mode that decays more slowly than this is kept exactly
_TOLERANCE = 1e-3  # of the largest Hankel singular value
_ROUNDING = 1e-14


class Plant(NamedTuple):
    """From one of a load's ticks to the next, state ← a state + b relief. Meters read c state."""

    a: Floats
    b: Floats  # a column for each zone
    c: Floats  # a row for each zone


@lru_cache(maxsize=8)  # the seeds of a sweep share their grid
def linear_models(grid: PowerSystem, period_s: float, regime: Regime) -> Sequence[SampledGrid]:
    """Return the grid at the start, and after each trip in the run."""
    if not grid.closed_loop:
        raise CannotTell("closed_loop is false, so there is no loop")
    if not (models := grid.linear_models(period_s, regime)):
        raise CannotTell("this grid has no linear model")
    return models


@lru_cache(maxsize=16)
def growing_modes(grid: SampledGrid, period_s: float) -> Sequence[Eigenmode]:
    """Return the modes that grow without the loads. One that swings is there twice."""
    return Modes(reduced(grid, period_s).a, period_s).growing


@lru_cache(maxsize=16)
def chief_states(grid: SampledGrid, period_s: float, mode: Eigenmode) -> Sequence[str]:
    """Name the states that take most part in a growing mode, if the grid has names for them."""
    if not grid.state_names:
        return []
    values, left, right = eig(grid.a, left=True)
    index = abs(
        values - cmath.exp(period_s * complex(mode.growth_per_s, math.tau * mode.hz))
    ).argmin()
    participation = abs(left[:, index] * right[:, index])
    chief = participation.argsort()[::-1][:3]
    return [grid.state_names[k] for k in chief if participation[k] > participation.max() / 2]


def in_force(models: Sequence[SampledGrid], time_s: float) -> SampledGrid:
    """Return the model that holds at a time."""
    return next(model for model in reversed(models) if model.from_s <= time_s)


def zones_of(grid: SampledGrid, loads_at: Indices, period_s: float) -> Floats:
    """Gather buses that read alike into zones. A row has the share of a zone's loads at each."""
    buses = np.flatnonzero(loads_at)
    zone = _alike(reduced(grid, period_s), buses, loads_at[buses])
    shares = np.zeros((zone.max(initial=0) + 1, len(loads_at)))
    shares[zone, buses] = loads_at[buses]
    return np.asarray(shares / np.maximum(shares.sum(axis=1, keepdims=True), 1))


def plant_of(grid: SampledGrid, zones: Floats, period_s: float) -> Plant:
    """Return the plant in which a zone's relief is spread, and its reading averaged, by loads."""
    grid = reduced(grid, period_s)
    direct, jump = zones @ grid.d @ zones.T, zones @ grid.jump @ zones.T

    # The state gains each zone's reading, and its relief of the tick before.
    size, count = len(grid.a), len(zones)
    own, reading, last = slice(size), slice(size, size + count), slice(size + count, None)
    a, b = np.zeros((size + 2 * count,) * 2), np.zeros((size + 2 * count, count))
    a[own, own], b[own] = grid.a, grid.b @ zones.T
    a[reading, own], a[reading, last], b[reading] = zones @ grid.c, -jump, direct + jump
    b[last] = np.eye(count)
    return Plant(a=a, b=b, c=np.eye(count, len(a), size))


def _alike(grid: SampledGrid, buses: Indices, loads: Indices) -> Indices:
    """Cluster some buses by what they read in the ticks after a pulse of relief at each."""
    if len(buses) <= MOST_ZONES:
        return np.arange(len(buses))
    from scipy.cluster.hierarchy import fcluster, linkage

    among, weight = np.ix_(buses, buses), np.sqrt(loads)
    state, jump = grid.b[:, buses], grid.jump[among]
    readings = [grid.d[among] + jump, grid.c[buses] @ state - jump]
    for _ in range(_WATCHED_TICKS):
        state = grid.a @ state
        readings.append(grid.c[buses] @ state)
    weighted = np.hstack([weight[:, None] * reading * weight for reading in readings])
    # Only the strongest patterns can turn unstable, so they count by the square of their strength.
    strength, patterns = np.linalg.eigh(weighted @ weighted.T)
    features = (patterns * strength / weight[:, None])[:, -MOST_ZONES:]
    return np.asarray(fcluster(linkage(features, "ward"), MOST_ZONES, "maxclust") - 1)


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
