"""What all figures share: what they need of a run, the style, axes, legends and long traces."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from loadside.basics.arrays import Floats, Indices
from loadside.results.summary import Summary

if TYPE_CHECKING:
    import networkx as nx

SHEET: Any = matplotlib.rc_params_from_file(
    Path(__file__).with_name("style.mplstyle"), use_default_template=False
)
SERIES: list[str] = SHEET["axes.prop_cycle"].by_key()["color"]
BLUE, ORANGE, GREEN, PINK, RED, SKY = SERIES
GREY, INK = "#8A8F98", "#1F2328"
SIZE: list[float] = SHEET["figure.figsize"]
# Each series has its own dashes too, which tell it apart in grey.
DASHES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (8, 2)))
_LEGEND_LETTERS = 72  # that fit across a figure
_NO_STAMPS = {"png": {"Software": None}, "pdf": {"Creator": None, "CreationDate": None}}
BAND_ALPHA = 0.25
_LINE_BINS = 1000
_BAND_BINS = 240


class ResultLike(Protocol):
    """A run's tables, summary and settings, as a `Result` has them."""

    system: pd.DataFrame
    loads: pd.DataFrame
    fleet: pd.DataFrame
    classes: pd.DataFrame | None
    units: pd.DataFrame | None
    buses: pd.DataFrame | None
    lines: pd.DataFrame | None
    summary: Summary

    @property
    def settings(self) -> dict[str, Any]: ...

    @property
    def graph(self) -> "nx.Graph | None": ...

    def _files(self) -> dict[str, bytes]:
        """Return `scenario.toml` and the files that it names, by relative path."""


def is_one_event(result: ResultLike) -> bool:
    """Say whether a run is a short answer to stated events, and neither long nor a replay."""
    kinds = {event["kind"] for event in result.settings.get("events", [])}
    replays = not kinds.isdisjoint({"recording", "signal"})
    return not (replays or result.summary.is_long())


def has_optimum(result: ResultLike) -> bool:
    """Say whether the central optimum applies: to an imbalance, and to loads that do not cycle."""
    system = result.system
    if "optimal_disutility" not in system or "available_mw" in result.fleet:
        return False
    return bool(system["optimal_disutility"].any())


def by_load(result: ResultLike, column: str) -> Floats:
    """Return a column of the loads' traces, with a row for each time and a column for each load."""
    values: Floats = result.loads[column].to_numpy().reshape(-1, result.summary.recorded_loads)
    return values


@contextmanager
def page_style() -> Iterator[None]:
    """Draw in the style sheet alone, so that a page looks the same whatever a user has set."""
    with matplotlib.style.context(SHEET, after_reset=True):
        yield


def axes(ax: Axes, xlabel: str, ylabel: str) -> Axes:
    """Label some axes, whose ticks then show whole values whatever their style."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.ticklabel_format(style="plain", useOffset=False)  # a factor would hide under the legend
    return ax


def new_axes(height: float = SIZE[1]) -> Axes:
    """Return axes on a figure that needs no backend, and that pyplot does not keep."""
    with page_style():
        return Figure((SIZE[0], height)).subplots()


def legend(ax: Axes, title: str | None = None) -> None:
    """Put the legend above the axes, where it hides no data, in as many columns as will fit."""
    entries = zip(*ax.get_legend_handles_labels(), strict=True)
    handles, labels = zip(
        *sorted(entries, key=lambda entry: not isinstance(entry[0], Line2D)), strict=True
    )
    longest = max(map(len, labels))
    ax.legend(
        handles,
        labels,
        title=title,
        alignment="left",
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=max(_LEGEND_LETTERS // (longest + 6), 1),
        frameon=False,
        fontsize=9,
        borderaxespad=0.2,
        columnspacing=1.2,
    )


def show_message(ax: Axes, text: str) -> Axes:
    """Show why there is nothing to draw."""
    ax.set_axis_off()
    ax.text(0.5, 0.5, text, ha="center", va="center", color=GREY, transform=ax.transAxes)
    return ax


def plain_text(text: object, longest: int = 28) -> str:
    """Return a user's text so that matplotlib reads no mathematics in it, and can fit it."""
    shown = "".join(c if c.isprintable() else " " for c in str(text))
    if len(shown) > longest:
        shown = f"{shown[: longest // 2 - 1]}…{shown[-(longest // 2) :]}"
    return ("\N{ZERO WIDTH SPACE}" * shown.startswith("_") + shown).replace("$", r"\$")


@page_style()
def rendered(ax: Axes, *kinds: str) -> dict[str, bytes]:
    """Return the figure that some axes are on as "png" or "pdf", the same bytes every time."""
    figure: Any = ax.figure
    files = {}
    with warnings.catch_warnings():  # a name in a script that the font lacks shows as boxes
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        for kind in kinds:
            figure.savefig(buffer := io.BytesIO(), format=kind, metadata=_NO_STAMPS[kind])
            figure.set_layout_engine("none")  # laying out is half of the work, and is now done
            files[kind] = buffer.getvalue()
    return files


def bin_starts(rows: int, most: int) -> Indices:
    """Cut some rows into at most so many bins, and return where each one starts."""
    return np.arange(0, rows, -(-rows // most))


def bin_means(values: Floats, starts: Indices) -> Floats:
    """Return the mean of the rows of each bin."""
    lengths = np.diff(starts, append=len(values))
    result: Floats = (np.add.reduceat(values, starts).T / lengths).T
    return result


def thin(time_s: Any, values: Any) -> tuple[Floats, Floats]:
    """Keep the lowest and highest point of each bin, so that no nadir is ever lost."""
    time_s, values = np.asarray(time_s), np.asarray(values)
    if (width := -(-len(values) // _LINE_BINS)) <= 2:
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
    """Draw each bin's mean, and shade from its lowest value to its highest."""
    time_s, values = np.asarray(time_s), np.asarray(values)
    shade(ax, time_s, values, values, colour=colour, meaning="Range", most=_BAND_BINS)
    starts = bin_starts(len(values), _BAND_BINS)
    middles_s = bin_means(time_s, starts)
    ax.plot(middles_s, bin_means(values, starts), linestyle=dashes, color=colour, lw=1, label=label)


def shade(
    ax: Axes,
    time_s: Any,
    low: Any,
    high: Any,
    *,
    colour: str,
    meaning: str,
    most: int = _LINE_BINS,
) -> None:
    """Shade from the least of `low` to the most of `high`, in each of at `most` bins."""
    time_s, starts = np.asarray(time_s), bin_starts(len(time_s), most)
    middles_s = bin_means(time_s, starts)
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
