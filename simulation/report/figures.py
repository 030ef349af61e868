"""A run's figures. Each draws on the axes given, or on new ones, and returns them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from loadside.report.style import BLUE, GREY, INK, ORANGE, RED, axes, legend, literal, say, thin
from loadside.report.subject import Run

_MARKED_EVENTS = 30
_DRAWN_LOADS, _DRAWN_LINKS = 400, 6000
_DOTS = 4000


def _over_time(result: Run, ax: Axes | None, ylabel: str) -> Axes:
    """Return axes with the run's time, and its events marked."""
    ax = axes(ax, "Time (s)", ylabel)
    ax.set_xlim(0, end_s := result.summary.duration_s)
    times = sorted({event.get("at_s", np.inf) for event in result.settings.get("events", [])})
    times = [time_s for time_s in times if time_s <= end_s]
    height = 1 if len(times) <= _MARKED_EVENTS else 0.03
    if times:
        marks: dict[str, Any] = {"color": GREY, "linewidth": 0.7, "linestyle": ":", "zorder": 1.5}
        ax.vlines(times, 0, height, transform=ax.get_xaxis_transform(), label="Event", **marks)
    return ax


def _trace(ax: Axes, result: Run, column: str, label: str, colour: str, style: str = "-") -> None:
    points = thin(result.system["time_s"], result.system[column])
    ax.plot(*points, style, color=colour, linewidth=1.2, label=label)


def frequency(result: Run, ax: Axes | None = None) -> Axes:
    """Frequency, against the generator alone and the limits."""
    ax, summary = _over_time(result, ax, "Frequency (Hz)"), result.summary
    _trace(ax, result, "generator_alone_hz", "Generator alone", GREY)
    _trace(ax, result, "frequency_hz", "With the loads", BLUE)
    ax.plot(
        summary.nadir_time_s,
        summary.nadir_hz,
        "o",
        c=BLUE,
        ms=4,
        label=f"Nadir, {summary.nadir_hz:.3f} Hz",
    )
    band_hz = result.settings["summary"]["band_hz"]
    limits = [summary.nominal_hz - band_hz, summary.nominal_hz + band_hz]
    ax.hlines(
        limits, 0, summary.duration_s, ORANGE, "dashed", label=f"Band, ±{band_hz:g} Hz", lw=0.9
    )
    if stages := [stage["below_hz"] for stage in result.settings["grid"]["shedding"]]:
        ax.hlines(stages, 0, summary.duration_s, RED, "dashdot", label="Relays trip", lw=0.9)
    legend(ax)
    return ax


def relief(result: Run, ax: Axes | None = None) -> Axes:
    """The fleet's relief, against the shortfall."""
    ax = _over_time(result, ax, "Power (MW)")
    _trace(ax, result, "generator_mw", "Generators' response", ORANGE)
    _trace(ax, result, "relief_mw", "Relief", BLUE)
    _trace(ax, result, "shortfall_mw", "Shortfall", INK, "--")
    legend(ax)
    return ax


def disutility(result: Run, ax: Axes | None = None) -> Axes:
    """The fleet's disutility, against the central optimum."""
    ax = _over_time(result, ax, "Disutility (units of cost)")
    _trace(ax, result, "disutility", "The fleet", BLUE)
    _trace(ax, result, "optimal_disutility", "Optimum", INK, "--")
    legend(ax)
    return ax


