"""A device described by its response alone: a lag, a ramp limit, a switch and a store."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from pydantic import Field

from loadside.agents.devices.base import (
    COUNTERS,
    Device,
    DeviceState,
    DeviceTraits,
    Parameters,
    Problem,
    Values,
)
from loadside.basics.arrays import Floats
from loadside.basics.rules import clip, rule

USUAL_RECOVERY_S = 60


class LaggedDevice(Device):
    """A device that takes time to reach the power that it aims at."""

    lag_s: float = Field(0, ge=0, description="Time constant of the actuator.")
    ramp_s: float = Field(0, ge=0, description="Least time to move through its whole range.")

    def prepare(self, devices: Parameters) -> Values:
        return lag_constants(
            lag_s=devices.lag_s,
            ramp_s=devices.ramp_s,
            range_mw=devices.max_mw - devices.min_mw,
            step_s=devices.interval_s,
        )


def lag_constants(
    *, lag_s: Floats, ramp_s: Floats, range_mw: Floats, step_s: float
) -> dict[str, Floats]:
    """Return the constants that `lagged` uses. Its state is `level_mw`."""
    lag_end, lag_mean = lag_shares(lag_s, step_s)
    with np.errstate(divide="ignore", invalid="ignore"):
        ramp_mw = np.where(ramp_s > 0, step_s / ramp_s * range_mw, np.inf)
    return {"lag_end": lag_end, "lag_mean": lag_mean, "ramp_mw": ramp_mw}


@rule
def lag_shares(lag_s: Any, step_s: float) -> tuple[Any, Any]:
    """Return the share of a gap that a lag closes by a tick's end, and on average over the tick.

    It takes one lag, or an array of them.
    """
    lag_s = lag_s + 1e-200  # so that no lag at all needs no case of its own
    closed = -np.expm1(-step_s / lag_s)
    return closed, 1 - closed * lag_s / step_s


@rule
def lateness_s(dead_time_s: Any, lag_s: Any, ramp_s: Any) -> Any:
    """Return how late one device's relief is, or that of each in an array.

    A ramp of a quarter of the range, at full rate, is as slow as a lag of that length.
    """
    return dead_time_s + lag_s + ramp_s / 4


@rule
def lagged(device: DeviceState, target_mw: float) -> float:
    """Move towards a target for a tick, and return the mean power on the way."""
    mean_mw, device.level_mw = lag_step(
        device.level_mw, target_mw, device.lag_mean, device.lag_end, device.ramp_mw
    )
    return mean_mw


@rule
def lag_step(
    level_mw: float, target_mw: float, lag_mean: float, lag_end: float, ramp_mw: float
) -> tuple[float, float]:
    """Return the mean power over a tick on the way to a target, and the power at its end."""
    gap_mw = target_mw - level_mw
    mean_mw = level_mw + clip(lag_mean * gap_mw, -ramp_mw / 2, ramp_mw / 2)
    return mean_mw, level_mw + clip(lag_end * gap_mw, -ramp_mw, ramp_mw)


class Actuator(LaggedDevice):
    """The default. With no other key it acts at once, without limits on speed or energy."""

    model: Literal["actuator"] = "actuator"
    on_off: bool = Field(False, description="It gives all of its relief or none.")
    min_on_s: float = Field(0, ge=0, description="Least time consuming, once switched back on.")
    min_off_s: float = Field(0, ge=0, description="Least time switched off, giving relief.")
    store_s: float | None = Field(
        None,
        gt=0,
        description="How long it can give full relief, and how long it can absorb in full. "
        "Unlimited if left out.",
    )
    recovery_s: float | None = Field(
        None,
        gt=0,
        description=f"Time to refill an empty store. If left out it is {USUAL_RECOVERY_S}, or as "
        "much longer as keeps the load within its own power.",
    )
    payback: float = Field(
        1, ge=0, description="Energy consumed again while refilling, per unit of energy given up."
    )

    untraced = (
        *COUNTERS,
        *("level_mw", "position", "locked_ticks", "used_mw_ticks", "extra_mw_ticks", "spent"),
    )
    state = {"stored": 1.0} | dict.fromkeys(untraced, 0.0)
    compiled = True

    def parameter_errors(self, devices: Parameters) -> Iterator[Problem]:
        waits = (devices.min_on_s > 0) | (devices.min_off_s > 0)
        yield Problem(
            ("min_on_s", "min_off_s", "on_off"),
            waits & (devices.on_off == 0),
            "min_on_s and min_off_s need on_off = true",
        )
        # Saved scenarios of format 1 spell out the usual recovery for every class.
        recovers = ~np.isnan(devices.recovery_s) & (devices.recovery_s != USUAL_RECOVERY_S)
        for key, stated in (("recovery_s", recovers), ("payback", devices.payback != 1)):
            yield Problem((key,), stated & np.isnan(devices.store_s), f"{key} needs store_s")

    def parameter_warnings(self, devices: Parameters) -> Iterator[Problem]:
        times_own = devices.payback * devices.store_s / devices.recovery_s
        if (greedy := times_own > 1 + 1e-9).any():
            yield Problem(
                ("recovery_s",),
                greedy,
                f"to refill within recovery_s, a load draws up to {times_own[greedy].max():.3g} "
                "times its own power. Lengthen recovery_s, or leave it out",
            )

    def traits(self, devices: Parameters) -> DeviceTraits:
        stores = ~np.isnan(devices.store_s)
        return DeviceTraits(
            lag_s=devices.lag_s,
            ramp_s=devices.ramp_s,
            on_off=devices.on_off,
            min_on_s=devices.min_on_s,
            min_off_s=devices.min_off_s,
            store_s=np.where(stores, devices.store_s, np.inf),
            room_mw_s=np.where(stores, devices.store_s * -devices.min_mw, np.inf),
            refills=stores,
            ideal=(devices.lag_s + devices.ramp_s + devices.on_off == 0) & ~stores,
        )

    def prepare(self, devices: Parameters) -> Values:
        step_s, store_s = devices.interval_s, np.nan_to_num(devices.store_s)
        usual_s = np.maximum(USUAL_RECOVERY_S, devices.payback * store_s)
        recovery_s = np.where(np.isnan(devices.recovery_s), usual_s, devices.recovery_s)
        return {
            **super().prepare(devices),
            # Thresholds spread evenly make a fleet of switches follow its commands on average.
            "threshold": devices.on_off * (1 - devices.rng.random(len(devices))),
            "min_on_ticks": devices.min_on_s / step_s - 1e-9,
            "min_off_ticks": devices.min_off_s / step_s - 1e-9,
            "store_mw_ticks": store_s / step_s * devices.max_mw,
            "room_mw_ticks": store_s / step_s * -devices.min_mw,
            "refill_mw": store_s / recovery_s * devices.max_mw,
        }

    @rule
    def step(self, device: DeviceState, command_mw: float) -> float:
        """Pass a command through the switch, the store and the lag."""
        target_mw = 0.0 if device.spent else command_mw
        if device.threshold:
            target_mw = _switch(device, target_mw)
        if device.room_mw_ticks:
            target_mw = _within_room(device, target_mw)
        if device.store_mw_ticks:
            device.empty_ticks += device.spent
            target_mw = _draw_on_store(device, target_mw)
            device.stored = max(1 - device.used_mw_ticks / device.store_mw_ticks, 0.0)
        return lagged(device, target_mw)


@rule
def _switch(device: DeviceState, target_mw: float) -> float:
    """Position 1 gives all the relief, 0 gives none, and −1 consumes all the extra power."""
    position = 0.0
    if target_mw >= device.threshold * device.max_mw > 0:
        position = 1.0
    elif target_mw <= device.threshold * device.min_mw < 0:
        position = -1.0
    device.locked_ticks -= 1
    if position != device.position and (device.locked_ticks <= 0 or device.spent):
        gives_more = position > device.position
        device.locked_ticks = device.min_off_ticks if gives_more else device.min_on_ticks
        device.position = position
        device.switchings += 1
    return device.min_mw if device.position < 0 else device.position * device.max_mw


@rule
def _within_room(device: DeviceState, target_mw: float) -> float:
    """Absorb only what there is room for. Giving relief makes room again."""
    target_mw = max(target_mw, device.extra_mw_ticks - device.room_mw_ticks)
    device.extra_mw_ticks = min(max(device.extra_mw_ticks - target_mw, 0.0), device.room_mw_ticks)
    return target_mw


@rule
def _draw_on_store(device: DeviceState, target_mw: float) -> float:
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
    return min(target_mw, -device.payback * refill_mw)
