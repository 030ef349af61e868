"""The best possible is a bound."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import toeplitz
from scipy.optimize import linprog

from loadside import Scenario, check, sweep
from loadside.results import baselines
from loadside.results.baselines import Baselines
from loadside.run import summarise_run

ARRAY = {"engine": "array"}
# The last gives all that it has at once, which is as near to the bound as a controller comes.
CONTROLLERS = (
    {"name": "dm-admm"},
    {"name": "supply-curve"},
    {"name": "droop", "deadband_hz": 0, "full_hz": 0.001},
)
NO_BOUND = ["ramp", "series", "recording", "shedding"]


def step(at_s, change_mw):
    return {"kind": "generation", "at_s": at_s, "change_mw": change_mw}


def floor_mhz(settings):
    floor_hz = check(Scenario.load("paper", settings)).dip_floor_hz
    return floor_hz and floor_hz * 1e3


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_no_controller_beats_the_best_possible(random_settings, seed):
    """A run may lose its bound only to a head start, which nothing gives it at a first step."""
    settings = random_settings(seed, controller="none", ticks=200, busy=100, drop=NO_BOUND)
    for controller in CONTROLLERS:
        summary = summarise_run(Scenario(**settings | {"controller": controller}))
        assert summary.nadir_hz <= (summary.best_nadir_hz or np.inf) + 1e-4, controller
        assert summary.zenith_hz >= (summary.best_zenith_hz or 0) - 1e-4, controller
        assert len(settings["events"]) > 1 or "head start" not in " ".join(summary.notes)


def test_a_bound_that_a_run_beats_from_rest_is_shown_with_a_warning(run, monkeypatch):
    monkeypatch.setattr(Baselines, "best_hz", lambda _, side: 60 - side * 0.5)
    summary = run(ARRAY | {"events": [step(1, -20)], "duration_s": 5}, quiet=True).summary
    assert summary.best_nadir_hz == 59.5
    assert "beats the best possible nadir" in " ".join(summary.warnings)


@pytest.mark.parametrize(("trip_s", "bounded"), [(0, False), (0.7, False), (2.6, True), (3, True)])
def test_a_step_after_a_line_trip_has_no_floor(trip_s, bounded):
    events = [{"kind": "line-trip", "at_s": trip_s, "line": "7-8/1"}, step(2.6, -50) | {"bus": 1}]
    advice = check(Scenario.load("two-area", {"events": events, "duration_s": 4}))
    assert (advice.dip_floor_hz is not None) == bounded


def test_a_thermostat_that_is_started_early_takes_more_than_it_offers(run):
    fleet = {"count": 12, "capacity_mw": 76, "down_capacity_mw": 7.6}
    fleet["classes"] = [{"model": "thermostat"}]
    settings = {"fleet": fleet, "events": [step(1, 19)], "controller": "supply-curve"}
    summary = run(settings | {"duration_s": 5}, quiet=True).summary
    assert summary.peak_extra_demand_mw > 7.6
    assert 60 < summary.best_zenith_hz <= summary.zenith_hz


def test_the_floor_allows_for_devices_and_meters():
    assert floor_mhz({}) == pytest.approx(59.7, abs=0.05)
    slow = {"fleet.classes": [{"dead_time_s": 0.2, "lag_s": 0.5}]}
    assert floor_mhz(slow) == pytest.approx(233, abs=0.5)
    late = floor_mhz({"sensor.delay_s": 0.2})
    assert late == pytest.approx(floor_mhz({"fleet.classes": [{"dead_time_s": 0.2}]}), abs=0.01)
    assert late == pytest.approx(3 * 59.7, rel=0.02)
    # At 20 MW/s, three ticks lack 5, 4 and 2 MW, and the inertia gives 3 mHz for each MW.
    ramping = {"fleet.classes": [{"ramp_s": 3}], "events": [step(5, -5)]}
    assert floor_mhz(ramping) == pytest.approx(3 * (5 + 4 + 2), rel=0.03)


@pytest.mark.parametrize(
    ("events", "first_move", "tightness"),
    [([step(1, -30)], 11, 1e-4), ([step(1, -10), step(9, -20)], 0, 0.15)],
)
def test_a_small_fleet_against_a_linear_programme(run, events, first_move, tightness):
    def alone_hz(events):
        settings = ARRAY | {"duration_s": 15, "controller": "none", "events": events}
        return run(settings, quiet=True).system.frequency_hz.to_numpy() - 60

    pulse_hz = np.diff(alone_hz([step(0, 1)]), prepend=0)
    lift = toeplitz(pulse_hz, np.zeros(151))[:, first_move:]
    moves = lift.shape[1]
    least = linprog(
        np.append(np.zeros(moves), 1),
        A_ub=np.column_stack([-lift, -np.ones(151)]),
        b_ub=alone_hz(events),
        bounds=[(0, 15)] * moves + [(0, None)],
    )
    floor_hz = floor_mhz({"events": events, "fleet.capacity_mw": 15, "duration_s": 15}) / 1e3
    assert (1 - tightness) * least.fun <= floor_hz <= least.fun + 1e-6


@pytest.mark.parametrize(
    "settings",
    [
        {"events": [{"kind": "ramp", "at_s": 5, "duration_s": 10, "change_mw": -20}]},
        {"events": [step(5, 10), step(30, -20)]},
        {"events": [step(5, -1), step(7, -20)]},
        {"grid.shedding": [{"below_hz": 59.95, "shed_mw": 5}]},
    ],
)
def test_where_no_bound_is_known_there_is_none(settings):
    assert floor_mhz(settings) is None


def test_a_controller_that_holds_frequency_high_has_no_best(run):
    early = {"name": "dm-admm", "rho": 0.0025, "initial_dual": -0.3}
    summary = run(ARRAY | {"controller": early, "events": [step(0.1, -20)]}, quiet=True).summary
    assert summary.nadir_hz > 59.95
    assert summary.best_nadir_hz is None
    assert "head start" in " ".join(summary.notes)


@pytest.mark.parametrize(("events", "capacity_mw"), [([step(5, -1), step(25, -1)], 2), ([], 7)])
def test_capacity_is_what_is_plugged_in_at_the_worst_event(events, capacity_mw):
    cars = pd.DataFrame({"max_mw": [4, 3, 2], "arrive_s": [0, 2, 20], "leave_s": [10, 15, 50]})
    assert check(Scenario(fleet={"file": cars}, events=events)).capacity_mw == capacity_mw


@pytest.mark.parametrize(("noise_mw", "plays"), [(0, 1), (1, 3)])
def test_a_sweep_plays_the_generator_alone_once_unless_it_has_noise(
    in_process, monkeypatch, noise_mw, plays
):
    scenario = Scenario.load("two-area", {"duration_s": 3, "grid.noise_mw": noise_mw})
    alone = [summarise_run(Scenario.load(scenario, {"seed": seed})) for seed in range(3)]
    started, start = [], baselines.KnownReliefRun
    monkeypatch.setattr(baselines, "KnownReliefRun", lambda *a: started.append(a) or start(*a))
    runs = sweep(scenario, seeds=3)
    assert len(started) == plays
    assert list(runs.generator_alone_nadir_hz) == [one.generator_alone_nadir_hz for one in alone]
