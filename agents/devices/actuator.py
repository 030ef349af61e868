"""What stands between a load's decision and the power that it really gives up."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from loadside.agents.devices.interface import Devices
from loadside.basics.rules import clip, rule
from loadside.basics.settings import Settings


class DeviceClass(Settings):
    """A kind of device. Loads in no class act at once, without limits on speed or energy."""

    name: str = Field("", description="Its name in the results, and in a fleet's `class` column.")
    share: float | None = Field(
        None,
        ge=0,
        le=1,
        description="Share of the loads, picked at random. Classes without one split the rest.",
    )
    lag_s: float = Field(0, ge=0, description="Time constant of the actuator.")
    dead_time_s: float = Field(0, ge=0, description="Wait before it acts: whole ticks.")
    ramp_s: float = Field(0, ge=0, description="Least time to move through its whole range.")
    on_off: bool = Field(False, description="It gives all of its relief or none.")
    min_on_s: float = Field(0, ge=0, description="Least time consuming, once switched back on.")
    min_off_s: float = Field(0, ge=0, description="Least time switched off, giving relief.")
    store_s: float | None = Field(
        None, gt=0, description="How long it can give full relief. Unlimited if left out."
    )
    recovery_s: float = Field(60, gt=0, description="Time to refill an empty store.")
    payback: float = Field(
        1, ge=0, description="Energy consumed again while refilling, per unit of energy given up."
    )

    @model_validator(mode="after")
    def _nothing_is_idle(self) -> Self:
        if (self.min_on_s or self.min_off_s) and not self.on_off:
            raise ValueError("min_on_s and min_off_s need on_off = true")
        defaults = type(self).model_fields
        for key in ("recovery_s", "payback"):
            if self.store_s is None and getattr(self, key) != defaults[key].default:
                raise ValueError(f"{key} needs store_s")
        return self

    @property
    def ideal(self) -> bool:
        """Whether its relief is simply its command."""
        return not (self.lag_s or self.dead_time_s or self.ramp_s or self.on_off or self.store_s)


def actuators(
    classes: Sequence[DeviceClass],
    class_of: NDArray[np.intp],
    bounds_mw: tuple[NDArray[np.float64], NDArray[np.float64]],
    step_s: float,
    rng: np.random.Generator,
) -> Devices:
    """Return every load's device. Those of class −1 are ideal."""
    min_mw, max_mw = bounds_mw

    def column(value: Any) -> NDArray[np.float64]:
        # The last entry serves the loads of class −1.
        return np.array([value(c) for c in (*classes, DeviceClass())], dtype=float)[class_of]

    def closed(c: DeviceClass) -> float:
        return -math.expm1(-step_s / c.lag_s) if c.lag_s else 1.0

    ramp = column(lambda c: step_s / c.ramp_s if c.ramp_s else 0)
    store_s = column(lambda c: c.store_s or 0)
    constants = {
        "ideal": column(lambda c: c.ideal),
        "dead_ticks": column(lambda c: round(c.dead_time_s / step_s)),
        "lag_end": column(closed),
        "lag_mean": column(lambda c: 1 - closed(c) * c.lag_s / step_s),
        "ramp_mw": np.where(ramp > 0, ramp * (max_mw - min_mw), np.inf),
        # Thresholds spread evenly make a fleet of switches follow its commands on average.
        "switch_mw": column(lambda c: c.on_off) * (1 - rng.random(len(max_mw))) * max_mw,
        "min_on_ticks": column(lambda c: c.min_on_s / step_s - 1e-9),
        "min_off_ticks": column(lambda c: c.min_off_s / step_s - 1e-9),
        "full_mw": max_mw,
        "store_mw_ticks": store_s / step_s * max_mw,
        "refill_mw": store_s / column(lambda c: c.recovery_s) * max_mw,
        "payback": column(lambda c: c.payback),
    }
    changing = ("level_mw", "off", "locked_ticks", "used_mw_ticks", "spent")
    # A ramp of a quarter of the range, at full rate, is as slow as a lag of that length.
    late_s = column(lambda c: c.dead_time_s + c.lag_s + c.ramp_s / 4)
    return Devices(
        move=move,
        constants=constants,
        state={name: np.zeros(len(max_mw)) for name in changing},
        late_s=float(late_s.mean()),
    )


@rule
def move(device: Any, command_mw: float) -> float:
    """Step a device by one tick, and return its mean relief over that tick."""
    target_mw = 0.0 if device.spent else command_mw
    if device.switch_mw:
        target_mw = _switch(device, target_mw)
    if device.store_mw_ticks:
        target_mw = _draw_on_store(device, target_mw)
    gap_mw, ramp_mw = target_mw - device.level_mw, device.ramp_mw
    relief_mw: float = device.level_mw + clip(device.lag_mean * gap_mw, -ramp_mw / 2, ramp_mw / 2)
    device.level_mw += clip(device.lag_end * gap_mw, -ramp_mw, ramp_mw)
    return relief_mw


@rule
def _switch(device: Any, target_mw: float) -> float:
    off = 1.0 if target_mw >= device.switch_mw else 0.0
    device.locked_ticks -= 1
    if off != device.off and (device.locked_ticks <= 0 or device.spent):
        device.off = off
        device.locked_ticks = device.min_off_ticks if off else device.min_on_ticks
    return float(device.off * device.full_mw)


@rule
def _draw_on_store(device: Any, target_mw: float) -> float:
    """Give what the store still holds. It refills while not called on, and wholly once spent."""
    left = device.store_mw_ticks - device.used_mw_ticks
    if target_mw > 0:
        if target_mw >= left - 1e-9 * device.store_mw_ticks:
            target_mw, device.spent = left, 1.0
        device.used_mw_ticks += target_mw
        return target_mw
    refill_mw = min(device.refill_mw, device.used_mw_ticks)
    device.used_mw_ticks -= refill_mw
    if device.used_mw_ticks <= 1e-9 * device.store_mw_ticks:
        device.spent = 0.0
    return float(min(target_mw, -device.payback * refill_mw))
