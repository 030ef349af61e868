"""The figures of how relief is shared among the loads."""

import numpy as np
from matplotlib.axes import Axes

from loadside.report.curves import means, stretches
from loadside.report.style import BLUE, INK, axes, legend, literal, say
from loadside.report.subject import Run, by_load
from loadside.report.timeline import over_time

NO_TRACES = "No load's trace was kept: see record.loads."
MOST_DOTS = 4000
_MOST_LOADS, _MOST_STRETCHES = 300, 800


def heatmap(result: Run, ax: Axes) -> Axes:
    """Draw each recorded load's relief over time, as a share of its capacity."""
    if not (count := result.summary.recorded_loads):
        return say(ax, NO_TRACES)
    chosen, fleet = stretches(count, _MOST_LOADS), result.fleet
    names = result.loads["load"].iloc[chosen].tolist()
    sample = "" if len(names) == len(fleet) else f" ({len(names):,} of {len(fleet):,})"
    over_time(result, ax, f"Load{sample}")

    relief_mw = by_load(result, "relief_mw")[:, chosen]
    mean_mw = means(relief_mw, stretches(len(relief_mw), _MOST_STRETCHES))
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
    ax.set_yticks(ticks, [literal(names[k]) for k in ticks])
    ax.figure.colorbar(image, ax=ax, label="Relief (% of the load's capacity)")
    return ax


def allocation(result: Run, ax: Axes) -> Axes:
    """Draw each load's final relief, against its optimal relief."""
    if not result.summary.is_closed_loop():
        return say(ax, "In open loop there is no shortfall, and so no optimal relief.")
    axes(ax, "Optimal relief (MW)", "Final relief (MW)")
    count = len(result.fleet)
    shown = result.fleet.iloc[stretches(count, MOST_DOTS)]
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
