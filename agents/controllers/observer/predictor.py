"""The observer's Smith predictor: a model of the fleet, driven by a load's own requests.

A request passes the devices' minimum times, then each group's lag and ramp limit, and last its
dead time. The levels therefore run one dead time ahead of the fleet.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from loadside.agents.controllers.base import Prepared, Setup, Values
from loadside.agents.controllers.supply_curve import PriceTable
from loadside.agents.devices.actuator import lag_shares, lag_step, lateness_s
from loadside.agents.fleet import Fleet
from loadside.basics.arrays import Floats, Indices
from loadside.basics.rules import clip, rule

MOST_GROUPS = 6
GROUP_CONSTANTS = 6  # the arrays of a `FleetModel`
MOST_DEAD_TICKS = 1000
_LAG_CANCELLED = 0.75  # how near a request comes to cancelling the lag within a tick
_MOST_LEAD = 10.0  # beyond this, noise alone would throw requests from limit to limit
_BANDS = 24  # the parts of the fleet's range that serve their minimum times apart
# The bands are approximate, and at full weight they would lock in each load's own errors.
_WAITS_TRUSTED = 0.4


class DeviceGroups(NamedTuple):
    """An entry for each group of device. A share is of the fleet's range."""

    share: Floats
    dead_time_s: Floats
    lag_s: Floats
    ramp_s: Floats

    @property
    def late_s(self) -> Floats:
        return np.asarray(lateness_s(self.dead_time_s, self.lag_s, self.ramp_s))


class SwitchShares(NamedTuple):
    """The shares of the fleet's range that switch and that have minimum times, and those times."""

    share: float
    waiting_share: float
    min_on_s: float
    min_off_s: float


class FleetModel(NamedTuple):
    """What a load takes its fleet to be. An array has an entry for each group of devices."""

    shares: Floats
    lag_end: Floats  # these three are as in a `LaggedDevice`
    lag_mean: Floats
    ramp_mw: Floats
    dead_ticks: Floats  # with the meter's delay
    leads: Floats
    switches: SwitchShares
    low_mw: float
    high_mw: float
    late_s: float


def devices_of(fleet: Fleet) -> DeviceGroups:
    """Return each load as a group of its own."""
    return DeviceGroups(
        share=_shares(fleet),
        dead_time_s=_column(fleet, "dead_time_s"),
        lag_s=_column(fleet, "lag_s"),
        ramp_s=_column(fleet, "ramp_s"),
    )


def grouped(each: DeviceGroups) -> DeviceGroups:
    """Group like devices or, if there are too many kinds, take the means of equal parts."""
    group = _labels(each)
    total = np.bincount(group, each.share).astype(float)
    sums = (np.bincount(group, each.share * times_s) for times_s in each[1:])
    return DeviceGroups(total[total > 0], *(s[total > 0] / total[total > 0] for s in sums))


def switch_columns(fleet: Fleet) -> list[Floats]:
    """Return whether each load switches, whether it has minimum times, and those times."""
    min_on_s, min_off_s = _column(fleet, "min_on_s"), _column(fleet, "min_off_s")
    waits = min_on_s + min_off_s > 0
    switches = waits | (_column(fleet, "on_off") > 0)
    return [switches.astype(float), waits.astype(float), min_on_s, min_off_s]


def _labels(each: DeviceGroups) -> Indices:
    """Number each load's group."""
    group = np.zeros(len(each.share), dtype=np.intp)
    for column in (each.dead_time_s, each.lag_s, each.ramp_s):
        values, own = np.unique(column, return_inverse=True)
        group = np.unique(group * len(values) + own, return_inverse=True)[1]
    if group.max() >= MOST_GROUPS:
        order = np.argsort(each.late_s, kind="stable")
        group[order] = np.minimum(each.share[order].cumsum() * MOST_GROUPS, MOST_GROUPS - 1)
    return group


def _shares(fleet: Fleet) -> Floats:
    range_mw = fleet.max_mw - fleet.min_mw
    return range_mw / range_mw.sum() if range_mw.any() else np.full(len(fleet), 1 / len(fleet))


