from types import SimpleNamespace

import numpy as np
import pytest

from loadside.basics.time import INSTANTS_PER_TICK
from loadside.grid.one_frequency import one_frequency
from loadside.grid.schema import GridSettings


@pytest.fixture(scope="session")
def play():
    """Drive a grid as an engine does, without noise unless it is asked for."""

    def play(events=(), duration_s=30, step_s=0.1, relief=lambda grid: 0.0, **table):
        settings = GridSettings(**{"noise_mw": 0, **table})
        ticks = round(duration_s / step_s)
        system = one_frequency(settings, events, step_s, ticks)
        grid, samples = system.start(np.random.default_rng(0)), np.zeros((system.width, ticks + 1))
        run = SimpleNamespace(system=system, settings=settings, traces=system.named(samples))
        for tick in range(ticks + 1):
            grid.advance(tick * INSTANTS_PER_TICK)
            run.deviation_hz = grid.deviation_hz.item()
            grid.relief_mw[0] = relief(run)
            samples[:, tick] = grid.sample()
        run.notes, run.warnings = list(system.notes), [*system.warnings, *grid.warnings()]
        return run

    return play
