"""What poor links cost: lost messages, delay, and a partition."""

from itertools import product
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from loadside import Scenario, intervals, sweep

CONTROLLERS = {"dm-admm": "C0o-", "supply-curve": "C1s-", "observer": "C2^--"}
RESULTS = {"dip_mhz": "Dip (mHz)", "extra_cost_percent": "Disutility above the least (%)"}


def partition(length_s: float) -> dict[str, Any]:
    """Cut the fleet in two halves for the last seconds of the run."""
    return {"events.2": {"kind": "partition", "at_s": 100 - length_s}} if length_s else {}


FAULTS: dict[str, dict[float, dict[str, Any]]] = {
    "Share of messages lost": {x: {"comms.loss": x} for x in (0, 0.1, 0.3, 0.6, 0.9, 1)},
    "Link delay (s)": {x: {"comms.delay_s": x} for x in (0, 0.1, 0.2, 0.5, 1)},
    "Time in partition (s)": {x: partition(x) for x in (0, 30, 60, 100)},
}


@plt.style.context("loadside.report.style")
def main(out: Path, seeds: int = 100) -> None:
    table = pd.concat(with_fault(*case, seeds) for case in product(FAULTS, CONTROLLERS))
    out.mkdir(parents=True, exist_ok=True)
    table.to_csv(out / "faults.csv", index=False)
    shown = table[["fault", "controller", "size", *RESULTS]]
    print(shown.to_string(index=False, float_format="{:.4g}".format))
    figure = draw(table, seeds)
    for suffix in ("png", "pdf"):
        figure.savefig(out / f"faults.{suffix}")
    plt.close(figure)


def with_fault(fault: str, controller: str, seeds: int) -> pd.DataFrame:
    """Return a row for each size of a fault, with its paired difference from no fault."""
    variants = [{"variant": str(size), **settings} for size, settings in FAULTS[fault].items()]
    runs = sweep(Scenario.load("paper", {"controller.name": controller}), variants, seeds=seeds)
    runs = runs.assign(
        fault=fault,
        controller=controller,
        size=runs.variant.astype(float),
        dip_mhz=1e3 * runs.dip_hz,
        extra_cost_percent=100 * (runs.allocation_ratio - 1),
    )
    metrics = [*RESULTS, "disutility_ratio", "dual_spread"]
    return intervals(runs, by=["fault", "controller", "size"], metrics=metrics, differences=True)


def draw(table: pd.DataFrame, seeds: int) -> Figure:
    figure, axes = plt.subplots(2, 3, figsize=(7.2, 5), sharex="col", sharey="row")
    for column, fault in zip(axes.T, FAULTS, strict=True):
        column[-1].set_xlabel(fault)
        for name, style in CONTROLLERS.items():
            rows = table[(table.fault == fault) & (table.controller == name)]
            for ax, result in zip(column, RESULTS, strict=True):
                error = rows[f"{result}_high"] - rows[result]
                ax.errorbar(rows["size"], rows[result], error, fmt=style, label=name)
    for ax, letter in zip(axes.flat, "abcdef", strict=True):
        ax.set_title(f"({letter})")
    dip, cost = axes[:, 0]
    dip.set(ylabel=RESULTS["dip_mhz"], ylim=(0, None))
    cost.set(ylabel=RESULTS["extra_cost_percent"], yscale="log")
    cost.yaxis.set_major_formatter("{x:g}")
    title = f"100 loads on a line: means and 95% intervals over {seeds} seeds"
    figure.legend(
        *dip.get_legend_handles_labels(), loc="outside lower center", ncols=3, title=title
    )
    return figure


if __name__ == "__main__":
    main(Path("results/study-faults"))
