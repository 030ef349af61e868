"""All that the engines know of a fleet's devices, whatever their models."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from loadside.basics.arrays import Floats


@dataclass(frozen=True, eq=False)
class Devices:
    """One rule for the whole fleet, and a column for each attribute of a device that it uses."""

    move: Callable[[Any, float], float]
    """Steps a device by one tick under a command, and returns its mean relief over that tick."""

    constants: Mapping[str, Floats]
    """Every fleet has `dead_ticks`, by which the engine delays commands, `ideal`, which is 0 or 1,
    and the constants of a lag: `lag_end`, `lag_mean` and `ramp_mw`."""

    state: Mapping[str, Floats]
    """The first values of what `move` changes. An engine works on copies."""

    late_s: float = 0.0
    """The fleet's mean delay and lag, for gains that are set by "auto"."""

    traced: tuple[str, ...] = ()
    """The names in `state` that become columns of the loads' traces."""
