"""How loads learn their fleet from each other: its supply curve, and how its devices answer.

Each keeps estimates of some means over the fleet, and starts from its own values x:

    s = s̄ + Δt / 600 s · (x − s̄)        S(p) = N s(p)

The second term lets the fleet forget loads that have left. An error in the count N, or a mean
that favours well-linked loads, changes the loop's gain alone, since all loads agree on s.
"""

import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from loadside.agents.controllers.base import Controller, Prepared, Setup, Values
from loadside.agents.controllers.observer.predictor import (
    GROUP_CONSTANTS,
    DeviceGroups,
    FleetModel,
    SwitchShares,
    fleet_model,
    set_group,
    set_leads,
    switch_columns,
)
from loadside.agents.devices.actuator import lateness_s
from loadside.basics.arrays import Floats
from loadside.basics.rules import rule
from loadside.comms.links import Links

PRICES = tuple(float(f"{price:.2g}") for price in np.geomspace(0.001, 100, 8))
_MEMORY_S = 600.0
_GROUP_EDGES_S = (0.05, 0.3, 1.5)  # between the speeds by which loads sort their own devices
_SUMS = 4  # for each group, and for the switches
_AGREED = 0.1  # curves that differ by this share cost about 1% more than the optimum
_MOST_WORK = 5e8  # links visited, to foresee how far gossip has come
_LINKS_PER_CALL = 5000  # what a round costs on the smallest graph


class Gossip(Controller):
    """A controller whose loads may learn their fleet."""

    learns: Prepared[bool] = False
    agreed_prices: Prepared[Floats] = np.empty(0)
    fleet_size: Prepared[float] = 0.0  # the count that loads are told
    period_s: Prepared[float] = 0.0
    meter_delay_s: Prepared[float] = 0.0


class Heard(Protocol):
    """The estimates that loads send."""

    curve_mw: Floats  # relief at each price, and then extra demand at minus each price
    device_sums: Floats  # range, and range × each time, for the switches and then for each group


class GossipState(Heard, Protocol):
    """What a load keeps. Every list is empty if it is told the fleet."""

    own_curve_mw: Floats
    own_device_sums: Floats
    learnt_groups: Floats


GOSSIP_STATE = (*Heard.__annotations__, *GossipState.__annotations__)


def gossip_constants(prices: Sequence[float], scale: float, setup: Setup) -> Values:
    """Return the attributes of `Gossip`. With no prices, the loads are told the fleet."""
    return {
        "learns": bool(prices),
        "agreed_prices": np.array(prices, dtype=float),
        "fleet_size": float(scale * len(setup.fleet)),
        "period_s": float(setup.period_s),
        "meter_delay_s": float(setup.sensor.delay_s),
    }


def gossip_at_start(gossip: Gossip, devices: DeviceGroups, setup: Setup) -> Values:
    """Return the `GossipState` of loads that have heard nothing yet, and know their own device."""
    curves_mw, sums = _own_curves(gossip.agreed_prices, setup), _own_device_sums(devices, setup)
    return {
        "curve_mw": curves_mw,
        "device_sums": sums,
        "own_curve_mw": curves_mw,
        "own_device_sums": sums,
        "learnt_groups": np.zeros((1, GROUP_CONSTANTS * groups_heard_of(devices))),
    }


def groups_heard_of(devices: DeviceGroups) -> int:
    """Count the speeds that some device has."""
    return len(np.unique(np.searchsorted(_GROUP_EDGES_S, devices.late_s)))


def _own_curves(prices: Floats, setup: Setup) -> Floats:
    """Return each load's row of answers. A side on which all would send zeros is left out."""
    sides = (1, -1) if setup.optimum.min_mw else (1,)
    return np.column_stack(
        [side * setup.optimum.answers(side * price) for side in sides for price in prices.tolist()]
    )


def _own_device_sums(devices: DeviceGroups, setup: Setup) -> Floats:
    """Return each load's row of `device_sums`. A group that nobody is in is left out."""
    speed = np.searchsorted(_GROUP_EDGES_S, devices.late_s)
    columns = switch_columns(setup.fleet)
    for member in (speed == group for group in np.unique(speed)):
        columns += [member, *(member * times_s for times_s in devices[1:])]
    return np.column_stack(columns) * (setup.fleet.max_mw - setup.fleet.min_mw)[:, None]


