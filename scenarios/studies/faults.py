"""What a poor network costs: lost messages, delay, and a partition."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

from loadside import Scenario, intervals, sweep

CONTROLLERS = {"dm-admm": "#0072B2", "supply-curve": "#E69F00"}
RESULTS = {
    "nadir_hz": "Nadir (Hz)",
    "disutility_ratio": "Disutility / optimal",
    "dual_spread": "Spread of the duals",
}


def partition(length_s: float) -> dict[str, Any]:
    """Cut the fleet in two halves for the last seconds of the run."""
    return {"events.2": {"kind": "partition", "at_s": 100 - length_s}} if length_s else {}


FAULTS: dict[str, dict[float, dict[str, Any]]] = {
    "Share of messages lost": {x: {"comms.loss": x} for x in (0, 0.1, 0.3, 0.6, 0.9, 1)},
    "Link delay (s)": {x: {"comms.delay_s": x} for x in (0, 0.1, 0.2, 0.5, 1)},
    "Time in partition (s)": {x: partition(x) for x in (0, 30, 60, 100)},
}


def main(out: Path, seeds: int = 10) -> None:
    tables = []
    for fault, sizes in FAULTS.items():
        variants = [
            {"variant": str(size), "controller.name": name, **settings}
            for name in CONTROLLERS
            for size, settings in sizes.items()
        ]
        runs = sweep(Scenario.load("paper"), variants, seeds=seeds)
        runs = runs.assign(fault=fault, size=runs.variant.astype(float))
        tables.append(intervals(runs, by=["fault", "size", "controller.name"], metrics=[*RESULTS]))
    table = pd.concat(tables)
    out.mkdir(parents=True, exist_ok=True)
    table.to_csv(out / "faults.csv", index=False)
    shown = table[["fault", "size", "controller.name", *RESULTS]]
    print(shown.to_string(index=False, float_format="{:.5g}".format))

    figure, axes = plt.subplots(
        3, 3, figsize=(9, 7), sharex="col", sharey="row", layout="constrained"
    )
    for column, fault in zip(axes.T, FAULTS, strict=True):
        column[-1].set_xlabel(fault)
        for (name, colour), marker in zip(CONTROLLERS.items(), "os", strict=True):
            rows = table[(table.fault == fault) & (table["controller.name"] == name)]
            for ax, result in zip(column, RESULTS, strict=True):
                error = rows[f"{result}_high"] - rows[result]
                ax.errorbar(rows["size"], rows[result], error, marker=marker, c=colour, label=name)
    for ax, label in zip(axes[:, 0], RESULTS.values(), strict=True):
        ax.set_ylabel(label)
    axes[0, 0].legend(frameon=False)
    figure.suptitle(f"100 loads on a 1D grid: means and 95% intervals over {seeds} seeds")
    figure.savefig(out / "faults.png", dpi=150)
    plt.close(figure)


if __name__ == "__main__":
    main(Path("results/study-faults"))
