"""Two workers against one on a long sweep, and memory against the number of runs."""

import time

import loky
import psutil

from loadside import Scenario, sweep


def seconds(workers, runs):
    scenario = Scenario.load("paper", {"fleet.count": 1000, "controller.rho": "auto"})
    loky.get_reusable_executor().shutdown()  # so that starting the workers is timed too
    start = time.perf_counter()
    sweep(scenario, seeds=runs, workers=workers)
    return time.perf_counter() - start


def megabytes(runs):
    rows = sweep(Scenario.load("paper", {"duration_s": 2, "events": []}), seeds=runs, workers=2)
    process = psutil.Process()
    resident = sum(p.memory_info().rss for p in (process, *process.children()))
    return resident / 1e6, rows.memory_usage(deep=True).sum() / 1e6


if __name__ == "__main__":
    one, two = seconds(1, 800), seconds(2, 800)
    print(f"800 runs: {one:.1f} s on one worker and {two:.1f} s on two")
    print(f"gain from the second worker: {one / two:.2f} × (at least 1.7)")
    for runs in (400, 4000):
        resident, table = megabytes(runs)
        print(
            f"after {runs:,} runs: {resident:.0f} MB in all processes; the table has {table:.1f} MB"
        )