@rule
def learn_fleet(gossip: Gossip, load: Any, mean: Heard) -> FleetModel:
    """Take in the neighbours' estimates, and return the fleet that they describe."""
    _blend(load.curve_mw, mean.curve_mw, load.own_curve_mw, gossip.period_s)
    _blend(load.device_sums, mean.device_sums, load.own_device_sums, gossip.period_s)
    top, sums, groups = len(gossip.agreed_prices), load.device_sums, load.learnt_groups
    high_mw = gossip.fleet_size * load.curve_mw[top - 1]
    low_mw = -gossip.fleet_size * load.curve_mw[-1] if len(load.curve_mw) > top else 0.0

    period_s, range_mw, late_s = gossip.period_s, 0.0, 0.0
    for first in range(_SUMS, len(sums), _SUMS):
        range_mw += sums[first]
    for group in range(len(sums) // _SUMS - 1):
        first = _SUMS * (group + 1)
        share = _ratio(sums[first], range_mw)
        dead_time_s = _ratio(sums[first + 1], sums[first]) + gossip.meter_delay_s
        lag_s, ramp_s = _ratio(sums[first + 2], sums[first]), _ratio(sums[first + 3], sums[first])
        dead_ticks = float(min(dead_time_s / period_s, len(load.coming_mw) - 1 - 1e-9))
        set_group(groups, group, share, dead_ticks, lag_s, ramp_s, high_mw - low_mw, period_s)
        late_s += share * lateness_s(dead_time_s, lag_s, ramp_s)
    set_leads(groups)
    switches = SwitchShares(
        min(_ratio(sums[0], range_mw), 1.0),
        min(_ratio(sums[1], range_mw), 1.0),
        _ratio(sums[2], sums[1]),
        _ratio(sums[3], sums[1]),
    )
    return fleet_model(groups, switches, low_mw, high_mw, late_s)


@rule
def learnt_price(gossip: Gossip, load: GossipState, relief_mw: float) -> float:
    """Return the price at which a load expects the fleet to give a total."""
    if not relief_mw:
        return 0.0
    first = 0 if relief_mw > 0 else len(gossip.agreed_prices)
    wanted_mw, price, given_mw = abs(relief_mw) / gossip.fleet_size, 0.0, 0.0
    for k in range(len(gossip.agreed_prices)):
        next_price, next_mw = gossip.agreed_prices[k], load.curve_mw[first + k]
        if next_mw >= wanted_mw:
            price += (next_price - price) * (wanted_mw - given_mw) / (next_mw - given_mw)
            break
        price, given_mw = next_price, next_mw
    return math.copysign(price, relief_mw)


@rule
def _blend(estimates: Floats, heard: Floats, own: Floats, period_s: float) -> None:
    """No true value is below 0, so a false one is not passed on."""
    weight = period_s / _MEMORY_S
    for k in range(len(own)):
        estimates[k] = max(heard[k] + weight * (own[k] - heard[k]), 0.0)


@rule
def _ratio(part: float, whole: float) -> float:
    return part / whole if whole > 0 else 0.0


def gossip_warnings(prices: Floats, setup: Setup) -> list[str]:
    """Warn of prices that miss the fleet's, and of an imbalance that comes before agreement."""
    optimum = setup.optimum
    if not (reach_mw := max(optimum.max_mw, optimum.min_mw, key=abs)):
        return []
    warnings = []
    low, middle, high = abs(optimum.price(reach_mw * np.array([0.2, 0.5, 0.95]))).tolist()
    if not prices[0] <= low <= high <= prices[-1]:
        warnings.append(
            f"The loads gossip at prices from {prices[0]:g} to {prices[-1]:g}, but this fleet's "
            f"run from about {low:.2g} to {high:.2g}, so they learn too little of its curve: give "
            "controller.prices that span those."
        )
    answers_mw = abs(optimum.answers(math.copysign(middle, reach_mw)))
    rounds = setup.first_imbalance_s / setup.period_s
    if (spread := _disagreement(answers_mw, setup.links, rounds)) > _AGREED:
        warnings.append(
            f"The first imbalance comes at {setup.first_imbalance_s:.10g} s, before the gossip has "
            f"spread: the loads' curves still differ by about {spread:.0%}, and until they agree "
            "they share relief at more than the least cost. Start it later, or link them better."
        )
    return warnings


def _disagreement(values: Floats, links: Links, ticks: float) -> float:
    """Return the relative spread that averaging leaves, or 0 if that is too costly to foresee.

    Lost, late and infrequent messages count as a share of a round.
    """
    kept = (1 - links.mean_loss) * (1 - links.settings.burst_loss)
    rounds = ticks * kept / max(links.settings.every, 1 + 2 * links.oldest)
    affordable = _MOST_WORK / (links.count + _LINKS_PER_CALL)
    if math.isinf(ticks) or affordable < 25:
        return 0.0
    heard = links.graph.matrix(links.metropolis)
    total_weight = heard.sum(axis=1)
    scale = 1.0 if links.metropolis else 1 / (1 + total_weight)
    for done in range(int(rounds) if links.count else 0):
        if done > affordable or values.std() <= _AGREED * values.mean():
            return 0.0
        values = values + scale * (heard @ values - total_weight * values)
    return float(values.std() / values.mean()) if values.any() else 0.0
