"""Whole runs on networks, through the public doors."""

import sys

import numpy as np
import pandas as pd
import pytest

from loadside import Result, Scenario, Simulation, simulate, sweep
from loadside.grid.network.case import open_case

KUNDUR = {"case": "andes:kundur/kundur.raw", "dynamics": "andes:kundur/kundur_full.dyr"}


def under_andes(overrides=None):
    pytest.importorskip("andes")
    changes = {"grid": KUNDUR | {"solver": "andes"}, "events.0.bus": 8, "fleet.count": 20}
    return Scenario.load("two-area", changes | {"duration_s": 2} | (overrides or {}))


@pytest.fixture(scope="module")
def result():
    return simulate(Scenario.load("two-area", {"engine": "simpy"}))


def test_two_area_runs_with_no_warning_and_the_fleet_halves_the_dip(result):
    summary = result.summary
    assert summary.warnings == []
    assert 60 - summary.nadir_hz < (60 - summary.generator_alone_nadir_hz) / 2


def test_the_tables_give_each_bus_line_and_load_its_place(result):
    buses, lines = result.buses.query("time_s == 1.1"), result.lines.query("time_s == 40")
    assert buses.bus.tolist() == list(range(1, 12))
    assert buses.query("area == 1").bus.tolist() == [1, 2, 5, 6, 7]
    assert buses.set_index("bus").frequency_hz.idxmin() == 9
    ties = lines.query("tie")
    assert ties[["line", "from_bus", "to_bus"]].values.tolist() == [
        ["7-8/1", 7, 8],
        ["7-8/2", 7, 8],
    ]
    west_mw = result.fleet.query("bus == 7").final_relief_mw.sum()
    assert ties.change_mw.sum() == pytest.approx(west_mw, abs=1.5)


def test_the_tables_are_thinned_saved_and_exported(two_area, tmp_path):
    whole, thin = (
        simulate(two_area({"duration_s": 3, "fleet.count": 5, "record.every_s": every_s}))
        for every_s in (None, 1)
    )
    opened = Result.load(thin.save(tmp_path / "run", report=False))
    for name in ("buses", "lines"):
        expected = getattr(whole, name).query("time_s % 1 == 0").reset_index(drop=True)
        pd.testing.assert_frame_equal(getattr(opened, name), expected)
    assert len(pd.read_csv(opened.to_csv(tmp_path / "csv") / "lines.csv")) == 4 * 12
    assert simulate(opened.scenario).system.equals(thin.system)


def test_a_grid_of_one_frequency_has_no_buses(run):
    result = run({"duration_s": 1})
    assert result.buses is result.lines is None
    assert "bus" not in result.fleet


@pytest.mark.slow
def test_one_stiff_bus_gives_the_paper_s_run(run):
    machine = {"bus": 1, "rating_mva": 200, "dispatch_mw": 100, "inertia_s": 5, "damping_pu": 1}
    grid = {"buses": [{"name": 1}], "machines": [machine | {"governor": {}}], "noise_mw": 0.4}
    changes = {"duration_s": 30, "engine": "simpy", "fleet.count": 30}
    one = run(changes)
    network = run(changes | {"grid": grid | {"meter": "rotors"}, "sensor.filter_s": 0})
    pd.testing.assert_frame_equal(network.system, one.system, rtol=0, atol=1e-9)
    pd.testing.assert_frame_equal(network.loads, one.loads, rtol=0, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["swing", "linear", "andes"])
def test_the_engines_agree(solver):
    changes = {"fleet.count": 20, "duration_s": 2, "sensor.delay_s": 0.1, "grid.noise_mw": 1}
    scenario = Scenario.load("two-area", changes)
    if solver != "swing":
        scenario = under_andes(changes | {"grid.solver": solver})
    one, other = (simulate(Scenario.load(scenario, {"engine": e})) for e in ("simpy", "array"))
    assert one.system.relief_mw.max() > 50
    for name in ("system", "loads", "buses", "lines"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), rtol=0, atol=1e-9)


