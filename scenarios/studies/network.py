"""Loads that read their own bus: the stable gain, the inter-area mode, and links across areas."""

from importlib.util import find_spec
from itertools import cycle, product
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.lib.stride_tricks import sliding_window_view

from loadside import Result, Scenario, check, intervals, simulate, sweep

Settings = dict[str, Any]

QUIET: Settings = {"sensor.noise_hz": 0, "record.loads": "none", "engine": "array"}
FILTERS_S = [0, 0.1, 0.2, 0.3, 0.5, 1]
PLACEMENTS = {"spread by demand": None, "all at bus 9": 9, "all at bus 8, mid-tie": 8}
LINKS: dict[str, Settings] = {
    "within areas": {"topology": "power-grid", "reach": 2, "across_areas": False},
    "across areas": {"topology": "power-grid", "reach": 2},
    "no links": {"topology": "none"},
    "line": {"topology": "grid-1d"},
    "complete": {"topology": "complete"},
}
CONTROLLERS = ["dm-admm", "supply-curve", "observer", "olc", "droop"]
LONG: Settings = {"duration_s": 300, "sensor.bias_hz": 0.001}
KUNDUR: Settings = {
    "grid": {"case": "andes:kundur/kundur.raw", "dynamics": "andes:kundur/kundur_full.dyr"},
    "events": [{"kind": "generation", "at_s": 1, "change_mw": -100, "bus": 8}],
    "duration_s": 16,
}
SOLVERS = ["swing", "linear", "andes"]
TRIALS: dict[str, Settings] = {
    "no control": {"controller.name": "none"},
    "no filter": {"sensor.filter_s": 0},
    "0.3 s filter": {"comms": LINKS["within areas"]},
    "0.3 s filter, across areas": {"comms": LINKS["across areas"]},
    "0.3 s filter, complete": {"comms": LINKS["complete"]},
}
ANDES_FILTERS_S = [0, 0.3]
ANDES_BUSES = [7, 8]


@plt.style.context("loadside.report.style")
def main(out: Path, seeds: int = 20) -> None:
    tables = {"gains": stable_gains(), "mode": inter_area_mode(), "links": links(seeds)}
    figures = {"network": draw(**tables)}
    if has_andes := find_spec("andes"):
        tables["andes-gains"] = gains_in_andes()
        tables["andes-runs"], figures["network-andes"] = runs_in_andes()
    out.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.to_csv(out / f"{name}.csv", index=False)
        detail = table.filter(regex="^(runs|failed|warned)$|_(low|high|diff)$")
        shown = table.drop(columns=detail.columns)
        print(shown.to_string(index=False, float_format="{:.4g}".format, na_rep=""), end="\n\n")
    for name, figure in figures.items():
        for suffix in ("png", "pdf"):
            figure.savefig(out / f"{name}.{suffix}")
        plt.close(figure)
    if not has_andes:
        print("The runs in ANDES were skipped: install Loadside with its `andes` extra for them.")


def quiet(settings: Settings) -> Scenario:
    return Scenario.load("two-area", QUIET | settings)


def usual_rho(scenario: Scenario) -> float:
    """Return what "auto" gives a fleet on one frequency, where it is not lowered for a network."""
    filter_s = 0.3 if scenario.sensor.filter_s is None else scenario.sensor.filter_s
    fleet = scenario.fleet.model_copy(update={"bus": None})
    return float(check(Scenario(fleet=fleet, sensor={"filter_s": filter_s}, duration_s=1)).gain)


def chatters(result: Result) -> bool:
    """Return whether relief alternates from tick to tick, and that is not dying away."""
    relief_mw = result.system.set_index("time_s").relief_mw
    # Differencing four times keeps what alternates, and takes out the slower swings.
    alternating_mw = relief_mw.diff().diff().diff().diff() / 16
    early_mw, late_mw = alternating_mw.loc[4:7].std(), alternating_mw.loc[9:12].std()
    return bool(late_mw > max(0.7 * early_mw, 0.01))


