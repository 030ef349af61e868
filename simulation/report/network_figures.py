"""The figures of a network: frequency by bus or area, the flows on its ties, and its map."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from loadside.basics.arrays import Floats
from loadside.report.drawing import (
    DASHES,
    GREY,
    INK,
    SERIES,
    ResultLike,
    legend,
    plain_text,
    shade,
    show_message,
)
from loadside.report.load_figures import colour_nodes, layout
from loadside.report.time_axis import over_time, trace

_NO_NETWORK = "This grid has one frequency, and no buses or lines."
_NAMED_BUSES = 40
_LONGEST_NAME = 16
_MOST_BUSES = 1000


class _Wide(NamedTuple):
    """A table that has a row for each time and bus, or time and line, taken apart."""

    elements: pd.DataFrame  # the rows of the first time
    values: Floats  # a row for each time, and a column for each element


def bus_frequency(result: ResultLike, ax: Axes) -> Axes:
    """Draw frequency at each bus if there are few, or else in each area."""
    if result.buses is None:
        return show_message(ax, _NO_NETWORK)
    over_time(result, ax, "Frequency (Hz)")
    _draw_buses(result, ax, result.buses, less_hz=0.0, scale=1.0)
    centre_hz = result.system["frequency_hz"]
    trace(result, ax, centre_hz, label="Centre of inertia", colour=INK, dashes=":")
    legend(ax)
    return ax


def swings(result: ResultLike, ax: Axes) -> Axes:
    """Draw the same less the centre of inertia's, which leaves the swings between areas."""
    if result.buses is None:
        return show_message(ax, _NO_NETWORK)
    over_time(result, ax, "Frequency less the centre's (mHz)")
    centre_hz = result.system[["frequency_hz"]].to_numpy()
    _draw_buses(result, ax, result.buses, less_hz=centre_hz, scale=1e3)
    legend(ax)
    return ax


def flows(result: ResultLike, ax: Axes) -> Axes:
    """Draw the change in flow from area to area, or else on the lines that change most."""
    if result.buses is None or result.lines is None or result.lines.empty:
        return show_message(ax, _NO_NETWORK)
    over_time(result, ax, "Change in flow (MW)")
    lines = _wide(result, result.lines, "change_mw")
    if has_ties(result):
        buses = _wide(result, result.buses, "frequency_hz").elements
        curves, kind = _between_areas(buses, lines), "borders"
    else:
        starts = zip(lines.elements["line"], lines.elements["from_bus"], strict=True)
        names = [f"{_short(name)}, from {_short(bus)}" for name, bus in starts]
        curves, kind = list(zip(names, lines.values.T, strict=True)), "lines"
    largest = sorted(curves, key=lambda curve: -abs(curve[1]).max())
    for (name, change_mw), colour, dashes in zip(largest, SERIES, DASHES, strict=False):
        trace(result, ax, change_mw, label=name, colour=colour, dashes=dashes)
    cut = f"The {len(SERIES)} of {len(curves):,} {kind} that change most"
    legend(ax, title=cut if len(curves) > len(SERIES) else None)
    return ax


def has_ties(result: ResultLike) -> bool:
    """Say whether some line joins two areas."""
    return result.lines is not None and bool(result.lines["tie"].any())


