"""Limits on a network, against simulation."""

import numpy as np
import pytest

from loadside import Scenario, Simulation, check, simulate
from loadside.agents.controllers.builtin import CONTROLLERS
from loadside.grid.interface import SampledGrid
from loadside.stability.plants import reduced

# A nudge, and bounds so wide that none is ever active.
NUDGED = {
    "events": [{"kind": "generation", "at_s": 0, "change_mw": -1e-3}],
    "fleet": {"count": 40, "capacity_mw": 1e9, "down_capacity_mw": 1e9},
    "sensor.noise_hz": 0,
    "grid.noise_mw": 0,
    "duration_s": 15,
    "engine": "simpy",
    "record.loads": "none",
}
LINE_TRIP = {"kind": "line-trip", "at_s": 0.5, "line": "8-9/1"}


def assert_limit_is_within_a_tenth(settings):
    advice = check(Scenario.load("two-area", NUDGED | settings))

    def growth(share):
        gain = {advice.gain_key: share * advice.largest_stable_gain}
        moved_mw = simulate(Scenario.load("two-area", NUDGED | settings | gain)).system.moved_mw
        return moved_mw[-30:].max() / moved_mw[20:50].max()

    assert growth(0.9) < 1 < growth(1.1)
    return advice.largest_stable_gain


def bundled(name, dynamics):
    pytest.importorskip("andes")
    return {"case": f"andes:{name}/{name}.raw", "dynamics": f"andes:{name}/{dynamics}.dyr"}


@pytest.mark.slow
def test_a_low_pass_raises_the_limit_sixfold_and_one_bus_lowers_it():
    filtered = assert_limit_is_within_a_tenth({})
    bare = assert_limit_is_within_a_tenth({"sensor.filter_s": 0})
    assert filtered / bare == pytest.approx(6.05, rel=0.1)  # its gain at z = −1 is tanh(1/6)
    assert assert_limit_is_within_a_tenth({"fleet.bus": 8}) < filtered / 2


def test_the_limit_is_that_after_a_line_trips():
    at_the_weak_bus = {"fleet.bus": 8, "events": [*NUDGED["events"], LINE_TRIP]}
    whole = check(Scenario.load("two-area", NUDGED | {"fleet.bus": 8})).largest_stable_gain
    assert assert_limit_is_within_a_tenth(at_the_weak_bus) < 0.9 * whole


@pytest.mark.slow
def test_a_case_with_more_buses_than_zones():
    assert_limit_is_within_a_tenth({"grid": bundled("npcc", "npcc_full")})


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(CONTROLLERS.keys() - {"relay"}))
def test_auto_is_stable_on_two_areas(name):
    assert check(Scenario.load("two-area", {"controller": {"name": name}})).stable


@pytest.mark.slow
def test_a_chattering_run_says_so():
    scenario = Scenario.load(
        "two-area", {"sensor.filter_s": 0, "controller.rho": 0.01, "duration_s": 3}
    )
    (warning,) = (text for text in check(scenario).warnings if "chatters" in text)
    assert "sensor.filter_s" in warning
    assert warning in simulate(scenario).summary.warnings


def test_under_linear_and_andes_the_limit_is_that_of_the_full_models():
    """ANDES in the loop has a limit of 0.252 on the loop gain, and the swing network 0.44."""
    grid, brief = bundled("kundur", "kundur_full"), {"duration_s": 0.2, "events": []}
    swing, linear, andes = (
        check(Scenario.load("two-area", brief | {"grid": grid | {"solver": solver}}))
        for solver in ("swing", "linear", "andes")
    )
    assert andes.largest_stable_gain == linear.largest_stable_gain
    assert andes.largest_stable_gain / swing.largest_stable_gain == pytest.approx(0.57, abs=0.02)

    def verdict(share):
        gain = {andes.gain_key: share * andes.largest_stable_gain}
        return check(Scenario.load("two-area", brief | gain | {"grid": grid | {"solver": "andes"}}))

    assert (verdict(0.9).stable, verdict(1.1).stable) == (True, False)


