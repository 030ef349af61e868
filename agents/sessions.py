"""When each load is there at all, as an electric vehicle is while it is plugged in."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from loadside.basics.arrays import Floats


@dataclass(frozen=True, eq=False)
class Sessions:
    """Each load is there from its `arrive_tick`, and gone at its `leave_tick`, which may be ∞."""

    arrive_tick: Floats
    leave_tick: Floats

    @classmethod
    def of_times(cls, arrive_s: Floats, leave_s: Floats, step_s: float) -> Self:
        """Take each time at the first tick that is not before it. NaN is no arrival or leaving."""

        def tick(time_s: Floats, never: float) -> Floats:
            ticks = np.maximum(np.ceil(time_s / step_s - 1e-6), 0)
            return np.where(np.isnan(time_s), never, ticks)

        return cls(arrive_tick=tick(arrive_s, 0), leave_tick=tick(leave_s, np.inf))
