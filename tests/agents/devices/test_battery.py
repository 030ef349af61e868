"""Batteries, against the balance of their energy."""

import numpy as np
import pytest

from loadside import InputError

BATTERY = {"model": "battery", "store_s": 10.5, "efficiency": 0.8}


def test_a_round_trip_loses_what_its_efficiency_says(commanded):
    result = commanded(BATTERY | {"initial_charge": 0}, share=-1, until_s=20, then=1, duration_s=40)
    relief_mw, stored = result.loads.relief_mw, result.loads.stored
    assert (relief_mw.min(), relief_mw.max()) == (-1, 1)
    assert relief_mw[:20].sum() == pytest.approx(-10.5 / 0.8)
    assert relief_mw[20:].sum() == pytest.approx(10.5)
    assert (stored[19], stored[40]) == pytest.approx((1, 0))


def test_charge_balances_under_noisy_commands_with_lag_and_dead_time(run):
    device = BATTERY | {"store_s": 0.3, "lag_s": 0.2, "dead_time_s": 0.1, "ramp_s": 0.5}
    droop = {"name": "droop", "deadband_hz": 0, "full_hz": 0.02}
    events = [{"kind": "generation", "at_s": t, "change_mw": mw} for t, mw in ((2, 3), (8, -6))]
    fleet = {"count": 5, "classes": [device]}
    result = run({"fleet": fleet, "controller": droop, "events": events, "duration_s": 15})
    relief_mw, stored = (result.loads[n].to_numpy().reshape(-1, 5) for n in ("relief_mw", "stored"))
    drawn = np.where(relief_mw > 0, relief_mw, 0.8 * relief_mw).cumsum(axis=0) * 0.1
    np.testing.assert_allclose(stored, 0.5 - drawn / (0.3 * result.fleet.max_mw.values), atol=1e-9)
    assert (stored.min(), stored.max()) == pytest.approx((0, 1))


def test_a_stated_down_capacity_limits_charging(commanded):
    result = commanded(BATTERY, down_mw=0.25, share=-1, duration_s=3)
    assert (result.system.relief_mw == -0.25).all()


@pytest.mark.parametrize("key", ["efficiency", "initial_charge"])
def test_a_share_over_one_is_refused(run, key):
    with pytest.raises(InputError, match=f"fleet.classes.0.{key} is 1.1"):
        run({"fleet.classes": [BATTERY | {key: 1.1}]})
