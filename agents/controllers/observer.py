"""A controller that is quiet in noise, quick in an event, and allows for slow devices."""

from collections.abc import Mapping
from typing import ClassVar, Literal

from pydantic import Field

from loadside.agents.controllers.base import Setup, Values
from loadside.agents.controllers.observer_belief import (
    Tracking,
    meter_variance,
    noise_constants,
    notice_drift,
    notice_step,
    predict,
    unexplained,
    weigh,
)
from loadside.agents.controllers.observer_kinds import kinds_of
from loadside.agents.controllers.observer_model import Modelling, answer, model_constants, request
from loadside.agents.controllers.price_table import price_of, tabulate
from loadside.agents.load import Load
from loadside.comms.averaging import Mean


class Observer(Modelling, Tracking):
    """Each load tracks the shortfall C with a Kalman filter, and models the fleet's devices.

        E = E + (x̂ − r̂ − C) Δt        C = C̄ + k₂ Ē        E = E − k₁ E
        z = C + lead · (C − a)        y = −S⁻¹(z)        x = argmin f(x) + y x

    E is the energy that C does not explain. The gains k are small until Ē stands out from the
    noise. The model, driven by z, gives the relief x̂ now, and a once its dead time is over.
    """

    state: ClassVar[Mapping[str, float]] = {
        "needed_mw": 0.0,  # C
        "expected_mw": 0.0,  # x̂
        "ahead_mw": 0.0,  # a
        "carried_mws": 0.0,  # E, but for the reading to come
        "energy_variance": 0.0,
        "covariance": 0.0,
        "needed_variance": 0.0,
        "drift": 0.0,  # the recent mean of Ē, in standard deviations
    }
    untraced: ClassVar[tuple[str, ...]] = tuple(state.keys() - {"needed_mw", "expected_mw"})
    sends: ClassVar[tuple[str, ...]] = ("estimate_mw", "needed_mw", "carried_mws")
    same_age: ClassVar[bool] = True

    name: Literal["observer"] = "observer"
    dead_time_s: float | None = Field(
        None,
        ge=0,
        le=1e6,
        description="The dead time that the loads assume of their devices; the fleet's true mean "
        "if left out. The meter's delay is added to it.",
    )
    lag_s: float | None = Field(
        None,
        ge=0,
        le=1e6,
        description="The lag that the loads assume of their devices; the fleet's true mean if "
        "left out.",
    )

    def prepare(self, setup: Setup) -> Values:
        kinds = kinds_of(setup.fleet)
        true_dead_s = float(kinds.share @ kinds.dead_time_s)
        true_lag_s = float(kinds.share @ (kinds.late_s - kinds.dead_time_s))
        dead_time_s = true_dead_s if self.dead_time_s is None else self.dead_time_s
        lag_s = true_lag_s if self.lag_s is None else self.lag_s
        unseen_s = dead_time_s + setup.sensor.delay_s
        return (
            {"dead_time_s": dead_time_s, "lag_s": lag_s}
            | tabulate(setup.optimum)
            | model_constants(unseen_s, lag_s, setup.period_s, len(setup.fleet))
            | noise_constants(setup, late_s=unseen_s + lag_s)
        )

    def start(self, setup: Setup) -> Values:
        dual = super().start(setup)["dual"]
        offset_mws = setup.sensor.bias_hz * setup.period_s / setup.hz_per_mw
        return {
            "dual": dual,
            "needed_mw": setup.optimum.supply(-dual),
            "energy_variance": self.own_variance
            + offset_mws**2
            + self.wander_variance * setup.period_s**2,
        }

    def update(self, load: Load, mean: Mean) -> float:
        own_mws = unexplained(self, load.carried_mws, load.estimate_mw, load.interval_s)
        surprise_mws = unexplained(self, mean.carried_mws, mean.estimate_mw, load.interval_s)
        noise = meter_variance(self, mean.count)
        notice_step(self, load, surprise_mws, noise)
        notice_drift(self, load, surprise_mws, noise)
        energy_gain, shortfall_gain = weigh(self, load, noise)
        load.needed_mw = mean.needed_mw + shortfall_gain * surprise_mws

        request_mw = request(self, load)
        # Correcting E by the mean would be unstable wherever averaging has a negative eigenvalue.
        predict(self, load, (1 - energy_gain) * own_mws, answer(self, load, request_mw))
        load.dual = dual = -price_of(self, request_mw)
        return load.prox(dual)
