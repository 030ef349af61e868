"""Tuning finds a better gain, and never an unstable one."""

import numpy as np
import pytest

from loadside import InputError, Scenario, check, tune

pytestmark = pytest.mark.usefixtures("in_process")


@pytest.mark.slow
def test_tune_beats_a_poor_gain_and_reports_on_other_seeds(tiny):
    poor = Scenario.load(tiny, {"fleet.count": 6, "duration_s": 5, "controller.rho": 0.002})
    found = tune(poor, objective="dip_hz", budget=8, seeds=2, test_seeds=3)
    assert len(found.search) == 8
    assert found.best["controller.rho"] > 0.02
    assert "--set controller.rho=" in repr(found)
    assert set(found.test.seed) == {2, 3, 4}
    dips = found.test.groupby("variant").dip_hz.mean()
    assert dips["tuned"] < dips["as given"] / 3
    with pytest.raises(InputError, match="objective cannot be worked out"):
        tune(tiny, objective="dpi_hz")


def test_tune_says_when_the_objective_never_moved(tiny):
    found = tune(tiny, objective="generator_alone_nadir_hz", budget=3, seeds=1, test_seeds=2)
    assert found.best == {}
    assert "did not move the objective" in repr(found)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_tune_never_returns_what_check_calls_unstable(tiny, seed):
    rng = np.random.default_rng(seed)
    changes = {
        "seed": seed,
        "controller.name": ["dm-admm", "dual"][seed % 2],
        "fleet.count": rng.integers(3, 8),
        "sensor.delay_s": 0.1 * rng.integers(3),
        "events.0.change_mw": -rng.uniform(5, 40),
    }
    scenario = Scenario.load(tiny, changes)
    # The objective asks for all the gain that can be had, and the run is too short to show a swing.
    key, limit = (check(scenario)[name] for name in ("gain_key", "largest_stable_gain"))
    found = tune(
        scenario,
        {key: (limit / 2, limit * 3)},
        objective="-movement_mw_per_s",
        budget=6,
        seeds=1,
        test_seeds=1,
    )
    assert found.search[key].max() > limit
    assert check(Scenario.load(scenario, found.best)).stable


def test_classes_that_share_a_controller_are_tuned_as_one(tiny):
    twins = [{"controller": {"name": "dm-admm", "rho": 1e-5}}] * 2
    base = Scenario.load(tiny, {"fleet.classes": twins})
    best = tune(base, objective="dip_hz", budget=6, seeds=1, test_seeds=1).best
    one, other = (kind.controller for kind in Scenario.load(base, best).fleet.classes)
    assert one.rho == other.rho > 1e-5
