"""100 loads on one core, against a hand-written Numba loop: in a sweep, and for a day."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from statistics import median

from numba_baseline import TICKS, milliseconds_per_run
from recordings import wandering_frequency
from timing import against

from loadside import Scenario, simulate, sweep

ROUNDS, RUNS, DAY_S = 7, 500, 86_400
SLOW = [{"lag_s": 0.5, "dead_time_s": 0.2}]
VARIANTS = {
    "the paper's scenario": {},
    "30% loss": {"comms.loss": 0.3},
    "0.2 s of delay": {"comms.delay_s": 0.2},
    "loss and delay": {"comms.loss": 0.3, "comms.delay_s": 0.2},
    "slow devices": {"fleet.classes": SLOW, "controller.rho": "auto"},
    "a small world": {"comms.topology": "small-world"},
}


def against_the_baseline(function):
    """Return the median seconds of a function, and of its ratio to a run of the baseline."""
    baseline_ms, seconds = against(milliseconds_per_run, function, ROUNDS)
    return median(seconds), median(seconds / (baseline_ms / 1e3))


def first_run_s():
    """Return the time of a first run, with nothing compiled yet."""
    with tempfile.TemporaryDirectory() as empty:
        start = time.perf_counter()
        command = [sys.executable, "-m", "loadside", "run", "paper"]
        places = os.environ | {"NUMBA_CACHE_DIR": empty}
        subprocess.run(command, env=places, check=True, capture_output=True)
        return time.perf_counter() - start


if __name__ == "__main__":
    if hasattr(os, "sched_setaffinity"):  # the sweep's worker then shares the baseline's core
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    print(f"the baseline: {median(milliseconds_per_run() for _ in range(ROUNDS)):.2f} ms a run")
    for name, overrides in VARIANTS.items():
        runs = partial(sweep, Scenario.load("paper", overrides), workers=1, progress=False)
        runs(seeds=2)  # starts the worker, and loads the compiled code
        seconds, ratio = against_the_baseline(partial(runs, seeds=RUNS))
        ms, most = seconds / RUNS * 1e3, 5 if overrides else 2.5
        print(f"{name + ':':<22}{ms:5.2f} ms, {ratio / RUNS:.2f} × (at most {most})")

    with tempfile.TemporaryDirectory() as folder:
        replay = {"events": [{"kind": "recording", "file": wandering_frequency(folder, DAY_S)}]}
        days = {
            "a day": Scenario.load("paper", {"duration_s": DAY_S}),
            "a day's replay": Scenario.load("paper", {"duration_s": DAY_S} | replay),
        }
    for (name, day), most in zip(days.items(), (1, 2), strict=True):
        seconds, ratio = against_the_baseline(partial(simulate, day, threads=1, progress=False))
        per_tick = ratio * TICKS / (10 * DAY_S)
        print(f"{name + ':':<22}{seconds:5.2f} s, {per_tick:.2f} × a tick (at most {most})")
    print(f"a first run, compiling included: {first_run_s():.1f} s (under 15)")