def duals(result: Run, ax: Axes | None = None) -> Axes:
    """The band in which the loads' duals lie."""
    ax, system = _over_time(result, ax, "Dual (cost per MW)"), result.system
    starts = np.arange(0, len(system), -(-len(system) // 1000))
    low = np.fmin.reduceat((system["dual_mean"] - 2 * system["dual_spread"]).to_numpy(), starts)
    high = np.fmax.reduceat((system["dual_mean"] + 2 * system["dual_spread"]).to_numpy(), starts)
    band: dict[str, Any] = {
        "color": BLUE,
        "alpha": 0.25,
        "lw": 0,
        "label": "±2 standard deviations",
    }
    ax.fill_between(system["time_s"].to_numpy()[starts], low, high, **band)
    _trace(ax, result, "dual_mean", "Mean over loads", BLUE)
    _trace(ax, result, "optimal_dual", "Optimum", INK, "--")
    legend(ax)
    return ax


def heatmap(result: Run, ax: Axes | None = None) -> Axes:
    """Each recorded load's relief over time, as a share of its capacity."""
    if not (count := result.summary.recorded_loads):
        return say(axes(ax, "", ""), "No load's trace was kept: see record.loads.")
    step, fleet = -(-count // 300), result.fleet
    names = result.loads["load"].iloc[:count:step].tolist()
    total = f"{len(names):,} of {len(fleet):,}"
    ax = _over_time(result, ax, "Load" if len(names) == len(fleet) else f"Load ({total})")
    relief_mw = result.loads["relief_mw"].to_numpy().reshape(-1, count)[:, ::step]
    starts = np.arange(0, len(relief_mw), -(-len(relief_mw) // 800))
    means = np.add.reduceat(relief_mw, starts) / np.diff(starts, append=len(relief_mw))[:, None]
    shown = fleet[fleet["load"].isin(names)]
    capacity_mw = np.maximum(shown["max_mw"], -shown["min_mw"]).to_numpy()
    share = np.divide(100 * means, capacity_mw, out=np.zeros_like(means), where=capacity_mw > 0)
    extent = (0, result.summary.duration_s, -0.5, len(names) - 0.5)
    image = ax.imshow(
        share.T, "cividis", aspect="auto", origin="lower", extent=extent, interpolation="nearest"
    )
    image.set_clim(min(share.min(), 0), 100)
    ticks = np.unique(np.linspace(0, len(names) - 1, 6).round().astype(int))
    ax.set_yticks(ticks, [literal(names[k]) for k in ticks], fontsize=9)
    ax.figure.colorbar(image, ax=ax, label="Relief (% of the load's capacity)")
    return ax


def graph(result: Run, ax: Axes | None = None) -> Axes:
    """The communication graph, coloured by each load's final dual."""
    final = result.fleet["final_dual"].to_numpy()
    links = result.summary.graph["edges"]
    network = result.graph if len(final) <= _DRAWN_LOADS and links <= _DRAWN_LINKS else None
    if network is None:
        ax = axes(ax, "Place in the fleet", "Final dual (cost per MW)")
        step = -(-len(final) // _DOTS)
        ax.plot(np.arange(0, len(final), step), final[::step], ".", color=BLUE, markersize=2)
        ax.set_title(
            "The graph is too large to draw; here are its loads' duals, sampled", size=9, loc="left"
        )
        return ax
    ax = axes(ax, "", "")
    places = _layout(network.to_undirected(as_view=True))
    lines = [(places[one], places[other]) for one, other in network.edges]
    ax.add_collection(
        LineCollection(lines, colors=GREY, linewidths=min(0.8, 300 / max(links, 1)), zorder=1)
    )
    x, y = np.array([places[node] for node in network]).T
    size = min(90, 3500 / len(final))
    ax.scatter(x, y, size, "white", edgecolors=GREY, linewidths=0.5)  # shows loads that are away
    dots = ax.scatter(x, y, size, final, cmap="viridis")
    if np.isfinite(final).any() and np.nanstd(final) <= 1e-9 * abs(middle := np.nanmean(final)):
        dots.set_clim(middle - 0.01 * abs(middle) - 1e-9, middle + 0.01 * abs(middle) + 1e-9)
    ax.set_axis_off()
    ax.figure.colorbar(dots, ax=ax, label="Final dual (cost per MW)", format="%.6g")
    return ax


def _layout(network: Any) -> dict[Any, Any]:
    """Lay lines and loose loads out as a snake, and any other graph by its distances."""
    import networkx as nx

    order = {node: k for k, node in enumerate(network)}
    if all(abs(order[one] - order[other]) == 1 for one, other in network.edges):
        width = int(np.ceil(np.sqrt(1.5 * len(order))))
        rows = {node: divmod(k, width) for node, k in order.items()}
        return {n: (width - 1 - c if r % 2 else c, -r) for n, (r, c) in rows.items()}
    if len(order) <= 150 and nx.is_connected(network):
        return dict(nx.kamada_kawai_layout(network))
    return dict(nx.spring_layout(network, seed=0))


def allocation(result: Run, ax: Axes | None = None) -> Axes:
    """Each load's final relief, against its optimal relief."""
    ax = axes(ax, "Optimal relief (MW)", "Final relief (MW)")
    fleet = result.fleet.iloc[:: -(-len(result.fleet) // _DOTS)]
    label = (
        "A load"
        if len(fleet) == len(result.fleet)
        else f"{len(fleet):,} of {len(result.fleet):,} loads"
    )
    x, y = fleet["optimal_relief_mw"], fleet["final_relief_mw"]
    ax.scatter(x, y, 14 if len(fleet) < 500 else 3, BLUE, alpha=0.7, linewidths=0, label=label)
    ax.axline((0, 0), slope=1, color=INK, linestyle="--", linewidth=0.9, label="Optimal")
    ax.update_datalim([(x.min(), x.min()), (x.max(), x.max())])
    ax.locator_params(axis="x", nbins=5)
    legend(ax)
    return ax


FIGURES = (frequency, relief, disutility, duals, heatmap, graph, allocation)
