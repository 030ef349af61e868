"""A 30 GW grid through an ordinary hour and then a large loss: what each MW of movement buys."""

from itertools import cycle, product
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from loadside import Scenario, intervals, sweep

GRID: dict[str, Any] = {
    "nominal_hz": 50,
    "base_mva": 30_000,
    "inertia_s": 4,
    "noise_mw": 150,
    "noise_memory_s": 60,
    "governors": [{"model": "reheat", "rating_mva": 10_000, "deadband_hz": 0.015}],
}
HOUR_S, LOSS_MW = 3600, 1320
FLEETS_MW = [300, 900]
# For each controller: its overrides, the key that trades movement for error, and that key's values.
FAMILIES: dict[str, tuple[dict[str, Any], str, list[float]]] = {
    "droop": ({"controller": {"name": "droop", "deadband_hz": 0.015}}, "full_hz", [0.2, 0.5, 0.05]),
    "droop, filtered": (
        {"controller": {"name": "droop", "deadband_hz": 0}, "sensor.filter_s": 1},
        "full_hz",
        [0.2, 0.05, 0.02],
    ),
    "dm-admm": (
        {"controller": {"name": "dm-admm", "dual_limit": "auto"}},
        "rho",
        [0.0001, 0.0005, 0.002],
    ),
    "supply-curve": ({"controller": {"name": "supply-curve"}}, "gain", [0.03, 0.1, 1]),
    "observer": ({"controller": {"name": "observer"}}, "restore_per_s", [0, 1, 4]),
    "none": ({"controller": {"name": "none"}}, "", [0]),
}
STYLES = ["C4v-", "C3D--", "C0o-", "C2^-", "C1s-"]
RESULTS = {"rms_mhz": "RMS deviation in the hour (mHz)", "dip_mhz": "Dip after the loss (mHz)"}
CASE = ["fleet_mw", "family", "setting"]


@plt.style.context("loadside.report.style")
def main(out: Path, seeds: int = 20) -> None:
    table = pd.concat(with_fleet(fleet_mw, seeds) for fleet_mw in FLEETS_MW)
    out.mkdir(parents=True, exist_ok=True)
    table.to_csv(out / "ordinary-hour.csv", index=False)
    shown = table[[*CASE, "movement_mw_per_s", *RESULTS]]
    print(shown.round(dict.fromkeys(shown.columns[3:], 1)).to_string(index=False))
    figure = draw(table, f"Means and 95% intervals over {seeds} seeds")
    for suffix in ("png", "pdf"):
        figure.savefig(out / f"ordinary-hour.{suffix}")
    plt.close(figure)


def with_fleet(fleet_mw: float, seeds: int) -> pd.DataFrame:
    """Return a row per setting, with its paired difference from the first, which is plain droop."""
    cases: list[tuple[float, str, float]] = []
    variants = []
    for family, (overrides, key, settings) in FAMILIES.items():
        for setting in settings:
            gain = {f"controller.{key}": setting} if key else {}
            variants.append({"variant": len(cases), **overrides, **gain})
            cases.append((fleet_mw, family, setting))

    fleet = {"fleet.capacity_mw": fleet_mw, "fleet.down_capacity_mw": fleet_mw}
    common = {"grid": GRID, "sensor.noise_hz": 0.002, **fleet}
    hour = Scenario.load("paper", common | {"events": [], "duration_s": HOUR_S})
    loss = {"kind": "generation", "at_s": HOUR_S, "change_mw": -LOSS_MW}
    # The same seed draws the same hour, and the loss would swamp that hour's figures.
    and_loss = Scenario.load(hour, {"events": [loss], "duration_s": HOUR_S + 30})
    quiet, lost = (sweep(scenario, variants, seeds=seeds) for scenario in (hour, and_loss))

    runs = quiet.assign(rms_mhz=1e3 * quiet.rms_deviation_hz, dip_mhz=1e3 * lost.dip_hz)
    metrics = ["movement_mw_per_s", *RESULTS]
    table = intervals(runs, by=["variant"], metrics=metrics, differences=True)
    return pd.DataFrame(cases, columns=CASE).join(table.set_index("variant"))


def draw(table: pd.DataFrame, title: str) -> Figure:
    figure, axes = plt.subplots(
        len(RESULTS), len(FLEETS_MW), figsize=(7.2, 5.8), squeeze=False, sharex=True, sharey="row"
    )
    for ax, (result, fleet_mw) in zip(axes.flat, product(RESULTS, FLEETS_MW), strict=True):
        panel = table[table.fleet_mw == fleet_mw].sort_values("movement_mw_per_s")
        for family, style in zip([name for name in FAMILIES if name != "none"], cycle(STYLES)):
            rows = panel[panel.family == family]
            x, y = rows.movement_mw_per_s, rows[result]
            errors = {"xerr": rows.movement_mw_per_s_high - x, "yerr": rows[f"{result}_high"] - y}
            ax.errorbar(x, y, **errors, fmt=style, ms=3.5, label=family)
        alone = panel[panel.family == "none"][result].item()
        ax.axhline(alone, color="0.55", linestyle=":", label="no fleet")
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
    axes[0, 0].set_yscale("log")
    axes[0, 0].yaxis.set_major_formatter("{x:g}")
    axes[1, 0].set_ylim(bottom=0)
    for row, label in zip(axes, RESULTS.values(), strict=True):
        row[0].set_ylabel(label)
    for top, bottom, fleet_mw, letter in zip(axes[0], axes[-1], FLEETS_MW, "abcd", strict=False):
        top.set_title(f"({letter}) ±{fleet_mw} MW, {fleet_mw / GRID['base_mva']:.0%} of demand")
        bottom.set_xlabel("Movement in the hour (MW/s)")
    lines = axes[0, 0].get_legend_handles_labels()
    figure.legend(*lines, loc="outside lower center", ncols=6, title=title)
    return figure


if __name__ == "__main__":
    main(Path("results/study-ordinary-hour"))
