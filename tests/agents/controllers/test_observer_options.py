"""The observer when it repays lost energy, learns its fleet, or misjudges the fleet's size."""

import numpy as np
import pandas as pd
import pytest

from loadside import InputError, Scenario, Simulation, check
from loadside.agents.controllers.observer.predictor import GROUP_CONSTANTS
from loadside.assembly import control
from loadside.controllers import Observer

FLOOR_MHZ = 59.7  # what 20 MW does in one tick
MWS_PER_HZ = 2 * 5 * 200 / 60
SLOW = {"fleet.classes": [{"dead_time_s": 0.2, "lag_s": 0.5}]}
MIXED = [{"share": 0.3, "dead_time_s": 1, "lag_s": 2}, {"share": 0.3, "ramp_s": 2}]
SWITCHES = {"share": 0.2, "on_off": True, "min_on_s": 2, "min_off_s": 2}
ALIKE = {"fleet": {"file": pd.DataFrame({"max_mw": [0.6] * 100, "q": 0.4})}}
LEARNT = {"controller.curve": "learnt"}
LOSSY = {"comms": {"topology": "small-world", "loss": 0.3}}


def step(mw, at_s=10):
    event = {"kind": "generation", "at_s": at_s, "change_mw": mw}
    return {"events": [event], "duration_s": at_s + 30}


def diverse(seed, two_sided=False):
    rng = np.random.default_rng(seed)
    max_mw = rng.lognormal(0, 1, 100)
    max_mw *= 60 / max_mw.sum()
    table = pd.DataFrame({"max_mw": max_mw, "q": 0.3 * rng.lognormal(0, 1.5, 100) / max_mw})
    if two_sided:
        table["min_mw"] = -max_mw * rng.uniform(0, 2, 100)
    return {"fleet": {"file": table}, "seed": seed}


def settings(overrides):
    return {"controller": {"name": "observer"}, "engine": "array", "record.loads": 0} | overrides


@pytest.fixture(scope="module")
def observe(run):
    return lambda overrides, **options: run(settings(overrides), **options)


@pytest.fixture(scope="module")
def medians(observe):
    def medians(overrides_of_seed, seeds=3):
        summaries = pd.DataFrame(observe(overrides_of_seed(s)).summary for s in range(seeds))
        return summaries[["dip_hz", "rise_hz", "allocation_ratio", "movement_mw_per_s"]].median()

    return medians


def warnings(overrides):
    return " ".join(check(Scenario.load("paper", settings(overrides))).warnings)


# Repaying the rotors' energy


def test_restoring_follows_a_ramp_and_stays_quiet(medians):
    ramp = {"events": [{"kind": "ramp", "at_s": 20, "duration_s": 10, "change_mw": -20}]}
    plain, restoring = (
        medians(lambda seed, k=k: ramp | {"seed": seed, "controller.restore_per_s": k}, seeds=5)
        for k in (0, 1)
    )
    assert restoring.dip_hz < 0.023 < 0.030 < plain.dip_hz
    paper = medians(lambda seed: {"seed": seed, "controller.restore_per_s": 1})
    assert paper.movement_mw_per_s < 2


@pytest.mark.parametrize("filter_s", [0, 0.5])
def test_on_a_bare_mass_the_deviation_shrinks_by_the_stated_share(observe, filter_s):
    bare = {"grid.governors": [], "grid.damping_pu": 0, "sensor.filter_s": filter_s}
    hz = observe(step(-20, 1) | bare | {"controller.restore_per_s": 2}, quiet=True).system
    deviation_hz = 60 - hz.frequency_hz[11:31].to_numpy()
    np.testing.assert_allclose(deviation_hz, 2 / MWS_PER_HZ * 0.8 ** np.arange(20), atol=1e-4)


@pytest.mark.parametrize(
    ("fleet", "restore_per_s", "stable"),
    [(SLOW, 1, True), (SLOW, 4, True), (SLOW, 5, False), ({}, 18, True), ({}, 22, False)],
)
def test_check_judges_restoring_as_a_run_does(observe, fleet, restore_per_s, stable):
    overrides = fleet | {"controller.restore_per_s": restore_per_s}
    assert check(Scenario.load("paper", settings(overrides))).stable is stable
    assert observe(overrides).summary.oscillates is not stable


def test_check_doubts_a_swing_that_keeps_the_filters_gains_high():
    controller = {"name": "observer", "restore_per_s": 7}  # with which a run oscillates
    assert check(Scenario.load("two-area", {"controller": controller})).stable is not True


# Learning the fleet


@pytest.mark.slow
@pytest.mark.parametrize(("mw", "excursion"), [(-20, "dip_hz"), (20, "rise_hz")])
def test_a_diverse_fleet_learns_its_curve_over_lossy_links(medians, mw, excursion):
    found = medians(lambda seed: diverse(seed, two_sided=mw > 0) | LOSSY | LEARNT | step(mw))
    assert 1e3 * found[excursion] < 1.1 * FLOOR_MHZ
    assert found.allocation_ratio < 1.01
    assert found.movement_mw_per_s < 2


def test_a_mixed_fleet_learns_its_devices(medians):
    told, learnt = (
        medians(
            lambda seed, c=curve: {"seed": seed, "fleet.classes": MIXED} | LOSSY | c | step(-20)
        )
        for curve in ({}, LEARNT)
    )
    assert learnt.dip_hz < 1.05 * told.dip_hz
    assert learnt.movement_mw_per_s < 2


