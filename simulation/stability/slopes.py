"""Linearises a controller by finite differences of its own `update`.

So no rule is written twice, and a user's controller is judged as the built-in ones are.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, Protocol

import numpy as np

from loadside.agents.controllers.checks import SIMPY_ONLY
from loadside.agents.disutility import PiecewiseQuadratic
from loadside.agents.load import Load
from loadside.basics.arrays import Floats
from loadside.comms.averaging import Mean
from loadside.stability.aggregates import Aggregate
from loadside.stability.linear_system import CannotTell

SENSED = ("deviation_hz", "estimate_mw", "relief_mw")
_RELATIVE_STEP = 1e-6
_DEVIATIONS_HZ = np.geomspace(0.00123, 3, 24).tolist()  # where dead bands are looked past


class NoSlope(CannotTell):
    """A controller has no slope to speak of, as a relay has none."""


class Probed(Protocol):
    """As much of a controller as its slopes depend on."""

    @property
    def state(self) -> Mapping[str, float]: ...

    @property
    def sends(self) -> tuple[str, ...]: ...

    @property
    def same_age(self) -> bool: ...

    def update(self, load: Load, mean: Mean) -> float: ...


@dataclass(frozen=True)
class Situation:
    """When and where a controller is linearised."""

    imbalance_mw: float  # the shortfall that it has just answered: negative for a surplus
    time_s: float
    period_s: float
    nominal_hz: float
    price: float | None = None  # the dual to linearise at, if not that of a small imbalance


def kept_by(controller: Probed) -> tuple[str, ...]:
    """Return the names of what a load keeps from one tick to the next."""
    return ("command_mw", "dual", *controller.state)


class _MeanLoad:
    """Stands in for a load, and notices whether its controller looks at frequency."""

    def __init__(self, aggregate: Aggregate, situation: Situation) -> None:
        q = aggregate.curvature
        cost = PiecewiseQuadratic(-np.inf, np.inf, q=q, q_down=q, inner=1, outer=1, knee_share=0)
        self.prox, self.marginal = cost.prox, lambda relief_mw: q * relief_mw
        self.min_mw, self.max_mw, self.q = aggregate.min_mw, aggregate.max_mw, q
        self.name, self.index, self.stored, self.random = 0, 0, 0.5, lambda: 0.5
        self.time_s, self.interval_s = situation.time_s, situation.period_s
        self.updates = round(situation.time_s / situation.period_s)
        self.nominal_hz = situation.nominal_hz
        self._deviation_hz, self._looked = 0.0, False

    @property
    def deviation_hz(self) -> float:
        self._looked = True
        return self._deviation_hz

    @property
    def measured_hz(self) -> float:
        return self.nominal_hz + self.deviation_hz

    def __getattr__(self, name: str) -> Any:
        if name in SIMPY_ONLY:
            raise CannotTell(f"the controller uses load.{name}, which has no linear model")
        raise AttributeError(f"a load has no {name!r}")


class Probe:
    """A controller's `update` in an aggregate's mean load, as a function from numbers to numbers.

    Its inputs are what the load senses, what it keeps, and the mean of each value that it sends.
    Its outputs are what it keeps, which begins with its command.
    """

    def __init__(
        self, controller: Probed, aggregate: Aggregate, situation: Situation, neighbourhood: float
    ) -> None:
        self._controller, self._aggregate, self._situation = controller, aggregate, situation
        self._kept, self._sends = kept_by(controller), controller.sends
        self._names = ("_deviation_hz", *SENSED[1:], *self._kept)
        own = (*SENSED, *self._kept)
        if unknown := [name for name in self._sends if name not in own]:
            raise CannotTell(f"the controller sends {unknown[0]}, which has no linear model")
        self._sent = [own.index(name) for name in self._sends]
        self._outputs = itemgetter(*self._kept)
        self._load: Any = _MeanLoad(aggregate, situation)
        self._mean = Mean()
        vars(self._mean)["count"] = neighbourhood

    def slopes(self) -> Floats:
        """Return the slope of each output against each input, where the rule is steepest."""
        point, steps = self._operating_point()
        if self._load._looked:
            point[0] = self._steepest_hz(point, steps[0])
        here, ahead = self._update(point), []
        for index, step in enumerate(steps):
            moved = point.copy()
            moved[index] += step
            ahead.append(self._update(moved))
        # A kink shows as a step back that does not undo the steps ahead.
        behind = self._update([value - step for value, step in zip(point, steps, strict=True)])
        rises = [outputs[0] - here[0] for outputs in ahead]
        if abs(here[0] - behind[0] - sum(rises)) > 0.2 * max(map(abs, rises)):
            raise CannotTell("the controller is not smooth")
        if not math.isfinite(sum(here)):
            raise CannotTell("its slopes are not finite")
        if self._update(point) != here:
            raise CannotTell("the controller keeps something that is not in its state")
        return np.asarray(np.subtract(ahead, here).T / steps)

    def _operating_point(self) -> tuple[list[float], list[float]]:
        """Return the inputs after one answer to an imbalance, and a small step for each."""
        aggregate, imbalance_mw = self._aggregate, self._situation.imbalance_mw
        price = self._situation.price
        kept = self._answer(imbalance_mw) if price is None else self._answer_at(price)
        size_mw = aggregate.max_mw - aggregate.min_mw
        scales = [0.1, 100 * abs(imbalance_mw), size_mw, size_mw, size_mw * aggregate.curvature]
        scales += [abs(value) + 1e-3 * size_mw for value in kept[2:]]
        steps = [_RELATIVE_STEP * scale for scale in self._with_means(scales)]
        return self._with_means([0.0, 0.0, 0.0, *kept]), steps

    def _answer(self, shortfall_mw: float) -> list[float]:
        at_rest = [0.0, 0.0, *self._controller.state.values()]
        return self._update(self._with_means([0.0, -shortfall_mw, 0.0, *at_rest]))

    def _answer_at(self, price: float) -> list[float]:
        """Return the answer to whatever shortfall takes the dual to a price at once."""
        low, high = 1e-2, 1e4
        for _ in range(20):
            kept = self._answer((middle := math.sqrt(low * high)) * self._situation.imbalance_mw)
            low, high = (middle, high) if abs(kept[1]) < abs(price) else (low, middle)
        return kept

    def _steepest_hz(self, point: list[float], step_hz: float) -> float:
        """Return the deviation, on the side of the imbalance, at which the rule answers most."""
        sign = -1.0 if self._situation.imbalance_mw > 0 else 1.0

        def outputs(deviation_hz: float) -> list[float]:
            return self._update(
                self._with_means([sign * deviation_hz, *point[1 : len(self._names)]])
            )

        commands = np.array([[outputs(hz)[0], outputs(hz + step_hz)[0]] for hz in _DEVIATIONS_HZ])
        steepness = abs(commands[:, 1] - commands[:, 0]) / step_hz
        between = abs(np.diff(commands[:, 0])) / np.diff(_DEVIATIONS_HZ)
        if between.max() > 1.5 * steepness.max():
            raise NoSlope("the controller switches, or answers only in a narrow band")
        return sign * float(_DEVIATIONS_HZ[steepness.argmax()])

    def _with_means(self, own: list[float]) -> list[float]:
        """Add the means that a load gets from neighbours that agree with it."""
        return own + [own[index] for index in self._sent]

    def _update(self, inputs: list[float]) -> list[float]:
        values, given = vars(self._load), iter(inputs)
        values.update(zip(self._names, given, strict=False))
        vars(self._mean).update(zip(self._sends, given, strict=True))
        try:
            values["command_mw"] = self._controller.update(self._load, self._mean)
            return list(map(float, self._outputs(values)))
        except CannotTell:
            raise
        except Exception as error:
            raise CannotTell(f"the controller raised {error!r} when probed") from error
