"""How many MW of flexible load would have held Great Britain's frequency on 9 August 2019?"""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

from loadside import InputError, Scenario, intervals, read_frequency, simulate, sweep

CONTROLLERS = ["dm-admm", "supply-curve", "olc", "droop", "relay"]
CAPACITIES_MW = list(range(0, 1001, 50))
REALISTIC = {
    "fleet.count": 500,
    "fleet.classes": [{"dead_time_s": 0.2, "lag_s": 0.5}],
    "sensor.noise_hz": 0.005,
    "comms.topology": "small-world",
}
LIMIT_HZ = 49.5
START = pd.Timestamp("2019-08-09 15:52:33.49")  # UTC
COLOURS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00"]


def main(out: Path, seeds: int = 3, recording: Path | None = None) -> None:
    measured = read_event(recording) if recording else None
    scenario = Scenario.load("gb-2019", REALISTIC)
    vary: dict[str, list[Any]] = {
        "controller.name": CONTROLLERS,
        "fleet.capacity_mw": CAPACITIES_MW,
    }
    runs = sweep(scenario, vary, seeds=seeds)
    goals = {"no_cut_off_mw": runs.shed_mw == 0, "above_49_5_hz_mw": runs.nadir_hz > LIMIT_HZ}
    needed = pd.DataFrame({goal: least_capacity(runs, met) for goal, met in goals.items()})
    table = intervals(runs, metrics=["nadir_hz", "zenith_hz", "shed_mw"])
    out.mkdir(parents=True, exist_ok=True)
    table.to_csv(out / "gb-2019.csv", index=False)
    needed.to_csv(out / "needed.csv")
    print(f"The least capacity tried from which every one of {seeds} seeds succeeds:")
    print(needed.to_string(float_format="{:.0f}".format, na_rep="not reached"))

    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.4), sharey=True, layout="constrained")
    alone = simulate(Scenario.load("gb-2019")).system
    left.plot(alone.time_s, alone.frequency_hz, color="0.5", label="No flexible load")
    if measured is not None:
        left.plot(measured.time_s, measured.frequency_hz, "k.", ms=3, label="Measured")
    for name, colour, marker in zip(CONTROLLERS, COLOURS, "osD^v", strict=False):
        rows = table[table["controller.name"] == name]
        error = rows.nadir_hz_high - rows.nadir_hz
        right.errorbar(
            rows["fleet.capacity_mw"], rows.nadir_hz, error, c=colour, marker=marker, ms=4
        )
        if pd.notna(capacity_mw := needed.above_49_5_hz_mw[name]):
            settings = {"controller.name": name, "fleet.capacity_mw": capacity_mw}
            system = simulate(Scenario.load(scenario, settings)).system
            left.plot(
                system.time_s, system.frequency_hz, c=colour, label=f"{name}, {capacity_mw:.0f} MW"
            )
    for ax in (left, right):
        ax.axhline(LIMIT_HZ, color="k", ls="--", lw=0.8)
    left.set(xlabel="Time since 15:52:33 UTC (s)", ylabel="Frequency (Hz)", xlim=(0, 150))
    left.set_title("With just enough flexible load to stay above 49.5 Hz")
    right.set(xlabel="Flexible load (MW)", title=f"Nadir: mean and 95% interval over {seeds} seeds")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(out / "gb-2019.png", dpi=150)
    plt.close(figure)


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
    if not (table := table[table.time_s.between(0, 150)]).frequency_hz.count():
        raise InputError(f"{file} has no sample in the 150 s from {START} UTC: give one that does")
    return table


if __name__ == "__main__":
    main(Path("results/study-gb-2019"))
