"""A sweep's own costs: checking variants, its share of a run, a second worker, and memory."""

import tempfile
import time

import loky
import numpy as np
import psutil

from loadside import Scenario, sweep
from loadside.run import summarise_run
from loadside.sweeps.identity import Identities
from loadside.sweeps.variants import expand

# 100,000 variants each. All but the first give each variant a controller, links, a fleet or a grid
# of its own.
GRIDS = {
    "five keys": {
        "controller.rho": np.geomspace(1e-4, 3e-3, 10),
        "comms.reach": range(10),
        "comms.loss": np.linspace(0, 0.9, 10),
        "grid.inertia_s": np.linspace(2, 8, 10),
        "events.0.change_mw": np.linspace(-20, -2, 10),
    },
    "one gain": {"controller.rho": np.geomspace(1e-4, 3e-3, 100_000)},
    "loss by delay": {
        "comms.loss": np.linspace(0, 0.9, 1000),
        "comms.delay_s": np.arange(100) / 10,
    },
    "capacity by count": {
        "fleet.capacity_mw": np.linspace(20, 200, 1000),
        "fleet.count": range(50, 150),
    },
    "inertia by damping": {
        "grid.inertia_s": np.linspace(2, 8, 1000),
        "grid.damping_pu": np.linspace(0, 2, 100),
    },
}


def checking_s(vary):
    """Return the time taken to check every variant, and to name each one for the journal."""
    start, identities = time.process_time(), Identities()
    for variant in expand(Scenario.load("paper"), vary, [0]):
        identities.of(variant.scenario)
    return time.process_time() - start


def run_ms(runs):
    """Return a run's time by itself, and in a saved sweep on one worker."""
    paper = Scenario.load("paper", {"record.loads": "none"})
    summarise_run(paper)
    sweep(paper, workers=1)  # so that neither is timed as it starts
    start = time.perf_counter()
    for seed in range(runs):
        summarise_run(paper.model_copy(update={"seed": seed}))
    middle = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        sweep(paper, seeds=runs, workers=1, out=folder)
    return (middle - start) / runs * 1e3, (time.perf_counter() - middle) / runs * 1e3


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
    for name, vary in GRIDS.items():
        print(f"checking 100,000 variants, {name}: {checking_s(vary):.0f} s (under 60)")
    alone, swept = run_ms(2000)
    print(f"a run: {alone:.2f} ms alone, and {swept:.2f} ms in a sweep: {swept / alone:.2f} ×")
    one, two = seconds(1, 800), seconds(2, 800)
    print(f"800 runs: {one:.1f} s on one worker and {two:.1f} s on two")
    print(f"gain from the second worker: {one / two:.2f} × (at least 1.7)")
    for runs in (400, 4000):
        resident, table = megabytes(runs)
        print(
            f"after {runs:,} runs: {resident:.0f} MB in all processes; the table has {table:.1f} MB"
        )
