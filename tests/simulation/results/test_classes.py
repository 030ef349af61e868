"""The table of classes, against sums over the traces of every load."""

import numpy as np
import pandas as pd
import pytest

from loadside import Result, Scenario, simulate
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.grid.interface import SolutionLost
from loadside.grid.network.swing import SwingSolver

CLASSES = [
    {"name": "=fridge", "model": "thermostat", "time_constant_s": 30, "share": 0.25},
    {"name": "battery", "model": "battery", "store_s": 1, "share": 0.25},
    {"on_off": True, "store_s": 2, "recovery_s": 3, "share": 0.25},
]
BATTERY = {"model": "battery", "store_s": 3600}
SETTINGS = {
    "fleet": {"count": 12, "classes": CLASSES},
    "controller": {"name": "relay", "drop_hz": 0.05, "wait_s": 3, "wait_spread_s": 1},
    "events": [{"kind": "generation", "at_s": 1, "change_mw": -10}],
    "duration_s": 15,
}


@pytest.fixture(scope="module")
def result(run):
    return run(SETTINGS)


def test_totals_are_those_of_the_traces(result):
    table = result.classes.set_index("class")
    label = result.fleet["class"].astype(object).fillna("no class").to_numpy()
    relief_mw, stored, temperature_c = (
        result.loads[name].to_numpy().reshape(-1, 12)
        for name in ("relief_mw", "stored", "temperature_c")
    )
    assert table.index.tolist() == ["=fridge", "battery", "classes.2", "no class"]
    for name, row in table.iterrows():
        own_mwh = relief_mw[:-1, label == name] * 0.1 / 3600
        assert row.given_mwh == pytest.approx(own_mwh.clip(min=0).sum())
        assert row.paid_back_mwh == pytest.approx(-own_mwh.clip(max=0).sum())
    assert (table.given_mwh > 0).all()

    empty_s = (stored[:-2, label == "battery"] < 1e-12).sum(axis=0).mean() * 0.1
    assert table.empty_s["battery"] == pytest.approx(empty_s)
    assert empty_s > 5
    giving = relief_mw[:-1, label == "classes.2"] > 0
    assert table.switchings["classes.2"] == np.diff(giving, axis=0).sum() > 0
    # A cycle of 12.9 s has two switchings.
    assert table.uncontrolled_switchings["=fridge"] == pytest.approx(3 * 2 * 15 / 12.86, abs=3)
    assert np.isnan(temperature_c[:, label != "=fridge"]).all()


@pytest.mark.slow
def test_totals_need_no_traces_and_are_the_same_in_both_engines(run, result):
    other = "array" if result.summary.engine == "simpy" else "simpy"
    untraced = run(SETTINGS | {"record.loads": "none", "engine": other})
    pd.testing.assert_frame_equal(untraced.classes, result.classes, atol=1e-12)


def test_it_is_saved_and_exported(result, tmp_path):
    loaded = Result.load(result.save(tmp_path / "run", report=False))
    pd.testing.assert_frame_equal(loaded.classes, result.classes)
    assert loaded.scenario.fleet.classes == result.scenario.fleet.classes
    assert pd.read_csv(loaded.to_csv(tmp_path / "csv") / "classes.csv")["class"][0] == "'=fridge"


@pytest.mark.parametrize(("charge", "given_mwh", "empty_s"), [(1, 600 / 3600, 0), (0, 0, 600)])
def test_totals_stop_at_the_end_of_the_run(charge, given_mwh, empty_s):
    scenario = Scenario(
        step_s=60,
        events=[{"kind": "signal", "points": [[0, 59.5], [600, 59.5]]}],
        fleet={"count": 1, "capacity_mw": 1, "classes": [BATTERY | {"initial_charge": charge}]},
        controller={"name": "droop", "full_hz": 0.1},
        sensor={"noise_hz": 0},
    )
    totals = simulate(scenario).classes.iloc[0]
    assert (totals.given_mwh, totals.empty_s) == pytest.approx((given_mwh, empty_s))


@pytest.mark.parametrize("engine", ["simpy", "array"])
def test_a_switching_at_the_end_lies_after_the_run(run, result, engine):
    def switchings(duration_s):
        return run(SETTINGS | {"duration_s": duration_s, "engine": engine}).classes.switchings[2]

    loads = result.fleet.load[result.fleet["class"] == "classes.2"]
    switches = result.loads[result.loads.load.isin(loads)]
    first_s = switches.time_s[switches.relief_mw > 0].min()
    assert switchings(first_s) == 0 < switchings(round(first_s + 0.1, 9))


@pytest.mark.parametrize("engine", ["simpy", "array"])
@pytest.mark.parametrize("duration_s", [0.5, 2])
def test_totals_take_in_the_tick_in_which_the_grid_is_lost(monkeypatch, engine, duration_s):
    solve = SwingSolver.run

    def failing(solver, to, injection):
        if to > 4 * INSTANTS_PER_TICK:
            raise SolutionLost("it failed")
        return solve(solver, to, injection)

    monkeypatch.setattr(SwingSolver, "run", failing)
    settings = {
        "fleet": {"count": 4, "capacity_mw": 100, "classes": [BATTERY]},
        "events": [{"kind": "generation", "at_s": 0, "change_mw": -100}],
        "controller": {"name": "droop", "deadband_hz": 0, "full_hz": 0.1},
    }
    result = simulate(
        Scenario.load("two-area", settings | {"engine": engine, "duration_s": duration_s})
    )
    system, totals = result.system, result.classes.iloc[0]
    assert system.time_s.iloc[-1] == 0.4
    assert system.relief_mw.iloc[-1] > 1
    assert totals.given_mwh == pytest.approx(result.loads.relief_mw.clip(0).sum() * 0.1 / 3600)
    assert totals.mean_disutility == pytest.approx(system.disutility.mean())