@pytest.mark.slow
def test_a_drift_of_the_case_is_named_and_not_blamed_on_the_loads():
    grid = bundled("npcc", "npcc_full") | {"solver": "linear"}
    settings = NUDGED | {"grid": grid, "fleet": {"count": 8, "bus": 78}, "duration_s": 0.2}
    advice = check(Scenario.load("two-area", settings | {"controller.rho": 1e-4}))
    assert advice.stable is True
    (note,) = (note for note in advice.notes if "Without the loads" in note)
    assert "a drift, mostly in" in note
    assert "IEEEX1" in note
    assert "doubles every 61.7 s" in note


def test_a_reduced_model_has_the_response_and_the_slow_modes_of_the_whole():
    rng = np.random.default_rng(0)
    values = np.r_[1.002, 1.0, 0.999, rng.uniform(-0.5, 0.95, 197)]
    basis = np.eye(200) + rng.normal(0, 0.03, (200, 200))
    a = basis * values @ np.linalg.inv(basis)
    b, c, none = rng.normal(size=(200, 2)), rng.normal(size=(2, 200)), np.zeros((2, 2))
    whole = SampledGrid(from_s=0, a=a, b=b, c=c, d=none, jump=none, centre=c[0])
    small = reduced(whole, 0.1)
    assert len(small.a) < 40
    assert np.sort(np.linalg.eigvals(small.a).real)[-3:] == pytest.approx([0.999, 1, 1.002])
    for rad, error in {1e-4: 2e-3, 0.3: 0.2, 3: 0.2}.items():  # the steady gain is exact
        z = np.exp(1j * rad)
        exact, near = (
            m.c @ np.linalg.solve(z * np.eye(len(m.a)) - m.a, m.b) + m.d for m in (whole, small)
        )
        assert abs(near - exact).max() < error


def test_a_network_with_no_flexible_load_is_judged_by_itself():
    assert check(Scenario.load("two-area", {"fleet.capacity_mw": 0})).stable


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dm-admm", "supply-curve", "olc"])
def test_auto_is_lowered_only_where_its_formula_is_too_near_the_limit(name):
    settings = NUDGED | {"controller": {"name": name}}
    usual = check(Scenario.load("two-area", settings))
    assert not any("lowers" in note for note in usual.notes)
    lowered = 0
    for place in ({"fleet.bus": 7}, {"fleet.bus": 8}, {"sensor.filter_s": 0}):
        advice = check(Scenario.load("two-area", settings | place))
        share = advice.gain / advice.largest_stable_gain
        assert share <= 0.8
        if any('"auto" lowers' in note for note in advice.notes):
            lowered += 1
            assert 0.66 < share <= 0.7
            assert advice.advised_gain == advice.gain
        else:
            assert advice.gain == usual.gain or "fleet.bus" not in place
    assert lowered


def test_a_run_with_a_lowered_gain_comes_to_rest():
    scenario = Scenario.load("two-area", NUDGED | {"sensor.filter_s": 0})
    result = simulate(scenario)
    assert result.summary.controller["rho"] == check(scenario).gain
    assert result.system.moved_mw[-30:].max() < result.system.moved_mw[20:50].max() / 3


def test_a_live_trip_leaves_the_gain_as_it_was_and_the_result_repeats():
    scenario = Scenario.load("two-area", NUDGED | {"fleet.bus": 8, "sensor.filter_s": 0})
    planned = Scenario.load(scenario, {"events.1": LINE_TRIP})
    assert check(planned).gain < check(scenario).gain
    simulation = Simulation(Scenario.load(scenario, {"duration_s": 2}))
    simulation.run(0.3)
    simulation.apply(LINE_TRIP)
    simulation.run()
    result = simulation.result()
    assert result.scenario.controller.rho == check(scenario).gain
    assert simulate(result.scenario).system.equals(result.system)
