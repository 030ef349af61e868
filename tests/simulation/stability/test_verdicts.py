"""If `check` says stable, the noise-free run comes to rest. Where it cannot know, it says why."""

import re
import runpy
from collections import Counter
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from loadside import Controller, Scenario, check, simulate
from loadside.agents.controllers.base import traits_of
from loadside.agents.controllers.builtin import CONTROLLERS
from loadside.planning import assemble
from loadside.stability.verdict import Stability

OUTCOMES = runpy.run_path(str(Path(__file__).with_name("outcomes.py")))
oscillates, ever_oscillates = OUTCOMES["oscillates"], OUTCOMES["ever_oscillates"]
near_the_limit = OUTCOMES["near_the_limit"]

SMALL = {
    "sensor.noise_hz": 0,
    "grid.noise_mw": 0,
    "fleet.count": 10,
    "controller": {"name": "dm-admm"},
    "events": [{"kind": "generation", "at_s": 1, "change_mw": -20}],
    "duration_s": 40,
    "engine": "simpy",  # quicker than compiling each controller
    "record.loads": "none",
}


def small(settings=None):
    return Scenario.load("paper", SMALL | (settings or {}))


def swings(scenario):
    return oscillates(simulate(scenario).system)


def by_model(scenario):
    return check(scenario, trials=False)


def caveat(advice):
    assert advice.stable is None
    return next(note for note in advice.notes if note.startswith("Stability cannot be judged"))


@pytest.mark.slow
def test_no_random_run_that_is_called_stable_oscillates(random_settings):
    found = Counter()
    for seed in range(80):
        settings = random_settings(seed, ticks=800, busy=100, drop=["network"])
        if settings["controller"]["name"] != "relay":
            scenario = near_the_limit(settings)
            stable, oscillated = check(scenario).stable, ever_oscillates(scenario, times=8)
            assert not (stable and oscillated), seed
            found[stable, oscillated] += 1
    assert found[None, False] < found.total() / 10
    assert found[False, True] + found[None, True] >= 5  # so the judge can see an oscillation


def test_the_judge_sees_slow_and_irregular_swings_but_no_drift():
    time = np.linspace(0, 1, 4000)
    spikes = np.isin(np.arange(4000), [1500, 2900]).astype(float)
    slow, fading, drift = np.sin(16 * time), np.sin(99 * time) * np.exp(-9 * time), 1 - time**2
    assert not any(map(OUTCOMES["lasting_swing"], (slow, spikes)))
    sizes = [OUTCOMES["lasting_reversal"](trace) for trace in (slow, spikes, fading, drift)]
    assert min(sizes[:2]) >= 1
    assert sizes[2:] == [0, 0]


def test_a_trip_that_takes_inertia_lowers_the_limit():
    units = [{"rating_mva": 140}, {"name": "big", "rating_mva": 60, "dispatch_mw": 10}]
    trip = {"kind": "trip", "at_s": 10, "unit": "big", "inertia_s": 6}
    settings = {"grid.governors": units, "events": [trip], "sensor.noise_hz": 0, "duration_s": 20}
    advice = check(
        scenario := Scenario.load("paper", settings | {"grid.noise_mw": 0, "engine": "simpy"})
    )
    assert advice.stable is False
    assert advice.largest_stable_gain == pytest.approx(0.0021, abs=5e-5)
    assert "unstable after the trip at 10 s" in advice.warnings[-1]
    assert swings(scenario)
    assert check(Scenario.load("paper", settings | {"duration_s": 9})).stable


@pytest.mark.parametrize("side", [1, -1])
def test_a_fleet_is_judged_on_its_steeper_side(side):
    up_mw, down_mw = (15, 60)[::side]
    scenario = small(
        {
            "events.0.change_mw": 30 * side,
            "fleet.capacity_mw": up_mw,
            "fleet.down_capacity_mw": down_mw,
            "sensor.delay_s": 0.5,
            "controller": {"name": "droop"},
        }
    )
    advice = check(scenario)
    assert advice.stable is False
    assert ("under a surplus" if side == 1 else "under a shortfall") in advice.warnings[-1]
    assert swings(scenario)
    assert "the other sign" in advice.notes[-1]
    assert not swings(Scenario.load(scenario, {"events.0.change_mw": -5 * side}))


