"""Every controller, as published and tuned with an equal budget, on two costs and two networks."""

from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from loadside import Scenario, intervals, tune

# "Published" is the paper's rho where it gives one, and otherwise the controller's defaults.
CONTROLLERS = ["dm-admm", "pj-admm", "dual", "dgp", "olc", "droop", "relay", "supply-curve"]
COSTS = ["quadratic", "kinked"]
NETWORKS = {"clean": {}, "poor": {"comms.loss": 0.3, "comms.delay_s": 0.3}}
OBJECTIVE = "dip_hz + rise_hz + 0.5 * (allocation_ratio - 1)"  # 1% of cost weighs as 5 mHz
BUDGET = 13
RESULTS = {
    "dip_mhz": "Dip (mHz)",
    "overshoot_mhz": "Overshoot (mHz)",
    "settling_s": "Settling (s)",
    "allocation_ratio": "Cost / least for\nthe relief given",
    "movement_mw_per_s": "Movement (MW/s)",
}
KEYS = ["cost", "network", "controller", "variant"]


def main(out: Path, seeds: int = 5) -> None:
    tests = []
    for cost, network, name in product(COSTS, NETWORKS, CONTROLLERS):
        settings = {"controller.name": name, "fleet.disutility": cost, **NETWORKS[network]}
        scenario = Scenario.load("paper", settings)
        found = tune(scenario, objective=OBJECTIVE, budget=BUDGET, seeds=2, test_seeds=seeds)
        runs = found.test.assign(cost=cost, network=network, controller=name)
        tests.append(runs.assign(tuned_to=runs.variant.map({"tuned": str(found.best)})))
    runs = pd.concat(tests).replace({"variant": {"as given": "published"}})
    runs = runs.assign(dip_mhz=runs.dip_hz * 1e3, overshoot_mhz=runs.rise_hz * 1e3)
    metrics = [*RESULTS, "disutility_ratio", "messages_sent"]
    table = intervals(runs, by=[*KEYS, "tuned_to"], metrics=metrics)
    out.mkdir(parents=True, exist_ok=True)
    table.to_csv(out / "controllers.csv", index=False)
    short = ["dip_mhz", "over_mhz", "settle_s", "cost", "moves", "/optimal", "messages"]
    shown = table.set_index(KEYS)[metrics].set_axis(short, axis=1)
    print(
        shown.to_string(
            float_format=lambda x: f"{x:.3f}" if 0 < x < 10 else f"{x:.0f}", na_rep="never"
        )
    )
    draw(table, seeds, out / "controllers.png")


def draw(table: pd.DataFrame, seeds: int, file: Path) -> None:
    cases = table.groupby(["cost", "network"], sort=False)
    figure, axes = plt.subplots(
        len(cases), len(RESULTS), figsize=(12, 1 + 2.3 * len(cases)), squeeze=False,
        sharex="col", sharey=True, layout="constrained",
    )  # fmt: skip
    for row, ((cost, network), case) in zip(axes, cases, strict=True):
        row[0].set_ylabel(f"{cost} cost,\n{network} network")
        for ax, result in zip(row, RESULTS, strict=True):
            for variant, style, shift in (("published", "o", -0.15), ("tuned", "s", 0.15)):
                rows, colour = case[case.variant == variant], "#0072B2" if shift < 0 else "#E69F00"
                places = [k + shift for k in range(len(rows))]
                error = rows[f"{result}_high"] - rows[result]
                ax.errorbar(rows[result], places, xerr=error, fmt=style, c=colour, label=variant)
            ax.grid(axis="y", color="0.92")
    axes[0, 0].set_yticks(range(len(CONTROLLERS)), CONTROLLERS)
    axes[0, 0].invert_yaxis()
    for ax, label in zip(axes[-1], RESULTS.values(), strict=True):
        ax.set_xlabel(label)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.suptitle(
        f"Means and 95% intervals on {seeds} seeds that tuning did not see. "
        "Lower is better; a missing settling time is a run that never settled."
    )
    figure.savefig(file, dpi=130)
    plt.close(figure)


if __name__ == "__main__":
    main(Path("results/study-controllers"))
