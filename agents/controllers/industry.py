"""What loads do today: nothing, droop, a relay, or a reserve's curve. None sends a message.

They have no dual of their own, so the dual that they record is minus the marginal disutility.
"""

from collections.abc import Mapping
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from loadside.agents.controllers.base import Controller, Prepared, Setup, Traits, Values
from loadside.agents.load import Load
from loadside.basics.arrays import Floats
from loadside.basics.rules import rule
from loadside.comms.averaging import Mean

ProductName = Literal[
    "fcr-n", "fcr-d-up", "fcr-d-down", "static-fcr-d-up", "static-fcr-d-down", "ffr"
]
_CALLED = 0.1  # the share of the offer that starts a hold, which a meter's noise does not reach


class NoControl(Controller):
    """The loads do nothing, and the generators hold frequency alone."""

    compiled: ClassVar[bool] = True
    traits: ClassVar[Traits] = Traits(responds=False)

    name: Literal["none"] = "none"

    @rule
    def update(self, load: Load, mean: Mean) -> float:
        return 0.0


class Droop(Controller):
    """Relief in proportion to the frequency deviation beyond a dead band, whatever it costs."""

    compiled: ClassVar[bool] = True
    traits: ClassVar[Traits] = Traits(
        tuning_ranges={"deadband_hz": (0.001, 0.04), "full_hz": (0.05, 1.0)}
    )

    name: Literal["droop"] = "droop"
    deadband_hz: float = Field(0.036, ge=0, le=5, description="Deviation at which relief starts.")
    full_hz: float = Field(0.5, gt=0, le=10, description="Deviation at which a load gives all.")

    @model_validator(mode="after")
    def _has_a_slope(self) -> Self:
        if self.full_hz <= self.deadband_hz:
            raise ValueError("full_hz must be above deadband_hz")
        return self

    @rule
    def update(self, load: Load, mean: Mean) -> float:
        beyond_hz = max(abs(load.deviation_hz) - self.deadband_hz, 0.0)
        share = min(beyond_hz / (self.full_hz - self.deadband_hz), 1.0)
        relief_mw = share * (load.max_mw if load.deviation_hz < 0 else load.min_mw)
        load.dual = -load.marginal(relief_mw)
        return relief_mw


class Relay(Controller):
    """Shed all at a threshold, and come back a random time after frequency is above it again."""

    state: ClassVar[Mapping[str, float]] = {"trips_hz": 0.0, "back_at_s": -1.0}
    compiled: ClassVar[bool] = True
    traits: ClassVar[Traits] = Traits(
        tuning_ranges={
            "drop_hz": (0.01, 0.3),
            "drop_spread_hz": (0.02, 1.0),
            "wait_spread_s": (1.0, 100.0),
        },
        timed_release=True,
    )

    name: Literal["relay"] = "relay"
    drop_hz: float = Field(
        0.2, gt=0, le=10, description="How far below nominal frequency the threshold lies."
    )
    drop_spread_hz: float = Field(
        0, ge=0, le=10, description="Each load's threshold lies up to this much lower, at random."
    )
    wait_s: float = Field(10, ge=0, description="Least wait before a load comes back.")
    wait_spread_s: float = Field(30, ge=0, description="A further wait, uniform from 0 to this.")

    def start(self, setup: Setup) -> Values:
        drop_hz = self.drop_hz + self.drop_spread_hz * setup.rng.random(len(setup.fleet))
        return super().start(setup) | {"trips_hz": drop_hz}

    @rule
    def update(self, load: Load, mean: Mean) -> float:
        if -load.deviation_hz >= load.trips_hz:
            load.back_at_s = load.time_s + self.wait_s + self.wait_spread_s * load.random()
        relief_mw = load.max_mw if load.time_s <= load.back_at_s + 1e-9 else 0.0
        load.dual = -load.marginal(relief_mw)
        return relief_mw


class _ProductCurve(NamedTuple):
    points: list[tuple[float, float]]
    hold_s: float = 0.0
    release_per_s: float = np.inf


_UP, _DOWN = [(-0.5, 1.0), (-0.1, 0.0)], [(0.1, 0.0), (0.5, -1.0)]
_PRODUCT_CURVES: dict[ProductName, _ProductCurve] = {
    "fcr-n": _ProductCurve([(-0.1, 1.0), (0.1, -1.0)]),
    "fcr-d-up": _ProductCurve(_UP),
    "fcr-d-down": _ProductCurve(_DOWN),
    "static-fcr-d-up": _ProductCurve(_UP, hold_s=60.0, release_per_s=0.01),
    "static-fcr-d-down": _ProductCurve(_DOWN, hold_s=60.0, release_per_s=0.01),
    "ffr": _ProductCurve([(-0.3, 1.0), (-0.3, 0.0)], hold_s=35.0),
}


