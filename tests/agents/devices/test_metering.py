"""What an operator would ask of a fleet: its metered power, and the energy in its stores."""

import math

import numpy as np
import pytest

from loadside import Device, Scenario
from loadside.planning import assemble
from loadside.run import undisturbed_mw

FRIDGE = {"model": "thermostat", "time_constant_s": 72}
RUN_S, REST_S = 72 * math.log(51 / 46), 72 * math.log(18 / 13)
DUTY = RUN_S / (RUN_S + REST_S)


class Kettle(Device):
    state = {"power_mw": 0.0}  # noqa: RUF012

    def step(self, device, command_mw):
        device.power_mw = device.max_mw * (device.random() < 0.25)
        return 0.0


def loads(classes, count, seed=0):
    fleet = {"count": count, "capacity_mw": 1, "classes": classes}
    return assemble(Scenario(fleet=fleet, seed=seed)).loads


def test_thermostats_at_random_phases_wander_as_independent_coins_would():
    def wander(seed):
        fridges = loads([FRIDGE | {"staggered": False}], 400, seed)
        drawn_mw = undisturbed_mw(fridges.devices, fridges.fleet, round(10 * (RUN_S + REST_S)))
        assert drawn_mw.mean() == pytest.approx(DUTY, rel=0.01)
        return drawn_mw.var() / (DUTY * (1 - DUTY) * (fridges.fleet.equipment.max_mw**2).sum())

    assert np.mean([wander(seed) for seed in range(30)]) == pytest.approx(1, abs=0.3)


def test_the_undisturbed_power_of_any_device_is_that_of_a_run(run):
    classes = [Kettle(), {"model": "battery"}]
    fleet = {"count": 6, "capacity_mw": 1, "classes": classes}
    traces = run({"fleet": fleet, "duration_s": 2, "events": []}).loads
    mixed = loads(classes, 6)
    drawn_mw = undisturbed_mw(mixed.devices, mixed.fleet, 20)
    assert drawn_mw.any()
    np.testing.assert_allclose(drawn_mw, traces.groupby("time_s").power_mw.sum())


@pytest.mark.parametrize(
    ("device", "expected"),
    [
        ({"model": "battery", "store_s": 10, "initial_charge": 0.6, "efficiency": 0.8}, (6, 5)),
        ({"store_s": 10}, (10, 0)),
        ({"lag_s": 1}, (math.inf, math.inf)),
        (Kettle(), (math.nan, math.nan)),
    ],
)
def test_a_device_says_what_it_could_give_and_absorb(device, expected):
    np.testing.assert_allclose(np.ravel(loads([device], 1).devices.first_energy_mw_s()), expected)


def test_a_thermostats_store_is_the_heat_across_its_band():
    to_give, to_absorb = loads([FRIDGE], 1).devices.first_energy_mw_s()
    assert to_give + to_absorb == pytest.approx(72 * 5 / 64)
