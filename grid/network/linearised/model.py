"""A case's equations for changes about one point, and their exact solution over a span."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import matrix_balance

from loadside.basics.arrays import Floats, Indices
from loadside.grid.network.linearised.equations import Equations, Sparse
from loadside.grid.network.linearised.limits import Limiters
from loadside.grid.network.linearised.products import Elimination, Entries

_NEWTON_STEPS, _NEWTON_MISMATCH_PU = 10, 1e-6
_SERIES_TERMS = 12


class Response(NamedTuple):
    """What some states or a forcing add to Δz, and to ẋ followed by the limiters' inputs."""

    change: Floats
    motion: Floats


class SpanSolution(NamedTuple):
    """Over a span that starts with the rate ẋ, and in which the forcing is held, x moves by psi ẋ.

    The mean of some signals over the span is `mean_per_rate` ẋ above their value at its start.
    """

    phi: Floats  # exp(a t)
    psi: Floats
    mean_per_rate: Floats


class LinearisedModel:
    """With Δz the change from `point`, and a forcing w:  T Δż = J Δz + w.

    x is the part of Δz that has time constants. The rest follows from x and w at once, and with
    that eliminated, ẋ is `a` x and what w adds. The states of tripped devices stand still.
    """

    def __init__(self, equations: Equations, limiters: Limiters, point: Floats) -> None:
        """An `ArithmeticError` says why it fails."""
        self.point = point
        equations.residual(point)
        self.jacobian, self.limiter_columns = limiters.linearise()
        moving = (equations.time_constants != 0) & equations.in_service()
        self.states: Indices = np.flatnonzero(moving)
        self.time_constants = equations.time_constants[self.states]
        self._algebraic = Elimination(self.jacobian, np.flatnonzero(equations.time_constants == 0))

        rates = sparse.diags_array(1 / self.time_constants) @ equations.picks(self.states)
        self._motion_of_change = Entries(sparse.vstack([rates @ self.jacobian, limiters.inputs]))
        self._motion_of_forcing = Entries(rates)

        size = len(self.states)
        self.per_state = self._as_rows([self.of_states(x) for x in np.eye(size)])
        self.a: Floats = self.per_state.motion[:, :size].T
        self._transitions: dict[float, SpanSolution] = {}

    def of_states(self, x: Floats) -> Response:
        """Return the response to some states, with no forcing."""
        change = np.zeros(len(self.point))
        change[self.states] = x
        change = self._algebraic.completed(change)
        return Response(change, self._motion_of_change @ change)

    def of_forcing(self, forcing: Floats) -> Response:
        """Return what a forcing does at once."""
        change = self._algebraic.forced(forcing)
        motion = self._motion_of_change @ change
        return Response(change, self._motion_of_forcing.add_product(forcing, motion))

    def of_each(self, columns: Sparse) -> Response:
        """Return a row of the response for each column of forcing."""
        return self._as_rows([self.of_forcing(forcing) for forcing in columns.T.toarray("C")])

    def transition(self, span_s: float) -> SpanSolution:
        """Return the exact solution over a span, with the means of the limiters' inputs."""
        span_s = round(span_s, 12)
        if span_s not in self._transitions:
            limited_per_state = self.per_state.motion[:, len(self.states) :].T
            self._transitions[span_s] = solve_span(self.a, span_s, limited_per_state)
        return self._transitions[span_s]

    def _as_rows(self, responses: list[Response]) -> Response:
        """Stack some responses, of which there may be none."""
        motions = len(self.states) + self.limiter_columns.shape[1]
        return Response(
            np.reshape([one.change for one in responses], (-1, len(self.point))),
            np.reshape([one.motion for one in responses], (-1, motions)),
        )


def rebalanced(equations: Equations) -> Floats:
    """Return the point just after a trip from rest, by Newton's method with the states held."""
    algebraic = np.flatnonzero(equations.time_constants == 0)
    z, first_constraint = equations.rest.copy(), equations.system.dae.n
    for _ in range(_NEWTON_STEPS):
        mismatch = equations.residual(z)
        if abs(mismatch[first_constraint:]).max() < _NEWTON_MISMATCH_PU:
            return z
        jacobian = equations.jacobian() + equations.jacobian_through_services()
        z += Elimination(jacobian, algebraic).forced(mismatch)
    raise ArithmeticError("Newton's method does not converge")


def solve_span(a: Floats, span_s: float, signals: Floats) -> SpanSolution:
    """Return exp(a t) and its first two integrals, by a series over a short time and by doubling.

    SciPy would need a matrix of thrice the size for the integrals, which is 27 times the work.
    """
    # Scaling the states takes the gains out of the norm, which saves half of the doublings.
    a, (scale, _) = matrix_balance(a, permute=False, separate=True)
    norm = span_s * abs(a).sum(axis=1).max()
    doublings = math.ceil(math.log2(max(2 * norm, 1)))
    time_s, identity, rates = span_s / 2**doublings, np.eye(len(a)), sparse.csr_array(a)
    series = identity
    for order in range(_SERIES_TERMS, 2, -1):
        series = identity + rates @ series * (time_s / order)
    second = series * time_s**2 / 2
    psi = identity * time_s + rates @ second
    phi, signals = identity + rates @ psi, sparse.csr_array(signals * scale)
    second = signals @ second
    for _ in range(doublings):
        second = second + second @ phi + time_s * (signals @ psi)
        psi, phi, time_s = psi + psi @ phi, phi @ phi, 2 * time_s
        for matrix in (phi, psi, second):
            matrix[abs(matrix) < 1e-100] = 0  # subnormal numbers are very slow
    unscaled = scale[:, None] / scale
    return SpanSolution(phi * unscaled, psi * unscaled, second / scale / span_s)
