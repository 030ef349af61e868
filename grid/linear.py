"""The plant as a small linear model: what loads invert, and what stability is judged on."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import expm, schur, solve_triangular

from loadside.basics.arrays import Floats
from loadside.grid.circuit import FIRST_FREE, FREE, FREQUENCY, RELIEF, LinearCircuit, Regime
from loadside.grid.plant import steady_state, wire
from loadside.grid.schema import GridSettings

_TOLERANCE = 1e-10
_REMEMBERED = 32  # models, which the seeds of a sweep share


@dataclass(frozen=True, eq=False)
class LinearModel:
    """state' = a state + b residual, in MW. State 0 is the frequency deviation, in Hz."""

    a: Floats
    b: Floats

    def discretise(self, interval_s: float) -> tuple[Floats, Floats]:
        """Return the exact A and B for a residual that is held over an interval."""
        step = _exact_step(self, interval_s)
        return step[:-1, :-1].copy(), step[:-1, -1].copy()

    def steady_state(self, deviation_hz: float) -> Floats:
        """Return the state in which the governors have long seen one frequency.

        A model with AGC has no such state off nominal.
        """
        if not deviation_hz:
            return np.zeros(len(self.b))
        per_hz: Floats = np.append(1.0, np.linalg.solve(self.a[1:, 1:], -self.a[1:, 0]))
        return deviation_hz * per_hz

    @cached_property
    def steady_mw_per_hz(self) -> float:
        """The residual that a lasting deviation of 1 Hz means."""
        return float(-self.a[0] @ self.steady_state(1.0) / self.b[0])


@lru_cache(maxsize=_REMEMBERED)
def _exact_step(model: LinearModel, interval_s: float) -> Floats:
    joined = np.zeros((len(model.b) + 1,) * 2)
    joined[:-1] = np.column_stack([model.a, model.b])
    return np.asarray(expm(joined * interval_s))


@dataclass(frozen=True)
class _ByValue:
    """Settings hold lists, so a cache knows them by their text."""

    text: str
    settings: GridSettings = field(compare=False)


def linear_model(
    settings: GridSettings,
    *,
    agc: bool = False,
    tripped: Mapping[int, float] | None = None,
    regime: Regime = FREE,
) -> LinearModel:
    """Return the plant without limits, dead bands or shedding, in as few states as it needs.

    A response-curve unit contributes nothing, so a load sees its power as part of the residual.
    Without AGC the model's zeros are the units' own poles, which are strictly stable. With it,
    state 1 is its order, and the input is the loads' relief, which the AGC may count as error.
    `tripped` gives the stored energy, in MW·s, of each unit that has left.
    """
    grid = _ByValue(settings.model_dump_json(serialize_as_any=True), settings)
    return _linear_model(grid, agc, tuple((tripped or {}).items()), regime)


@lru_cache(maxsize=_REMEMBERED)
def _linear_model(
    given: _ByValue, agc: bool, tripped: tuple[tuple[int, float], ...], regime: Regime
) -> LinearModel:
    settings = given.settings
    secondary = settings.agc if agc and settings.governed_units() else None
    grid = settings.model_copy(update={"agc": secondary, "shedding": []})
    circuit = LinearCircuit(steady_state(grid), regime)
    wire(circuit, grid, dict(tripped))
    states = [FREQUENCY, *range(FIRST_FREE, circuit.size)]
    rates = circuit.matrix()
    a, b = rates[np.ix_(states, states)], rates[states, RELIEF]

    kept = 2 if secondary else 1
    left, right = _reduction(a[kept:, kept:], a[kept:, :kept], a[:1, kept:])
    a = np.block(
        [
            [a[:kept, :kept], a[:kept, kept:] @ right],
            [left @ a[kept:, :kept], left @ a[kept:, kept:] @ right],
        ]
    )
    return LinearModel(a, np.append(b[:kept], np.zeros(len(left))))


@lru_cache(maxsize=_REMEMBERED)
def with_scaled_governors(
    model: LinearModel, *, swing: LinearModel, gain: float, time: float
) -> LinearModel:
    """Return a model whose governors are gain × G(time × s). `swing` is the same without any."""
    a = model.a.copy()
    a[0] *= gain
    a[0, 0] += (1 - gain) * swing.a.item()  # the load's damping is no part of them
    a[1:] /= time
    return LinearModel(a, model.b)


def _reduction(a: Floats, b: Floats, c: Floats) -> tuple[Floats, Floats]:
    """Return the maps to and from the states that matter, by balanced truncation.

    It keeps the units' model stable, and errs by at most twice the singular values it drops.
    """
    if not len(a):
        return a, a
    reached, seen = _gramian_root(a, b, lower=True), _gramian_root(a.T, c.T, lower=False)
    u, values, vt = np.linalg.svd(seen.T @ reached, full_matrices=False)
    order = int(np.sum(2 * np.cumsum(values[::-1]) > _TOLERANCE * values[0]))
    if order == len(a):
        return np.eye(order), np.eye(order)
    scale = values[:order] ** -0.5
    return (seen @ u[:, :order] * scale).T, reached @ vt[:order].T * scale


def _gramian_root(a: Floats, b: Floats, *, lower: bool) -> Floats:
    """Return Z such that P = Z Zᵀ solves a P + P aᵀ + b bᵀ = 0.

    Factoring P itself would lose half the digits. The ADI iteration, shifted by the diagonal of a
    triangular `a`, ends at the exact answer. Chains of lags are triangular already.
    """
    if (np.triu(a, 1) if lower else np.tril(a, -1)).any():
        triangular, basis = schur(a, output="complex")
        root = basis @ _gramian_root(np.triu(triangular), basis.conj().T @ b, lower=False)
        return np.hstack([root.real, root.imag])
    columns, identity = [], np.eye(len(a))
    for rate in -np.diag(a):
        solved = solve_triangular(np.conj(rate) * identity - a, b, lower=lower)
        columns.append(np.sqrt(2 * rate.real) * solved)
        b = b - 2 * rate.real * solved
    return np.hstack(columns)
