"""The observer with its Kalman gains held still, which makes it linear.

Its gains are lowest when all has long been quiet, and highest when it has just noticed a step.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np

from loadside.agents.controllers.observer import Observer
from loadside.agents.controllers.observer_belief import (
    meter_variance,
    notice_step,
    predict,
    weigh,
)
from loadside.agents.load import Load
from loadside.comms.averaging import Mean
from loadside.stability.slopes import Situation

_DOUBT = ("energy_variance", "covariance", "needed_variance")
_MOST_TICKS_TO_SETTLE = 2000
# Gains go by ratios of variances. With all of them this much larger, no nudge passes for an event.
_UNSHAKEABLE = 1e24


class HeldObserver:
    """An observer whose doubt is fixed, and whose requests under way are part of its state."""

    def __init__(
        self, observer: Observer, situation: Situation, meters: float, *, alert: bool
    ) -> None:
        self.sends, self.same_age = observer.sends, observer.same_age
        self._ages = range(1, int(observer.dead_ticks) + 2) if observer.dead_ticks else range(0)
        own = [name for name in observer.state if name not in (*_DOUBT, "drift")]
        own += [f"asked_{age}_mw" for age in self._ages]
        # It starts where it would end, since at rest one reading hardly moves it off its bounds.
        self.state = {name: situation.imbalance_mw * name.endswith("_mw") for name in own}

        belief = _belief(observer, meters, situation.period_s, alert=alert)
        self._doubt = {name: _UNSHAKEABLE * getattr(belief, name) for name in _DOUBT}
        self._observer = observer.model_copy(
            update={
                "own_variance": _UNSHAKEABLE * observer.own_variance,
                "shared_variance": _UNSHAKEABLE * observer.shared_variance,
                "under_way_mw": np.zeros_like(observer.under_way_mw[:1]),
            }
        )

    def update(self, load: Load, mean: Mean) -> float:
        ring, values = self._observer.under_way_mw[0], vars(load)
        # At this count of updates the newest request goes first in the ring, and the older last.
        values.update(self._doubt, drift=0.0, updates=len(ring))
        for age in self._ages:
            ring[-age] = values[f"asked_{age}_mw"]
        command_mw = self._observer.update(load, mean)
        for age in self._ages:
            values[f"asked_{age}_mw"] = ring[1 - age]
        return command_mw


def _belief(observer: Observer, meters: float, period_s: float, *, alert: bool) -> Any:
    """Return a load's doubt once it has settled, or as a large step has just left it."""
    load: Any = SimpleNamespace(**observer.state, interval_s=period_s, estimate_mw=0.0)
    noise, last_gain = meter_variance(observer, meters), 0.0
    predict(observer, load, 0.0, 0.0)
    for _ in range(_MOST_TICKS_TO_SETTLE):
        _, gain = weigh(observer, load, noise)
        predict(observer, load, 0.0, 0.0)
        if abs(gain - last_gain) < 1e-3 * gain:
            break
        last_gain = gain
    if alert:
        notice_step(observer, load, 100 * observer.typical_mw * period_s, noise)
    return load
