"""Advice before a run, against the closed form and against simulation."""

import json

import numpy as np
import pytest

from loadside import Controller, Scenario, check
from loadside.agents.controllers.builtin import CONTROLLERS

# Bounds so wide that none is ever active.
FREE = {"fleet.capacity_mw": 1e9, "fleet.down_capacity_mw": 1e9, "record.loads": "none"}


def advise(settings=None):
    return check(Scenario.load("paper", settings))


def test_the_papers_scenario_is_stable_up_to_the_closed_form(reference):
    advice = advise({"fleet.file": reference / "fleet.csv"})
    q, rho = (
        np.loadtxt(reference / "fleet.csv", delimiter=",", skiprows=1)[:, 3],
        advice.largest_stable_gain,
    )
    assert (advice.stable, advice.warnings) == (True, [])
    assert (rho / (q + rho)).sum() == pytest.approx(2 / 3, rel=0.01)
    assert advice.theorem_bound == pytest.approx(8.4e-4, abs=1e-5)
    assert advice.dip_floor_hz == pytest.approx(0.0597, abs=1e-4)
    assert advice.worst_shortfall_mw == pytest.approx(30)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"sensor.delay_s": 0.3},
        {"sensor.filter_s": 0.3},
        {"fleet.classes": [{"dead_time_s": 0.2, "lag_s": 0.5}]},
        {"fleet.classes": [{"lag_s": 1}, {"dead_time_s": 0.4}, {}]},
        {"comms.delay_s": 0.3, "sensor.delay_s": 0.1},
        {"estimator.inertia_s": 7, "grid.agc": {}},
        {"controller": {"name": "pj-admm"}},
        {"controller": {"name": "dual"}},
        {"controller": {"name": "olc"}, "sensor.delay_s": 0.2},
    ],
    ids=str,
)
def test_the_limit_is_within_five_percent_of_the_simulated_one(run, settings):
    advice = advise(FREE | settings)
    kick = {"events": [{"kind": "generation", "at_s": 0, "change_mw": -1}], "duration_s": 60}

    def growth(share):
        gain = {advice.gain_key: share * advice.largest_stable_gain}
        moves = run(FREE | settings | kick | gain, quiet=True).system.relief_mw.diff().abs()
        return moves[500:].max() / moves[:100].max()

    assert growth(0.95) < 0.9
    assert growth(1.05) > 1.1


def test_check_and_run_both_call_the_papers_rho_unstable_with_1000_loads(run, command):
    code, out, _ = command("check", "paper", "--set", "fleet.count=1000", "--json")
    advice = json.loads(out)
    assert (code, advice["stable"]) == (0, False)
    assert f"use {advice['advised_gain']:.3g}" in advice["warnings"][0]
    assert advice["warnings"][0] in run({"fleet.count": 1000}).summary.warnings
    assert advise({"fleet.count": 1000, "controller.rho": advice["advised_gain"]}).stable
    assert "NO" in command("check", "paper", "--set", "fleet.count=1000")[1]


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(CONTROLLERS.keys() - {"relay", "droop", "curve"}))
def test_auto_gains_are_stable_whatever_the_size_and_delays(name):
    slow = [{}, {"sensor.delay_s": 1}, {"fleet.classes": [{"lag_s": 3}]}, {"comms.delay_s": 0.5}]
    for count, late in zip((1, 5000, 30, 30), slow, strict=True):
        settings = {"controller": {"name": name}, "fleet.count": count, "duration_s": 1}
        assert advise(settings | late).stable, (count, late)


def test_droop_is_judged_beyond_its_dead_band_and_a_relay_is_not_guessed_at():
    assert advise({"controller": {"name": "droop"}}).stable
    assert advise({"controller": {"name": "droop", "full_hz": 0.1}}).stable is False
    relay = advise({"controller.name": "relay"})
    assert relay.stable is None
    assert "cannot be judged" in str(relay)


def test_a_users_controller_is_judged_too():
    class Proportional(Controller):
        mw_per_hz: float

        def update(self, load, mean):
            return -self.mw_per_hz * load.deviation_hz

    # A MW moves frequency 3 mHz in a tick, so 100 loads are stable up to 2/0.3 MW/Hz each.
    assert [advise({"controller": Proportional(mw_per_hz=g)}).stable for g in (6.4, 7)] == [
        True,
        False,
    ]


def test_capacity_counts_only_the_loads_present():
    away = {"events.2": {"kind": "leave", "at_s": 60, "share": 0.7}}
    assert "beyond the fleet's capacity" in advise(away).warnings[0]


def test_a_surplus_is_told_as_its_mirror_image_is():
    def checked(change_mw):
        event = {"kind": "generation", "at_s": 1, "change_mw": change_mw}
        fleet = {"count": 3, "down_capacity_mw": 60}
        return check(Scenario(duration_s=10, fleet=fleet, events=[event]))

    loss, gain = checked(-20), checked(20)
    assert gain.worst_surplus_mw == pytest.approx(loss.worst_shortfall_mw)
    assert gain.rise_floor_hz == pytest.approx(loss.dip_floor_hz)
    assert "Floor on the rise" in str(gain)
    assert "surplus" not in str(loss)
    assert "shortfall" not in str(gain)


def test_a_surplus_is_set_beside_what_the_loads_can_absorb():
    advice = advise({"events.0.change_mw": 15, "fleet.down_capacity_mw": 10})
    assert (advice.capacity_mw, advice.down_capacity_mw) == pytest.approx((60, 10))
    assert "Capacity to absorb        10 MW\nWorst surplus             15 MW" in str(advice)
