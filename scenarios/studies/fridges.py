"""A fleet of fridges answers a loss, and the hour after it shows the rebound."""

from itertools import product
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from loadside import Result, Scenario, simulate

COUNT = 100_000
FRIDGE_MW = 150e-6  # while it runs, which is 24% of the time
LOSS_MW, LOSS_AT_S, REPLACED_AT_S, REPLACED_IN_S = 3, 20, 320, 60
DURATION_S = 3620
SPREADS = {"identical": 0.0, "diverse": 0.2}
CONTROLLERS: dict[str, dict[str, Any]] = {
    "relay": {"drop_hz": 0.05, "drop_spread_hz": 0.05},
    "droop": {"deadband_hz": 0.036, "full_hz": 0.15},
    "observer": {},
}


def scenario(controller: str, spread: float) -> Scenario:
    """Return the paper's grid, which loses some generation and gets it back five minutes later."""
    fridge = {"name": "fridge", "model": "thermostat", "spread": spread}
    replacement = {"at_s": REPLACED_AT_S, "duration_s": REPLACED_IN_S, "change_mw": LOSS_MW}
    settings = {
        "duration_s": DURATION_S,
        # A smaller count stands for the same 15 MW, in larger fridges.
        "fleet": {"count": COUNT, "capacity_mw": 100_000 * FRIDGE_MW, "classes": [fridge]},
        "controller": {"name": controller, **CONTROLLERS[controller]},
        "events": [
            {"kind": "generation", "at_s": LOSS_AT_S, "change_mw": -LOSS_MW},
            {"kind": "ramp", **replacement},
        ],
        "record": {"every_s": 1, "loads": "none"},
    }
    return Scenario.load("paper", settings)


def findings(result: Result) -> dict[str, float]:
    """Return how a fleet answered the loss, and what it took back afterwards."""
    assert result.classes is not None
    system, fridges = result.system.set_index("time_s"), result.classes.iloc[0]
    after = system.loc[REPLACED_AT_S + REPLACED_IN_S :]
    payback_mw = -after.relief_mw.rolling(10).mean()
    deferred_mwh = system.relief_mw.cumsum() / 3600
    return {
        "dip_mhz": 1e3 * result.summary.dip_hz,
        "relief_mw": system.relief_mw.loc[LOSS_AT_S:REPLACED_AT_S].mean(),
        "rebound_mw": payback_mw.max(),
        "rebound_at_s": payback_mw.idxmax(),
        "later_dip_mhz": 1e3 * (result.summary.nominal_hz - after.frequency_hz.min()),
        "echo_mw": -payback_mw.min(),  # relief that nobody asked for, a cycle later
        "deferred_mwh": deferred_mwh.loc[REPLACED_AT_S + REPLACED_IN_S],
        "still_deferred_mwh": deferred_mwh.iloc[-1],
        "switchings_per_fridge": fridges.switchings / fridges.loads,
        "uncontrolled": fridges.uncontrolled_switchings / fridges.loads,
    }


@plt.style.context("loadside.report.style")
def main(out: Path) -> None:
    rows, systems = [], []
    for controller, fleet in product(CONTROLLERS, SPREADS):
        result = simulate(scenario(controller, SPREADS[fleet]))
        rows.append({"controller": controller, "fleet": fleet, **findings(result)})
        system = result.system[["time_s", "frequency_hz", "relief_mw", "shortfall_mw"]]
        systems.append(system.assign(controller=controller, fleet=fleet))
    table, traces = pd.DataFrame(rows), pd.concat(systems)

    out.mkdir(parents=True, exist_ok=True)
    table.to_csv(out / "fridges.csv", index=False)
    traces.to_csv(out / "traces.csv", index=False)
    print(table.to_string(index=False, float_format="{:.4g}".format))
    figure = draw(traces)
    for suffix in ("png", "pdf"):
        figure.savefig(out / f"fridges.{suffix}")
    plt.close(figure)


def draw(traces: pd.DataFrame) -> Figure:
    figure, axes = plt.subplots(3, 3, figsize=(7.6, 6), sharex=True, sharey="row")
    for (frequency, relief, energy), controller in zip(axes.T, CONTROLLERS, strict=True):
        for fleet, colour in zip(SPREADS, ("C1", "C0"), strict=True):
            run = traces[(traces.controller == controller) & (traces.fleet == fleet)]
            minutes, style = run.time_s / 60, {"c": colour, "lw": 1, "label": fleet}
            frequency.plot(minutes, run.frequency_hz.rolling(20, center=True).mean(), **style)
            relief.plot(minutes, run.relief_mw, **style)
            energy.plot(minutes, run.relief_mw.cumsum() / 3600, **style)
        relief.plot(minutes, run.shortfall_mw, "k:", lw=1, label="shortfall")
        frequency.set_title(controller)
        energy.set_xlabel("Time (min)")
    labels = ("Frequency, 20 s mean (Hz)", "Relief (MW)", "Deferred energy (MWh)")
    for ax, label in zip(axes[:, 0], labels, strict=True):
        ax.set_ylabel(label)
    title = f"{COUNT:,} fridges answer a loss of {LOSS_MW} MW that lasts five minutes"
    lines = axes[1, 0].get_legend_handles_labels()
    figure.legend(*lines, loc="outside lower center", ncols=3, title=title)
    return figure


if __name__ == "__main__":
    main(Path("results/study-fridges"))