def test_loads_on_their_own_clocks_cover_the_loss(two_area):
    clocks = {"clock.phase_s": 0.1, "clock.jitter_s": 0.01, "fleet.count": 8, "duration_s": 15}
    result = simulate(two_area(clocks))
    assert result.system.relief_mw.iloc[-1] == pytest.approx(100, abs=3)
    assert result.summary.nadir_hz > 59.9


def test_a_live_trip_is_a_planned_one(two_area):
    trip = {"kind": "line-trip", "line": "7-8/1"}
    changes = {"duration_s": 3, "fleet.count": 5, "engine": "simpy"}
    live = Simulation(two_area(changes))
    live.run(until_s=2)
    live.apply(trip)
    live.run()
    at_s = live.result().settings["events"][-1]["at_s"]
    planned = simulate(two_area(changes | {"events.1": trip | {"at_s": at_s}}))
    pd.testing.assert_frame_equal(live.result().lines, planned.lines, rtol=0, atol=1e-9)


@pytest.mark.slow
def test_with_no_control_andes_runs_once_and_gives_no_best_possible(monkeypatch):
    from loadside.grid.network.case import Case

    borrowed, borrow = [], Case.borrow
    monkeypatch.setattr(Case, "borrow", lambda case: borrowed.append(1) or borrow(case))
    idle = simulate(under_andes({"controller": "none"}))
    assert len(borrowed) == 1
    acting = simulate(under_andes())
    assert np.array_equal(acting.system.generator_alone_hz, idle.system.frequency_hz)
    assert acting.summary.best_nadir_hz is None


@pytest.mark.slow
def test_a_run_that_loses_its_solution_is_kept_up_to_there():
    before = simulate(under_andes({"controller": "none", "duration_s": 1.2}))
    ramp = {"kind": "ramp", "at_s": 0, "change_mw": -1500, "duration_s": 1, "bus": 8}
    result = simulate(under_andes({"controller": "none", "events": [ramp]}))
    end_s = result.system.time_s.iloc[-1]
    assert 0 < end_s == result.summary.duration_s == result.buses.time_s.iloc[-1] < 1
    assert any(
        f"ends early, at {end_s:g} s" in w and "no solution" in w for w in result.summary.warnings
    )
    after = simulate(under_andes({"controller": "none", "duration_s": 1.2}))
    assert after.buses.equals(before.buses)


@pytest.mark.slow
def test_a_fleet_may_save_a_grid_that_alone_has_no_solution():
    ramp = {"kind": "ramp", "at_s": 0, "change_mw": -230, "duration_s": 2, "bus": 8}
    result = simulate(under_andes({"fleet.capacity_mw": 400, "events": [ramp]}))
    assert result.summary.duration_s == 2
    assert result.summary.generator_alone_nadir_hz is None
    assert np.isnan(result.system.generator_alone_hz.iloc[-1])
    assert any("generator alone has no nadir" in note for note in result.summary.notes)
    assert "Nadir" in str(result)


@pytest.mark.slow
@pytest.mark.usefixtures("draft_figures")
def test_a_saved_run_carries_its_case_and_reports_without_andes(tmp_path, monkeypatch):
    result = simulate(under_andes({"duration_s": 1.2}))
    folder = result.save(tmp_path / "run", report=False)
    assert simulate(folder).buses.equals(result.buses)
    for name in [name for name in sys.modules if name.partition(".")[0] == "andes"]:
        monkeypatch.setitem(sys.modules, name, None)
    open_case.cache_clear()
    run = Result.load(folder)
    assert run.scenario.grid.solver == "andes"
    run.save(tmp_path / "again")
    assert len(run.buses) == 130
    assert "<img" in (tmp_path / "again/report.html").read_text(encoding="utf-8")
    assert (tmp_path / "again/inputs/grid.dynamics/kundur_full.dyr").exists()


@pytest.mark.slow
def test_a_sweep_varies_the_solver():
    scenario = under_andes({"duration_s": 1.5})
    runs = sweep(scenario, {"grid.solver": ["swing", "andes"]}, seeds=2, workers=1)
    assert runs.nadir_hz.nunique() == 4
    assert (60 - runs.nadir_hz).to_numpy() == pytest.approx(60 - runs.nadir_hz[0], rel=0.2)
