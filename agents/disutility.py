"""What relief costs a load, and the prox step that trades that cost against a price."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Generic, NamedTuple, Protocol, TypeVar

from loadside.basics.arrays import Floats
from loadside.basics.rules import clip, rule

OneOrAll = TypeVar("OneOrAll", float, Floats)  # one load's number, or a fleet's column


class Disutility(Protocol):
    """A convex cost f on a load's range of relief."""

    def disutility(self, relief_mw: float) -> float:
        """Return f(x)."""

    def marginal(self, relief_mw: float) -> float:
        """Return f'(x)."""

    def prox(self, dual: float, weight: float = 0.0, centre: float = 0.0) -> float:
        """Return the x in range that minimises f(x) + dual·x + weight/2·(x − centre)²."""


class Shape(NamedTuple):
    """Curvature, as a multiple of q, inside and outside a knee at a share of `max_mw`."""

    inner: float
    outer: float
    knee_share: float


SHAPES = {
    "quadratic": Shape(1.0, 1.0, 0.0),  # q x²/2
    "kinked": Shape(2.0, 6.0, 0.1),  # q x² up to the knee η, then 3 q x² − 2 q η²
    "asymmetric": Shape(1.0, 1.0, 0.0),  # q x²/2 for relief, q_down x²/2 for consuming more
}


@dataclass(slots=True)
class PiecewiseQuadratic(Generic[OneOrAll]):
    """The built-in disutilities. `disutility` and `marginal` take a fleet's arrays, too."""

    min_mw: OneOrAll
    max_mw: OneOrAll
    q: OneOrAll
    q_down: OneOrAll
    # Those of its `Shape`.
    inner: float
    outer: float
    knee_share: float

    @rule
    def disutility(self, relief_mw: OneOrAll) -> OneOrAll:
        # (x + |x|)/2 is max(x, 0), for numbers and arrays alike.
        up_mw, square = 0.5 * (relief_mw + abs(relief_mw)), relief_mw * relief_mw
        cost = 0.5 * self.inner * (self.q * up_mw**2 + self.q_down * (relief_mw - up_mw) ** 2)
        if self.knee_share:  # which is never asymmetric
            excess = square - (self.knee_share * self.max_mw) ** 2
            cost += 0.25 * (self.outer - self.inner) * self.q * (excess + abs(excess))
        return cost

    @rule
    def marginal(self, relief_mw: OneOrAll) -> OneOrAll:
        q = self.q * (relief_mw >= 0) + self.q_down * (relief_mw < 0)
        beyond = abs(relief_mw) > self.knee_share * self.max_mw
        return q * relief_mw * (self.inner + (self.outer - self.inner) * beyond)

    @rule
    def prox(
        self: "PiecewiseQuadratic[float]", dual: float, weight: float = 0.0, centre: float = 0.0
    ) -> float:
        pull = weight * centre - dual
        q_up, q_down = self.q, self.q_down
        q = q_up if pull >= 0 else q_down
        best = pull / (self.outer * q + weight)
        if self.knee_share:
            knee = self.knee_share * self.max_mw
            within = clip(pull / (self.inner * q + weight), -knee, knee)
            best = within if abs(best) < knee else best
        low, high = self.min_mw, self.max_mw
        best = low if best < low else best
        return high if best > high else best


class UsersDisutility:
    """A convex function `f(relief_mw)` or `f(relief_mw, load)`, with a numerical prox."""

    def __init__(self, function: Callable[..., float], load: SimpleNamespace) -> None:
        self._function, self._load = function, load
        self._arguments = (load,) if _takes_load(function) else ()
        # Small enough to place a kink closely, large enough for rounding to stay near 1e-9.
        self._nudge = 1e-7 * (load.max_mw - load.min_mw)

    def disutility(self, relief_mw: float) -> float:
        try:
            value = float(self._function(relief_mw, *self._arguments))
        except Exception as error:
            raise self._fault(f"raised {error!r} at {relief_mw:g} MW") from error
        if not math.isfinite(value):
            raise self._fault(f"is {value} at {relief_mw:g} MW")
        return value

    def marginal(self, relief_mw: float) -> float:
        low = max(relief_mw - self._nudge, self._load.min_mw)
        high = min(relief_mw + self._nudge, self._load.max_mw)
        return (self.disutility(high) - self.disutility(low)) / (high - low) if high > low else 0.0

    def prox(self, dual: float, weight: float = 0.0, centre: float = 0.0) -> float:
        from scipy.optimize import brentq

        def slope(relief_mw: float) -> float:
            return self.marginal(relief_mw) + dual + weight * (relief_mw - centre)

        low: float = self._load.min_mw
        high: float = self._load.max_mw
        if slope(low) >= 0:
            return low
        if slope(high) <= 0:
            return high
        return float(brentq(slope, low, high, xtol=self._nudge * 1e-3, maxiter=200))

    def check_convex(self) -> None:
        """Refuse a function that bends the wrong way, on which the prox would be wrong."""
        low, span = self._load.min_mw, self._load.max_mw - self._load.min_mw
        values = [self.disutility(low + span * k / 32) for k in range(33)]
        tolerance = 1e-9 * max(map(abs, values))
        for k in range(1, 32):
            if values[k - 1] + values[k + 1] < 2 * values[k] - tolerance:
                raise self._fault(f"is not convex near {low + span * k / 32:g} MW")

    def _fault(self, what: str) -> ValueError:
        return ValueError(
            f"the disutility of load {self._load.name} {what}: "
            "it must be convex and finite from min_mw to max_mw"
        )


def _takes_load(function: Callable[..., float]) -> bool:
    try:
        inspect.signature(function).bind(0.0)
    except TypeError:
        return True
    except ValueError:  # a built-in with no signature
        pass
    return False
