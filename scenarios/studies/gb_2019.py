"""How many MW of flexible load would have held Great Britain's frequency on 9 August 2019?"""

from itertools import cycle
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from loadside import InputError, Scenario, intervals, read_frequency, simulate, sweep

CONTROLLERS = ["dm-admm", "supply-curve", "observer", "olc", "droop", "relay"]
CAPACITIES_MW = list(range(0, 801, 50))
REALISTIC = {
    "fleet.count": 500,
    "fleet.classes": [{"dead_time_s": 0.2, "lag_s": 0.5}],
    "sensor.noise_hz": 0.005,
    "comms.topology": "small-world",
}
LIMIT_HZ = 49.5
START = pd.Timestamp("2019-08-09 15:52:33.49")  # UTC


@plt.style.context("loadside.report.style")
def main(out: Path, seeds: int = 10, recording: Path | None = None) -> None:
    measured = read_event(recording) if recording else None
    vary: dict[str, list[Any]] = {
        "fleet.capacity_mw": CAPACITIES_MW,
        "controller.name": CONTROLLERS,
    }
    runs = sweep(Scenario.load("gb-2019", REALISTIC), vary, seeds=seeds)
    goals = {"no_cut_off_mw": runs.shed_mw == 0, "above_49_5_hz_mw": runs.nadir_hz > LIMIT_HZ}
    needed = pd.DataFrame({goal: least_capacity(runs, met) for goal, met in goals.items()})
    # At each capacity, the paired differences are from the first controller.
    table = pd.concat(
        intervals(rows, metrics=["nadir_hz", "zenith_hz", "shed_mw"], differences=True)
        for _, rows in runs.groupby("fleet.capacity_mw")
    )
    out.mkdir(parents=True, exist_ok=True)
    table.to_csv(out / "gb-2019.csv", index=False)
    needed.to_csv(out / "needed.csv")
    print(f"The least capacity tried from which every one of {seeds} seeds succeeds:")
    print(needed.to_string(float_format="{:.0f}".format, na_rep="not reached"))
    figure = draw(table, needed.above_49_5_hz_mw, measured, seeds)
    for suffix in ("png", "pdf"):
        figure.savefig(out / f"gb-2019.{suffix}")
    plt.close(figure)


def draw(
    table: pd.DataFrame, needed_mw: pd.Series, measured: pd.DataFrame | None, seeds: int
) -> Figure:
    figure, (event, nadir) = plt.subplots(1, 2, figsize=(7.6, 3.9), sharey=True)
    alone = simulate("gb-2019").system
    event.plot(alone.time_s, alone.frequency_hz, color="0.5", label="no flexible load")
    if measured is not None:
        event.plot(measured.time_s, measured.frequency_hz, "k.", ms=2, label="measured")
    for number, (name, marker) in enumerate(zip(CONTROLLERS, cycle("os^Dvx"))):
        colour, label = f"C{number}", name
        if pd.notna(needed_mw[name]):
            settings = {"controller.name": name, "fleet.capacity_mw": needed_mw[name]}
            system = simulate(Scenario.load("gb-2019", REALISTIC | settings)).system
            style: dict[str, Any] = {"marker": marker, "markevery": (40 * number + 100, 240)}
            event.plot(system.time_s, system.frequency_hz, colour, mfc="none", lw=1, **style)
            label = f"{name}: {needed_mw[name]:.0f} MW"
        rows = table[table["controller.name"] == name]
        error = rows.nadir_hz_high - rows.nadir_hz
        style = {"fmt": f"{colour}{marker}-", "mfc": "none", "lw": 1, "capsize": 0, "label": label}
        nadir.errorbar(rows["fleet.capacity_mw"], rows.nadir_hz, error, **style)
    event.axhline(LIMIT_HZ, color="k", ls="--", lw=0.8, label=f"{LIMIT_HZ} Hz")
    nadir.axhline(LIMIT_HZ, color="k", ls="--", lw=0.8)
    event.set(xlabel="Time since 15:52:33 UTC (s)", ylabel="Frequency (Hz)", xlim=(0, 150))
    event.set_title(f"(a) With just enough to stay above {LIMIT_HZ} Hz")
    nadir.set(xlabel="Flexible load (MW)", title=f"(b) Nadir: mean and 95% interval, {seeds} seeds")
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def least_capacity(runs: pd.DataFrame, met: pd.Series) -> pd.Series:
    """Return, by controller, the least capacity that meets a goal, as all larger ones do."""
    always = met.groupby([runs["fleet.capacity_mw"], runs["controller.name"]]).all().unstack()
    onwards = always[::-1].cummin()[::-1].astype(bool)
    return onwards.idxmax().where(onwards.any())[CONTROLLERS]


def read_event(file: Path) -> pd.DataFrame:
    """Return a recording on the scenario's clock. One with no zone is taken to be in UTC."""
    table = read_frequency(file, nominal_hz=50).table
    if "time" in table:
        time = table["time"].dt.tz_convert(None) if table["time"].dt.tz else table["time"]
        table = table.assign(time_s=(time - START).dt.total_seconds())
    table = table[table.time_s.between(0, 150)]
    if table.frequency_hz.isna().all():
        raise InputError(f"{file} has no sample in the 150 s from {START} UTC: give one that does")
    return table


if __name__ == "__main__":
    main(Path("results/study-gb-2019"))