def _column(fleet: Fleet, name: str) -> Floats:
    """Return what each load's device declares, or its dead time."""
    if fleet.equipment is None:
        return np.zeros(len(fleet))
    if name == "dead_time_s":
        return fleet.equipment.column(name)
    return np.asarray(getattr(fleet.equipment.traits, name), float)


class SmithPredictor(PriceTable):
    """A controller whose loads predict the fleet's relief. All are given the model `told`."""

    told: Prepared[FleetModel]


class PredictorState(Protocol):
    """What a load keeps of its model."""

    aim_mw: float  # its estimate of the shortfall, or near that if the fleet has switches
    levels_mw: Floats  # what the fleet would come to give, were it all of each group
    coming_mw: Floats  # a ring: the relief that is on its way to each of the next ticks
    bands_mw: Floats  # what each band gives, and from when it may give more or less
    may_rise_s: Floats
    may_fall_s: Floats


def dead_ticks_of(groups: DeviceGroups, setup: Setup) -> Floats:
    """Return each group's dead time, with the meter's delay, in ticks."""
    dead_ticks = np.round((groups.dead_time_s + setup.sensor.delay_s) / setup.period_s, 9)
    if dead_ticks.max() > MOST_DEAD_TICKS:
        raise ValueError(
            f"the observer allows for at most {MOST_DEAD_TICKS:,} ticks of dead time and meter "
            f"delay, and these come to {dead_ticks.max():,.10g}: shorten them, or lengthen the step"
        )
    return dead_ticks


def told_fleet(groups: DeviceGroups, range_mw: float, prices: Values, setup: Setup) -> FleetModel:
    """Return the model that all loads are given. `prices` are the values of its `PriceTable`."""
    table = np.zeros(GROUP_CONSTANTS * len(groups.share))
    rows = zip(groups.share, dead_ticks_of(groups, setup), groups.lag_s, groups.ramp_s, strict=True)
    for group, (share, dead_ticks, lag_s, ramp_s) in enumerate(rows):
        set_group(table, group, share, dead_ticks, lag_s, ramp_s, range_mw, setup.period_s)
    set_leads(table)
    shares = _shares(setup.fleet)
    switching, waiting, on_s, off_s = (float(shares @ c) for c in switch_columns(setup.fleet))
    switches = SwitchShares(switching, waiting, on_s / (waiting or 1), off_s / (waiting or 1))
    late_s = float(groups.share @ groups.late_s) + setup.sensor.delay_s
    return fleet_model(table, switches, float(prices["low_mw"]), float(prices["high_mw"]), late_s)


def predictor_at_rest(groups: int, dead_ticks: float, *, waits: bool) -> Values:
    """Return a `PredictorState` of a fleet that gives nothing."""
    bands = np.zeros((1, _BANDS if waits else 0))
    return {
        "levels_mw": np.zeros((1, groups)),
        "coming_mw": np.zeros((1, int(dead_ticks) + 2)),
        "bands_mw": bands,
        "may_rise_s": bands,
        "may_fall_s": bands,
    }


@rule
def set_group(
    table: Floats,
    group: int,
    share: float,
    dead_ticks: float,
    lag_s: float,
    ramp_s: float,
    range_mw: float,
    period_s: float,
) -> None:
    """Write a group's constants into the table that `fleet_model` reads."""
    lag_end, lag_mean = lag_shares(lag_s, period_s)
    ramp_mw = period_s / ramp_s * range_mw if ramp_s > 0 else math.inf
    count = len(table) // GROUP_CONSTANTS
    for row, value in enumerate((share, lag_end, lag_mean, ramp_mw, dead_ticks)):
        table[row * count + group] = value


@rule
def set_leads(table: Floats) -> None:
    """Fill the table's last row: how much more to ask for each MW by which a group lags."""
    count = len(table) // GROUP_CONSTANTS
    closed = left = 0.0  # of the whole fleet's gap, in a tick
    for group in range(count):
        closed += table[group] * table[count + group]
        left += table[group] * (1 - table[count + group])
    scale = min(_LAG_CANCELLED / closed, _MOST_LEAD / left) if closed > 0 and left > 0 else 0.0
    for group in range(count):
        table[group - count] = scale * table[group] * (1 - table[count + group])


