"""Every controller, untuned and tuned on one budget, on two costs and in three settings."""

from itertools import pairwise, product
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from loadside import Scenario, intervals, sweep, tune

# Untuned, the two ADMM controllers have the paper's rho. Every other gain is Loadside's default.
CONTROLLERS = ["dm-admm", "pj-admm", "dual", "dgp", "olc", "droop", "relay", "supply-curve"]
WITHOUT_GAIN = ["observer"]  # so there is nothing to tune
COSTS = ["quadratic", "kinked"]
SETTINGS: dict[str, dict[str, Any]] = {
    "clean links": {},
    "poor links": {"comms.loss": 0.3, "comms.delay_s": 0.3},
    "slow devices": {"fleet.classes": [{"dead_time_s": 0.2, "lag_s": 0.5}]},
}
BUDGET, SEARCH_SEEDS = 31, 4
RESULTS = {
    "dip_mhz": "Dip (mHz)",
    "overshoot_mhz": "Overshoot (mHz)",
    "extra_cost_percent": "Disutility above\nthe least (%)",
    "movement_mw_per_s": "Movement (MW/s)",
}
CASE = ["cost", "setting"]


@plt.style.context("loadside.report.style")
def main(out: Path, seeds: int = 50) -> None:
    tables = []
    for name, cost, setting in product(CONTROLLERS + WITHOUT_GAIN, COSTS, SETTINGS):
        overrides = {"controller.name": name, "fleet.disutility": cost, **SETTINGS[setting]}
        run = as_given if name in WITHOUT_GAIN else as_given_and_tuned
        runs = run(Scenario.load("paper", overrides), seeds)
        tables.append(runs.assign(cost=cost, setting=setting, controller=name))
    runs = pd.concat(tables, ignore_index=True).replace({"variant": {"as given": "untuned"}})
    runs = runs.assign(
        score_mhz=score_mhz(runs),
        dip_mhz=1e3 * runs.dip_hz,
        overshoot_mhz=1e3 * runs.rise_hz,
        extra_cost_percent=100 * (runs.allocation_ratio - 1),
    )
    metrics = ["score_mhz", *RESULTS, "settling_s", "share_covered", "messages_sent"]
    table = intervals(runs, by=[*CASE, "controller", "variant", "tuned_to"], metrics=metrics)
    best = runs[(runs.variant == "tuned") | runs.controller.isin(WITHOUT_GAIN)]
    ranks = pd.concat(ranking(case) for _, case in best.groupby(CASE, sort=False))

    out.mkdir(parents=True, exist_ok=True)
    table.to_csv(out / "controllers.csv", index=False)
    ranks.to_csv(out / "ranking.csv", index=False)
    print('Ranked by score once tuned, best first. "=" marks a tie.')
    for (cost, setting), case in ranks.groupby(CASE, sort=False):
        rest = case.tied.map({True: " = ", False: " < "}) + case.worse
        print(f"{cost} cost, {setting}:\n    {case.better.iloc[0]}{''.join(rest)}")
    for cost, rows in table.groupby("cost"):
        figure = draw(rows, f"{cost.capitalize()} costs: means and 95% intervals, {seeds} seeds")
        for suffix in ("png", "pdf"):
            figure.savefig(out / f"controllers-{cost}.{suffix}")
        plt.close(figure)


def score_mhz(runs: pd.DataFrame) -> pd.Series:
    """Return what tuning minimises: the dip, the overshoot, and 5 mHz for each 1% of extra cost."""
    return 1e3 * (runs.dip_hz + runs.rise_hz) + 500 * (runs.allocation_ratio - 1)


def as_given_and_tuned(scenario: Scenario, seeds: int) -> pd.DataFrame:
    found = tune(scenario, objective=score_mhz, budget=BUDGET, seeds=SEARCH_SEEDS, test_seeds=seeds)
    return found.test.assign(tuned_to=found.test.variant.map({"tuned": str(found.best)}))


def as_given(scenario: Scenario, seeds: int) -> pd.DataFrame:
    """Run a scenario on the seeds on which the tuned ones are judged."""
    unseen = range(SEARCH_SEEDS, SEARCH_SEEDS + seeds)
    return sweep(scenario, [{"variant": "as given"}], seeds=unseen)


def ranking(case: pd.DataFrame) -> pd.DataFrame:
    """Compare each controller with the next best, seed by seed. They tie if the gap may be 0."""
    by_name = case.set_index("controller")
    rows = []
    for better, worse in pairwise(case.groupby("controller").score_mhz.mean().sort_values().index):
        pair = by_name.loc[[better, worse]].reset_index()
        last = intervals(pair, [*CASE, "controller"], ["score_mhz"], differences=True).iloc[-1]
        gap = {f"gap{end}": last[f"score_mhz_diff{end}"] for end in ("", "_low", "_high")}
        rows.append({**last[CASE], "better": better, "worse": worse, **gap})
    return pd.DataFrame(rows).eval("tied = gap_low <= 0")


def draw(table: pd.DataFrame, title: str) -> Figure:
    names, size = CONTROLLERS + WITHOUT_GAIN, (7.6, 1 + 2 * len(SETTINGS))
    figure, axes = plt.subplots(
        len(SETTINGS), len(RESULTS), figsize=size, squeeze=False, sharex="col", sharey=True
    )
    for row, setting, letter in zip(axes, SETTINGS, "abcdefgh", strict=False):
        row[0].set_title(f"({letter}) {setting.capitalize()}")
        for (ax, result), (variant, style, shift) in product(
            zip(row, RESULTS, strict=True), [("untuned", "C0o", -0.15), ("tuned", "C1s", 0.15)]
        ):
            rows = table[(table.setting == setting) & (table.variant == variant)]
            positions = [names.index(name) + shift for name in rows.controller]
            error = rows[f"{result}_high"] - rows[result]
            ax.errorbar(rows[result], positions, xerr=error, fmt=style, ms=3.5, label=variant)
            ax.grid(visible=True)
    axes[0, 0].set_yticks(range(len(names)), names)
    axes[0, 0].invert_yaxis()
    for ax, label in zip(axes[-1], RESULTS.values(), strict=True):
        ax.set_xlabel(label)
    dip, overshoot, cost, movement = axes[-1]
    for ax in (overshoot, cost):
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
    for ax in (dip, movement):
        ax.set_xlim(left=-0.04 * ax.get_xlim()[1])
    lines = axes[0, 0].get_legend_handles_labels()
    figure.legend(*lines, loc="outside lower center", ncols=2, title=title)
    return figure


if __name__ == "__main__":
    main(Path("results/study-controllers"))
