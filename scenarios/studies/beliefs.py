"""What loads must be told: each controller when it misjudges the inertia, fleet or governors."""

from itertools import cycle, product
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from loadside import intervals, sweep

CONTROLLERS: dict[str, dict[str, Any]] = {
    "dm-admm": {"name": "dm-admm", "rho": 0.0025},
    "supply-curve": {"name": "supply-curve"},
    "observer": {"name": "observer"},
    "observer, learnt": {"name": "observer", "curve": "learnt"},
}
STYLES = ["C0o-", "C2^-", "C1s-", "C3D--"]
BELIEFS = ["Inertia", "Fleet's size", "Governors' gain", "Governors' times"]
SCALES = {1 / 3: "⅓", 1 / 2: "½", 2 / 3: "⅔", 1: "1", 1.5: "1.5", 2: "2", 3: "3"}
RESULTS = {"dip_mhz": "Dip (mHz)", "movement_mw_per_s": "Movement (MW/s)"}
INERTIA_S = 5  # the true one, in `paper`
CASE = ["controller", "belief", "scale"]


@plt.style.context("loadside.report.style")
def main(out: Path, seeds: int = 30) -> None:
    cases = pd.DataFrame(product(CONTROLLERS, BELIEFS, SCALES), columns=CASE)
    variants = [
        {"variant": number, **believing(*case)}
        for number, case in enumerate(cases.itertuples(index=False))
    ]
    runs = sweep("paper", variants, seeds=seeds)
    runs = runs.drop(columns="controller").join(cases, on="variant")
    runs = runs.assign(dip_mhz=1e3 * runs.dip_hz)
    table = intervals(runs, by=CASE, metrics=[*RESULTS, "allocation_ratio"])
    table = table.join(runs.groupby(CASE).oscillates.sum().rename("oscillating"), on=CASE)

    out.mkdir(parents=True, exist_ok=True)
    table.to_csv(out / "beliefs.csv", index=False)
    for column, title in (("dip_mhz", "Dip (mHz)"), ("oscillating", f"Oscillating, of {seeds}")):
        wide = table.pivot(index=["belief", "controller"], columns="scale", values=column)
        text = wide.rename(columns=SCALES).to_string(float_format="{:.0f}".format)
        print(f"{title}, by believed / true\n{text}\n")
    figure = draw(table, f"Means and 95% intervals over {seeds} seeds")
    for suffix in ("png", "pdf"):
        figure.savefig(out / f"beliefs.{suffix}")
    plt.close(figure)


def believing(name: str, belief: str, scale: float) -> dict[str, Any]:
    """Return the overrides by which the loads take something for a multiple of the truth."""
    controller = CONTROLLERS[name]
    if belief == "Fleet's size":
        # DM-ADMM knows the fleet only through ρ, which must fall as the fleet grows.
        told = {"rho": controller["rho"] / scale} if "rho" in controller else {"curve_scale": scale}
        return {"controller": controller | told}
    key, true = {
        "Inertia": ("estimator.inertia_s", INERTIA_S),
        "Governors' gain": ("estimator.governor_gain_scale", 1),
        "Governors' times": ("estimator.governor_time_scale", 1),
    }[belief]
    return {"controller": controller, key: scale * true}


def draw(table: pd.DataFrame, title: str) -> Figure:
    figure, axes = plt.subplots(
        len(RESULTS), len(BELIEFS), figsize=(7.6, 4.8), squeeze=False, sharex=True, sharey="row"
    )
    for row, result in zip(axes, RESULTS, strict=True):
        for ax, belief in zip(row, BELIEFS, strict=True):
            panel = table[table.belief == belief]
            for name, style in zip(CONTROLLERS, cycle(STYLES)):
                rows = panel[panel.controller == name]
                error = rows[f"{result}_high"] - rows[result]
                ax.errorbar(rows.scale, rows[result], error, fmt=style, ms=3, label=name)
            rows = panel[panel.oscillating > 0]
            ring = {"ms": 8, "fillstyle": "none", "label": "some runs oscillate"}
            ax.plot(rows.scale, rows[result], "ko", **ring)
            ax.set(xscale="log", yscale="log")
            ax.set_xticks(list(SCALES), list(SCALES.values()))
            ax.set_xticks([], minor=True)
            ax.yaxis.set_major_formatter("{x:g}")
        row[0].set_ylabel(RESULTS[result])
    axes[0, 0].set_yticks([50, 100, 200, 400])
    axes[0, 0].set_yticks([], minor=True)
    for top, bottom, belief, letter in zip(axes[0], axes[-1], BELIEFS, "abcd", strict=False):
        top.set_title(f"({letter}) {belief}")
        bottom.set_xlabel("Believed / true")
    lines = axes[0, 0].get_legend_handles_labels()
    figure.legend(*lines, loc="outside lower center", ncols=5, title=title)
    return figure


if __name__ == "__main__":
    main(Path("results/study-beliefs"))
