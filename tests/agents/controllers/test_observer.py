"""The observer against its stated figures, on other grids and fleets, and in both engines."""

import numpy as np
import pandas as pd
import pytest

from loadside import InputError

FLOOR_MHZ, SLOW_FLOOR_MHZ = 59.7, 233
POOR = {"comms.loss": 0.3, "comms.delay_s": 0.5}
SLOW = {"fleet.classes": [{"dead_time_s": 0.2, "lag_s": 0.5}]}
MIXED = [{"share": 0.3, "dead_time_s": 1, "lag_s": 2}, {"share": 0.3, "ramp_s": 2}]
SWITCHES = {"on_off": True, "min_on_s": 5, "min_off_s": 5}


def steps(*changes):
    return {"events": [{"kind": "generation", "at_s": t, "change_mw": mw} for t, mw in changes]}


@pytest.fixture(scope="module")
def observe(run):
    def observe(overrides=None, **options):
        settings = {"controller": {"name": "observer"}, "engine": "array", "record.loads": 0}
        return run(settings | (overrides or {}), **options)

    return observe


@pytest.fixture(scope="module")
def medians(observe):
    def medians(overrides, seeds=3):
        summaries = pd.DataFrame(observe(overrides | {"seed": s}).summary for s in range(seeds))
        figures = {
            "dip_mhz": 1e3 * (60 - summaries.nadir_hz),
            "rise_mhz": 1e3 * (summaries.zenith_hz - 60),
            "allocation": summaries.allocation_ratio,
            "movement": summaries.movement_mw_per_s,
        }
        return pd.DataFrame(figures).median()

    return medians


@pytest.mark.slow
@pytest.mark.parametrize("cost", ["quadratic", "kinked"])
@pytest.mark.parametrize("links", [{}, POOR], ids=["clean", "poor"])
@pytest.mark.parametrize("meters", [{}, {"sensor.bias_hz": 0.001, "duration_s": 600}])
def test_it_is_quick_fair_and_quiet_all_together(medians, cost, links, meters):
    found = medians({"fleet.disutility": cost} | links | meters)
    assert found.dip_mhz < 1.1 * FLOOR_MHZ
    assert found.allocation < 1.01
    assert found.movement < 2


@pytest.mark.slow
def test_a_quiet_hour_leaves_it_ready(medians):
    found = medians(steps((3600, -20)) | {"duration_s": 3630})
    assert found.dip_mhz < 1.1 * FLOOR_MHZ
    assert found.allocation < 1.01


@pytest.mark.slow
@pytest.mark.parametrize(
    ("beliefs", "margin"),
    [
        ({}, 1.15),
        ({"fleet.classes": [{"lag_s": 0.5}], "sensor.delay_s": 0.2}, 1.15),
        ({"controller.lag_s": 0.35}, 1.25),
        ({"controller.lag_s": 0.65}, 1.25),
        ({"controller.dead_time_s": 0.1}, 1.25),
        ({"estimator.inertia_s": 3.5}, 1.25),
        ({"estimator.inertia_s": 6.5}, 1.25),
    ],
    ids=str,
)
def test_slow_devices_dip_near_their_own_floor(medians, beliefs, margin):
    found = medians(SLOW | beliefs)
    assert found.dip_mhz < margin * SLOW_FLOOR_MHZ
    assert found.allocation < 1.01
    assert found.movement < 2


def test_a_stated_belief_replaces_the_truth(observe):
    true, same, other = (
        observe(SLOW | beliefs, quiet=True).summary.nadir_hz
        for beliefs in ({}, {"controller.lag_s": 0.5}, {"controller.lag_s": 0})
    )
    assert true == same > other + 0.05


def test_without_noise_it_covers_a_step_in_one_tick(observe):
    result = observe(quiet=True)
    assert result.summary.nadir_hz == pytest.approx(result.summary.best_nadir_hz, abs=1e-4)
    assert result.system.relief_mw.iloc[-1] == pytest.approx(30, abs=1e-6)
    assert result.summary.allocation_ratio == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("device", [{"lag_s": 0.5}, {"dead_time_s": 3, "lag_s": 0.5}])
def test_its_model_foretells_what_the_fleet_gives(observe, device):
    fleet = {"fleet.count": 1, "fleet.classes": [device], "record.loads": 1}
    loads = observe(fleet, quiet=True).loads
    assert loads.relief_mw.max() > 29
    np.testing.assert_allclose(loads.expected_mw, loads.relief_mw, atol=1e-6)


@pytest.mark.parametrize("spread", [False, True], ids=["three kinds", "twenty kinds"])
def test_a_mixed_fleet_is_as_quiet_as_a_plain_one(medians, spread):
    many = [{"dead_time_s": k % 4 / 10, "lag_s": k / 10} for k in range(20)]
    found = medians({"fleet.classes": many if spread else MIXED})
    assert found.dip_mhz < SLOW_FLOOR_MHZ
    assert found.movement < 2


