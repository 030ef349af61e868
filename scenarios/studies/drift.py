"""Long runs: how sensor noise and bias pull the duals apart, with links and without."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

from loadside import Scenario, intervals, sweep

BIASES = {0: "10 mHz of noise", 0.001: "10 mHz of noise, and 1 mHz of bias"}
REACHES = {
    0: ("no links", "#D55E00", "o"),
    1: ("reach 1", "#0072B2", "s"),
    5: ("reach 5", "#009E73", "^"),
}
DURATIONS_S = [100, 250, 600, 2000]
RESULTS = {"disutility_ratio": "Disutility / optimal", "dual_spread": "Spread of the duals"}


def main(out: Path, seeds: int = 5) -> None:
    vary: dict[str, list[Any]] = {
        "sensor.bias_hz": list(BIASES),
        "comms.reach": list(REACHES),
        "duration_s": DURATIONS_S,
    }
    runs = sweep(Scenario.load("paper"), vary, seeds=seeds)
    table = intervals(runs, metrics=[*RESULTS, "final_hz"])
    out.mkdir(parents=True, exist_ok=True)
    table.to_csv(out / "drift.csv", index=False)
    print(table[[*vary, *RESULTS, "final_hz"]].to_string(index=False, float_format="{:.5g}".format))

    figure, axes = plt.subplots(
        2, 2, figsize=(8, 6), sharex=True, sharey="row", layout="constrained"
    )
    for column, (bias_hz, title) in zip(axes.T, BIASES.items(), strict=True):
        column[0].set_title(title)
        column[1].set(xlabel="Length of the run (s)", yscale="log")
        for reach, (label, colour, marker) in REACHES.items():
            rows = table[(table["sensor.bias_hz"] == bias_hz) & (table["comms.reach"] == reach)]
            for ax, result in zip(column, RESULTS, strict=True):
                error = rows[f"{result}_high"] - rows[result]
                ax.errorbar(
                    rows.duration_s, rows[result], error, c=colour, marker=marker, label=label
                )
    for ax, label in zip(axes[:, 0], RESULTS.values(), strict=True):
        ax.set_ylabel(label)
    axes[0, 0].legend(frameon=False)
    figure.suptitle(f"DM-ADMM on 100 loads: means and 95% intervals over {seeds} seeds")
    figure.savefig(out / "drift.png", dpi=150)
    plt.close(figure)


if __name__ == "__main__":
    main(Path("results/study-drift"))
