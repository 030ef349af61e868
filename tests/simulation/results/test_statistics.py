"""Intervals and paired differences, against SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from loadside import InputError, intervals


@pytest.fixture
def runs():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"gain": np.repeat([np.nan, 3, 1], 6), "seed": [*range(6)] * 3})
    luck = rng.normal(size=6)[table.seed]
    return table.assign(nadir_hz=luck + rng.normal(0, 0.01, 18), nominal_hz=60.0, error=None)


def test_a_difference_is_paired_on_the_seeds_that_both_finished(runs):
    runs.loc[[0, 8], ["nadir_hz", "error"]] = np.nan, "failed"
    shuffled = pd.concat([runs[:6], runs[6:12][::-1], runs[12:]])
    table = intervals(shuffled, metrics=["nadir_hz", "dip_hz"], confidence=0.9, differences=True)
    values = runs.nadir_hz.to_numpy().reshape(3, 6)
    for row, seeds in ((1, [1, 3, 4, 5]), (2, [1, 2, 3, 4, 5])):
        expected = stats.ttest_rel(values[row, seeds], values[0, seeds]).confidence_interval(0.9)
        found = table.loc[row, ["nadir_hz_diff_low", "nadir_hz_diff_high"]].tolist()
        assert found == pytest.approx(list(expected), abs=1e-12)
    assert table.dip_hz_diff.tolist() == pytest.approx((-table.nadir_hz_diff).tolist())
    assert (table.runs.tolist(), table.failed.tolist()) == ([5, 5, 6], [1, 1, 0])


def test_differences_only_add_columns(runs):
    table = intervals(runs)
    assert " ".join(table) == "gain runs failed warned nadir_hz nadir_hz_low nadir_hz_high"
    pd.testing.assert_frame_equal(intervals(runs, differences=True).iloc[:, :7], table)


def test_a_figure_that_one_run_lacks_has_no_mean_and_no_difference(runs):
    runs.loc[7, "nadir_hz"] = np.nan
    table = intervals(runs, differences=True)
    assert table.nadir_hz.isna().tolist() == [False, True, False]
    assert table.nadir_hz_diff.isna().tolist() == [False, True, False]


def test_nothing_differs_from_a_first_variant_that_always_failed(runs):
    runs.loc[:5, "error"] = "failed"
    table = intervals(runs, differences=True)
    assert table.nadir_hz_diff.isna().all()
    assert table.nadir_hz.notna().tolist() == [False, True, True]


def test_within_pairs_each_variant_with_the_first_of_its_group():
    keys = pd.MultiIndex.from_product([["line", None], ["a", "b", "c"], range(5)])
    runs = keys.to_frame(index=False, name=["graph", "controller", "seed"])
    values = np.random.default_rng(1).normal(size=(2, 3, 5))
    runs["cost"] = values.ravel()
    by_graph = intervals(runs, metrics=["cost"], within=["graph"])
    by_controller = intervals(runs, metrics=["cost"], within="controller")
    for table, partner in ((by_graph, values[1, 0]), (by_controller, values[0, 2])):
        expected = stats.ttest_rel(values[1, 2], partner).confidence_interval()
        assert table.loc[5, ["cost_diff_low", "cost_diff_high"]].tolist() == pytest.approx(expected)
    assert by_graph.cost_diff.eq(0).tolist() == [True, False, False] * 2
    for wrong in (["seed"], ["graph", "controller"]):
        with pytest.raises(InputError, match="leave out the one whose effect"):
            intervals(runs, metrics=["cost"], within=wrong)


def test_a_table_without_seeds_or_a_metric_of_words_is_bad_input():
    runs = pd.DataFrame({"gain": [1, 1], "nadir_hz": [59.9, 59.8], "engine": ["array", "array"]})
    with pytest.raises(InputError, match="no column seed"):
        intervals(runs)
    with pytest.raises(InputError, match="columns of numbers"):
        intervals(runs, by=["gain"], metrics=["engine"])
