"""The controllers beyond the paper's, against closed forms and their stated figures."""

import numpy as np
import pytest

FLOOR_MHZ = 59.7
GOVERNOR_MW_PER_HZ = (1 / 0.05 + 1) * 200 / 60
costs = pytest.mark.parametrize("cost", ["quadratic", "kinked"])


def supply_curve(cost):
    return {"controller.name": "supply-curve", "fleet.disutility": cost, "record.loads": "none"}


def dip_mhz(result):
    return (60 - result.summary.nadir_hz) * 1e3


@costs
@pytest.mark.parametrize("count", [10, 100, 100_000])
def test_supply_curve_reaches_the_floor_and_the_optimum(run, cost, count):
    step = {"duration_s": 3, "events": [{"kind": "generation", "at_s": 1, "change_mw": -20}]}
    result = run(
        supply_curve(cost) | {"fleet.count": count} | (step if count > 100 else {}), quiet=True
    )
    assert dip_mhz(result) == pytest.approx(FLOOR_MHZ, rel=0.02)
    np.testing.assert_allclose(
        result.fleet.final_relief_mw, result.fleet.optimal_relief_mw, atol=1e-9
    )


@pytest.mark.slow
@costs
def test_supply_curve_stays_near_them_with_noise(run, cost):
    results = [run(supply_curve(cost) | {"seed": seed}) for seed in range(20)]
    assert np.median([dip_mhz(result) for result in results]) <= 66
    assert np.median([result.summary.disutility_ratio for result in results]) <= 1.03


@pytest.mark.slow
@costs
@pytest.mark.parametrize(
    ("key", "value", "most_mhz"),
    [
        ("controller.curve_scale", 0.7, 90),
        ("controller.curve_scale", 1.3, 90),
        ("estimator.inertia_s", 3.5, 90),
        ("estimator.inertia_s", 6.5, 90),
        ("estimator.governors", False, 90),
        ("comms.delay_s", 0.5, 80),
    ],
)
def test_supply_curve_bears_wrong_models_and_slow_links(run, cost, key, value, most_mhz):
    result = run(supply_curve(cost) | {key: value})
    assert dip_mhz(result) <= most_mhz
    assert result.summary.disutility_ratio == pytest.approx(1, abs=0.08)


def test_a_wrong_inertia_scales_the_first_estimate(run):
    settings = {"estimator.inertia_s": 6.5, "duration_s": 21, "record.loads": [0]}
    assert run(settings, quiet=True).loads.estimate_mw[201] == pytest.approx(-13, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("controller", "within_s"),
    [
        ({"name": "dm-admm", "rho": 0.0025}, (15, 19)),
        ({"name": "dm-admm", "rho": 0.0025, "dual_limit": "auto"}, (0, 3)),
        ({"name": "pj-admm", "dual_limit": "auto"}, (0, 3)),
        ({"name": "dual", "dual_limit": 1.5}, (0, 3)),
        ({"name": "supply-curve"}, (0, 0.2)),
    ],
)
def test_time_to_let_go_after_a_shortfall_beyond_capacity(run, controller, within_s):
    events = [{"kind": "generation", "at_s": t, "change_mw": mw} for t, mw in ((10, -80), (50, 70))]
    result = run({"controller": controller, "events": events}, quiet=True)
    system = result.system
    assert any("wound up" in text for text in result.summary.warnings) == (within_s[0] > 0)
    assert system.relief_mw[499] == pytest.approx(60)
    assert (
        within_s[0]
        < system.query("time_s >= 50 and relief_mw < 11").time_s.min() - 50
        <= within_s[1]
    )


def test_droop_settles_where_its_line_meets_the_governors(run):
    result = run(
        {"controller": {"name": "droop", "deadband_hz": 0.05, "full_hz": 0.45}}, quiet=True
    )
    slope = 60 / 0.4
    expected_hz = (30 + slope * 0.05) / (slope + GOVERNOR_MW_PER_HZ)
    assert 60 - result.summary.final_hz == pytest.approx(expected_hz, rel=1e-3)
    assert result.summary.messages_sent == 0


