"""Every controller, as published and equally tuned, on two costs, poor links and slow devices."""

from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from loadside import Scenario, intervals, sweep, tune

# "Published" is the paper's rho where it gives one, and otherwise the controller's defaults.
CONTROLLERS = ["dm-admm", "pj-admm", "dual", "dgp", "olc", "droop", "relay", "supply-curve"]
UNTUNED = ["observer"]  # it has no gain
COSTS = ["quadratic", "kinked"]
NETWORKS: dict[str, dict[str, object]] = {
    "clean": {},
    "poor": {"comms.loss": 0.3, "comms.delay_s": 0.3},
    "clean, slow devices": {"fleet.classes": [{"dead_time_s": 0.2, "lag_s": 0.5}]},
}
OBJECTIVE = "dip_hz + rise_hz + 0.5 * (allocation_ratio - 1)"  # 1% of cost weighs as 5 mHz
BUDGET, SEARCH_SEEDS = 13, 2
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
    for cost, network, name in product(COSTS, NETWORKS, CONTROLLERS + UNTUNED):
        overrides = {"controller.name": name, "fleet.disutility": cost, **NETWORKS[network]}
        judge = as_given if name in UNTUNED else as_given_and_tuned
        runs = judge(Scenario.load("paper", overrides), seeds)
        tests.append(runs.assign(cost=cost, network=network, controller=name))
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


def as_given_and_tuned(scenario: Scenario, seeds: int) -> pd.DataFrame:
    found = tune(scenario, objective=OBJECTIVE, budget=BUDGET, seeds=SEARCH_SEEDS, test_seeds=seeds)
    return found.test.assign(tuned_to=found.test.variant.map({"tuned": str(found.best)}))


def as_given(scenario: Scenario, seeds: int) -> pd.DataFrame:
    """Run a scenario on the seeds on which the tuned ones are judged."""
    unseen = range(SEARCH_SEEDS, SEARCH_SEEDS + seeds)
    runs = sweep(scenario, [{"variant": "as given"}], seeds=unseen)
    return runs.assign(
        dip_hz=runs.nominal_hz - runs.nadir_hz, rise_hz=runs.zenith_hz - runs.nominal_hz
    )


def draw(table: pd.DataFrame, seeds: int, file: Path) -> None:
    cases = table.groupby(["cost", "network"], sort=False)
    names = CONTROLLERS + UNTUNED
    figure, axes = plt.subplots(
        len(cases), len(RESULTS), figsize=(12, 1 + 2.3 * len(cases)), squeeze=False,
        sharex="col", sharey=True, layout="constrained",
    )  # fmt: skip
    for row, ((cost, network), case) in zip(axes, cases, strict=True):
        row[0].set_ylabel(f"{cost} cost,\nnetwork: {network}")
        for ax, result in zip(row, RESULTS, strict=True):
            for variant, style, shift in (("published", "o", -0.15), ("tuned", "s", 0.15)):
                rows, colour = case[case.variant == variant], "#0072B2" if shift < 0 else "#E69F00"
                places = [names.index(name) + shift for name in rows.controller]
                error = rows[f"{result}_high"] - rows[result]
                ax.errorbar(rows[result], places, xerr=error, fmt=style, c=colour, label=variant)
            ax.grid(axis="y", color="0.92")
    axes[0, 0].set_yticks(range(len(names)), names)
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
