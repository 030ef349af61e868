"""Noise with a memory, against the Ornstein-Uhlenbeck process and against a series."""

import numpy as np
import pandas as pd
import pytest

from loadside import InputError, Scenario, check, simulate
from loadside.grid import schedule
from loadside.grid.schema import GridSettings

WANDERING = {"grid.noise_mw": 3, "grid.noise_memory_s": 2, "events": [], "duration_s": 10}


def drawn(ticks, step_s):
    grid = GridSettings(noise_mw=150, noise_memory_s=5)
    source, blocks = schedule.Noise(grid, np.random.default_rng(0), ticks, step_s), []
    while (tick := sum(map(len, blocks))) < ticks:
        blocks.append(source.ahead_mw(tick))
    return np.concatenate(blocks)[:ticks]


@pytest.mark.parametrize("step_s", [0.1, 1])
def test_its_size_and_memory_are_those_stated_at_any_tick(step_s):
    mw, lag = drawn(500_000, step_s), round(5 / step_s)
    assert mw.std() == pytest.approx(150, rel=0.02)
    assert np.corrcoef(mw[:-lag], mw[lag:])[0, 1] == pytest.approx(np.exp(-1), abs=0.02)


def test_it_remembers_across_blocks(monkeypatch):
    whole = drawn(100, 0.1)
    monkeypatch.setattr(schedule, "_BLOCK_TICKS", 7)
    np.testing.assert_allclose(drawn(100, 0.1), whole, atol=1e-9)


@pytest.mark.parametrize("name", ["paper", "two-area"])
def test_the_shortfall_that_it_records_is_the_one_that_the_grid_met(name):
    def system(overrides):
        settings = WANDERING | {"controller": {"name": "none"}, "fleet.count": 2} | overrides
        return simulate(Scenario.load(name, settings)).system

    noisy = system({})
    steps = [
        {"kind": "generation", "at_s": at_s, "change_mw": -mw}
        for at_s, mw in zip(noisy.time_s, np.diff(noisy.shortfall_mw, prepend=0), strict=True)
    ]
    replayed = system({"grid.noise_mw": 0, "events": steps[:-1]})
    assert noisy.shortfall_mw.std() > 1
    pd.testing.assert_series_equal(replayed.frequency_hz, noisy.frequency_hz, rtol=0, atol=1e-9)


def test_check_foresees_the_shortfall_of_this_seed():
    scenario = Scenario.load("paper", WANDERING | {"fleet.count": 2, "seed": 3})
    worst_mw = simulate(scenario).system.shortfall_mw.max()
    assert check(scenario).worst_shortfall_mw == pytest.approx(worst_mw)
    assert worst_mw > 1


@pytest.mark.parametrize(
    ("settings", "warns"),
    [
        ({}, False),
        ({"fleet.down_capacity_mw": 0.1}, True),
        ({"events": [{"kind": "generation", "at_s": 1, "change_mw": 20}]}, True),
    ],
    ids=["relief only", "too small for the noise", "a real surplus"],
)
def test_a_wander_upwards_is_no_overload_of_a_fleet_that_only_gives_relief(settings, warns):
    scenario = Scenario.load("paper", WANDERING | {"fleet.count": 2} | settings)
    result = simulate(scenario)
    assert result.system.shortfall_mw.min() < -1
    for warnings in (result.summary.warnings, check(scenario).warnings):
        assert any("The surplus reaches" in text for text in warnings) == warns


def test_a_memory_on_a_network_needs_a_size():
    with pytest.raises(InputError, match="give noise_mw"):
        Scenario.load("two-area", {"grid.noise_memory_s": 60})
