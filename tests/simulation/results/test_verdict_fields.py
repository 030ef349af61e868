"""Verdicts are fields of the summary, and a run that did not finish is never a success."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

from loadside import InputError, Result, Scenario, Simulation, intervals, simulate, sweep, tune
from loadside.report.run_page import verdict
from loadside.sweeps import sweeping
from loadside.sweeps.pools import Pool

VERDICTS = ["completed", "oscillates", "diverges"]
BUSES = ["bus_nadir_hz", "nadir_bus", "bus_zenith_hz", "zenith_bus"]
SHORT = {"duration_s": 6, "fleet.count": 4, "controller.rho": "auto", "events.0.at_s": 1}


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, [True, False, False]),
        ({"fleet.count": 300}, [True, True, False]),
        ({"events.1.change_mw": -400}, [True, False, True]),
    ],
)
def test_the_fields_say_what_happened(run, settings, expected):
    result = run(settings)
    summary, deviation_hz = result.summary, result.system.frequency_hz - 60
    assert [summary[name] for name in VERDICTS] == expected
    assert (summary.dip_hz, summary.rise_hz) == (-deviation_hz.min(), deviation_hz.max())
    assert summary.rms_deviation_hz == pytest.approx(np.sqrt(np.mean(deviation_hz**2)))
    assert [summary[name] for name in BUSES] == [None] * 4


def test_a_paused_simulation_is_a_shorter_run_and_not_an_unfinished_one():
    sim = Simulation(Scenario.load("paper", SHORT))
    sim.run(2)
    assert sim.result().summary.completed


@pytest.fixture
def collapsing(monkeypatch):
    """Kundur's case, which has no solution after a loss of 1,500 MW. Sweeps run in this process."""
    pytest.importorskip("andes")

    @contextmanager
    def pool(*_):
        with ThreadPoolExecutor(1) as executor:
            yield Pool(lambda: executor, window=1)

    monkeypatch.setattr(sweeping, "pool", pool)
    return Scenario(
        duration_s=0.5,
        grid={"case": "andes:kundur/kundur_full.xlsx", "solver": "andes"},
        events=[{"kind": "generation", "at_s": 0.2, "change_mw": -1500, "bus": 8}],
        fleet={"count": 4, "capacity_mw": 10},
        controller={"name": "droop"},
    )


@pytest.mark.slow
@pytest.mark.usefixtures("in_process")
def test_a_run_that_ends_early_fails_in_a_sweep_and_cannot_win_a_tuning(collapsing):
    summary = simulate(collapsing).summary
    assert (summary.completed, summary.nadir_hz) == (False, pytest.approx(60))
    assert summary.share_covered is summary.settling_s is None
    assert verdict(summary, 0.2).headline == "The run ended early, at 0.2 s."
    runs = sweep(collapsing, {"events.0.change_mw": [-50, -1500]})
    assert runs.completed.tolist() == runs.error.isna().tolist() == [True, False]
    assert runs.dip_hz.isna().tolist() == [False, True]
    assert intervals(runs).failed.tolist() == [0, 1]
    with pytest.raises(InputError, match="ended early"):
        tune(collapsing, objective="dip_hz", budget=2, seeds=1, test_seeds=1)


@pytest.fixture(scope="module")
def network():
    changes = {"events.0.change_mw": -240, "fleet.capacity_mw": 480, "duration_s": 5}
    return simulate(Scenario.load("two-area", changes))


def test_a_networks_headline_names_the_centre_of_inertia_and_the_worst_bus(network):
    summary, lowest = network.summary, network.buses.loc[network.buses.frequency_hz.idxmin()]
    assert (summary.nadir_bus, summary.bus_nadir_hz) == (lowest.bus, lowest.frequency_hz)
    assert summary.bus_zenith_hz == network.buses.frequency_hz.max()
    assert summary.bus_nadir_hz < 59.8 < summary.nadir_hz
    assert verdict(summary, 0.2).headline == (
        "The centre of inertia stayed within ±0.2 Hz, "
        f"but bus {summary.nadir_bus} fell to {lowest.frequency_hz:.3f} Hz."
    )
    assert verdict(summary, 2).headline == "Frequency stayed within ±2 Hz at every bus."
    assert "Centre of inertia" in str(summary)


def test_a_run_that_an_old_release_saved_gets_the_fields(network, tmp_path):
    file = network.save(tmp_path / "run", report=False) / "summary.json"
    newer = [*VERDICTS, *BUSES, "dip_hz", "rise_hz"]
    old = {key: value for key, value in json.loads(file.read_text()).items() if key not in newer}
    file.write_text(json.dumps(old))
    assert Result.load(file.parent).summary == network.summary
    file.write_text(json.dumps(old | {"warnings": ["The run oscillates: relief still swings."]}))
    assert Result.load(file.parent).summary.oscillates


def test_an_old_sweeps_unfinished_run_counts_as_failed():
    warnings = ["", "The run ends early, at 0.2 s: no solution.", None, "The run diverges: at 3 s"]
    old = {"seed": range(4), "nadir_hz": [59.9, 60, None, 49.9], "nominal_hz": 60.0}
    runs = pd.DataFrame(old | {"warnings": warnings, "error": [None, None, "died", None]})
    row = intervals(runs, metrics=["dip_hz"]).iloc[0]
    assert (row.runs, row.failed, row.dip_hz) == (2, 2, pytest.approx(5.1))


@pytest.mark.parametrize(("hz", "outside_s"), [(59.8, 0), (59.799, 1)])
def test_the_edge_of_the_band_is_inside_it(hz, outside_s):
    signal = {"kind": "signal", "points": [[0, hz], [1, hz]]}
    scenario = Scenario(events=[signal], fleet={"count": 1}, controller={"name": "droop"})
    assert simulate(scenario).summary.time_outside_band_s == outside_s


@pytest.mark.parametrize(
    ("device", "oscillates"),
    [
        ({"ramp_s": 200}, True),
        ({"ramp_s": 20}, False),
        ({"model": "battery", "store_s": 1200}, False),
    ],
    ids=["a swing of five minutes", "one that dies away", "stores that run out"],
)
def test_a_swing_that_takes_minutes_is_an_oscillation(device, oscillates):
    quiet = {"sensor.noise_hz": 0, "grid.noise_mw": 0, "record.loads": "none", "engine": "array"}
    scenario = Scenario.load("paper", quiet | {"duration_s": 3000, "fleet.classes": [device]})
    result = simulate(scenario, progress=False)
    hz = result.system.frequency_hz.to_numpy()
    assert np.ptp(hz[-3000:]) > 0.5 if oscillates else np.ptp(hz[-3000:]) < 0.01
    assert result.summary.oscillates is oscillates