def test_what_is_learnt_is_the_mean_of_the_loads_own_answers():
    fleet = pd.DataFrame({"max_mw": [1, 2, 6], "min_mw": [-3, 0, -1], "q": [1, 0.5, 0.1]})
    overrides = LEARNT | {"controller.prices": [0.2, 2], "fleet": {"file": fleet}}
    overrides |= {"comms": {"topology": "complete"}, "engine": "simpy"}
    simulation = Simulation(Scenario.load("paper", settings(overrides)))
    simulation.run(until_s=1)
    expected_mw = [(0.2 + 0.4 + 2) / 3, (1 + 2 + 6) / 3, (0.2 + 0 + 1) / 3, (2 + 0 + 1) / 3]
    assert simulation.loads[0].curve_mw == pytest.approx(expected_mw, rel=1e-3)


def test_loads_that_learn_use_nothing_of_what_others_are_told(observe):
    class Misled(Observer):
        def prepare(self, setup):
            values = super().prepare(setup)
            return values | {name: 0 * values[name] for name in ("corner_prices", "high_mw")}

        def start(self, setup):
            first = super().start(setup)
            for column in self.told[:GROUP_CONSTANTS]:
                column[:] = np.nan
            return first

    small = LOSSY | step(-20, 1) | {"fleet.count": 10, "fleet.classes": MIXED, "duration_s": 4}
    ours, misled = (
        observe(small | {"controller": kind(curve="learnt"), "engine": "simpy"}).system
        for kind in (Observer, Misled)
    )
    assert ours.relief_mw.iloc[-1] > 10
    pd.testing.assert_frame_equal(ours, misled)


def test_it_warns_of_an_event_before_the_gossip_has_spread(observe):
    early, late = (diverse(0) | LOSSY | LEARNT | step(-20, at_s) for at_s in (0.5, 10))
    assert "before the gossip has spread" in warnings(early)
    assert "gossip" not in warnings(late)
    assert "gossip" not in warnings(early | ALIKE)
    unlinked = late | {"comms": {"topology": "none"}}
    summary = observe(unlinked).summary
    assert summary.allocation_ratio > 2
    assert any("before the gossip has spread" in text for text in summary.warnings)


def test_it_warns_of_prices_that_miss_the_fleets():
    assert "controller.prices" in warnings(LEARNT | {"controller.prices": [5, 50]})
    assert "controller.prices" not in warnings(LEARNT)


def test_check_cannot_tell_what_will_be_learnt():
    advice = check(Scenario.load("paper", settings(LEARNT)), trials=False)
    assert advice.stable is None
    assert any("what the loads learn" in note for note in advice.notes)


def test_one_liar_disables_the_fleet(observe):
    honest = diverse(0) | LOSSY | LEARNT | step(-10)
    lie = {"kind": "lie", "loads": [3], "sends": {"curve_mw": 10}}
    lied_to = honest | {"events": [*honest["events"], lie]}
    assert observe(lied_to).summary.dip_hz > 5 * observe(honest).summary.dip_hz
    assert "no effect" in warnings(lied_to | {"controller.curve": "told"})


@pytest.mark.slow
@pytest.mark.parametrize("value", [-1e9, 0, 1e9])
def test_the_engines_agree_whatever_a_liar_sends(observe, value):
    lie = {"kind": "lie", "at_s": 2, "loads": [1], "sends": {"device_sums": value}}
    told = {"share": 0.2, "controller": {"name": "observer"}}
    overrides = LEARNT | {
        "fleet": {"count": 15, "down_capacity_mw": 20, "classes": [MIXED[0], SWITCHES, told]},
        "comms": {"topology": "complete", "loss": 0.3, "quantum": {"curve_mw": 0.01}},
        "controller.restore_per_s": 0.5,
        "events": [*step(-20, 1)["events"], lie],
        "duration_s": 5,
        "record.loads": 15,
    }
    array, simpy = (observe(overrides | {"engine": e}).loads for e in ("array", "simpy"))
    pd.testing.assert_frame_equal(array, simpy, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"controller.prices": [1, 2]}, 'needs curve = "learnt"'),
        (LEARNT | {"controller.prices": [0, 1]}, "above 0"),
        (LEARNT | {"controller.prices": [2, 1]}, "above the one before"),
    ],
)
def test_prices_that_cannot_be_used_are_refused(overrides, words):
    with pytest.raises(InputError, match=words):
        Scenario.load("paper", settings(overrides))


# The fleet's size


@pytest.mark.parametrize("curve", ["told", "learnt"])
def test_loads_that_take_the_fleet_for_twice_its_size_give_half_at_first(observe, curve):
    overrides = {"controller.curve": curve, "controller.curve_scale": 2}
    overrides |= step(-5) | ALIKE
    relief_mw = observe(overrides, quiet=True).system.relief_mw
    assert relief_mw[101] == pytest.approx(2.5, rel=0.01)
    assert relief_mw.iloc[-1] == pytest.approx(5, rel=0.01)


def test_lists_that_would_not_fit_are_refused_before_they_are_made(monkeypatch):
    monkeypatch.setattr(control, "available_bytes", lambda: 100e6)
    with pytest.raises(InputError, match=r"lists that its loads keep need about 0\.2 GB"):
        warnings({"fleet.count": 20_000, "sensor.delay_s": 100})
