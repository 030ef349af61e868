import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from loadside.agents.sensing import EstimatorSettings
from loadside.grid.events import Generation
from loadside.grid.linear import linear_model
from loadside.grid.schema import GridSettings

CURVE = {"model": "response-curve", "time_s": [1], "response_mw": [5]}
units = st.one_of(
    st.fixed_dictionaries({"reheat_s": st.sampled_from([0, 5, 9]), "chest_s": st.floats(0.1, 1)}),
    st.fixed_dictionaries({"model": st.just("hydro"), "water_s": st.floats(0.5, 2)}),
    st.fixed_dictionaries({"model": st.just("tgov1"), "dt": st.floats(0, 1)}),
    st.fixed_dictionaries({"model": st.just("ieeeg1"), "t1": st.sampled_from([0, 0.2])}),
)


def step_response_hz(model, ticks):
    a, b = model.discretise(0.1)
    states = [np.zeros(len(b))]
    for _ in range(ticks):
        states.append(a @ states[-1] - 10 * b)
    return np.array(states)[:, 0]


@pytest.mark.parametrize(
    ("governors", "states"),
    [
        ([{}], 4),
        ([], 1),
        ([CURVE], 1),
        ([{"rating_mva": 2}] * 100, 4),
        ([{"governor_s": 0, "chest_s": 0}], 2),
        ([{"model": "ieeeg1", "k1": 1, "k3": 0, "k5": 0}], 3),
        ([{"model": "ieeeg1", "k": 0}], 1),
        ([{"dispatch_mw": 200, "max_mw": 200, "deadband_hz": 0.1}], 4),
    ],
)
def test_the_model_has_only_the_states_that_matter(governors, states):
    assert linear_model(GridSettings(governors=governors)).a.shape == (states, states)


@given(st.lists(units, min_size=1, max_size=4), st.booleans())
def test_the_model_follows_the_plant(play, governors, agc):
    governors = [unit | {"rating_mva": 50} for unit in governors]
    events = [Generation(at_s=0, change_mw=-10)]
    grid = play(events, 10, governors=governors, agc={"time_s": 30} if agc else None)
    response_hz = step_response_hz(linear_model(grid.settings, agc=True), 100)
    assert 60 + response_hz == pytest.approx(grid.traces["frequency_hz"], abs=1e-8)


@given(st.lists(units, min_size=1, max_size=4))
def test_the_model_that_loads_invert_has_stable_zeros_whatever_the_agc(governors):
    governors = [unit | {"rating_mva": 50} for unit in governors]
    a, b = linear_model(GridSettings(governors=governors, agc={})).discretise(0.1)
    assert abs(np.linalg.eigvals(a - np.outer(b, a[0]) / b[0])).max() < 0.999


def test_a_hundred_different_units_need_few_states(play):
    draws = np.random.default_rng(1).uniform([0.1, 0.2, 5], [0.3, 0.5, 10], (100, 3))
    governors = [
        {"rating_mva": 2, "governor_s": g, "chest_s": c, "reheat_s": r} for g, c, r in draws
    ]
    grid = play([Generation(at_s=0, change_mw=-10)], 10, governors=governors)
    model = linear_model(grid.settings)
    assert len(model.b) <= 15
    assert 60 + step_response_hz(model, 100) == pytest.approx(grid.traces["frequency_hz"], abs=1e-9)


def test_the_steady_state_is_held_by_the_droop_times_the_deviation():
    model = linear_model(GridSettings(governors=[{"rating_mva": 100}] * 2))
    assert model.a @ model.steady_state(-0.1) + model.b * -7 == pytest.approx(0, abs=1e-12)


def test_scaled_governors_are_those_of_a_grid_with_other_droops_and_time_constants():
    true = [{"model": "tgov1", "dt": 0.5}, {"model": "non-reheat"}]
    other = [
        {"model": "tgov1", "r": 0.025, "dt": 1, "t1": 1.5, "t2": 6.3, "t3": 21},
        {"model": "non-reheat", "droop_pu": 0.025, "governor_s": 0.6, "chest_s": 0.9},
    ]
    estimator = EstimatorSettings(governor_gain_scale=2, governor_time_scale=3)
    np.testing.assert_allclose(
        step_response_hz(estimator.model(GridSettings(governors=true)), 300),
        step_response_hz(linear_model(GridSettings(governors=other)), 300),
        atol=1e-9,
    )
    with pytest.raises(ValueError, match="no governors to scale"):
        estimator.model(GridSettings(governors=[]))
