import numpy as np
import pytest
from scipy import stats

from loadside.basics.draws import stream
from loadside.engines.processes.streams import redraw


def draws(source, tick, gaussian, count=200_000):
    values = [0.0] * count
    redraw(values, stream(0, source), tick, slice(0, count), gaussian=gaussian)
    return np.array(values)


def test_normal_draws_are_standard_normal():
    values = draws("a", 0, True, 1_000_000)
    assert stats.kstest(values, "norm").pvalue > 0.01
    assert values.std() == pytest.approx(1, abs=0.003)
    assert (abs(values) > 3.5).mean() == pytest.approx(2 * stats.norm.sf(3.5), rel=0.15)


def test_uniform_draws_are_uniform():
    assert stats.kstest(draws("a", 0, False), "uniform").pvalue > 0.01


@pytest.mark.parametrize("power", [1, 2])
def test_neighbours_ticks_and_sources_are_independent(power):
    values = draws("a", 0, True)
    others = [np.roll(values, 1), np.roll(values, 2), draws("a", 1, True), draws("b", 0, True)]
    for other in others:
        assert abs(np.corrcoef(values**power, other**power)[0, 1]) < 0.01