def network(result: ResultLike, ax: Axes) -> Axes:
    """Draw the network, with each bus coloured by the final relief of its loads."""
    import networkx as nx

    if result.buses is None or result.lines is None:
        return show_message(ax, _NO_NETWORK)
    buses = _wide(result, result.buses, "frequency_hz").elements["bus"].tolist()
    if len(buses) > _MOST_BUSES:
        return show_message(ax, f"A network of over {_MOST_BUSES:,} buses is too large to draw.")
    lines = _wide(result, result.lines, "change_mw").elements
    pairs = list(zip(lines["from_bus"], lines["to_bus"], strict=True))
    grid = nx.empty_graph(buses)
    grid.add_edges_from(pairs)
    positions = layout(grid)

    ends = np.array([(positions[start], positions[end]) for start, end in pairs]).reshape(-1, 2, 2)
    is_tie = lines["tie"].to_numpy(dtype=bool)
    for chosen, look in (
        (~is_tie, {"label": "Line", "color": GREY, "linewidth": 0.8}),
        (is_tie, {"label": "Tie between areas", "color": INK, "linewidth": 1.1, "linestyle": "--"}),
    ):
        if chosen.any():
            ax.add_collection(LineCollection(list(ends[chosen]), zorder=1, **look))

    by_bus = result.fleet.groupby("bus", observed=True)["final_relief_mw"].sum()
    relief_mw = np.array([by_bus.get(bus, np.nan) for bus in buses], dtype=float)
    size = min(110, 5000 / len(buses))
    sizes = np.where(np.isnan(relief_mw), size / 3, size)
    points = np.array([positions[bus] for bus in buses])
    colour_nodes(
        ax, points, relief_mw, size=sizes, label="Final relief at the bus (MW)", from_zero=True
    )
    if np.isnan(relief_mw).any():
        hollow: dict[str, Any] = {"marker": "o", "color": GREY, "markerfacecolor": "white"}
        ax.add_line(Line2D([], [], linestyle="", label="No flexible load", **hollow))
    for bus in buses if len(buses) <= _NAMED_BUSES else ():
        ax.annotate(_short(bus), positions[bus], (5, 5), textcoords="offset points", fontsize=8)
    if ax.get_legend_handles_labels()[1]:
        legend(ax)
    return ax


def _draw_buses(
    result: ResultLike, ax: Axes, table: pd.DataFrame, *, less_hz: Floats | float, scale: float
) -> None:
    """Draw a line for each bus, or for each area the mean of its buses within their range."""
    buses, bus_hz = _wide(result, table, "frequency_hz")
    values, areas = scale * (bus_hz - less_hz), buses["area"].unique()
    if len(buses) <= len(SERIES):
        groups = {f"Bus {_short(bus)}": buses["bus"] == bus for bus in buses["bus"]}
    elif 1 < len(areas) <= len(SERIES):
        groups = {f"Area {_short(area)}": buses["area"] == area for area in areas}
    else:
        groups = {f"All {len(buses):,} buses": buses["bus"].notna()}
    for (name, members), colour, dashes in zip(groups.items(), SERIES, DASHES, strict=False):
        group = values[:, members.to_numpy()]
        if members.sum() > 1:
            low, high = group.min(axis=1), group.max(axis=1)
            shade(ax, result.system["time_s"], low, high, colour=colour, meaning="Range of buses")
        trace(result, ax, group.mean(axis=1), label=name, colour=colour, dashes=dashes)


def _between_areas(buses: pd.DataFrame, lines: _Wide) -> list[tuple[str, Floats]]:
    """Sum the ties between each two areas, all in one direction."""
    area_of = dict(zip(buses["bus"], buses["area"], strict=True))
    totals: dict[tuple[Any, Any], Floats] = {}
    for k in np.flatnonzero(lines.elements["tie"]):
        start, end = (area_of[lines.elements[side].iloc[k]] for side in ("from_bus", "to_bus"))
        if (end, start) in totals:
            totals[end, start] = totals[end, start] - lines.values[:, k]
        else:
            totals[start, end] = totals.get((start, end), 0) + lines.values[:, k]
    return [(f"Area {_short(start)} → {_short(end)}", mw) for (start, end), mw in totals.items()]


def _wide(result: ResultLike, table: pd.DataFrame, column: str) -> _Wide:
    times = len(result.system)
    elements = len(table) // times
    return _Wide(table.iloc[:elements], table[column].to_numpy().reshape(times, elements))


def _short(name: object) -> str:
    return plain_text(name, longest=_LONGEST_NAME)
