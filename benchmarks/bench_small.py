"""100 loads on one core, against a hand-written Numba loop: in a sweep, and for a day."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial

from numba_baseline import TICKS, milliseconds_per_run
from recordings import wandering_frequency
from timing import best_times

from loadside import Scenario, simulate, sweep

RUNS, DAY_S = 1000, 86_400
SLOW = [{"lag_s": 0.5, "dead_time_s": 0.2}]
VARIANTS = {
    "the paper's scenario": {},
    "30% loss": {"comms.loss": 0.3},
    "0.2 s of delay": {"comms.delay_s": 0.2},
    "loss and delay": {"comms.loss": 0.3, "comms.delay_s": 0.2},
    "slow devices": {"fleet.classes": SLOW, "controller.rho": "auto"},
    "a small world": {"comms.topology": "small-world"},
}


def in_a_sweep(overrides):
    """Return the milliseconds of a run on one worker, summary and transport included."""
    scenario = Scenario.load("paper", overrides)
    sweep(scenario, seeds=2, workers=1)  # starts the worker, and loads the compiled code
    seconds = best_times(3, runs=partial(sweep, scenario, seeds=RUNS, workers=1, progress=False))
    return seconds["runs"] / RUNS * 1e3


def first_run_s():
    """Return the time of a first run, with nothing compiled yet."""
    with tempfile.TemporaryDirectory() as empty:
        start = time.perf_counter()
        command = [sys.executable, "-m", "loadside", "run", "paper"]
        places = os.environ | {"NUMBA_CACHE_DIR": empty}
        subprocess.run(command, env=places, check=True, capture_output=True)
        return time.perf_counter() - start


if __name__ == "__main__":
    baseline_ms = min(milliseconds_per_run() for _ in range(3))
    print(f"the baseline: {baseline_ms:.2f} ms a run")
    for name, overrides in VARIANTS.items():
        ms, most = in_a_sweep(overrides), 5 if overrides else 2.5
        print(f"{name + ':':<22}{ms:5.2f} ms, {ms / baseline_ms:.2f} × (at most {most})")

    with tempfile.TemporaryDirectory() as folder:
        replay = {"events": [{"kind": "recording", "file": wandering_frequency(folder, DAY_S)}]}
        days = {
            "a day": Scenario.load("paper", {"duration_s": DAY_S}),
            "a day's replay": Scenario.load("paper", {"duration_s": DAY_S} | replay),
        }
    runs = {name: partial(simulate, day, threads=1, progress=False) for name, day in days.items()}
    for (name, seconds), most in zip(best_times(3, **runs).items(), (1, 2), strict=True):
        ratio = seconds / (10 * DAY_S) / (baseline_ms / 1e3 / TICKS)
        print(f"{name + ':':<22}{seconds:5.2f} s, {ratio:.2f} × a tick (at most {most})")
    print(f"a first run, compiling included: {first_run_s():.1f} s (under 15)")
