"""Trial runs settle a doubt only if the loop comes to rest, and are not made by surprise."""

import numpy as np
import pytest

from loadside import Controller, Device, Scenario, check, simulate, trials

SMALL = {
    "fleet.count": 10,
    "controller": {"name": "dm-admm"},
    "events": [{"kind": "generation", "at_s": 1, "change_mw": -20}],
    "duration_s": 40,
    "record.loads": "none",
}
QUIET = {"sensor.noise_hz": 0, "grid.noise_mw": 0}
SPENT_SWITCHES = {"fleet.classes": [{"on_off": True}], "fleet.capacity_mw": 10}


def small(settings):
    return Scenario.load("paper", SMALL | settings)


def note(advice):
    return " ".join(advice.notes)


def test_switches_that_are_all_spent_are_stable_by_trial():
    advice, by_model = check(small(SPENT_SWITCHES)), check(small(SPENT_SWITCHES), trials=False)
    assert (advice.stable, by_model.stable) == (True, None)
    assert "comes from trial runs" in note(advice)
    assert "Other events or another seed" in note(advice)
    assert advice | {"stable": None, "notes": by_model.notes} == by_model


def test_one_calm_run_is_not_enough():
    # The switches are only just spent, so with less imbalance they hunt.
    scenario = small(SPENT_SWITCHES | QUIET | {"fleet.capacity_mw": 19.5})
    assert np.ptp(simulate(scenario).system.relief_mw[-100:]) == 0
    advice = check(scenario)
    assert advice.stable is None
    assert "10% less imbalance and 10% more gain, relief still swings" in note(advice)


def test_a_thin_margin_stays_in_doubt_although_the_run_itself_comes_to_rest():
    settings = {"step_s": 0.5, "sensor.delay_s": 0.5, "fleet.capacity_mw": 600, "duration_s": 400}
    limit = check(small(settings), trials=False).largest_stable_gain
    scenario = small(settings | QUIET | {"controller.rho": 0.97 * limit})
    assert np.ptp(simulate(scenario).system.relief_mw[-100:]) < 0.01
    advice = check(scenario)
    assert advice.stable is None
    assert "barely stable" in note(advice)
    assert "10% more gain, relief still swings" in note(advice)


def test_a_swing_that_starts_after_the_runs_end_is_seen():
    scenario = small(
        QUIET
        | {"controller": "none", "grid.agc": {"time_s": 30}, "step_s": 1, "duration_s": 20}
        | {"grid.governors": [{"deadband_hz": 0.1}]}
    )
    assert not simulate(scenario).summary.oscillates
    assert check(scenario).stable is None


def test_an_event_after_the_end_is_not_tried():
    eased = {"events.1": {"kind": "generation", "at_s": 41, "change_mw": 15}}
    assert check(small(SPENT_SWITCHES | eased)).stable is True
    assert check(small(SPENT_SWITCHES | eased | {"duration_s": 60})).stable is None


def test_noise_alone_is_no_trial():
    wandering = {"events": [], "grid.noise_mw": 3, "grid.noise_memory_s": 5}
    advice = check(small(SPENT_SWITCHES | wandering))
    assert advice.stable is None
    assert "no imbalance to try" in note(advice)


def test_all_the_trials_keep_to_one_budget(monkeypatch):
    ticks, run = [], trials.run_without_noise

    def counted(plan, threads, last_tick, deliver):
        ticks.append(last_tick)
        run(plan, threads, last_tick, deliver)

    monkeypatch.setattr(trials, "run_without_noise", counted)
    drifting = {"grid.agc": {"time_s": 20_000}, "grid.governors": [{}]}
    advice = check(small(SPENT_SWITCHES | drifting))
    assert advice.stable is None
    assert "frequency still moves" in note(advice)
    assert len(ticks) > 1
    assert sum(ticks) < 170_000


class Logging(Controller):
    def update(self, load, mean):
        return load.memory.setdefault("first", 0.0)


class Plugged(Device):
    def step(self, device, command_mw):
        return command_mw


class QuietRelay(Controller):
    compiled = True
    sends = ("dual",)

    def should_send(self, load):
        return load.dual > 0

    def update(self, load, mean):
        if load.deviation_hz < -0.05 and load.time_s > load.dual:
            load.dual = load.time_s + 900
        return load.max_mw if load.time_s < load.dual else 0.0


# The relays hold still for longer than a trial lasts.
RELAYS_BESIDE_LEARNERS = {
    "controller": {"name": "observer", "curve": "learnt"},
    "fleet.classes": [{"share": 0.5, "controller": {"name": "relay", "wait_s": 900}}],
}


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"controller": Logging()}, "controller that is not `compiled`"),
        ({"fleet.classes": [Plugged()]}, "device that is not `compiled`"),
        ({"controller": {"name": "relay", "wait_s": 900}}, "between two switchings"),
        (RELAYS_BESIDE_LEARNERS, "between two switchings"),
        ({"controller": QuietRelay()}, "between two switchings"),
        ({"controller": {"name": "curve", "product": "static-fcr-d-up"}}, "between two switchings"),
        (SPENT_SWITCHES | {"fleet.disutility": lambda mw: mw**2}, "disutility of your own"),
        ({"fleet.classes": [{"model": "thermostat"}]}, "between two switchings"),
        (SPENT_SWITCHES | {"fleet.count": 100, "engine": "simpy"}, "take too long"),
        (SPENT_SWITCHES | {"duration_s": 4000}, "take too long"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_run(monkeypatch, settings, reason):
    monkeypatch.delattr(trials, "run_without_noise")
    advice = check(small(settings))
    assert advice.stable is None
    assert reason in note(advice)


def test_andes_is_not_run():
    pytest.importorskip("andes")
    grid = {"case": "andes:kundur/kundur.raw", "dynamics": "andes:kundur/kundur_full.dyr"}
    advice = check(small(SPENT_SWITCHES | {"grid": grid | {"solver": "andes"}, "duration_s": 2}))
    assert "No trial run was made, since this grid may be slow" in note(advice)