def gain_limits(settings: Settings, precision: float = 0.01) -> dict[str, float]:
    """Return DM-ADMM's loop gain: the usual one, at `check`'s limit, and where chatter begins."""
    # A load at its bound adds nothing to the gain, so this fleet has room to spare.
    settings = settings | {"fleet.capacity_mw": 2000, "duration_s": 12}
    predicted = check(quiet(settings), trials=False).largest_stable_gain
    stable, unstable = lowest, highest = predicted / 3, predicted * 2
    while unstable > (1 + 2 * precision) * stable:
        rho = (stable * unstable) ** 0.5
        result = simulate(quiet(settings | {"controller.rho": rho}))
        stable, unstable = (stable, rho) if chatters(result) else (rho, unstable)
    found = (stable * unstable) ** 0.5 if lowest < stable < unstable < highest else np.nan
    rhos = {"auto": usual_rho(quiet(settings)), "predicted": predicted, "simulated": found}
    return {name: (rho / (result.fleet.q + rho)).sum(skipna=False) for name, rho in rhos.items()}


def stable_gains() -> pd.DataFrame:
    rows = []
    for place, filter_s in product(PLACEMENTS, FILTERS_S):
        limits = gain_limits({"fleet.bus": PLACEMENTS[place], "sensor.filter_s": filter_s})
        rows.append({"place": place, "filter_s": filter_s, **limits})
    return pd.DataFrame(rows)


