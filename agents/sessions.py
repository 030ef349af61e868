"""When each load is there at all, as an electric vehicle is while it is plugged in."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from loadside.basics.arrays import Flags, Floats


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

    def there(self, tick: int) -> Flags:
        """Return which loads are within their session at a tick."""
        return (self.arrive_tick <= tick) & (tick < self.leave_tick)

    def turns(self) -> list[int]:
        """Return the ticks after the first at which some load arrives or leaves."""
        ticks = np.union1d(self.arrive_tick, self.leave_tick)
        return [int(tick) for tick in ticks[(ticks > 0) & np.isfinite(ticks)].tolist()]
