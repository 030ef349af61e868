"""The observer's model of the fleet: one mean device, driven by a load's own requests."""

import math

import numpy as np

from loadside.agents.controllers.base import Values
from loadside.agents.controllers.gains import Prepared
from loadside.agents.controllers.price_table import PriceTable
from loadside.agents.load import Load
from loadside.basics.arrays import Floats
from loadside.basics.rules import clip, rule

MOST_DEAD_TICKS = 1000
_HASTE = 0.75  # how near a request comes to cancelling the lag within a tick
_MOST_LEAD = 10.0  # beyond this, noise alone would throw requests from limit to limit


class Modelling(PriceTable):
    """A controller whose loads predict the fleet's relief."""

    lag_end: Prepared[float] = (
        0.0  # the share of a gap that the lag has closed at the end of a tick
    )
    lag_mean: Prepared[float] = 0.0  # and on average over that tick
    lead: Prepared[float] = 0.0
    dead_ticks: Prepared[float] = 0.0
    under_way_mw: Prepared[Floats] = np.empty((0, 0))


def model_constants(dead_time_s: float, lag_s: float, period_s: float, count: int) -> Values:
    """Return the attributes of `Modelling`."""
    dead_ticks = round(dead_time_s / period_s, 9)
    if dead_ticks > MOST_DEAD_TICKS:
        raise ValueError(
            f"the observer allows for at most {MOST_DEAD_TICKS:,} ticks of dead time and meter "
            f"delay, and these come to {dead_ticks:,.10g}: lengthen step_s, or shorten them"
        )
    lag_end = -math.expm1(-period_s / lag_s) if lag_s else 1.0
    return {
        "lag_end": lag_end,
        "lag_mean": 1 - lag_end * lag_s / period_s,
        "lead": min(_HASTE * (1 / lag_end - 1), _MOST_LEAD),
        "dead_ticks": float(dead_ticks),
        "under_way_mw": np.zeros((count, int(dead_ticks) + 2)),
    }


@rule
def request(model: Modelling, load: Load) -> float:
    """Return the total to ask of the fleet: what is needed, and more while it lags behind."""
    behind_mw = load.needed_mw - load.ahead_mw
    return clip(load.needed_mw + model.lead * behind_mw, model.low_mw, model.high_mw)


@rule
def answer(model: Modelling, load: Load, request_mw: float) -> float:
    """Step the model, and return the mean relief that the load's next reading should show."""
    gap_mw = request_mw - load.ahead_mw
    lagged_mw = load.ahead_mw + model.lag_mean * gap_mw
    load.ahead_mw += model.lag_end * gap_mw
    return _delayed(model, load, lagged_mw) if model.dead_ticks else lagged_mw


@rule
def _delayed(model: Modelling, load: Load, relief_mw: float) -> float:
    """Put a value into the load's ring, and return that of one dead time ago."""
    ring, size = model.under_way_mw, int(model.dead_ticks) + 2
    ring[load.index, load.updates % size] = relief_mw
    then = load.updates - int(model.dead_ticks)
    newer_mw = ring[load.index, then % size] if then >= 0 else 0.0
    older_mw = ring[load.index, (then - 1) % size] if then >= 1 else 0.0
    return float(newer_mw + model.dead_ticks % 1 * (older_mw - newer_mw))
