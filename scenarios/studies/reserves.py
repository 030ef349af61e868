"""What a megawatt of batteries, switched loads, fridges or water heaters could sell."""

from itertools import product
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from loadside import Scenario, intervals, qualify

PRODUCTS = ["fcr-n", "fcr-d-up", "fcr-d-down", "static-fcr-d-up", "static-fcr-d-down", "ffr"]
THERMOSTAT = {"model": "thermostat", "spread": 0.2, "staggered": False}
HEATER = {"time_constant_s": 43_200, "off_c": 15, "on_c": 170, "low_c": 55, "high_c": 65}
# Each fleet is rated at 1 MW. A thermostat can also be started early, and a switched load cannot.
FLEETS: dict[str, dict[str, Any]] = {
    "batteries": {"count": 100, "classes": [{"model": "battery", "store_s": 3600, "lag_s": 0.2}]},
    "switched loads": {"count": 500, "classes": [{"on_off": True, "dead_time_s": 0.2}]},
    "fridges": {"count": 6667, "down_capacity_mw": 1, "classes": [THERMOSTAT]},
    "water heaters": {"count": 333, "down_capacity_mw": 1, "classes": [THERMOSTAT | HEATER]},
}


def largest_offer(fleet: str, reserve: str, seed: int) -> dict[str, Any]:
    """Search for the largest offer of one fleet, which is tested once, as a real one would be."""
    scenario = Scenario(
        seed=seed,
        fleet={"capacity_mw": 1, **FLEETS[fleet]},
        controller="curve",
        sensor={"noise_hz": 0.002},
    )
    found = qualify(scenario, reserve, seeds=1)
    figures = {"capacity_mw": found.capacity_mw, "share_passing": float(found.passed)}
    return {"fleet": fleet, "product": reserve, "seed": seed, "rule": found.stopped_by[0]} | figures


@plt.style.context("loadside.report.style")
def main(out: Path, seeds: int = 5) -> None:
    runs = pd.DataFrame(largest_offer(*case) for case in product(FLEETS, PRODUCTS, range(seeds)))
    by = ["fleet", "product"]
    table = intervals(runs, by=by, metrics=["capacity_mw", "share_passing"])
    commonest = runs.groupby(by).rule.agg(lambda rules: rules.value_counts().index[0])
    table = table.join(commonest, on=by)

    out.mkdir(parents=True, exist_ok=True)
    runs.to_csv(out / "runs.csv", index=False)
    table.to_csv(out / "reserves.csv", index=False)
    shown = table[[*by, "capacity_mw", "capacity_mw_high", "share_passing", "rule"]]
    print(shown.to_string(index=False, float_format="{:.3g}".format))
    figure = draw(table, seeds)
    for suffix in ("png", "pdf"):
        figure.savefig(out / f"reserves.{suffix}")
    plt.close(figure)


def draw(table: pd.DataFrame, seeds: int) -> Figure:
    figure, axes = plt.subplots(
        1, len(FLEETS), figsize=(7.6, 2.8), sharex=True, sharey=True, squeeze=False
    )
    for ax, fleet in zip(axes[0], FLEETS, strict=True):
        rows = table[table.fleet == fleet]
        error_mw = (rows.capacity_mw_high - rows.capacity_mw).fillna(0)
        bars = ax.barh(rows["product"], rows.capacity_mw, xerr=error_mw)
        ax.bar_label(bars, fmt="{:.2g}", padding=3)
        ax.set(title=fleet, xlabel="Could sell (MW)", xlim=(0, 1.25))
    axes[0, 0].invert_yaxis()
    figure.suptitle(f"A fleet rated at 1 MW: means and 95% intervals over {seeds} seeds")
    return figure


if __name__ == "__main__":
    main(Path("results/study-reserves"))
