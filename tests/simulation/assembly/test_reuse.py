"""Parts that runs share change nothing in what each run gives."""

import weakref
from types import SimpleNamespace

import numpy as np
import pytest

from loadside import Scenario
from loadside.assembly.reuse import BuildCache
from loadside.planning import assemble
from loadside.run import summarise_run

REMARKABLE = {
    "duration_s": 25,  # so that the second event comes too late, and is warned of
    "comms.topology": "small-world",
    "comms.burst_length": 3,
    "sensor.bias_hz": 0.001,
}


@pytest.mark.parametrize("most_bytes", [0, 1e9])
def test_seeds_that_share_parts_keep_their_own_figures_and_every_remark(most_bytes):
    base, reuse = Scenario.load("paper", REMARKABLE), BuildCache(most_bytes)
    scenarios = [base.model_copy(update={"seed": seed}) for seed in (0, 1, 1, 2)]
    scenarios.append(Scenario.load(scenarios[-1], {"grid.inertia_s": 4}))
    for scenario in scenarios:
        summary = summarise_run(scenario, reuse)
        assert summary == summarise_run(scenario)
        assert any("after the end" in warning for warning in summary.warnings)
        assert any("burst_length" in note for note in summary.notes)


def test_the_grid_is_built_once_for_all_seeds():
    base, latest = Scenario.load("paper"), BuildCache()
    one, other = (assemble(base.model_copy(update={"seed": seed}), latest) for seed in (0, 1))
    assert one.grid is other.grid
    assert one.loads is not other.loads


def test_the_best_possible_dip_is_shared_only_by_runs_that_have_the_same():
    base, latest = Scenario.load("paper", {"duration_s": 30}), BuildCache()
    fleets = [Scenario.load(base, {"fleet.classes": [{"lag_s": s}]}).fleet for s in (0.5, 2)]
    scenarios = [base.model_copy(update={"fleet": fleet}) for fleet in (base.fleet, *fleets)]
    best_hz = [summarise_run(scenario, latest).best_nadir_hz for scenario in scenarios]
    assert best_hz == [summarise_run(scenario).best_nadir_hz for scenario in scenarios]
    assert best_hz[0] > best_hz[1] > best_hz[2]


@pytest.mark.parametrize(("most_bytes", "most_held"), [(0, 1), (3.5e6, 4)])
def test_the_cache_holds_no_more_than_it_may(most_bytes, most_held):
    def build(number):
        return SimpleNamespace(columns={"q": np.empty(1_000_000, dtype=np.uint8)})

    cached, made, held = BuildCache(most_bytes)(build), [], []
    for number in range(12):
        made.append(weakref.ref(cached(number).columns["q"]))
        held.append(sum(part() is not None for part in made))
    assert max(held) == most_held


def test_seeds_share_their_grid_though_the_gain_is_lowered():
    base, latest = Scenario.load("two-area", {"sensor.filter_s": 0}), BuildCache()
    one, other = (assemble(base.model_copy(update={"seed": seed}), latest) for seed in (0, 1))
    assert any('"auto" lowers' in note for note in one.remarks.notes)
    assert one.grid is other.grid
