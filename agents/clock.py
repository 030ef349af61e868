"""When a load wakes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np
import simpy
from pydantic import Field

from loadside.basics.moments import Moment, Phase
from loadside.basics.settings import Settings
from loadside.basics.time import INSTANTS_PER_TICK


class ClockSettings(Settings):
    """Loads on their own clocks, in the SimPy engine. By default all wake on the grid's tick."""

    period_s: float | None = Field(
        None, gt=0, le=3600, description="Time between a load's ticks; `step_s` if left out."
    )
    period_spread: float = Field(
        0, ge=0, le=0.5, description="Each load's period is off by up to this share, either way."
    )
    phase_s: float = Field(
        0, ge=0, le=3600, description="Each load starts at a time drawn from 0 to this."
    )
    jitter_s: float = Field(
        0, ge=0, description="Each tick is late by up to this: at most half the period."
    )

    def own(self, step_s: float) -> list[str]:
        """Return the keys that take loads off the grid's tick."""
        return [key for key, value in self if value and (key, value) != ("period_s", step_s)]

    def shortest_s(self, step_s: float) -> float:
        """Return the shortest period that a load can have."""
        return (self.period_s or step_s) * (1 - self.period_spread)

    def stagger(self, step_s: float) -> float:
        """Return the share of a period over which the loads' ticks are spread."""
        spread = (self.phase_s + self.jitter_s) / (self.period_s or step_s)
        return 1.0 if self.period_spread else min(spread, 1.0)

    def schedule(self, step_s: float, rng: np.random.Generator) -> tuple[int, Iterator[int]]:
        """Draw one load's period and its instants of waking."""
        per_s = INSTANTS_PER_TICK / step_s
        stretch = 1 + self.period_spread * rng.uniform(-1, 1)
        period = round((self.period_s or step_s) * stretch * per_s)
        on_time = count(round(self.phase_s * rng.random() * per_s), period)
        if not (jitter := round(self.jitter_s * per_s)):
            return period, on_time
        return period, (instant + int(rng.random() * (jitter + 1)) for instant in on_time)


@dataclass(slots=True)
class Tick:
    """One waking of a clock, with the frequency that meters then see at each place."""

    number: int
    instant: int
    interval: int
    time_s: float
    interval_s: float
    deviation_hz: Sequence[float] = ()


class Clock:
    """Wakes the loads that share it, which is one load or all of them."""

    def __init__(
        self,
        env: simpy.Environment,
        period: int,
        instants: Iterator[int],
        step_s: float,
        frequency: Callable[[Tick], Sequence[float]],
    ) -> None:
        self._env, self._period, self._instants = env, period, instants
        self._step_s, self._frequency = step_s, frequency
        self._wind(None)

    def next_tick(self) -> simpy.Event:
        """Return the event of the coming tick, whose value is a `Tick`."""
        if self._wake.callbacks is None:
            self._wind(self._tick)
        return self._wake

    def _wind(self, last: Tick | None) -> None:
        instant = next(self._instants)
        interval = instant - last.instant if last else self._period
        self._tick = Tick(
            number=last.number + 1 if last else 0,
            instant=instant,
            interval=interval,
            time_s=instant / INSTANTS_PER_TICK * self._step_s,
            interval_s=interval / INSTANTS_PER_TICK * self._step_s,
        )
        self._wake = Moment(self._env, instant, Phase.MEASURE, self._tick)
        self._wake.callbacks.append(self._look_at_grid)
        self.all_have_sent = Moment(self._env, instant, Phase.UPDATE)

    def _look_at_grid(self, _: simpy.Event) -> None:
        self._tick.deviation_hz = self._frequency(self._tick)
