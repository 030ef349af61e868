"""The figures of what devices store, from the loads whose traces were kept."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from loadside.basics.arrays import Floats
from loadside.report.curves import line, means, shade, stretches
from loadside.report.loads import NO_TRACES
from loadside.report.style import BLUE, DASHES, GREY, SERIES, legend, literal, say
from loadside.report.subject import Run, by_load
from loadside.report.timeline import over_time
from loadside.results.frames.classes import NO_CLASS

_MOST_STRETCHES = 480


def charge(result: Run, ax: Axes) -> Axes:
    """Draw how much of its store each class can still give."""
    if not result.summary.recorded_loads:
        return say(ax, NO_TRACES)
    if not (classes := by_class(result, "stored")):
        return say(ax, "No load whose trace was kept has a store.")
    over_time(result, ax, "State of charge (% of the store)")
    for (name, stored), colour, dashes in zip(classes.items(), SERIES, DASHES, strict=False):
        label = f"{literal(name)} ({stored.shape[1]:,} traced)"
        _spread(result, ax, 100 * stored, label=label, colour=colour, dashes=dashes)
    ax.set_ylim(-2, 102)
    cut = len(classes) > len(SERIES)
    legend(ax, title=f"The first {len(SERIES)} of {len(classes)} classes" if cut else None)
    return ax


def temperature(result: Run, ax: Axes, name: str, temperature_c: Floats) -> Axes:
    """Draw the temperatures of one class, with the coldest and the warmest of its loads."""
    over_time(result, ax, "Temperature (°C)")
    label = f"{literal(name)} ({temperature_c.shape[1]:,} traced)"
    _spread(result, ax, temperature_c, label=label, colour=BLUE, dashes="-")
    time_s = result.system["time_s"].to_numpy()
    starts = stretches(len(time_s), _MOST_STRETCHES // 4)
    coldest_c = np.minimum.reduceat(temperature_c.min(axis=1), starts)
    warmest_c = np.maximum.reduceat(temperature_c.max(axis=1), starts)
    middles_s = means(time_s, starts)
    line(ax, middles_s, coldest_c, label="Extremes", colour=GREY, dashes="--")
    line(ax, middles_s, warmest_c, label="", colour=GREY, dashes="--")
    legend(ax)
    return ax


def by_class(result: Run, column: str) -> dict[str, Floats]:
    """Return a trace of each class that has it, with a column for each of its recorded loads."""
    if column not in result.loads or not (count := result.summary.recorded_loads):
        return {}
    fleet, values = result.fleet, by_load(result, column)
    recorded = fleet[fleet["load"].isin(result.loads["load"].iloc[:count].tolist())]
    names = np.full(count, NO_CLASS, dtype=object)
    if "class" in recorded:
        names = recorded["class"].astype(object).fillna(NO_CLASS).to_numpy()
    # In a mixed fleet, a load with no temperature has NaN, and one with no store is always full.
    has = (values != 1).any(axis=0) if column == "stored" else np.isfinite(values[0])
    return {name: values[:, names == name] for name in dict.fromkeys(names[has])}


def _spread(result: Run, ax: Axes, values: Floats, *, colour: str, **look: Any) -> None:
    """Draw the mean over some loads, and shade the middle 80% of them."""
    rows = np.unique(np.r_[stretches(len(values), _MOST_STRETCHES), len(values) - 1])
    time_s = result.system["time_s"].to_numpy()
    low, high = np.percentile(values[rows], [10, 90], axis=1)
    shade(ax, time_s[rows], low, high, colour=colour, meaning="Middle 80%")
    line(ax, time_s, values.mean(axis=1), colour=colour, **look)
