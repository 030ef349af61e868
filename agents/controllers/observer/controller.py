"""A controller that is quiet in noise, quick in an event, and allows for slow devices."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from loadside.agents.controllers.base import Prepared, Setup, Traits, Values
from loadside.agents.controllers.observer.fixed_gains import with_fixed_gains
from loadside.agents.controllers.observer.gossip import (
    GOSSIP_STATE,
    PRICES,
    Gossip,
    gossip_at_start,
    gossip_constants,
    gossip_warnings,
    groups_heard_of,
    learn_fleet,
    learnt_price,
)
from loadside.agents.controllers.observer.kalman import (
    KalmanFilter,
    correct,
    filter_constants,
    first_variance,
    predict,
    rotors_deficit,
)
from loadside.agents.controllers.observer.predictor import (
    DeviceGroups,
    PredictorState,
    SmithPredictor,
    after_minimum_times,
    aim,
    dead_ticks_of,
    devices_of,
    grouped,
    predictor_at_rest,
    request,
    step_devices,
    told_fleet,
)
from loadside.agents.controllers.supply_curve import price_of, tabulate
from loadside.basics.arrays import Floats
from loadside.basics.rules import rule

_ASSUMED = ("dead_time_s", "lag_s", "ramp_s")


class Observer(SmithPredictor, KalmanFilter, Gossip):
    """Each load tracks the shortfall C with a Kalman filter, and models the fleet's devices.

        E = E + (x̂ − r̂ − C) Δt        C = C̄ + k₂ Ē        E = E − k₁ E
        w = C − restore_per_s · (M Δf + E)        z = w + lead · (w − a)
        y = −S⁻¹(z)        x = argmin f(x) + y x

    E is the energy that C does not explain, and M Δf is the change in the rotors' energy. The
    gains k are small until Ē stands out from the noise. The model, driven by z, gives the relief
    x̂ now, and a once its dead time is over.
    """

    state: ClassVar[Mapping[str, float]] = {
        "needed_mw": 0.0,  # C
        "expected_mw": 0.0,  # x̂
        "carried_mws": 0.0,  # E, but for the reading to come
        "energy_variance": 0.0,
        "covariance": 0.0,
        "needed_variance": 0.0,
        "drift": 0.0,  # the recent mean of Ē, in standard deviations
        "offset_mw": 0.0,  # the part of r̂ that it puts down to its meter's bias
        **dict.fromkeys([*PredictorState.__annotations__, *GOSSIP_STATE], 0.0),
    }
    untraced: ClassVar[tuple[str, ...]] = tuple(sorted(state.keys() - {"needed_mw", "expected_mw"}))
    sends: ClassVar[tuple[str, ...]] = (
        "estimate_mw",
        "needed_mw",
        "carried_mws",
        "curve_mw",
        "device_sums",
    )
    same_age: ClassVar[bool] = True
    compiled: ClassVar[bool] = True
    traits: ClassVar[Traits] = Traits(with_fixed_gains=with_fixed_gains)

    name: Literal["observer"] = "observer"
    restore_per_s: float = Field(
        0.0,
        ge=0,
        le=1e4,
        description="The share of the rotors' lost energy that the loads repay each second. At 1 "
        "they follow ramps and the everyday wander of frequency better, and move more.",
    )
    curve: Literal["told", "learnt"] = Field(
        "told",
        description="Whether the loads are given the fleet's supply curve and devices, or learn "
        "them by gossip and are given only its size.",
    )
    prices: list[float] | None = Field(
        None,
        min_length=2,
        max_length=64,
        description="The rising prices at which they learn the curve; "
        f"{len(PRICES)} from {PRICES[0]:g} to {PRICES[-1]:g}, in equal ratios, if left out.",
    )
    curve_scale: float = Field(
        1,
        ge=0.01,
        le=100,
        description="The fleet's size that they assume, as a multiple of the true.",
    )
    dead_time_s: float | None = Field(
        None,
        ge=0,
        le=1e6,
        description="The dead time that the loads assume of every device; the true ones if left "
        "out. The meter's delay is added to it.",
    )
    lag_s: float | None = Field(
        None, ge=0, le=1e6, description="The lag that they assume; the true ones if left out."
    )
    ramp_s: float | None = Field(
        None, ge=0, le=1e6, description="The ramp that they assume; the true ones if left out."
    )

    stated_s: Prepared[Floats] = np.empty(0)  # the last three keys as given: NaN if left out

    @rule
    def update(self, load: Any, mean: Any) -> float:
        fleet = learn_fleet(self, load, mean) if self.learns else self.told
        left_mws = correct(self, load, mean, fleet.late_s)

        wanted_mw = load.needed_mw
        if self.restore_per_s:
            wanted_mw += self.restore_per_s * rotors_deficit(self, load, left_mws)
        request_mw = request(fleet, load, aim(fleet, load, wanted_mw, load.needed_variance))

        target_mw = after_minimum_times(fleet, load, request_mw, load.time_s)
        expected_mw = step_devices(fleet, load, target_mw, load.updates)
        predict(self, load, left_mws, expected_mw, fleet.late_s)

        price = learnt_price(self, load, request_mw) if self.learns else price_of(self, request_mw)
        load.dual = -price
        return float(load.prox(-price))

    def prepare(self, setup: Setup) -> dict[str, Any]:
        stated_s = np.array([getattr(self, key) for key in _ASSUMED], dtype=float)
        groups = _assumed(grouped(devices_of(setup.fleet)), stated_s)
        range_mw = self.curve_scale * (setup.optimum.max_mw - setup.optimum.min_mw)
        prices, late_s = self.prices or PRICES, 0.0
        if self.curve == "told":
            prices, late_s = (), float(groups.share @ groups.late_s)
        means: Values = {key: float(groups.share @ getattr(groups, key)) for key in _ASSUMED}
        table = tabulate(setup.optimum, self.curve_scale)
        return {
            "stated_s": stated_s,
            **means,  # for the summary
            **table,
            "told": told_fleet(groups, range_mw, table, setup),
            **filter_constants(setup, range_mw, late_s + setup.sensor.delay_s),
            **gossip_constants(prices, self.curve_scale, setup),
        }

    def start(self, setup: Setup) -> Values:
        dual = super().start(setup)["dual"]
        lists: Values = dict.fromkeys(GOSSIP_STATE, np.empty((1, 0)))
        groups, dead_ticks = len(self.told.shares), self.told.dead_ticks
        if self.learns:
            devices = _assumed(devices_of(setup.fleet), self.stated_s)
            lists = gossip_at_start(self, devices, setup)
            groups, dead_ticks = groups_heard_of(devices), dead_ticks_of(devices, setup)
        waits = self.told.switches.waiting_share > 0
        return {
            **lists,
            **predictor_at_rest(groups, dead_ticks.max(), waits=waits),
            "dual": dual,
            "needed_mw": self.curve_scale * setup.optimum.supply(-dual),
            "energy_variance": first_variance(self, setup),
        }

    def warnings(self, setup: Setup) -> list[str]:
        return gossip_warnings(self.agreed_prices, setup) if self.learns else []

    @model_validator(mode="after")
    def _prices_are_usable(self) -> Self:
        if self.prices and self.curve != "learnt":
            raise ValueError('prices needs curve = "learnt"')
        if any(low >= high for low, high in pairwise([0, *(self.prices or ())])):
            raise ValueError("prices must be above 0, and each above the one before")
        return self


def _assumed(devices: DeviceGroups, stated_s: Floats) -> DeviceGroups:
    """Put the times that a scenario has the loads assume in place of the true ones."""
    pairs = zip(stated_s, devices[1:], strict=True)
    return DeviceGroups(devices.share, *(np.where(np.isnan(s), true, s) for s, true in pairs))
