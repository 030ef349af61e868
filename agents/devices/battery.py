"""A battery: a state of charge between two limits, and a loss on the round trip."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import Field

from loadside.agents.devices.actuator import LaggedDevice, lagged
from loadside.agents.devices.base import (
    COUNTERS,
    DeviceState,
    DeviceTraits,
    Parameters,
    Problem,
    Values,
)
from loadside.basics.rules import clip, rule

_EMPTY = 1e-12  # a state of charge that is only rounding


class Battery(LaggedDevice):
    """It discharges at up to `max_mw` and charges at up to `min_mw`, only when commanded to."""

    model: Literal["battery"] = "battery"
    store_s: float = Field(3600, gt=0, description="How long it can give `max_mw`, from full.")
    efficiency: float = Field(
        0.9, gt=0, le=1, description="Energy that comes out, per unit that went in: the round trip."
    )
    initial_charge: float = Field(0.5, ge=0, le=1, description="Its state of charge at the start.")

    untraced = (*COUNTERS, "level_mw")
    state = dict.fromkeys(("stored", *untraced), 0.0)
    compiled = True
    bidirectional = True

    def size_errors(self, devices: Parameters) -> Iterator[Problem]:
        yield Problem(
            ("min_mw",),
            (devices.max_mw == 0) & (devices.min_mw < 0),
            "a battery holds store_s × max_mw, so one that charges needs a max_mw above 0",
        )

    def traits(self, devices: Parameters) -> DeviceTraits:
        missing_mw_s = (1 - devices.initial_charge) * devices.store_s * devices.max_mw
        return DeviceTraits(
            lag_s=devices.lag_s,
            ramp_s=devices.ramp_s,
            store_s=devices.store_s,
            room_mw_s=missing_mw_s / devices.efficiency,
        )

    def prepare(self, devices: Parameters) -> Values:
        # A battery of no size is never commanded, so any store will do for it.
        size_mw = np.where(devices.max_mw > 0, devices.max_mw, 1.0)
        store_mw_ticks = devices.store_s / devices.interval_s * size_mw
        return {
            **super().prepare(devices),
            "store_mw_ticks": store_mw_ticks,
            "fill_mw_ticks": store_mw_ticks / devices.efficiency,
        }

    def start(self, devices: Parameters) -> Values:
        return {"stored": devices.initial_charge}

    @rule
    def step(self, device: DeviceState, command_mw: float) -> float:
        """Follow a command as far as the charge allows. The whole loss is taken while charging."""
        stored, store, fill = device.stored, device.store_mw_ticks, device.fill_mw_ticks
        most_mw, least_mw = stored * store, (stored - 1) * fill
        relief_mw = clip(lagged(device, command_mw), least_mw, most_mw)
        device.level_mw = clip(device.level_mw, least_mw, most_mw)
        device.empty_ticks += 1.0 if stored <= _EMPTY else 0.0
        device.stored = clip(stored - relief_mw / (store if relief_mw > 0 else fill), 0.0, 1.0)
        return relief_mw