class Curve(Controller):
    """An offer in MW, given along a piecewise-linear curve of frequency, as a reserve is sold.

    The loads share the offer in proportion to their ranges. None of them sends a message.
    """

    state: ClassVar[Mapping[str, float]] = {"activation": 0.0, "held_until_s": -1.0}
    untraced: ClassVar[tuple[str, ...]] = ("held_until_s",)
    compiled: ClassVar[bool] = True
    traits: ClassVar[Traits] = Traits(timed_release=True, offer="offer_mw", product="product")

    name: Literal["curve"] = "curve"
    product: ProductName | None = Field(
        None,
        description="The Nordic reserve whose curve, hold and release serve for the keys that are "
        "left out. By default it is the one that `qualify` tests, or else FCR-N.",
    )
    offer_mw: float | None = Field(
        None,
        gt=0,
        le=1e9,
        description="The relief at an activation of 1. If left out, it is all that the fleet has, "
        "and `qualify` searches for the largest that passes.",
    )
    points: list[tuple[float, float]] | None = Field(
        None,
        min_length=2,
        max_length=100,
        description="Pairs of `[deviation_hz, activation]`, from the lowest frequency up, joined "
        "by lines and level beyond the ends. A negative activation consumes more.",
    )
    hold_s: float | None = Field(
        None,
        ge=0,
        description="Keep the largest activation until the curve has asked for under a tenth of "
        "the offer for this long.",
    )
    release_per_s: float | None = Field(
        None, gt=0, description="The most by which the activation falls in a second."
    )

    corners_hz: Prepared[Floats] = np.empty(0)
    activations: Prepared[Floats] = np.empty(0)
    up_share: Prepared[float] = 0.0  # of each load's `max_mw`, at an activation of 1
    down_share: Prepared[float] = 0.0
    holds_s: Prepared[float] = 0.0
    falls_per_s: Prepared[float] = np.inf

    @model_validator(mode="after")
    def _falls_with_frequency(self) -> Self:
        if self.points is None:
            return self
        deviation_hz, activation = np.array(self.points).T
        if abs(deviation_hz).max() > 10:
            raise ValueError("points take deviations from nominal: write -0.1 for 49.9 Hz")
        if abs(activation).max() > 1:
            raise ValueError("an activation in points is a share of offer_mw, from -1 to 1")
        if (np.diff(deviation_hz) < 0).any() or (np.diff(activation) > 0).any():
            raise ValueError(
                "along points the deviation must rise and the activation must fall, as in "
                "[[-0.5, 1], [-0.1, 0]]"
            )
        return self

    def prepare(self, setup: Setup) -> Values:
        usual = _PRODUCT_CURVES[self.product or "fcr-n"]
        corners_hz, activations = np.array(self.points or usual.points).T.copy()
        up_mw, down_mw = setup.fleet.max_mw.sum(), -setup.fleet.min_mw.sum()
        offer_mw = self.offer_mw or _whole_offer_mw(activations, up_mw, down_mw)
        return {
            "offer_mw": offer_mw,
            "corners_hz": corners_hz,
            "activations": activations,
            "up_share": offer_mw / up_mw if up_mw else 0.0,
            "down_share": offer_mw / down_mw if down_mw else 0.0,
            "holds_s": usual.hold_s if self.hold_s is None else self.hold_s,
            "falls_per_s": self.release_per_s or usual.release_per_s,
        }

    def warnings(self, setup: Setup) -> list[str]:
        offer_mw = self.offer_mw or 0.0
        sides = (
            ("of relief", self.activations[0], setup.fleet.max_mw.sum(), "capacity_mw"),
            ("more demand", -self.activations[-1], -setup.fleet.min_mw.sum(), "down_capacity_mw"),
        )
        return [
            f"The curve asks for {asked * offer_mw:.4g} MW {what}, and the fleet has "
            f"{abs(range_mw):.4g}: lower controller.offer_mw, or raise fleet.{key}."
            for what, asked, range_mw, key in sides
            if asked > 0 and (asked * offer_mw > range_mw * (1 + 1e-9) or not range_mw)
        ]

    @rule
    def update(self, load: Load, mean: Mean) -> float:
        asked = _along(self, load.deviation_hz)
        if abs(asked) > _CALLED:
            load.held_until_s = load.time_s + self.holds_s

        # What is left of the last activation, which counts until the curve asks for more.
        left = abs(load.activation)
        if load.time_s >= load.held_until_s - 1e-9:
            left -= self.falls_per_s * load.interval_s
        if left > 0 and load.activation > 0:
            asked = max(asked, left)
        elif left > 0:
            asked = min(asked, -left)

        load.activation = asked
        if asked >= 0:
            relief_mw = min(asked * self.up_share, 1.0) * load.max_mw
        else:
            relief_mw = min(-asked * self.down_share, 1.0) * load.min_mw
        load.dual = -load.marginal(relief_mw)
        return relief_mw


def _whole_offer_mw(activations: Floats, up_mw: float, down_mw: float) -> float:
    """Return the range that the fleet has on the curve's sides, leaving out any that it lacks."""
    sides = ((activations[0], up_mw), (-activations[-1], down_mw))
    return min(
        (float(range_mw) for asked, range_mw in sides if asked > 0 and range_mw), default=0.0
    )


@rule
def _along(curve: Curve, deviation_hz: float) -> float:
    """Return the activation at a deviation."""
    corners_hz, activations = curve.corners_hz, curve.activations
    if deviation_hz <= corners_hz[0]:
        return float(activations[0])
    for right in range(1, len(corners_hz)):
        if deviation_hz < corners_hz[right]:
            left = right - 1
            share = (deviation_hz - corners_hz[left]) / (corners_hz[right] - corners_hz[left])
            return float(activations[left] + share * (activations[right] - activations[left]))
    return float(activations[len(activations) - 1])
