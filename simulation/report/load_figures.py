"""The figures of the loads: how they share relief, what they store, and their graph."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from loadside.basics.arrays import Floats
from loadside.report.drawing import (
    BLUE,
    DASHES,
    GREY,
    INK,
    SERIES,
    ResultLike,
    axes,
    bin_means,
    bin_starts,
    by_load,
    has_optimum,
    legend,
    line,
    plain_text,
    shade,
    show_message,
)
from loadside.report.time_axis import over_time
from loadside.results.tables import NO_CLASS

_NO_TRACES = "No load's trace was kept: see record.loads."
_NO_OPTIMUM = "There is no optimum without an imbalance, or for loads that cycle."
_MOST_DOTS = 4000
_HEATMAP_LOADS, _HEATMAP_BINS = 300, 800
_STORE_BINS = 480
_MOST_LOADS, _MOST_LINKS = 400, 6000
_KAMADA_KAWAI_UP_TO = 200  # nodes: that layout takes too long for more
_DUAL = "Final dual (cost per MW)"


def heatmap(result: ResultLike, ax: Axes) -> Axes:
    """Draw each recorded load's relief over time, as a share of its capacity."""
    if not (count := result.summary.recorded_loads):
        return show_message(ax, _NO_TRACES)
    chosen, fleet = bin_starts(count, _HEATMAP_LOADS), result.fleet
    names = result.loads["load"].iloc[chosen].tolist()
    sample = "" if len(names) == len(fleet) else f" ({len(names):,} of {len(fleet):,})"
    over_time(result, ax, f"Load{sample}")

    relief_mw = by_load(result, "relief_mw")[:, chosen]
    mean_mw = bin_means(relief_mw, bin_starts(len(relief_mw), _HEATMAP_BINS))
    shown = fleet[fleet["load"].isin(names)]
    capacity_mw = np.maximum(shown["max_mw"], -shown["min_mw"]).to_numpy()
    percent = np.divide(
        100 * mean_mw, capacity_mw, out=np.zeros_like(mean_mw), where=capacity_mw > 0
    )
    image = ax.imshow(
        percent.T,
        cmap="cividis",
        vmin=min(percent.min(), 0),
        vmax=max(percent.max(), 0) if percent.any() else 100,
        aspect="auto",
        origin="lower",
        extent=(*ax.get_xlim(), -0.5, len(names) - 0.5),
        interpolation="nearest",
    )
    ticks = np.unique(np.linspace(0, len(names) - 1, 6).round().astype(int))
    ax.set_yticks(ticks, [plain_text(names[k]) for k in ticks])
    ax.figure.colorbar(image, ax=ax, label="Relief (% of the load's capacity)")
    return ax


def allocation(result: ResultLike, ax: Axes) -> Axes:
    """Draw each load's final relief, against its optimal relief."""
    if not has_optimum(result):
        return show_message(ax, _NO_OPTIMUM)
    axes(ax, "Optimal relief (MW)", "Final relief (MW)")
    count = len(result.fleet)
    shown = result.fleet.iloc[bin_starts(count, _MOST_DOTS)]
    optimal_mw = shown["optimal_relief_mw"]
    ax.scatter(
        optimal_mw,
        shown["final_relief_mw"],
        s=14 if count < 500 else 3,
        color=BLUE,
        alpha=0.7,
        linewidths=0,
        label="A load" if len(shown) == count else f"{len(shown):,} of {count:,} loads",
    )
    ax.axline((0, 0), slope=1, color=INK, linestyle="--", linewidth=0.9, label="Optimal")
    ax.update_datalim([(mw, mw) for mw in (optimal_mw.min(), optimal_mw.max())])
    ax.locator_params(axis="x", nbins=5)
    legend(ax)
    return ax


def class_relief(result: ResultLike, ax: Axes) -> Axes:
    """Draw the relief of each class, from the traces of all its loads."""
    over_time(result, ax, "Relief (MW)")
    assert result.classes is not None
    controllers = result.classes.set_index("class")["controller"]
    classes = by_class(result, "relief_mw")
    names = [name for name in controllers.index if name in classes]
    for name, colour, dashes in zip(names, SERIES, DASHES, strict=False):
        time_s, label = result.system["time_s"].to_numpy(), f"{name}: {controllers[name]}"
        total_mw = classes[name].sum(axis=1)
        line(ax, time_s, total_mw, label=plain_text(label), colour=colour, dashes=dashes)
    _class_legend(ax, len(names))
    return ax


