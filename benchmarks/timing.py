"""Times rivals in turn, so that a busy spell on the machine slows them alike."""

import math
import time

import numpy as np

from loadside import Scenario, simulate


def best_times(rounds, **rivals):
    """Return the least wall time, in seconds, of each function."""
    best = dict.fromkeys(rivals, math.inf)
    for _ in range(rounds):
        for name, function in rivals.items():
            start = time.perf_counter()
            function()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def against(baseline, function, rounds):
    """Return the figures of a baseline that times itself, and a function's seconds after each.

    They come in pairs, since a shared machine's pace changes within seconds.
    """
    figures, seconds = [], []
    for _ in range(rounds):
        figures.append(baseline())
        seconds.append(best_times(1, once=function)["once"])
    return np.array(figures), np.array(seconds)


def paper(loads, engine, overrides=None, threads=None):
    """Return a function that runs the noisy paper scenario whole: set-up, ticks and summary."""
    settings = {"fleet.count": loads, "engine": engine, "controller.rho": "auto"} | (
        overrides or {}
    )
    # Compiling is paid once per install, so it stays out of the timing.
    simulate(Scenario.load("paper", settings | {"fleet.count": min(loads, 500), "duration_s": 1}))
    scenario = Scenario.load("paper", settings)
    return lambda: simulate(scenario, threads=threads, progress=False)