def test_olc_prices_relief_at_the_deviation_and_shares_it_at_least_cost(run):
    settings = {"controller": {"name": "olc", "gain_per_hz": 0.5}, "fleet.capacity_mw": 6e5}
    result = run(settings, quiet=True)
    slope = 0.5 * (1 / result.fleet.q).sum()
    assert 60 - result.summary.final_hz == pytest.approx(
        30 / (slope + GOVERNOR_MW_PER_HZ), rel=1e-3
    )
    assert result.summary.allocation_ratio == pytest.approx(1)
    assert result.summary.disutility_ratio < 0.5
    assert "allocation_ratio" in " ".join(result.summary.notes)


def test_dgp_equalises_marginal_costs_only_with_links(run):
    settings = {"controller.name": "dgp", "fleet.capacity_mw": 6e5, "comms.topology": "small-world"}
    fleet = run(settings | {"duration_s": 300}, quiet=True).fleet
    np.testing.assert_allclose(fleet.final_relief_mw, fleet.optimal_relief_mw, atol=1e-4)
    alone = run(settings | {"comms.topology": "none"}, quiet=True).fleet
    np.testing.assert_allclose(alone.final_relief_mw, 0.3)


@pytest.mark.slow
def test_relay_sheds_at_its_threshold_and_returns_after_a_random_wait(run):
    relay = {"name": "relay", "drop_hz": 0.1, "wait_s": 5, "wait_spread_s": 10}
    events = [{"kind": "generation", "at_s": t, "change_mw": mw} for t, mw in ((1, -10), (2, 10))]
    result = run({"controller": relay, "events": events, "fleet.capacity_mw": 12}, quiet=True)
    low = result.system.query("frequency_hz <= 59.9").time_s
    off = result.loads.query("relief_mw > 0").groupby("load").time_s
    assert set(off.min()) == {low.min()}
    waits = off.max() - low.max()
    assert waits.between(4.9, 15).all()
    assert waits.std() == pytest.approx(10 / np.sqrt(12), rel=0.2)


def test_a_decaying_step_follows_its_formula(run):
    controller = {"name": "dual", "step": 0.01, "decay": 0.5}
    load = run({"controller": controller, "comms.reach": 0, "record.loads": [0]}).loads
    steps = 0.01 / np.sqrt(np.arange(1, 1002))
    np.testing.assert_allclose(load.dual, (steps * load.estimate_mw).cumsum(), atol=1e-12)


@pytest.mark.parametrize("name", ["dm-admm", "supply-curve"])
def test_loads_hand_their_relief_back_when_agc_replaces_it(run, name):
    settings = {"controller": {"name": name}, "duration_s": 300, "record.loads": "none"}
    settings["events"] = [{"kind": "generation", "at_s": 0, "change_mw": -20}]
    held = run(settings | {"grid.agc": {}}, quiet=True).system
    assert held.relief_mw.iloc[-1] > 18
    system = run(settings | {"grid.agc": {"replaces_relief": True}}, quiet=True).system
    assert system.relief_mw[600] == pytest.approx(20 / np.e, rel=0.1)  # AGC's time is 60 s
    assert system.relief_mw.iloc[-1] < 0.2
    assert system.generator_mw.iloc[-1] > 19.8
    assert abs(system.frequency_hz[200:] - 60).max() < 0.005


@pytest.mark.parametrize(
    "grid", [{"agc": {}}, {"governors": [{"model": "tgov1", "dispatch_mw": 150, "vmax": 0.752}]}]
)
def test_estimator_stays_stable_with_agc_and_with_a_unit_at_its_limit(run, grid):
    result = run({"grid": grid, "duration_s": 600, "record.loads": 5})
    late = result.loads.query("time_s > 500")
    assert late.estimate_mw.std() == pytest.approx(4.7, rel=0.1)
    assert result.summary.dual_spread < 0.02
    assert result.summary.final_hz == pytest.approx(60, abs=0.02)


def test_a_key_that_update_does_not_read_compiles_nothing_new(run, monkeypatch):
    settings = supply_curve("quadratic") | {"engine": "array", "duration_s": 1}
    run(settings)
    monkeypatch.setattr("numba.core.dispatcher.Dispatcher.compile", None)
    run(settings | {"controller.curve_scale": 0.7, "controller.initial_dual_spread": 0.01})
