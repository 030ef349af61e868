import numpy as np
import pytest

from loadside.basics.time import INSTANTS_PER_TICK
from loadside.grid.process import Grid
from loadside.grid.schema import GridSettings


@pytest.fixture(scope="session")
def play():
    """Drive a grid as an engine does, without noise unless it is asked for."""

    def play(events=(), duration_s=30, step_s=0.1, relief=lambda grid: 0.0, **table):
        settings = GridSettings(**{"noise_mw": 0, **table})
        ticks = round(duration_s / step_s)
        grid = Grid(settings, events, step_s, ticks, np.random.default_rng(0))
        for tick in range(ticks + 1):
            grid.advance(tick * INSTANTS_PER_TICK)
            grid.relief_mw = relief(grid)
            grid.record(tick)
        return grid

    return play
