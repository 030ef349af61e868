"""A run's time as a reader counts it: in seconds, in hours, or on its recording's clock.

Whatever the ticks show, the data are always in seconds, so that a user can draw over them.
"""

import math
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import Formatter, Locator

from loadside.basics.text import seconds
from loadside.report.drawing import GREY, ResultLike, axes, band, line
from loadside.results.summary import Summary

_MINUTE, _HOUR, _DAY = 60, 3600, 86400
_STEPS_S = (
    *(0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30),
    *(_MINUTE * count for count in (1, 2, 5, 10, 15, 30)),
    *(_HOUR * count for count in (1, 2, 3, 4, 6, 12)),
    *(_DAY * count for count in (1, 2, 7, 14, 70, 700, 7000)),
)
_MOST_STEPS = 6
_MARKED_EVENTS = 30


@dataclass(frozen=True)
class TimeAxis:
    """`start` is what a recording's clock showed at time 0. Its date counts only if `dated`."""

    start: datetime | None = None
    dated: bool = False
    in_hours: bool = False

    @classmethod
    def of(cls, *summaries: Summary) -> Self:
        """Return the time axis of a run, or one that suits several."""
        starts = {summary.get("starts_at") for summary in summaries}
        if len(starts) > 1 or not (start := starts.pop()):
            return cls(in_hours=any(summary.is_long() for summary in summaries))
        if "T" in start:
            return cls(datetime.fromisoformat(start), dated=True)
        return cls(datetime.combine(date.min, time.fromisoformat(start)))

    def mark(self, ax: Axes) -> None:
        """Label an x axis that is in seconds."""
        if self.start is None and not self.in_hours:
            ax.set_xlabel("Time (s)")
            return
        ax.xaxis.set_major_locator(_RoundTimes(self))
        ax.xaxis.set_major_formatter(_ClockFormatter(self))
        if self.start is None:
            ax.set_xlabel("Time (h:mm)")
        elif self.dated:
            zone = f", {self.start.tzname()}" if self.start.tzinfo else ""
            ax.set_xlabel(f"Time of day (from {self.start:%Y-%m-%d}{zone})")
        else:
            ax.set_xlabel("Time of day")

    def moment(self, time_s: float) -> str:
        """Name a time in a sentence."""
        if self.start is None:
            return seconds(time_s) + (f" ({self.reading(time_s, 1)})" if time_s >= _HOUR else "")
        on_day = f" on {self.start + timedelta(seconds=time_s):%Y-%m-%d}" if self.dated else ""
        return self.reading(time_s, 1) + on_day

    @property
    def midnight_s(self) -> float:
        """How long before time 0 the clock showed 00:00."""
        if self.start is None:
            return 0.0
        midnight = self.start.replace(hour=0, minute=0, second=0, microsecond=0)
        return (self.start - midnight).total_seconds()

    def reading(self, time_s: float, step_s: float) -> str:
        """Return what the clock shows, as finely as ticks that are `step_s` apart need."""
        tenths = round((self.midnight_s + time_s) * 10)
        minutes, tenths = divmod(abs(tenths) if self.start is None else tenths, 600)
        hours, minutes = divmod(minutes, 60)
        if self.start is None:
            text = f"{'−' if time_s < 0 else ''}{hours}:{minutes:02}"
        else:
            text = f"{hours % 24:02}:{minutes:02}"
        if step_s < _MINUTE:
            text += f":{tenths // 10:02}" + f".{tenths % 10}" * (step_s < 1)
        return text

    def day(self, time_s: float) -> str:
        """Name the day at whose midnight a time falls."""
        if self.start and self.dated:
            return f"{self.start + timedelta(seconds=time_s + 1):%m-%d}"
        return f"day {round((self.midnight_s + time_s) / _DAY) + 1}"


def _step_s(axis: Any) -> float:
    first_s, last_s = axis.get_view_interval()
    fitting = (step_s for step_s in _STEPS_S if abs(last_s - first_s) <= _MOST_STEPS * step_s)
    return next(fitting, _STEPS_S[-1])


class _RoundTimes(Locator):
    def __init__(self, time_axis: TimeAxis) -> None:
        self._time_axis = time_axis

    def __call__(self) -> Any:
        axis: Any = self.axis
        step_s, offset_s = _step_s(axis), self._time_axis.midnight_s
        first, last = (np.sort(axis.get_view_interval()) + offset_s) / step_s
        return np.arange(math.ceil(first - 1e-9), math.floor(last + 1e-9) + 1) * step_s - offset_s


class _ClockFormatter(Formatter):
    def __init__(self, time_axis: TimeAxis) -> None:
        self._time_axis = time_axis

    def __call__(self, x: float, pos: int | None = None) -> str:
        time_axis = self._time_axis
        text = time_axis.reading(x, _step_s(self.axis))
        if time_axis.start and text == "00:00" and x > 0:
            return f"{text}\n{time_axis.day(x)}"
        return text


def over_time(result: ResultLike, ax: Axes, ylabel: str, *, close_up: bool = False) -> Axes:
    """Return axes with the run's time, and its events marked. A close-up is never in hours."""
    axes(ax, "", ylabel)
    time_axis = TimeAxis.of(result.summary)
    (replace(time_axis, in_hours=False) if close_up else time_axis).mark(ax)
    end_s = result.summary.duration_s
    ax.set_xlim(0, end_s or 1)
    if times_s := sorted({event["at_s"] for event in timed_events(result)}):
        ax.vlines(
            times_s,
            0,
            1 if len(times_s) <= _MARKED_EVENTS else 0.03,
            transform=ax.get_xaxis_transform(),
            label="Event",
            color=GREY,
            linewidth=0.7,
            linestyle=":",
            zorder=1.5,
        )
    return ax


def timed_events(result: ResultLike) -> list[dict[str, Any]]:
    """Return the settings of each event that has a time within the run."""
    events = result.settings.get("events", [])
    return [event for event in events if event.get("at_s", math.inf) <= result.summary.duration_s]


def trace(result: ResultLike, ax: Axes, values: Any, **look: Any) -> None:
    """Draw a value for each row of a run: as a line, or in a long run as a band."""
    draw = band if result.summary.is_long() else line
    draw(ax, result.system["time_s"], values, **look)
