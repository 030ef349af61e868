"""The lag and the ramp limit of a device whose power can take any value."""

from typing import Any

import numpy as np
from pydantic import Field

from loadside.agents.devices.base import Device, DeviceState, Parameters, Values
from loadside.basics.arrays import Floats
from loadside.basics.rules import clip, rule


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
    gap_mw, ramp_mw = target_mw - device.level_mw, device.ramp_mw
    mean_mw = device.level_mw + clip(device.lag_mean * gap_mw, -ramp_mw / 2, ramp_mw / 2)
    device.level_mw += clip(device.lag_end * gap_mw, -ramp_mw, ramp_mw)
    return mean_mw