def ring_down(result: Result, order: int = 10) -> dict[str, float]:
    """Return the strongest mode in the swing between the areas, by the matrix pencil method."""
    assert result.buses is not None
    areas = result.buses.pivot_table(index="time_s", columns="area", values="frequency_hz")
    swing = (areas[1] - areas[2]).loc[4:16].to_numpy()
    basis = np.linalg.svd(sliding_window_view(swing, len(swing) // 2))[2][:order].T
    poles = np.linalg.eigvals(np.linalg.pinv(basis[:-1]) @ basis[1:])
    waves = np.vander(poles, len(swing), increasing=True).T
    parts = waves * (np.linalg.pinv(waves) @ swing)
    mode = np.log(poles[np.linalg.norm(parts, axis=0).argmax()]) / result.scenario.step_s
    return {
        "mode_hz": abs(mode.imag) / (2 * np.pi),
        "damping_percent": -100 * mode.real / abs(mode),
        "misfit_percent": 100 * (swing - parts.sum(axis=1).real).std() / swing.std(),
    }


def inter_area_mode() -> pd.DataFrame:
    rows = []
    for name, graph in [("none", "no links"), *product(CONTROLLERS, LINKS)]:
        result = simulate(quiet({"controller.name": name, "comms": LINKS[graph]}))
        rows.append({"controller": name, "links": graph, **ring_down(result)})
    return pd.DataFrame(rows)


def links(seeds: int) -> pd.DataFrame:
    """Return a row per graph, with its paired differences from links within areas alone."""
    variants = [{"variant": name, "comms": comms} for name, comms in LINKS.items()]
    runs = sweep("two-area", variants, seeds=seeds)
    later = sweep(Scenario.load("two-area", LONG), variants, seeds=seeds)
    results = {
        "dip_mhz": 1e3 * runs.dip_hz,
        "extra_cost_percent": 100 * (runs.allocation_ratio - 1),
        "later_cost_percent": 100 * (later.allocation_ratio - 1),
    }
    table = intervals(runs.assign(**results), ["variant"], list(results), differences=True)
    limits = [gain_limits({"comms": comms})["simulated"] for comms in LINKS.values()]
    return table.assign(stable_gain=limits)


def gains_in_andes() -> pd.DataFrame:
    """Return the limits for a fleet that is spread out, and then for one at a single bus."""
    fleets = [(None, filter_s) for filter_s in ANDES_FILTERS_S] + [(b, 0.3) for b in ANDES_BUSES]
    rows = []
    for (bus, filter_s), solver in product(fleets, SOLVERS):
        settings = KUNDUR | {"fleet.bus": bus, "sensor.filter_s": filter_s, "grid.solver": solver}
        limits = gain_limits(settings, 0.03 if solver == "andes" else 0.01)
        rows.append({"bus": bus, "filter_s": filter_s, "solver": solver, **limits})
    return pd.DataFrame(rows)


def runs_in_andes() -> tuple[pd.DataFrame, Figure]:
    """Run ANDES's own Kundur case under each solver, and draw what ANDES gives."""
    figure, (frequency, relief) = plt.subplots(1, 2, figsize=(7.2, 3.2), sharex=True)
    styles = {"no control": "k:", "no filter": "C1-", "0.3 s filter": "C0-"}
    rows = []
    for trial, solver in product(TRIALS, SOLVERS):
        settings = KUNDUR | TRIALS[trial] | {"grid.solver": solver}
        if trial == "no filter":  # "auto" would be lowered until the fleet no longer chatters
            settings["controller.rho"] = usual_rho(quiet(settings))
        result = simulate(quiet(settings))
        dip_mhz = 1e3 * result.summary.dip_hz
        row = {"trial": trial, "solver": solver, "dip_mhz": dip_mhz, "chatters": chatters(result)}
        rows.append(row if row["chatters"] else row | ring_down(result))
        if solver == "andes" and trial in styles:
            system = result.system
            frequency.plot(system.time_s, system.frequency_hz, styles[trial], label=trial)
            relief.step(system.time_s, system.relief_mw, styles[trial], where="post")
    frequency.set(title="(a) Centre of inertia", xlabel="Time (s)", ylabel="Frequency (Hz)")
    relief.set(title="(b) The fleet", xlabel="Time (s)", ylabel="Relief (MW)", xlim=(0, 8))
    title = "DM-ADMM at its usual gain in ANDES, after a step of 100 MW"
    figure.legend(loc="outside lower center", ncols=3, title=title)
    return pd.DataFrame(rows), figure


def draw(gains: pd.DataFrame, mode: pd.DataFrame, links: pd.DataFrame) -> Figure:
    figure, axes = plt.subplot_mosaic("aa;bc", figsize=(7.2, 6.2))
    gain, damping, cost = axes["a"], axes["b"], axes["c"]
    for (place, rows), style in zip(gains.groupby("place", sort=False), cycle("os^")):
        colour = gain.plot(rows.filter_s, rows.predicted)[0].get_color()
        gain.plot(rows.filter_s, rows.simulated, style, color=colour, label=place)
    gain.plot(rows.filter_s, rows.auto, "k--", label='"auto", unless it is lowered')
    gain.set_title("(a) DM-ADMM's largest stable gain: markers are simulated, lines are predicted")
    gain.set(xlabel="Time constant of the meter's filter (s)", ylabel="Loop gain", yscale="log")
    gain.set_yticks([0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1])
    gain.yaxis.set_major_formatter("{x:g}")
    gain.legend(loc="lower right", ncols=2)

    order = ["no links", "within areas", "line", "across areas", "complete"]
    percent = mode.pivot(index="links", columns="controller", values="damping_percent").loc[order]
    for name, marker in zip(CONTROLLERS, cycle("os^Dv")):
        damping.plot(percent[name], order, marker, fillstyle="none", ms=5, label=name)
    damping.axvline(percent["none"].max(), color="k", ls=":", label="no control")
    damping.set(title="(b) The inter-area mode", xlabel="Damping ratio (%)", ylabel="Links")
    damping.invert_yaxis()
    damping.legend(loc="upper center", bbox_to_anchor=(0.45, -0.27), ncols=3, handletextpad=0.2)

    rows = links.set_index("variant").loc[order]
    cost.sharey(damping)
    for result, style, label in (
        ("extra_cost_percent", "ko", "after 40 s"),
        ("later_cost_percent", "C4s", f"after {LONG['duration_s']} s, with biased meters"),
    ):
        error = rows[f"{result}_high"] - rows[result]
        cost.errorbar(rows[result], order, xerr=error, fmt=style, label=label)
    cost.set_xscale("symlog", linthresh=0.1, linscale=0.5)
    cost.xaxis.set_major_formatter("{x:g}")
    cost.tick_params(labelleft=False)
    cost.set(title="(c) DM-ADMM's cost, with 95% intervals", xlim=(-0.03, None))
    cost.set_xlabel("Disutility above the least (%)\nlogarithmic from 0.1")
    cost.legend(loc="upper center", bbox_to_anchor=(0.5, -0.27))
    for ax in (damping, cost):
        ax.grid(axis="y")
    return figure


if __name__ == "__main__":
    main(Path("results/study-network"))