def test_only_the_loads_that_are_there_count():
    away = [*SMALL["events"], {"kind": "leave", "at_s": 0, "share": 0.5}]
    settings = {"controller.rho": 1.5 * check(small()).largest_stable_gain, "events": away}
    settings["fleet.capacity_mw"] = 600
    assert check(small(settings)).stable
    assert not swings(small(settings))
    back = small(settings | {"events": [*away, {"kind": "join", "at_s": 10}]})
    assert "unstable after the event at 10 s" in check(back).warnings[0]
    assert swings(back)
    at_first = small(settings | {"events": [away[0], away[1] | {"at_s": 10}]})
    assert "unstable until 10 s," in check(at_first).warnings[0]
    assert not swings(at_first)


def test_cutting_slow_links_can_unsettle_the_loop():
    settings = {"comms.delay_s": 0.1, "fleet.capacity_mw": 600}
    settings["controller.rho"] = 0.8 * check(small(settings)).largest_stable_gain
    cut = small(settings | {"events": [*SMALL["events"], {"kind": "cut", "at_s": 5, "share": 1}]})
    assert (check(small(settings)).stable, swings(small(settings))) == (True, False)
    assert (check(cut).stable, swings(cut)) == (False, True)


class Eager(Controller):
    """Goes beyond its neighbours' mean, by a factor."""

    sends = ("dual",)
    eagerness: float

    def update(self, load, mean):
        load.dual += self.eagerness * (mean.dual - load.dual) + 0.01 * load.estimate_mw
        return load.prox(load.dual)


@pytest.mark.parametrize(("eagerness", "stable"), [(1.4, True), (1.6, False)])
def test_neighbours_swing_against_each_other_past_the_lines_least_eigenvalue(eagerness, stable):
    # With μ = −1/3, a difference is multiplied by 1 − 4/3 × eagerness at each tick.
    scenario = small({"controller": Eager(eagerness=eagerness), "sensor.noise_hz": 1e-9})
    advice = check(scenario)
    assert (advice.stable, swings(scenario)) == (stable, not stable)
    assert stable or "Neighbours swing" in advice.warnings[-1]


