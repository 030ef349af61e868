"""Draws a trace of any length: as a line, or as a band round its mean."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from loadside.basics.arrays import Floats, Places
from loadside.report.style import GREY

BAND_ALPHA = 0.25
_LINE_STRETCHES = 1000
_BAND_STRETCHES = 240


def stretches(rows: int, most: int) -> Places:
    """Cut some rows into at most so many stretches, and return where each one starts."""
    return np.arange(0, rows, -(-rows // most))


def means(values: Floats, starts: Places) -> Floats:
    """Return the mean of the rows of each stretch."""
    lengths = np.diff(starts, append=len(values))
    result: Floats = (np.add.reduceat(values, starts).T / lengths).T
    return result


def thin(time_s: Any, values: Any) -> tuple[Floats, Floats]:
    """Keep the lowest and highest point of each stretch, so that no nadir is ever lost."""
    time_s, values = np.asarray(time_s), np.asarray(values)
    if (width := -(-len(values) // _LINE_STRETCHES)) <= 2:
        return time_s, values
    rows = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    starts = np.arange(len(rows)) * width
    kept = np.r_[0, starts + rows.argmin(axis=1), starts + rows.argmax(axis=1), len(values)]
    kept = np.unique(kept.clip(max=len(values) - 1))
    return time_s[kept], values[kept]


def line(ax: Axes, time_s: Any, values: Any, *, label: str, colour: str, dashes: Any = "-") -> None:
    """Draw a trace through all its extremes."""
    ax.plot(*thin(time_s, values), linestyle=dashes, color=colour, label=label)


def band(ax: Axes, time_s: Any, values: Any, *, label: str, colour: str, dashes: Any = "-") -> None:
    """Draw each stretch's mean, and shade from its lowest value to its highest."""
    time_s, values = np.asarray(time_s), np.asarray(values)
    shade(ax, time_s, values, values, colour=colour, meaning="Range", most=_BAND_STRETCHES)
    starts = stretches(len(values), _BAND_STRETCHES)
    middles_s = means(time_s, starts)
    ax.plot(middles_s, means(values, starts), linestyle=dashes, color=colour, lw=1, label=label)


def shade(
    ax: Axes,
    time_s: Any,
    low: Any,
    high: Any,
    *,
    colour: str,
    meaning: str,
    most: int = _LINE_STRETCHES,
) -> None:
    """Shade from the least of `low` to the most of `high`, in each of at `most` stretches."""
    time_s, starts = np.asarray(time_s), stretches(len(time_s), most)
    middles_s = means(time_s, starts)
    lows = np.fmin.reduceat(np.asarray(low), starts)
    highs = np.fmax.reduceat(np.asarray(high), starts)
    if meaning not in ax.get_legend_handles_labels()[1]:  # one key serves every colour
        ax.fill_between([], [], color=GREY, alpha=BAND_ALPHA, linewidth=0, label=meaning)
    ax.fill_between(
        np.r_[time_s[0], middles_s, time_s[-1]],
        np.pad(lows, 1, mode="edge"),
        np.pad(highs, 1, mode="edge"),
        color=colour,
        alpha=BAND_ALPHA,
        linewidth=0,
    )
