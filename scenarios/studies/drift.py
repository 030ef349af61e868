"""Long runs: noise and bias pull the duals apart, and wind them up while the loads rest."""

from itertools import cycle, product
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from loadside import Scenario, intervals, sweep

GRAPHS: dict[str, dict[str, Any]] = {
    "no links": {"topology": "none"},
    "line": {"reach": 1},
    "line, reach 5": {"reach": 5},
    "complete": {"topology": "complete"},
}
STYLES = ["C4o-", "C0s-", "C2^--", "C1D:"]
BIASES_HZ = {0: "(a) 10 mHz of noise", 0.001: "(b) The same, and 1 mHz of bias"}
DURATIONS_S = [100, 250, 600, 2000]
LIMITS = {"none": "(a) As published", "auto": '(b) With dual_limit = "auto"'}
RESTS_S = [1, 10, 60, 600, 3600]


@plt.style.context("loadside.report.style")
def main(out: Path, seeds: int = 30) -> None:
    out.mkdir(parents=True, exist_ok=True)
    drifted, rested = drift(seeds), wind_up(seeds)
    for name, table, figure in (
        ("drift", drifted, draw_drift(drifted)),
        ("wind-up", rested, draw_wind_up(rested)),
    ):
        table.to_csv(out / f"{name}.csv", index=False)
        title = f"DM-ADMM on 100 loads: means and 95% intervals over {seeds} seeds"
        lines = figure.axes[0].get_legend_handles_labels()
        figure.legend(*lines, loc="outside lower center", ncols=len(GRAPHS), title=title)
        for suffix in ("png", "pdf"):
            figure.savefig(out / f"{name}.{suffix}")
        plt.close(figure)

    cost = drifted.pivot(
        index=["bias_hz", "duration_s"], columns="graph", values="disutility_ratio"
    )
    dips = rested.pivot(index=["dual_limit", "rest_s"], columns="graph", values="dip_mhz")
    print(f"Disutility / optimal\n{cost[list(GRAPHS)].round(3)}\n")
    print(f"Dip after a rest (mHz)\n{dips[list(GRAPHS)].round(1)}")


def on_every_graph(settings: dict[str, Any], seeds: int, metrics: list[str]) -> pd.DataFrame:
    """Return a row per graph, with its paired difference from the line, which is the paper's."""
    names = sorted(GRAPHS, key=lambda name: name != "line")  # differences are from the first
    variants = [{"variant": name, "comms": GRAPHS[name]} for name in names]
    runs = sweep(Scenario.load("paper", settings), variants, seeds=seeds)
    runs = runs.assign(graph=runs.variant, dip_mhz=1e3 * runs.dip_hz)
    table = intervals(runs, by=["graph"], metrics=metrics, differences=True)
    return table.assign(worst_dip_mhz=table.graph.map(runs.groupby("graph").dip_mhz.max()))


def drift(seeds: int) -> pd.DataFrame:
    """Let the paper's scenario run on, with the 30 MW still missing."""
    metrics = ["disutility_ratio", "allocation_ratio", "dual_spread", "final_hz"]
    tables = []
    for bias_hz, duration_s in product(BIASES_HZ, DURATIONS_S):
        settings = {"sensor.bias_hz": bias_hz, "duration_s": duration_s}
        table = on_every_graph(settings, seeds, metrics)
        tables.append(table.assign(bias_hz=bias_hz, duration_s=duration_s))
    return pd.concat(tables)


def wind_up(seeds: int) -> pd.DataFrame:
    """Lose 20 MW after a quiet time, through which the loads have no relief to take back."""
    tables = []
    for limit, rest_s in product(LIMITS, RESTS_S):
        settings = {
            "duration_s": rest_s + 20,
            "events": [{"kind": "generation", "at_s": rest_s, "change_mw": -20}],
            "controller.dual_limit": None if limit == "none" else limit,
        }
        table = on_every_graph(settings, seeds, ["dip_mhz", "zenith_hz"])
        tables.append(table.assign(dual_limit=limit, rest_s=rest_s))
    return pd.concat(tables)


def draw_curves(ax: Axes, table: pd.DataFrame, x: str, y: str) -> None:
    """Draw a curve for each graph, over a logarithmic axis of time."""
    for graph, style in zip(GRAPHS, cycle(STYLES)):
        rows = table[table.graph == graph]
        ax.errorbar(rows[x], rows[y], rows[f"{y}_high"] - rows[y], fmt=style, label=graph)
    ax.set_xscale("log")
    ax.set_xticks(table[x].unique(), [f"{time_s:,}" for time_s in table[x].unique()])
    ax.set_xticks([], minor=True)


def draw_drift(table: pd.DataFrame) -> Figure:
    figure, axes = plt.subplots(1, 2, figsize=(7.2, 3.4), sharey=True)
    for ax, (bias_hz, title) in zip(axes, BIASES_HZ.items(), strict=True):
        draw_curves(ax, table[table.bias_hz == bias_hz], "duration_s", "disutility_ratio")
        ax.set(title=title, xlabel="Length of the run (s)")
    axes[0].set_ylabel("Final disutility / optimal")
    return figure


def draw_wind_up(table: pd.DataFrame) -> Figure:
    figure, axes = plt.subplots(1, 2, figsize=(7.2, 3.4), sharey=True)
    for ax, (limit, title) in zip(axes, LIMITS.items(), strict=True):
        draw_curves(ax, table[table.dual_limit == limit], "rest_s", "dip_mhz")
        ax.set(title=title, xlabel="Quiet time before the loss (s)")
    axes[0].set(ylabel="Dip after a loss of 20 MW (mHz)", ylim=(0, None))
    return figure


if __name__ == "__main__":
    main(Path("results/study-drift"))
