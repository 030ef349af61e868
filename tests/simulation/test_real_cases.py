"""Whole runs on real grids, fleets and recordings."""

import numpy as np
import pandas as pd
import pytest

from loadside import InputError, Scenario, read_frequency, simulate

BRITAIN = {"nominal_hz": 50, "base_mva": 29000, "inertia_s": 7.2, "noise_mw": 0}


def test_engines_agree_on_many_units_a_trip_and_a_recording():
    time_s = np.arange(12.0)
    recording = pd.DataFrame({"time_s": time_s, "frequency_hz": 59.97 - 0.1 * np.sin(time_s / 3)})
    units = [
        {"model": "ieeeg1", "rating_mva": 80, "dispatch_mw": 60, "uo": 0.02},
        {"model": "hydro", "rating_mva": 60, "deadband_hz": 0.02},
        {"model": "tgov1", "rating_mva": 40, "dispatch_mw": 5},
        {"model": "response-curve", "time_s": [5], "response_mw": [2]},
    ]
    events = [{"kind": "recording", "file": recording}]
    events += [{"kind": "trip", "at_s": 4.25, "unit": 2, "inertia_s": 3}]
    simpy, array = (
        simulate(Scenario(grid={"governors": units}, events=events, fleet={"count": 9}, engine=e))
        for e in ("simpy", "array")
    )
    assert simpy.summary.duration_s == 11
    assert simpy.summary.nadir_hz > simpy.summary.generator_alone_nadir_hz + 0.1
    pd.testing.assert_frame_equal(simpy.loads, array.loads, rtol=0, atol=1e-9)


def test_loads_start_with_the_right_belief_when_a_recording_starts_off_nominal():
    recording = pd.DataFrame({"time_s": [0, 1, 2, 3], "frequency_hz": [59.9, 59.88, 59.85, 59.86]})
    events = [{"kind": "recording", "file": recording}]
    result = simulate(Scenario(grid={"noise_mw": 0}, sensor={"noise_hz": 0}, events=events))
    estimates = result.loads.query("load == 0").estimate_mw.to_numpy()
    assert estimates[0] == pytest.approx(-7)  # 0.1 Hz of 70 MW/Hz
    np.testing.assert_allclose(estimates[1:], result.system.residual_mw[:-1], atol=1e-6)


@pytest.mark.parametrize("below_hz", [59.7, 59.5])
def test_a_recording_that_trips_a_relay_is_warned_of(below_hz):
    recording = pd.DataFrame({"time_s": range(5), "frequency_hz": [60, 59.8, 59.6, 59.7, 59.8]})
    grid = {"shedding": [{"below_hz": below_hz, "shed_mw": 5}]}
    events = [{"kind": "recording", "file": recording}]
    summary = simulate(Scenario(grid=grid, events=events, fleet={"capacity_mw": 0.1})).summary
    trips = below_hz > 59.6
    assert any("The recording trips" in text for text in summary.warnings) == trips
    assert (summary.best_nadir_hz is None) == trips


def test_the_rts_buses_run_on_the_rts_branches(shared):
    fleet = {"file": shared / "real/fleets/rts_gmlc_bus.csv", "columns": {"max_mw": "MW Load"}}
    scenario = Scenario(
        duration_s=40,
        grid={"base_mva": 8550},
        sensor={"noise_hz": 0},
        events=[{"kind": "generation", "at_s": 1, "change_mw": -400}],
        fleet=fleet | {"flexible_share": 0.1},
        comms={"file": shared / "real/graphs/rts_gmlc_branch.csv"},
    )
    result = simulate(scenario)
    assert result.fleet.max_mw.sum() == pytest.approx(855)
    assert result.graph.has_edge("325", "121")
    assert result.summary.disutility_ratio == pytest.approx(1, abs=0.002)


@pytest.mark.parametrize(
    "name", ["neso_2019-08-09_1s.csv", "elexon_2019-08-09_15s.csv", "pgf_database_mhz_10s.csv"]
)
def test_a_replay_without_loads_gives_the_recording_back(shared, name):
    file = shared / "real/frequency" / name
    events = [{"kind": "recording", "file": file, "start": 60, "end": 360}]
    result = simulate(Scenario(grid=BRITAIN, events=events, controller={"name": "none"}))
    measured = read_frequency(file, nominal_hz=50).table.query("60 <= time_s <= 360")
    replayed = result.system.set_index("time_s").frequency_hz
    np.testing.assert_allclose(replayed[measured.time_s - 60], measured.frequency_hz, atol=1e-6)
    assert replayed.between(
        measured.frequency_hz.min() - 1e-6, measured.frequency_hz.max() + 1e-6
    ).all()


def test_a_replay_across_a_gap_is_refused(shared):
    events = [{"kind": "recording", "file": shared / "real/frequency/rte_2016-03-01_10s_gaps.txt"}]
    with pytest.raises(InputError, match="max_gap_s"):
        simulate(Scenario(grid=BRITAIN, events=events))
