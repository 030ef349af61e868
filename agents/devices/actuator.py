"""A device described by its response alone: a switch, a store, a lag and a ramp limit."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from pydantic import Field

from loadside.agents.devices.base import Fault, Parameters
from loadside.agents.devices.interface import Devices
from loadside.agents.devices.lag import Lagging, lagged
from loadside.agents.devices.ledger import booked
from loadside.basics.rules import rule

USUAL_RECOVERY_S = 60


class Actuator(Lagging):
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

    @staticmethod
    def faults(given: Parameters) -> Iterator[Fault]:
        waits = (given.min_on_s > 0) | (given.min_off_s > 0)
        yield Fault(
            ("min_on_s", "min_off_s", "on_off"),
            waits & (given.on_off == 0),
            "min_on_s and min_off_s need on_off = true",
        )
        # Saved scenarios of format 1 spell out the usual recovery for every class.
        recovers = ~np.isnan(given.recovery_s) & (given.recovery_s != USUAL_RECOVERY_S)
        for key, stated in (("recovery_s", recovers), ("payback", given.payback != 1)):
            yield Fault((key,), stated & np.isnan(given.store_s), f"{key} needs store_s")

    @staticmethod
    def doubts(given: Parameters) -> Iterator[Fault]:
        times_own = given.payback * given.store_s / given.recovery_s
        if (greedy := times_own > 1 + 1e-9).any():
            yield Fault(
                ("recovery_s",),
                greedy,
                f"to refill within recovery_s, a load draws up to {times_own[greedy].max():.3g} "
                "times its own power. Lengthen recovery_s, or leave it out",
            )

    @staticmethod
    def devices(given: Parameters, step_s: float, rng: np.random.Generator) -> Devices:
        count, store_s = len(given.max_mw), np.nan_to_num(given.store_s)
        usual_s = np.maximum(USUAL_RECOVERY_S, given.payback * store_s)
        recovery_s = np.where(np.isnan(given.recovery_s), usual_s, given.recovery_s)
        limits = given.lag_s + given.dead_time_s + given.ramp_s + given.on_off + store_s
        constants = {
            "ideal": (limits == 0).astype(float),
            # Thresholds spread evenly make a fleet of switches follow its commands on average.
            "threshold": given.on_off * (1 - rng.random(count)),
            "min_on_ticks": given.min_on_s / step_s - 1e-9,
            "min_off_ticks": given.min_off_s / step_s - 1e-9,
            "full_mw": given.max_mw,
            "least_mw": given.min_mw,
            "store_mw_ticks": store_s / step_s * given.max_mw,
            "room_mw_ticks": store_s / step_s * -given.min_mw,
            "refill_mw": store_s / recovery_s * given.max_mw,
            "payback": given.payback,
        }
        names = ("level_mw", "position", "locked_ticks", "used_mw_ticks", "extra_mw_ticks", "spent")
        return Devices(
            move=move_actuator,
            constants=constants,
            state={name: np.zeros(count) for name in names} | {"stored": np.ones(count)},
            traced=("stored",) if store_s.any() else (),
        )


@rule
def move_actuator(device: Any, command_mw: float) -> float:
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
    return booked(device, lagged(device, target_mw))


@rule
def _switch(device: Any, target_mw: float) -> float:
    """Position 1 gives all the relief, 0 gives none, and −1 consumes all the extra power."""
    position = 0.0
    if target_mw >= device.threshold * device.full_mw > 0:
        position = 1.0
    elif target_mw <= device.threshold * device.least_mw < 0:
        position = -1.0
    device.locked_ticks -= 1
    if position != device.position and (device.locked_ticks <= 0 or device.spent):
        gives_more = position > device.position
        device.locked_ticks = device.min_off_ticks if gives_more else device.min_on_ticks
        device.position = position
        device.switchings += 1
    return float(device.least_mw if device.position < 0 else device.position * device.full_mw)


@rule
def _within_room(device: Any, target_mw: float) -> float:
    """Absorb only what there is room for. Giving relief makes room again."""
    target_mw = max(target_mw, device.extra_mw_ticks - device.room_mw_ticks)
    device.extra_mw_ticks = min(max(device.extra_mw_ticks - target_mw, 0.0), device.room_mw_ticks)
    return target_mw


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
