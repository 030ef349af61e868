"""The observer's model of the fleet, which each load drives with its own requests.

A request passes the devices' minimum times, then each kind's lag and ramp limit, and last its
dead time. The levels therefore run one dead time ahead of the fleet, as in a Smith predictor.
"""

import math
from typing import Protocol

import numpy as np

from loadside.agents.controllers.base import Setup, Values
from loadside.agents.controllers.gains import Prepared
from loadside.agents.controllers.observer.kinds import Kinds, Switches
from loadside.agents.controllers.price_table import PriceTable
from loadside.basics.arrays import Floats
from loadside.basics.rules import clip, rule

MOST_DEAD_TICKS = 1000
_HASTE = 0.75  # how near a request comes to cancelling the lag within a tick
_MOST_LEAD = 10.0  # beyond this, noise alone would throw requests from limit to limit
_BANDS = 24  # the parts of the fleet's range that serve their minimum times apart
# Bands are a rough likeness. Trusted in full, they would hold each load to its own errors.
_WAITS_TRUSTED = 0.4


class Modelling(PriceTable):
    """A controller whose loads predict the fleet's relief. An array has an entry for each kind."""

    shares: Prepared[Floats] = np.empty(0)
    lag_end: Prepared[Floats] = np.empty(0)  # the share of a gap that is closed by a tick's end
    lag_mean: Prepared[Floats] = np.empty(0)  # and on average over the tick
    ramp_mw: Prepared[Floats] = np.empty(0)
    dead_ticks: Prepared[Floats] = np.empty(0)
    leads: Prepared[Floats] = np.empty(0)

    slack: Prepared[float] = 0.0  # in standard deviations of the belief
    waiting_share: Prepared[float] = 0.0
    min_on_s: Prepared[float] = 0.0
    min_off_s: Prepared[float] = 0.0


class Model(Protocol):
    """What a load keeps of its model."""

    aim_mw: float  # the shortfall that it believes in, or near that if the fleet has switches
    levels_mw: Floats  # what the fleet would come to give, were it all of each kind
    coming_mw: Floats  # a ring: the relief that is on its way to each of the next ticks
    bands_mw: Floats  # what each band gives, and from when it may give more or less
    may_rise_s: Floats
    may_fall_s: Floats


def model_constants(kinds: Kinds, switches: Switches, setup: Setup) -> Values:
    """Return the attributes of `Modelling`."""
    period_s, range_mw = setup.period_s, setup.optimum.max_mw - setup.optimum.min_mw
    dead_ticks = np.round(kinds.dead_time_s / period_s, 9)
    if dead_ticks.max() > MOST_DEAD_TICKS:
        raise ValueError(
            f"the observer allows for at most {MOST_DEAD_TICKS:,} ticks of dead time and meter "
            f"delay, and these come to {dead_ticks.max():,.10g}: shorten them, or lengthen the step"
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        lag_end = -np.expm1(-period_s / kinds.lag_s)
        ramp_mw = np.where(kinds.ramp_s > 0, period_s / kinds.ramp_s * range_mw, np.inf)
    leads = _HASTE * kinds.share * (1 - lag_end) / (kinds.share @ lag_end)
    return {
        "shares": kinds.share,
        "lag_end": lag_end,
        "lag_mean": 1 - lag_end * kinds.lag_s / period_s,
        "ramp_mw": ramp_mw,
        "dead_ticks": dead_ticks,
        "leads": leads / max(leads.sum() / _MOST_LEAD, 1.0),
        "slack": switches.share,
        "waiting_share": _WAITS_TRUSTED * switches.waiting_share,
        "min_on_s": switches.min_on_s,
        "min_off_s": switches.min_off_s,
    }


def model_at_rest(fleet: Modelling) -> Values:
    """Return a `Model` of a fleet that gives nothing."""
    bands = np.zeros((1, _BANDS if fleet.waiting_share else 0))
    return {
        "levels_mw": np.zeros((1, len(fleet.shares))),
        "coming_mw": np.zeros((1, int(fleet.dead_ticks.max()) + 2)),
        "bands_mw": bands,
        "may_rise_s": bands,
        "may_fall_s": bands,
    }


@rule
def aim(fleet: Modelling, model: Model, needed_mw: float, variance: float) -> float:
    """Return the relief to aim at. Switches are spared any move that the belief is unsure of."""
    slack_mw = fleet.slack * math.sqrt(max(variance, 0.0)) if fleet.slack else 0.0
    model.aim_mw = clip(model.aim_mw, needed_mw - slack_mw, needed_mw + slack_mw)
    return model.aim_mw


@rule
def request(fleet: Modelling, model: Model, aim_mw: float) -> float:
    """Return the total to ask of the fleet: the aim, and more while some of it lags."""
    request_mw = aim_mw
    for kind in range(len(fleet.shares)):
        request_mw += fleet.leads[kind] * (aim_mw - model.levels_mw[kind])
    return clip(float(request_mw), fleet.low_mw, fleet.high_mw)


@rule
def after_waits(fleet: Modelling, model: Model, request_mw: float, time_s: float) -> float:
    """Return what minimum times leave of a request.

    Each band of the range stands for the devices that switch as a request passes through it.
    """
    if not fleet.waiting_share:
        return request_mw
    width_mw, given_mw = (fleet.high_mw - fleet.low_mw) / _BANDS, 0.0
    for band in range(_BANDS):
        low_mw = fleet.low_mw + band * width_mw
        high_mw = low_mw + width_mw
        asked_mw = clip(request_mw, low_mw, high_mw) - clip(0.0, low_mw, high_mw)
        if asked_mw > model.bands_mw[band] and time_s >= model.may_rise_s[band]:
            model.bands_mw[band], model.may_fall_s[band] = asked_mw, time_s + fleet.min_off_s
        elif asked_mw < model.bands_mw[band] and time_s >= model.may_fall_s[band]:
            model.bands_mw[band], model.may_rise_s[band] = asked_mw, time_s + fleet.min_on_s
        given_mw += model.bands_mw[band]
    return request_mw + fleet.waiting_share * (given_mw - request_mw)


@rule
def answer(fleet: Modelling, model: Model, target_mw: float, tick: int) -> float:
    """Step the devices, and return the mean relief that the load's next reading should show."""
    size = len(model.coming_mw)
    now = tick % size
    for kind in range(len(fleet.shares)):
        relief_mw = fleet.shares[kind] * _follow(fleet, model, kind, target_mw)
        whole = int(fleet.dead_ticks[kind])
        later_mw = (fleet.dead_ticks[kind] - whole) * relief_mw
        model.coming_mw[now + whole - size] += relief_mw - later_mw  # a negative index wraps round
        model.coming_mw[now + whole + 1 - size] += later_mw
    expected_mw, model.coming_mw[now] = model.coming_mw[now], 0.0
    return float(expected_mw)


@rule
def _follow(fleet: Modelling, model: Model, kind: int, target_mw: float) -> float:
    """Move a kind's level towards a target for a tick, and return its mean on the way."""
    level_mw, ramp_mw = model.levels_mw[kind], fleet.ramp_mw[kind]
    gap_mw = target_mw - level_mw
    model.levels_mw[kind] = level_mw + clip(fleet.lag_end[kind] * gap_mw, -ramp_mw, ramp_mw)
    return float(level_mw + clip(fleet.lag_mean[kind] * gap_mw, -ramp_mw / 2, ramp_mw / 2))
