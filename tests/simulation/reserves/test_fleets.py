"""`qualify` on stores, relays and thermostats, with its search, its refusals and its page."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from loadside import Controller, InputError, Scenario, qualify
from loadside.controllers import Traits


def scenario(count=1, device=None, controller="curve", **settings):
    fleet = {"count": count, "capacity_mw": 1, "classes": [device or {}]}
    given = {"fleet": fleet, "sensor": {"noise_hz": 0}, "engine": "array"}
    return Scenario.load(Scenario(controller=controller, **given), settings)


def battery(store_s, initial_charge=0.5, **settings):
    device = {"model": "battery", "store_s": store_s, "initial_charge": initial_charge}
    return scenario(device=device | {"efficiency": 1}, **settings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("product", "store_s", "charge", "capacity_mw", "binds"),
    [
        ("fcr-d-up", 1200, 0.5, 0.5, "20 minutes upwards"),  # 600 s, over 1,200
        ("fcr-d-down", 1200, 0.75, 0.25, "20 minutes downwards"),
        ("fcr-n", 3600, 0.5, 0.5, "60 minutes"),
        ("fcr-n", 7200, 0.5, 0.746, "power upwards"),  # 1/1.34
        ("fcr-n", 14400, 0.5, 1, "Headroom"),  # two hours each way is not limited
    ],
)
def test_a_store_sells_what_table_10_allows(product, store_s, charge, capacity_mw, binds):
    found = qualify(battery(store_s, charge), product, seeds=1)
    assert found.capacity_mw == found.offer_mw == capacity_mw
    assert binds in found.stopped_by[0]
    untested = " ".join(found.rules.query("not tested")["rule"])
    assert ("management of its charge" in untested) == (capacity_mw < 1)


@pytest.mark.slow
def test_a_store_that_cannot_reverse_must_last_two_hours():
    found = qualify(battery(3600, 1, **{"fleet.down_capacity_mw": 0}), "fcr-d-up", seeds=1)
    assert (found.capacity_mw, found.stopped_by) == (0.5, ["A limited store's power downwards"])


def test_a_fleet_with_no_range_that_way_sells_nothing():
    found = qualify(scenario(), "fcr-d-down", seeds=1)
    assert (found.passed, found.capacity_mw, found.range_mw) == (False, 0, None)
    assert "Headroom downwards" in found.stopped_by


def test_a_fleet_that_gives_nothing_is_told_so_first():
    found = qualify(scenario(controller="none"), "fcr-d-up", seeds=1)
    assert found.stopped_by[-1] == "Residual of the fitted sine"


def test_the_search_finds_the_offer_that_a_ramp_limit_allows():
    # In 1.3 s the load covers 1.3/4 of its range, and overdelivery lets it offer 1.2 times that.
    found = qualify(scenario(device={"ramp_s": 4}), "ffr", seeds=1)
    assert 0.325 <= found.offer_mw <= 0.39
    assert found.capacity_mw == pytest.approx(0.325, abs=0.002)
    assert found.search.offer_mw[0] == 1
    assert found.search.stopped_by.notna().tolist() == (found.search.offer_mw > 0.39).tolist()


def test_relays_pass_the_static_test_only_with_long_and_scattered_waits():
    relay = {"name": "relay", "drop_hz": 0.1, "drop_spread_hz": 0.4}
    patient = relay | {"wait_s": 60, "wait_spread_s": 120}
    found = qualify(scenario(1000, controller=patient), "static-fcr-d-up", seeds=2)
    assert (found.capacity_mw, found.offer_mw, found.share_passing) == (1, None, 1)
    assert found.range_mw[0] == pytest.approx(1 / 1.1, abs=0.03)
    hasty = qualify(scenario(100, controller=relay), "static-fcr-d-up", seeds=1)
    assert {"Release in 10 s", "Kept for 60 s more"} <= set(hasty.stopped_by)


def test_a_few_relays_are_linear_on_some_seeds_only():
    relay = {"name": "relay", "drop_hz": 0.1, "drop_spread_hz": 0.4, "wait_s": 60}
    few = scenario(60, controller=relay | {"wait_spread_s": 600})
    found = qualify(few, "static-fcr-d-up", seeds=6)
    assert not found.passed
    assert 0 < found.share_passing < 1
    assert found.stopped_by[0].startswith("Linearity")


@pytest.mark.slow
def test_only_a_fleet_that_acts_in_steps_is_judged_on_linearity():
    for device, judged in (({"on_off": True}, True), ({"lag_s": 1}, False)):
        fleet = scenario(20, device, controller={"name": "curve", "offer_mw": 1})
        tests = set(qualify(fleet, "fcr-d-up", seeds=1).rules["test"])
        assert ("Linearity" in tests) == judged


@pytest.mark.slow
def test_thermostats_that_do_nothing_still_wander_on_the_meter():
    count, power_mw, run_s, rest_s = 200, 0.005, 300 * np.log(51 / 46), 300 * np.log(18 / 13)
    fridges = {"model": "thermostat", "time_constant_s": 300, "spread": 0.1}
    fleet = {"file": pd.DataFrame({"max_mw": [power_mw] * count}), "classes": [fridges]}
    found = qualify(Scenario(fleet=fleet, controller="none", engine="array"), "ffr", seeds=4)
    wander_mw = np.mean([r.mw.std() for o in found._trial.outcomes for r in o.responses])
    duty = run_s / (run_s + rest_s)
    assert wander_mw == pytest.approx(power_mw * np.sqrt(count * duty * (1 - duty)), rel=0.2)
    assert not found.passed


@pytest.mark.slow
def test_all_seeds_are_judged_on_one_option_of_ffr():
    fridges = {"model": "thermostat", "spread": 0.1}
    found = qualify(scenario(300, fridges, {"name": "curve", "offer_mw": 0.24}), "ffr", seeds=3)
    [support] = [rule for rule in found.rules["rule"] if rule.startswith("Support")]
    assert support.startswith("Support for 30 s")  # since the curve lets go at once


def test_each_class_gives_the_offer_of_its_own_controller():
    classes = [{"controller": {"name": "curve", "offer_mw": mw}} for mw in (0.1, 0.2)]
    found = qualify(scenario(4, **{"fleet.classes": classes}), "ffr", seeds=1)
    assert (found.capacity_mw, found.offer_mw) == (0.3, None)


def test_the_offer_is_searched_for_where_all_classes_state_one_controller():
    classes = [{"ramp_s": 4, "controller": "curve"}] * 2
    fleet = scenario(2, controller="none", **{"fleet.classes": classes})
    assert qualify(fleet, "ffr", seeds=1).capacity_mw == pytest.approx(0.325, abs=0.002)


def test_a_small_offer_from_a_huge_fleet_has_its_whole_range():
    offer = {"name": "curve", "offer_mw": 0.5}
    found = qualify(scenario(controller=offer, **{"fleet.capacity_mw": 30_000}), "ffr", seeds=1)
    assert (found.capacity_mw, found.range_mw) == (0.5, (0.417, 0.5))


def test_a_dead_time_is_not_taken_for_a_slip_of_units():
    assert qualify(scenario(device={"dead_time_s": 1}), "ffr", seeds=1).warnings == []


@pytest.mark.parametrize("offer_mw", [None, 1.8])
def test_a_store_that_is_away_counts_for_nothing(offer_mw):
    table = pd.DataFrame({"max_mw": 1, "min_mw": -1, "arrive_s": [0, 1e5]})
    store = {"model": "battery", "store_s": 2000, "initial_charge": 0.5}
    settings = {"fleet": {"file": table, "classes": [store]}, "controller.offer_mw": offer_mw}
    found = qualify(scenario(**settings), "fcr-d-up", seeds=1)
    assert found.capacity_mw == 0.833  # 1,000 MW s over 20 minutes


class Latched(Controller):
    size_mw: float | None = None
    traits = Traits(offer="size_mw")

    def update(self, load, mean):
        if load.deviation_hz < -0.3:
            load.memory["until_s"] = load.time_s + 40
        return (self.size_mw or 0) * (load.time_s < load.memory.get("until_s", 0))


@pytest.mark.slow
def test_a_users_controller_that_declares_its_offer_is_searched():
    found = qualify(scenario(controller=Latched(), engine="simpy"), "ffr", seeds=1)
    assert (found.offer_mw, found.capacity_mw) == (1, 1)


@pytest.mark.parametrize(
    ("settings", "options", "words"),
    [
        ({"controller": "dm-admm"}, {}, "dm-admm needs the loop closed.*curve"),
        ({"step_s": 1}, {}, "step_s is 1.*0.1 or less"),
        ({"fleet.capacity_mw": 0}, {}, "can give nothing"),
        ({}, {"product": "FCR"}, "no product 'FCR'.*fcr-n"),
        ({}, {"seeds": 0}, "seeds is 0"),
    ],
)
def test_what_cannot_be_tested_is_refused(settings, options, words):
    with pytest.raises(InputError, match=words):
        qualify(scenario(**settings), **{"product": "fcr-n"} | options)


@pytest.mark.slow
@pytest.mark.usefixtures("draft_figures")
def test_the_command_writes_a_page_whose_verdict_comes_first(command):
    fleet = '[fleet]\ncount = 1\ncapacity_mw = 2\nclasses = [{name = "<b>", model = "battery"}]'
    Path("fleet.toml").write_text(f'controller = "curve"\nduration_s = 5\n{fleet}')
    words = "qualify fleet.toml --product fcr-d-up --seeds 1 --set sensor.noise_hz=0 --out q --json"
    code, printed, _ = command(*words.split())
    found, page = json.loads(printed), Path("q/report.html").read_text(encoding="utf-8")
    assert (code, found["capacity_mw"]) == (0, 2)
    assert found.items() <= json.loads(Path("q/qualification.json").read_bytes()).items()
    assert any("duration_s" in note for note in found["notes"])
    order = [
        "could sell 2 MW",
        "not a certificate",
        "Speed",
        "Nyquist",
        "not tested",
        "How we read",
    ]
    places = [page.index(words) for words in order]
    assert places == sorted(places)
    assert "<b>" not in page
