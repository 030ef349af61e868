"""Draws nodes and links: the loads' communication graph, and what a network's map shares."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from loadside.basics.arrays import Floats
from loadside.report.curves import stretches
from loadside.report.loads import MOST_DOTS
from loadside.report.style import BLUE, GREY, INK, axes
from loadside.report.subject import Run

_MOST_LOADS, _MOST_LINKS = 400, 6000
_EVENLY_UP_TO = 200  # nodes: the better layout takes too long for more
_DUAL = "Final dual (cost per MW)"


def graph(result: Run, ax: Axes) -> Axes:
    """Draw the communication graph, coloured by each load's final dual."""
    duals, links = result.fleet["final_dual"].to_numpy(), result.summary.graph["edges"]
    drawn = result.graph if len(duals) <= _MOST_LOADS and links <= _MOST_LINKS else None
    if drawn is None:
        axes(ax, "Place in the fleet", _DUAL)
        shown = stretches(len(duals), MOST_DOTS)
        ax.plot(shown, duals[shown], ".", color=BLUE, markersize=2)
        ax.set_title(
            "The graph is too large to draw; here are its loads' duals, sampled", loc="left"
        )
        return ax
    places = layout(drawn.to_undirected(as_view=True))
    ends = np.array([(places[one], places[other]) for one, other in drawn.edges]).reshape(-1, 2, 2)
    ax.add_collection(
        LineCollection(list(ends), colors=GREY, linewidths=min(0.8, 300 / max(links, 1)), zorder=1)
    )
    if drawn.is_directed() and len(ends):
        _arrowheads(ax, ends)
    points = np.array([places[node] for node in drawn])
    colour_nodes(ax, points, duals, size=min(90, 3500 / len(duals)), label=_DUAL)
    return ax


def layout(undirected: Any) -> dict[Any, Any]:
    """Lay lines and loose nodes out as a snake, and any other graph by its distances."""
    import networkx as nx

    order = {node: k for k, node in enumerate(undirected)}
    if all(abs(order[one] - order[other]) == 1 for one, other in undirected.edges):
        width = int(np.ceil(np.sqrt(1.5 * len(order))))
        return {node: _along_a_snake(k, width) for node, k in order.items()}
    if len(order) <= _EVENLY_UP_TO and nx.is_connected(undirected):
        return dict(nx.kamada_kawai_layout(undirected, weight=None))
    return dict(nx.spring_layout(undirected, weight=None, seed=0))


def colour_nodes(
    ax: Axes, points: Floats, values: Floats, *, size: Any, label: str, from_zero: bool = False
) -> None:
    """Draw nodes with a colour bar. One whose value is NaN is left hollow."""
    x, y = points.T
    ax.scatter(x, y, s=size, color="white", edgecolors=GREY, linewidths=0.5, zorder=3)
    dots = ax.scatter(x, y, s=size, c=values, cmap="cividis", linewidths=0, zorder=3)
    known = values[np.isfinite(values)]
    if from_zero and known.any():
        dots.set_clim(min(known.min(), 0), max(known.max(), 0))
    elif len(known) and known.std() <= 1e-9 * abs(middle := known.mean()):  # rounding is no colour
        margin = 0.01 * abs(middle) or 1
        dots.set_clim(middle - margin, middle + margin)
    ax.set_axis_off()
    ax.figure.colorbar(dots, ax=ax, label=label, format="%.6g")


def _along_a_snake(place: int, width: int) -> tuple[int, int]:
    row, column = divmod(place, width)
    return (width - 1 - column if row % 2 else column, -row)


def _arrowheads(ax: Axes, ends: Floats) -> None:
    """Point each link at its receiver, from past its middle, so that both ways of a pair show."""
    senders, spans = ends[:, 0], ends[:, 1] - ends[:, 0]
    directions = spans / np.linalg.norm(spans, axis=1, keepdims=True).clip(min=1e-12)
    inches = 0.08 if len(ends) <= 150 else 0.05
    ax.quiver(
        *(senders + 0.6 * spans).T,
        *directions.T,
        angles="xy",
        pivot="middle",
        units="inches",
        scale_units="inches",
        scale=1 / inches,
        width=inches / 5,
        headwidth=3.5,
        headlength=5,
        headaxislength=5,
        color=INK,
        zorder=2,
    )
