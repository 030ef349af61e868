"""The operators' rules, for a megawatt behind a dead time and a lag, against closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq

from loadside import Scenario, qualify
from loadside.reserves import fcr
from loadside.reserves.rules import MeteredResponse

HALF_TICK_S = 0.05  # a command is held for a tick, which delays it by half of one
RISE_S = 0.4 / 0.24
SHORT_PERIODS_S = [10, 15, 25, 40, 50, 60, 70]


def qualified(product, dead_time_s=0.0, lag_s=0.0, **curve):
    device = {"dead_time_s": dead_time_s, "lag_s": lag_s}
    scenario = Scenario(
        fleet={"count": 1, "capacity_mw": 1, "down_capacity_mw": 1, "classes": [device]},
        controller={"name": "curve", "offer_mw": 1} | curve,
        sensor={"noise_hz": 0},
        engine="array",
    )
    return qualify(scenario, product, seeds=1, threads=1)


def rule(found, start):
    (row,) = found.rules[found.rules["rule"].str.startswith(start)].itertuples()
    return row


def power_and_energy(late_s, lag_s):
    power = 1 - lag_s / RISE_S * np.expm1(RISE_S / lag_s) * np.exp(-(7.5 - late_s) / lag_s)
    return power, 7.5 - late_s - RISE_S / 2 - lag_s * power


def distance(product, late_s, lag_s):
    """Return how near the Nyquist curve comes to −1, from many points along its straight parts."""
    periods_s = SHORT_PERIODS_S + [90, 150, 300] * (product == "fcr-n")
    s = 2j * np.pi / np.array(periods_s)
    grid = (26.087 if product == "fcr-n" else 15.761) / (1 + 20.870 * s)
    corners = np.r_[0, grid * np.exp(-s * late_s) / (1 + s * lag_s)]
    return abs(1 + np.linspace(corners[:-1], corners[1:], 2000)).min()


def test_the_closed_forms_give_the_boundaries_that_were_derived_apart():
    assert brentq(lambda lag: power_and_energy(0, lag)[0] - 0.86, 1, 9) == pytest.approx(
        3.373, 1e-3
    )
    assert brentq(lambda lag: power_and_energy(2, lag)[1] - 3.2, 1, 9) == pytest.approx(1.546, 1e-3)
    late_s = brentq(lambda late_s: distance("fcr-d-up", late_s, 0) - 0.4085, 1, 2.5)
    assert late_s == pytest.approx(1.951, 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("product", "dead_time_s", "lag_s", "binds"),
    [
        ("fcr-d-up", 0, 3.3, None),
        ("fcr-d-down", 0, 3.4, "Power at 7.5 s"),
        ("fcr-d-up", 0, 6, "Power at 7.5 s"),
        ("static-fcr-d-up", 2, 1.45, None),
        ("static-fcr-d-down", 2, 1.55, "Energy by 7.5 s"),
    ],
)
def test_a_slow_response_is_sold_with_a_reduction(product, dead_time_s, lag_s, binds):
    found = qualified(product, dead_time_s, lag_s)
    power, energy = power_and_energy(dead_time_s + HALF_TICK_S, lag_s)
    assert found.capacity_mw == pytest.approx(min(1, power / 0.86, energy / 3.2), abs=0.0015)
    assert found.declared_mw == 1
    assert (found.reduction_factor < 1) == bool(binds)
    assert found.stopped_by[0] == (binds or "Headroom upwards")


@pytest.mark.slow
@pytest.mark.parametrize(("factor", "passes"), [(0.98, True), (1.02, False)])
def test_the_reduction_has_a_floor(factor, passes):
    # The least that may be declared is 1/1.2 of the response, and three quarters of that is sold.
    lag_s = brentq(lambda lag: power_and_energy(HALF_TICK_S, lag)[0] / 0.86 - 0.75 / 1.2, 1, 20)
    assert qualified("fcr-d-up", lag_s=factor * lag_s).passed == passes


def test_a_fleet_too_slow_for_any_reduction_declares_less():
    found = qualified("fcr-d-up", lag_s=7.2)
    sold_mw = power_and_energy(HALF_TICK_S, 7.2)[0] / 0.86
    assert found.capacity_mw == pytest.approx(sold_mw, abs=0.0015)
    assert found.range_mw[1] == pytest.approx(sold_mw / 0.75, abs=0.003)
    assert found.range_limited_by == ("Steady response, too much", "Power at 7.5 s")


@pytest.mark.slow
@pytest.mark.parametrize("product", ["fcr-n", "fcr-d-down"])
@pytest.mark.parametrize(("factor", "passes"), [(0.98, True), (1.02, False)])
def test_stability_fails_where_the_closed_form_does(product, factor, passes):
    late_s = 1 + HALF_TICK_S
    lag_s = factor * brentq(lambda lag: distance(product, late_s, lag) - 0.4085, 0.1, 1.5)
    found = qualified(product, dead_time_s=1, lag_s=lag_s)
    assert found.passed == passes
    assert rule(found, "Stab").value == pytest.approx(distance(product, late_s, lag_s), abs=0.002)


def test_a_curve_that_passes_left_of_the_critical_point_fails_however_far_from_it():
    assert distance("fcr-n", 4 + HALF_TICK_S, 0) > 0.4085
    assert rule(qualified("fcr-n", dead_time_s=4), "Stability").value < 0


@pytest.mark.slow
@pytest.mark.parametrize(("dead_time_s", "holds"), [(1, True), (3, True), (3.1, False)])
def test_deactivation_fails_after_3_1_s(dead_time_s, holds):
    row = rule(qualified("fcr-d-up", dead_time_s), "Deactivation")
    assert row.holds == holds
    if dead_time_s < 1.5:
        assert row.value == pytest.approx(13 / 12 + (dead_time_s + HALF_TICK_S) / 2, abs=0.002)


@pytest.mark.slow
@pytest.mark.parametrize(("product", "performance"), [("fcr-n", 0.500), ("fcr-d-up", 0.132)])
def test_a_published_battery(product, performance):
    """The figures are from the report of akamaxe/nordic-bess-fcr, whose sampling leads by a tick.

    That is half a tick ahead of the continuous answer, as ours is half a tick behind it.
    """
    found = qualified(product, lag_s=0.2)
    assert (found.capacity_mw, found.range_mw) == (1, (0.834, 1))
    assert rule(found, "Performance").value == pytest.approx(performance, abs=0.001)
    if product == "fcr-d-up":
        assert rule(found, "Energy").value + 0.1 == pytest.approx(6.512, abs=0.005)
        assert rule(found, "Deactivation").value - 0.05 == pytest.approx(1.156, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "fails"),
    [
        ({"release_per_s": 0.0249}, None),
        ({"release_per_s": 0.0251}, "Release in 10 s"),
        ({"hold_s": 42}, None),
        ({"hold_s": 38}, "Kept for 60 s more"),
        ({"release_per_s": 0.0011}, None),
        ({"release_per_s": 0.001}, "Deactivated in 15 minutes"),
        ({"dead_time_s": 2.4}, None),
        ({"dead_time_s": 2.5}, "Start within 2.5 s"),
        ({"points": [[-0.5, 1], [-0.3, 0.46], [-0.1, 0]]}, None),
        ({"points": [[-0.5, 1], [-0.3, 0.39], [-0.1, 0]]}, "Linearity, under the line"),
        ({"points": [[-0.5, 1], [-0.3, 0.59], [-0.1, 0]]}, None),
        ({"points": [[-0.5, 1], [-0.3, 0.61], [-0.1, 0]]}, "Linearity, over the line"),
    ],
)
def test_each_static_rule_on_both_sides(settings, fails):
    found = qualified("static-fcr-d-up", **settings)
    assert found.passed == (fails is None)
    assert found.passed or found.stopped_by == [fails]


@pytest.mark.parametrize("step_s", [0.1, 0.09])
@pytest.mark.parametrize(
    ("at_hz", "error", "holds"),
    [
        *((50, error, [True, abs(error) < 0.1]) for error in (-0.11, -0.09, 0.09, 0.11)),
        (49.96, -0.06, [False, True]),
        (49.96, 0.09, [True, True]),
        (50.04, 0.06, [False, True]),
        (50.04, -0.11, [True, False]),
    ],
)
def test_the_staircase_of_fcr_n_has_the_area_of_table_8(step_s, at_hz, error, holds):
    test = fcr.linearity_test(fcr.NORMAL)
    times_s, levels_hz = np.array(test.signals[0]).T
    hz = np.interp(np.arange(0, times_s[-1] + step_s, step_s), times_s, levels_hz)
    mw = (50 - hz) / 0.1 + error * np.isclose(hz, at_hz)
    rules = test.judge([MeteredResponse(step_s, hz, mw, switched=True)])
    assert [rule.holds(np.ones(1)).item() for rule in rules] == holds


def test_a_rate_of_release_does_not_depend_on_the_tick():
    falling_mw = -0.2 * 0.08 * np.arange(100)
    response = MeteredResponse(0.08, np.full(100, 50), falling_mw)
    assert response.largest_fall((0, 8), over_s=1) == pytest.approx(0.2)


@pytest.mark.parametrize(("level_hz", "due_s"), [(49.7, 1.3), (49.6, 1.0), (49.5, 0.7)])
def test_ffr_sells_what_has_arrived_by_its_deadline(level_hz, due_s):
    step = [[level_hz - 50, 1], [level_hz - 50, 0]]
    found = qualified("ffr", dead_time_s=0.2, lag_s=0.25, points=step)
    assert found.capacity_mw == pytest.approx(1 - np.exp(-(due_s - 0.2) / 0.25), abs=0.006)
    assert f"after {level_hz} Hz" in " ".join(found.rules["rule"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "passes"),
    [
        ({"lag_s": 0.7}, True),  # 1 − exp(−1.3/0.7) is over 1/1.2
        ({"lag_s": 0.75}, False),
        ({"hold_s": 5, "release_per_s": 0.19}, True),
        ({"hold_s": 5, "release_per_s": 0.21}, False),
    ],
)
def test_ffr_on_both_sides_of_overdelivery_and_of_a_short_support(settings, passes):
    assert qualified("ffr", **settings).passed == passes