@pytest.mark.parametrize("kind", [k for k in CONTROLLERS.values() if traits_of(k()).integrates])
@pytest.mark.parametrize("delay_s", [0, 0.1, 0.4])
def test_the_rules_that_are_not_searched_for_such_swings_have_none(kind, delay_s):
    (point,) = Stability(
        assemble(small({"controller": kind(), "comms.delay_s": delay_s}))
    ).loop.points
    assert point.subfleets[0].disagreement_modes(half_spread=0.999).stable


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"fleet.classes": [{"on_off": True}]}, "switch on and off"),
        ({"fleet.classes": [{"store_s": 1, "recovery_s": 1}]}, "stores can run out"),
        ({"controller": {"name": "olc"}, "sensor.resolution_hz": 0.05}, "meters round"),
        ({"controller": {"name": "dgp"}, "comms.every": 5, "events.0.change_mw": -45}, "jolts"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_jumps_is_not_called_stable(settings, reason):
    assert reason in caveat(by_model(small(settings)))
    assert "trial run without noise" in caveat(check(small(settings | {"engine": "auto"})))
    assert swings(small(settings))


SLOW_AND_BATTERY = [{"dead_time_s": 0.6}, {"model": "battery", "store_s": 2}]


@pytest.mark.parametrize(
    ("settings", "gain_share", "reason"),
    [
        ({"fleet.classes": SLOW_AND_BATTERY}, 0.9, "stores outlast the run"),
        (
            {"fleet.count": 3, "clock.period_spread": 0.1, "controller": "supply-curve"},
            0.75,
            "into step",
        ),
    ],
    ids=["batteries run out", "clocks drift into step"],
)
def test_a_loop_that_the_run_turns_into_another_is_not_called_stable(settings, gain_share, reason):
    advice = check(small(settings))
    scenario = small(settings | {advice.gain_key: gain_share * advice.largest_stable_gain})
    assert reason in caveat(by_model(scenario))
    assert swings(scenario)


@pytest.mark.parametrize(
    "settings",
    [
        {"sensor.resolution_hz": 0.005, "sensor.delay_s": 0.2},
        {"comms.quantum": {"estimate_mw": 0.1}, "comms.delay_s": 0.1},
    ],
    ids=["an integrator rests within a step", "rounded messages"],
)
def test_a_jump_that_cannot_keep_a_run_moving_is_no_caveat(settings):
    assert by_model(small(settings)).stable is True
    assert not swings(small(settings))


def test_steep_droop_keeps_slow_loads_on_their_ramps():
    fleet = {"count": 3, "capacity_mw": 66, "classes": [{"ramp_s": 8.4}]}
    grid = {"grid.inertia_s": 5.9, "grid.governors": [{"rating_mva": 140}]}
    settings = {"controller": {"name": "droop"}, "step_s": 0.5, "duration_s": 300}
    scenario = small(settings | grid | {"fleet": fleet, "events.0.change_mw": -10.4})
    assert "ramp limits" in caveat(by_model(scenario))
    assert swings(scenario)


def test_a_dual_that_outruns_slow_ramps_is_not_called_stable():
    """As a lag, the ramp only makes the swing fade slowly. The real one keeps it going."""
    slow = {"fleet.classes": [{"ramp_s": 200}], "duration_s": 400}
    scenario = small(slow | {"controller.rho": 0.025})
    assert "ramp limits" in caveat(by_model(scenario))
    assert np.ptp(simulate(scenario).system.query("time_s > 300").relief_mw) > 5
    assert by_model(small(slow)).stable  # "auto" allows for the ramp


@pytest.mark.parametrize("controller", [{"name": "none"}, {"name": "dm-admm", "rho": 1e-6}])
def test_a_grid_that_swings_by_itself_is_not_blamed_on_the_loads(controller):
    scenario = small({"controller": controller, "grid.agc": {"time_s": 0.7}, "duration_s": 100})
    advice = check(scenario)
    (warning,) = (text for text in advice.warnings if "unstable" in text)
    assert advice.stable is False
    assert warning.startswith("The grid is unstable by itself.")
    hz = simulate(scenario).system.generator_alone_hz.to_numpy()[200:] - 60
    crossings = np.count_nonzero(np.diff(np.sign(hz)))
    assert float(re.search(r"at (\S+) Hz", warning)[1]) == pytest.approx(crossings / 160, rel=0.1)


def test_agc_hunts_inside_the_governors_dead_band():
    grid = {"grid.agc": {"time_s": 30}, "grid.governors": [{"deadband_hz": 0.1}]}
    scenario = small(grid | {"controller": {"name": "none"}, "step_s": 1, "duration_s": 1000})
    assert "inside their dead bands" in caveat(by_model(scenario))
    assert swings(scenario)


@pytest.mark.parametrize(
    "settings",
    [
        {"fleet.disutility": "kinked"},
        {"fleet.disutility": "asymmetric"},
        {"grid.agc": {}, "grid.governors": [{"deadband_hz": 0.036}]},
        {"grid.governors": [{"model": "ieeeg1", "uo": 0.1, "uc": -0.1}]},
        {"grid.governors": [{"model": "hydro", "dispatch_mw": 150, "max_mw": 160}]},
        {"comms.loss": 0.3, "comms.delay_s": 0.5, "comms.jitter_s": 0.3},
        {"comms": {"topology": "star"}},
        {"sensor.resolution_hz": 0.001},
        {"clock.phase_s": 0.1},
        {"step_s": 5},
        {"fleet.classes": [{"store_s": 600}, {"ramp_s": 5}]},
        {"fleet.classes": [{"model": "battery"}]},
        {"controller": {"name": "observer"}},
        {"controller": {"name": "observer"}, "fleet.classes": [{"dead_time_s": 0.2, "lag_s": 0.5}]},
    ],
    ids=str,
)
def test_ordinary_cases_get_a_verdict(settings):
    assert by_model(Scenario.load("paper", settings)).stable is True


def test_an_observer_that_ignores_a_long_dead_time_is_not_called_stable():
    blind = {"name": "observer", "dead_time_s": 0}
    scenario = small({"controller": blind, "fleet.classes": [{"dead_time_s": 1}]})
    assert not by_model(scenario).stable
    assert swings(scenario)


def test_one_way_links_are_judged():
    ring = {"file": nx.cycle_graph(10, nx.DiGraph), "directed": True, "delay_s": 0.2}
    assert check(scenario := small({"comms": ring})).stable
    assert not swings(scenario)


class Shy(Eager):
    def should_send(self, load):
        return abs(load.estimate_mw) > 1


class Remembering(Controller):
    def update(self, load, mean):
        return load.memory.setdefault("first", 0.0)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"controller": Shy(eagerness=1)}, "chooses when to send"),
        ({"controller": Remembering()}, "load.memory"),
        ({"fleet.classes": [{"model": "thermostat"}]}, "thermostats"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_has_no_linear_model_gets_a_reason(settings, reason):
    assert reason in caveat(check(small(settings)))
