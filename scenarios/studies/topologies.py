"""Which links do the loads need? Cost and dip on thirteen graphs, at once and after a long rest."""

from itertools import pairwise
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from loadside import Scenario, intervals, sweep

GRAPHS: dict[str, dict[str, Any]] = {
    "no links": {"topology": "none"},
    "line": {"reach": 1},
    "line, reach 5": {"reach": 5},
    "ring": {"topology": "ring"},
    "2D grid": {"topology": "grid-2d"},
    "star": {"topology": "star"},
    "tree": {"topology": "tree"},
    "random regular": {"topology": "random-regular"},
    "Erdős–Rényi": {"topology": "erdos-renyi"},
    "small world": {"topology": "small-world"},
    "scale-free": {"topology": "scale-free"},
    "geometric": {"topology": "random-geometric"},
    "complete": {"topology": "complete"},
}
REST_S = 600
RESULTS = ["extra_cost_percent", "dip_mhz", "rested_dip_mhz", "limited_dip_mhz"]
PROPERTIES = ["graph_degree_mean", "graph_spectral_gap"]


@plt.style.context("loadside.report.style")
def main(out: Path, seeds: int = 100) -> None:
    loss = {"kind": "generation", "at_s": REST_S, "change_mw": -20}
    rested = {"duration_s": REST_S + 20, "events": [loss]}
    runs = on_every_graph({}, seeds)
    runs = runs.assign(
        # Against the relief really given, which takes the grid's own noise out of the comparison.
        extra_cost_percent=100 * (runs.allocation_ratio - 1),
        rested_dip_mhz=on_every_graph(rested, seeds).dip_mhz,
        limited_dip_mhz=on_every_graph(rested | {"controller.dual_limit": "auto"}, seeds).dip_mhz,
    )
    more = ["disutility_ratio", "dual_spread", "messages_sent"]
    table = intervals(runs, by=["variant"], metrics=[*RESULTS, *PROPERTIES, *more])
    table = table.sort_values("extra_cost_percent", ascending=False)
    ranks = pd.concat(ranking(runs, result) for result in RESULTS)

    out.mkdir(parents=True, exist_ok=True)
    table.to_csv(out / "topologies.csv", index=False)
    ranks.to_csv(out / "ranking.csv", index=False)
    shown = table[["variant", *PROPERTIES, *RESULTS]]
    print(shown.to_string(index=False, float_format="{:.4g}".format))
    ties = ranks[ranks.tied & (ranks.result == "extra_cost_percent")]
    print("\nTied on cost:", "; ".join(ties.better + " and " + ties.worse) or "none")
    figure = draw(table, seeds)
    for suffix in ("png", "pdf"):
        figure.savefig(out / f"topologies.{suffix}")
    plt.close(figure)


def on_every_graph(settings: dict[str, Any], seeds: int) -> pd.DataFrame:
    """Return a row per graph and seed, always in the same order."""
    variants = [{"variant": name, "comms": comms} for name, comms in GRAPHS.items()]
    runs = sweep(Scenario.load("paper", settings), variants, seeds=seeds)
    return runs.assign(dip_mhz=1e3 * runs.dip_hz)


def ranking(runs: pd.DataFrame, result: str) -> pd.DataFrame:
    """Compare each graph with the next best, seed by seed. They tie if the gap may be 0."""
    by_graph = runs.set_index("variant")
    rows = []
    for better, worse in pairwise(runs.groupby("variant")[result].mean().sort_values().index):
        pair = by_graph.loc[[better, worse]].reset_index()
        last = intervals(pair, by=["variant"], metrics=[result], differences=True).iloc[-1]
        gap = {f"gap{end}": last[f"{result}_diff{end}"] for end in ("", "_low", "_high")}
        rows.append({"result": result, "better": better, "worse": worse, **gap})
    return pd.DataFrame(rows).eval("tied = gap_low <= 0")


def draw(table: pd.DataFrame, seeds: int) -> Figure:
    figure, (cost, early, late) = plt.subplots(1, 3, figsize=(7.6, 4.2), sharey=True)
    positions = range(len(table))
    for ax, result, style, label in (
        (cost, "extra_cost_percent", "C0o", "As published"),
        (early, "dip_mhz", "C0o", None),
        (late, "rested_dip_mhz", "C0o", None),
        (late, "limited_dip_mhz", "C1s", 'With dual_limit = "auto"'),
    ):
        error = table[f"{result}_high"] - table[result]
        ax.errorbar(table[result], positions, xerr=error, fmt=style, label=label)
        ax.grid(visible=True, axis="y")
    for position, percent in enumerate(table.extra_cost_percent):
        beside: dict[str, Any] = {"xytext": (6, 0), "textcoords": "offset points", "va": "center"}
        cost.annotate(f"{percent:z.2f}", (percent, position), **beside)

    names = zip(table.variant, table.graph_degree_mean, strict=True)
    cost.set_yticks(positions, [f"{name} ({degree:.0f})" for name, degree in names])
    cost.invert_yaxis()
    cost.set_xscale("symlog", linthresh=0.1, linscale=0.5)
    cost.xaxis.set_major_formatter("{x:g}")
    cost.set(
        title="(a) Cost, in the paper's run",
        xlabel="Disutility above the least (%)\nlogarithmic from 0.1",
        ylabel="Graph (mean number of neighbours)",
        xlim=(-0.03, 50),
    )
    early.set(title="(b) Dip, in the paper's run", xlabel="Dip (mHz)")
    late.set(title=f"(c) Dip after {REST_S} s at rest", xlabel="Dip (mHz)")
    early.sharex(late)
    late.set_xlim(0, 1.08 * table.rested_dip_mhz_high.max())
    title = f"DM-ADMM on 100 loads: means and 95% intervals over {seeds} seeds"
    figure.legend(loc="outside lower center", ncols=2, title=title)
    return figure


if __name__ == "__main__":
    main(Path("results/study-topologies"))
