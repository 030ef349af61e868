"""Limits on a network, against simulation."""

import pytest

from loadside import Scenario, check, simulate
from loadside.agents.controllers.builtin import CONTROLLERS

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


def test_a_low_pass_raises_the_limit_sixfold_and_one_bus_lowers_it():
    filtered = assert_limit_is_within_a_tenth({})
    bare = assert_limit_is_within_a_tenth({"sensor.filter_s": 0})
    assert filtered / bare == pytest.approx(6.05, rel=0.1)  # its gain at z = −1 is tanh(1/6)
    assert assert_limit_is_within_a_tenth({"fleet.bus": 8}) < filtered / 2


def test_the_limit_is_that_after_a_line_trips():
    at_the_weak_bus = {"fleet.bus": 8, "events": [*NUDGED["events"], LINE_TRIP]}
    whole = check(Scenario.load("two-area", NUDGED | {"fleet.bus": 8})).largest_stable_gain
    assert assert_limit_is_within_a_tenth(at_the_weak_bus) < 0.9 * whole


def test_a_case_with_more_buses_than_zones():
    assert_limit_is_within_a_tenth({"grid": bundled("npcc", "npcc_full")})


@pytest.mark.parametrize("name", sorted(CONTROLLERS.keys() - {"relay"}))
def test_auto_is_stable_on_two_areas(name):
    assert check(Scenario.load("two-area", {"controller": {"name": name}})).stable


def test_a_chattering_run_says_so():
    scenario = Scenario.load("two-area", {"sensor.filter_s": 0, "duration_s": 3})
    (warning,) = (text for text in check(scenario).warnings if "chatters" in text)
    assert "sensor.filter_s" in warning
    assert warning in simulate(scenario).summary.warnings


def test_with_andes_it_says_that_it_judges_the_swing_network():
    grid, brief = bundled("kundur", "kundur_full"), {"duration_s": 0.2, "events": []}
    swing, exact = (
        check(Scenario.load("two-area", brief | {"grid": grid | {"solver": solver}}))
        for solver in ("swing", "andes")
    )
    assert exact.largest_stable_gain == swing.largest_stable_gain
    assert "swing network" in exact.notes[-1]
    assert exact.stable is True

    # ANDES itself chatters from 0.6 of this limit.
    near = brief | {exact.gain_key: 0.7 * exact.largest_stable_gain}
    assert check(Scenario.load("two-area", near | {"grid": grid})).stable is True
    doubted = check(Scenario.load("two-area", near | {"grid": grid | {"solver": "andes"}}))
    assert doubted.stable is None
    assert "voltages" in " ".join(doubted.notes)


def test_a_network_with_no_flexible_load_is_judged_by_itself():
    assert check(Scenario.load("two-area", {"fleet.capacity_mw": 0})).stable