def charge(result: ResultLike, ax: Axes) -> Axes:
    """Draw how much of its store each class can still give."""
    if not result.summary.recorded_loads:
        return show_message(ax, _NO_TRACES)
    if not (classes := by_class(result, "stored")):
        return show_message(ax, "No load whose trace was kept has a store.")
    over_time(result, ax, "State of charge (% of the store)")
    for (name, stored), colour, dashes in zip(classes.items(), SERIES, DASHES, strict=False):
        label = f"{plain_text(name)} ({stored.shape[1]:,} traced)"
        _spread(result, ax, 100 * stored, label=label, colour=colour, dashes=dashes)
    ax.set_ylim(-2, 102)
    _class_legend(ax, len(classes))
    return ax


def temperature(result: ResultLike, ax: Axes, name: str, temperature_c: Floats) -> Axes:
    """Draw the temperatures of one class, with the coldest and the warmest of its loads."""
    over_time(result, ax, "Temperature (°C)")
    label = f"{plain_text(name)} ({temperature_c.shape[1]:,} traced)"
    _spread(result, ax, temperature_c, label=label, colour=BLUE, dashes="-")
    time_s = result.system["time_s"].to_numpy()
    starts = bin_starts(len(time_s), _STORE_BINS // 4)
    coldest_c = np.minimum.reduceat(temperature_c.min(axis=1), starts)
    warmest_c = np.maximum.reduceat(temperature_c.max(axis=1), starts)
    middles_s = bin_means(time_s, starts)
    line(ax, middles_s, coldest_c, label="Extremes", colour=GREY, dashes="--")
    line(ax, middles_s, warmest_c, label="", colour=GREY, dashes="--")
    legend(ax)
    return ax


def by_class(result: ResultLike, column: str) -> dict[str, Floats]:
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


def _class_legend(ax: Axes, count: int) -> None:
    legend(ax, f"The first {len(SERIES)} of {count} classes" if count > len(SERIES) else None)


def _spread(result: ResultLike, ax: Axes, values: Floats, *, colour: str, **look: Any) -> None:
    """Draw the mean over some loads, and shade the middle 80% of them."""
    rows = np.unique(np.r_[bin_starts(len(values), _STORE_BINS), len(values) - 1])
    time_s = result.system["time_s"].to_numpy()
    low, high = np.percentile(values[rows], [10, 90], axis=1)
    shade(ax, time_s[rows], low, high, colour=colour, meaning="Middle 80%")
    line(ax, time_s, values.mean(axis=1), colour=colour, **look)


def graph(result: ResultLike, ax: Axes) -> Axes:
    """Draw the communication graph, coloured by each load's final dual."""
    duals, links = result.fleet["final_dual"].to_numpy(), result.summary.graph["edges"]
    drawn = result.graph if len(duals) <= _MOST_LOADS and links <= _MOST_LINKS else None
    if drawn is None:
        axes(ax, "Load (index)", _DUAL)
        shown = bin_starts(len(duals), _MOST_DOTS)
        ax.plot(shown, duals[shown], ".", color=BLUE, markersize=2)
        ax.set_title(
            "The graph is too large to draw; here are its loads' duals, sampled", loc="left"
        )
        return ax
    positions = layout(drawn.to_undirected(as_view=True))
    ends = np.array([(positions[one], positions[other]) for one, other in drawn.edges]).reshape(
        -1, 2, 2
    )
    ax.add_collection(
        LineCollection(list(ends), colors=GREY, linewidths=min(0.8, 300 / max(links, 1)), zorder=1)
    )
    if drawn.is_directed() and len(ends):
        _arrowheads(ax, ends)
    points = np.array([positions[node] for node in drawn])
    colour_nodes(ax, points, duals, size=min(90, 3500 / len(duals)), label=_DUAL)
    return ax


def layout(undirected: Any) -> dict[Any, Any]:
    """Lay lines and loose nodes out as a snake, and any other graph by its distances."""
    import networkx as nx

    order = {node: k for k, node in enumerate(undirected)}
    if all(abs(order[one] - order[other]) == 1 for one, other in undirected.edges):
        width = int(np.ceil(np.sqrt(1.5 * len(order))))
        return {node: _along_a_snake(k, width) for node, k in order.items()}
    if len(order) <= _KAMADA_KAWAI_UP_TO and nx.is_connected(undirected):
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


def _along_a_snake(k: int, width: int) -> tuple[int, int]:
    row, column = divmod(k, width)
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