@rule
def fleet_model(
    table: Floats, switches: SwitchShares, low_mw: float, high_mw: float, late_s: float
) -> FleetModel:
    """Name the rows of a table of groups, which is flat so that a load can keep it as a list."""
    n = len(table) // GROUP_CONSTANTS
    shares, lag_end, lag_mean = table[:n], table[n : 2 * n], table[2 * n : 3 * n]
    ramp_mw, dead_ticks, leads = table[3 * n : 4 * n], table[4 * n : 5 * n], table[5 * n :]
    return FleetModel(
        shares, lag_end, lag_mean, ramp_mw, dead_ticks, leads, switches, low_mw, high_mw, late_s
    )


@rule
def aim(fleet: FleetModel, model: PredictorState, wanted_mw: float, variance: float) -> float:
    """Return the relief to aim at. Switches are spared any move within the estimate's error."""
    switching = fleet.switches.share
    slack_mw = switching * math.sqrt(max(variance, 0.0)) if switching else 0.0
    model.aim_mw = clip(model.aim_mw, wanted_mw - slack_mw, wanted_mw + slack_mw)
    return model.aim_mw


@rule
def request(fleet: FleetModel, model: PredictorState, aim_mw: float) -> float:
    """Return the total to ask of the fleet: the aim, and more while some of it lags."""
    request_mw = aim_mw
    for group in range(len(fleet.shares)):
        request_mw += fleet.leads[group] * (aim_mw - model.levels_mw[group])
    return clip(float(request_mw), fleet.low_mw, fleet.high_mw)


@rule
def after_minimum_times(
    fleet: FleetModel, model: PredictorState, request_mw: float, time_s: float
) -> float:
    """Return what minimum times leave of a request.

    Each band of the range stands for the devices that switch as a request passes through it.
    """
    if not len(model.bands_mw):
        return request_mw
    _, waiting_share, min_on_s, min_off_s = fleet.switches
    width_mw, given_mw = (fleet.high_mw - fleet.low_mw) / _BANDS, 0.0
    for band in range(_BANDS):
        low_mw = fleet.low_mw + band * width_mw
        high_mw = low_mw + width_mw
        asked_mw = clip(request_mw, low_mw, high_mw) - clip(0.0, low_mw, high_mw)
        if asked_mw > model.bands_mw[band] and time_s >= model.may_rise_s[band]:
            model.bands_mw[band], model.may_fall_s[band] = asked_mw, time_s + min_off_s
        elif asked_mw < model.bands_mw[band] and time_s >= model.may_fall_s[band]:
            model.bands_mw[band], model.may_rise_s[band] = asked_mw, time_s + min_on_s
        given_mw += model.bands_mw[band]
    return request_mw + _WAITS_TRUSTED * waiting_share * (given_mw - request_mw)


@rule
def step_devices(fleet: FleetModel, model: PredictorState, target_mw: float, tick: int) -> float:
    """Step the devices, and return the mean relief that the load's next reading should show."""
    size = len(model.coming_mw)
    now = tick % size
    for group in range(len(fleet.shares)):
        lag_mean, lag_end = fleet.lag_mean[group], fleet.lag_end[group]
        mean_mw, model.levels_mw[group] = lag_step(
            model.levels_mw[group], target_mw, lag_mean, lag_end, fleet.ramp_mw[group]
        )
        relief_mw = fleet.shares[group] * float(mean_mw)
        whole = int(fleet.dead_ticks[group])
        later_mw = (fleet.dead_ticks[group] - whole) * relief_mw
        model.coming_mw[now + whole - size] += relief_mw - later_mw  # a negative index wraps round
        model.coming_mw[now + whole + 1 - size] += later_mw
    expected_mw, model.coming_mw[now] = model.coming_mw[now], 0.0
    return float(expected_mw)
