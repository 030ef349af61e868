"""A battery: a state of charge between two limits, and a loss on the round trip."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from pydantic import Field

from loadside.agents.devices.base import Fault, Parameters
from loadside.agents.devices.interface import Devices
from loadside.agents.devices.lag import Lagging, lagged
from loadside.agents.devices.ledger import booked
from loadside.basics.rules import clip, rule

_EMPTY = 1e-12  # a state of charge that is only rounding


class Battery(Lagging):
    """It discharges at up to `max_mw` and charges at up to `min_mw`, only when commanded to."""

    model: Literal["battery"] = "battery"
    store_s: float = Field(3600, gt=0, description="How long it can give `max_mw`, from full.")
    efficiency: float = Field(
        0.9, gt=0, le=1, description="Energy that comes out, per unit that went in: the round trip."
    )
    initial_charge: float = Field(0.5, ge=0, le=1, description="Its state of charge at the start.")

    @staticmethod
    def misfits(given: Parameters, step_s: float) -> Iterator[Fault]:
        yield Fault(
            ("min_mw",),
            (given.max_mw == 0) & (given.min_mw < 0),
            "a battery holds store_s × max_mw, so one that charges needs a max_mw above 0",
        )

    @staticmethod
    def devices(given: Parameters, step_s: float, rng: np.random.Generator) -> Devices:
        # A battery of no size is never commanded, so any store will do for it.
        store_mw_ticks = given.store_s / step_s * np.where(given.max_mw > 0, given.max_mw, 1.0)
        return Devices(
            move=move_battery,
            constants={
                "store_mw_ticks": store_mw_ticks,
                "fill_mw_ticks": store_mw_ticks / given.efficiency,
            },
            state={"level_mw": np.zeros(len(given.max_mw)), "stored": given.initial_charge},
            traced=("stored",),
        )


@rule
def move_battery(device: Any, command_mw: float) -> float:
    """Follow a command as far as the charge allows. The whole loss is taken while charging."""
    stored, store, fill = device.stored, device.store_mw_ticks, device.fill_mw_ticks
    most_mw, least_mw = stored * store, (stored - 1) * fill
    relief_mw = clip(lagged(device, command_mw), least_mw, most_mw)
    device.level_mw = clip(device.level_mw, least_mw, most_mw)
    device.empty_ticks += 1.0 if stored <= _EMPTY else 0.0
    device.stored = clip(stored - relief_mw / (store if relief_mw > 0 else fill), 0.0, 1.0)
    return booked(device, relief_mw)