def test_it_undoes_the_meters_low_pass(observe):
    plain, filtered = (observe({"sensor.filter_s": s}).system.frequency_hz for s in (0, 0.5))
    np.testing.assert_allclose(filtered, plain, atol=1e-9, rtol=0)


def test_a_grid_150_times_the_size_has_the_same_frequency(observe):
    large = {"grid.base_mva": 30_000, "grid.noise_mw": 60, "fleet.capacity_mw": 9000}
    large |= steps((20, -1500), (50, -3000))
    small, large = (observe(SLOW | size).system.frequency_hz for size in ({}, large))
    np.testing.assert_allclose(large, small, atol=1e-7, rtol=0)


def test_a_surplus_is_the_mirror_image_of_a_shortfall(observe, tmp_path):
    rows = np.random.default_rng(0).uniform(1, 4, (20, 2))
    table = pd.DataFrame(rows, columns=["max_mw", "q"]).assign(min_mw=-rows[:, 0])
    table.to_csv(tmp_path / "fleet.csv", index=False)
    fleet = {"fleet": {"file": str(tmp_path / "fleet.csv")}} | SLOW
    fleet |= {"engine": "simpy", "duration_s": 40}  # which is quicker than compiling for it
    down, up = (observe(fleet | steps((5, mw)), quiet=True).system for mw in (-20, 20))
    assert down.relief_mw.iloc[-1] == pytest.approx(20, abs=1e-3)
    np.testing.assert_allclose(up.relief_mw, -down.relief_mw, atol=1e-6)


@pytest.mark.parametrize(
    ("other", "floor_mhz"),  # the floor is what 20 MW does in one tick
    [
        ({"step_s": 0.05}, 29.9),
        ({"step_s": 1}, 506),
        ({"fleet.count": 10}, FLOOR_MHZ),
        ({"comms": {"topology": "star"}}, FLOOR_MHZ),
        ({"comms": {"topology": "grid-2d"}}, FLOOR_MHZ),
    ],
    ids=str,
)
def test_it_suits_other_steps_fleets_and_graphs(observe, other, floor_mhz):
    summary = observe(other).summary
    assert 1e3 * (60 - summary.nadir_hz) < 1.25 * floor_mhz
    assert summary.allocation_ratio < 1.01
    assert summary.movement_mw_per_s < 2


def test_it_does_not_wind_up(observe):
    relief_mw = observe(steps((20, -80), (60, 70))).system.set_index("time_s").relief_mw
    assert relief_mw.loc[59:59.9].min() > 59.9
    assert abs(relief_mw.loc[61:] - 10).max() < 2


def test_minimum_times_do_not_make_it_swing(medians):
    found = medians({"fleet.classes": [SWITCHES]}, seeds=5)
    assert found.dip_mhz < 120
    assert found.rise_mhz < 120
    assert found.movement < 2


def test_it_holds_on_a_network():
    from loadside import Scenario, simulate

    observer, admm = (
        simulate(Scenario.load("two-area", {"controller": {"name": name}})).summary
        for name in ("observer", "dm-admm")
    )
    assert observer.nadir_hz > admm.nadir_hz
    assert observer.movement_mw_per_s < admm.movement_mw_per_s / 3
    assert not observer.warnings


def test_it_works_on_the_loads_own_clocks(observe):
    clock = {"phase_s": 0.1, "period_spread": 0.2, "jitter_s": 0.03}
    settings = {"clock": clock, "engine": "simpy", "fleet.count": 20, "duration_s": 25}
    summary = observe(settings | steps((5, -20))).summary
    assert 60 - summary.nadir_hz < 0.13
    assert summary.allocation_ratio < 1.01
    assert summary.movement_mw_per_s < 4


def test_the_engines_agree_and_trace_two_values(observe):
    settings = POOR | {
        "fleet.count": 12,
        "fleet.classes": [*MIXED, SWITCHES | {"share": 0.2}],
        "sensor": {"bias_hz": 0.002, "filter_s": 0.2, "delay_s": 0.1},
        "duration_s": 30,
        "record.loads": 12,
        "events": [
            *steps((3, -20))["events"],
            {"kind": "leave", "at_s": 10, "share": 0.3},
            {"kind": "join", "at_s": 20},
        ],
    }
    array, simpy = (observe(settings | {"engine": e}).loads for e in ("array", "simpy"))
    pd.testing.assert_frame_equal(array, simpy, rtol=0, atol=1e-9)
    assert list(array.columns[-2:]) == ["needed_mw", "expected_mw"]
    assert "covariance" not in array


def test_too_long_a_dead_time_is_refused(observe):
    with pytest.raises(InputError, match="at most 1,000 ticks of dead time"):
        observe({"controller.dead_time_s": 60, "sensor.delay_s": 50})
