"""How often `check` cannot tell on random scenarios, and whether "stable" is ever wrong.

Each run is judged at its own end, and at the end of one that is far longer. Give the first seed
and the number of seeds to try others than those of the manual, which take about five minutes.
"""

import runpy
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np

from loadside import Scenario, check

TESTS = Path(__file__).parents[1] / "tests"
random_settings = runpy.run_path(str(TESTS / "random_scenarios.py"))["random_settings"]
OUTCOMES = runpy.run_path(str(TESTS / "simulation/stability/outcomes.py"))
BY_TRIAL, VARIED = "stable, by trial runs", "  those, with another seed and imbalance"
STORES = "stable while the stores last"
ROWS = ("stable, by the model", BY_TRIAL, VARIED, STORES, "unstable", "cannot tell")


def row_of(advice):
    notes = " ".join(advice.notes)
    if not advice.stable:
        return "cannot tell" if advice.stable is None else "unstable"
    if "stores may run out" in notes:  # as they do in the longer run
        return STORES
    return BY_TRIAL if "comes from trial runs" in notes else "stable, by the model"


def oscillates(scenario):
    slow = scenario.clock.own(scenario.step_s)  # only SimPy runs those
    times = 8 if slow else max(20, round(2400 / scenario.duration_s))
    return OUTCOMES["ever_oscillates"](scenario, times)


def varied(scenario, advice):
    """Return one that no trial has seen: other loads, and up to 30% more or less imbalance."""
    worst_mw = max(advice.worst_shortfall_mw, -advice.worst_surplus_mw, key=abs)
    change_mw = worst_mw * np.random.default_rng(scenario.seed).uniform(-0.3, 0.3)
    step = {"kind": "generation", "at_s": 0, "change_mw": change_mw}
    seed = scenario.seed + 1_000_000
    return Scenario.load(scenario, {f"events.{len(scenario.events)}": step, "seed": seed})


def measure(scenarios):
    counts, seconds = Counter(), []
    for scenario in scenarios:
        start = time.process_time()
        advice = check(scenario)
        seconds.append(time.process_time() - start)
        counts[row := row_of(advice), oscillated := oscillates(scenario)] += 1
        if advice.stable and oscillated:
            print(f"Seed {scenario.seed} is {row}, and oscillates.", flush=True)
        if row == BY_TRIAL:
            counts[VARIED, oscillates(varied(scenario, advice))] += 1
    print("  calm  oscillates")
    for row in ROWS:
        print(f"{counts[row, False]:6}{counts[row, True]:12}  {row}")
    unsure = counts["cannot tell", False] + counts["cannot tell", True]
    print(f"It cannot tell for {unsure} of {len(seconds)}, or {unsure / len(seconds):.1%}.")
    median, most = np.median(seconds), max(seconds)
    print(f"A check takes {median:.2f} s of CPU at the median, and {most:.1f} s at the most.")


def drawn(first=20_000, count=400):
    for seed in range(first, first + count):
        settings = random_settings(seed, add=["simpy"], ticks=800, busy=100)
        if settings["controller"]["name"] != "relay":  # it never gets a verdict
            yield OUTCOMES["near_the_limit"](settings | {"engine": "auto"})


if __name__ == "__main__":
    measure(drawn(*map(int, sys.argv[1:])))
