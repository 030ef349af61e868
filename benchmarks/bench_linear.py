"""The linear solver against ANDES on its public cases: accuracy, speed, and when it stops.

python benchmarks/bench_linear.py [accuracy] [speed] [stops] [CASE ...] [--keep FOLDER]
"""

import argparse
import time
from collections import Counter
from contextlib import contextmanager
from hashlib import sha256
from itertools import islice
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import psutil
from andes_alone import TICK_S, unbroken
from threadpoolctl import threadpool_limits

from loadside import InputError, Scenario, check, simulate, sweep
from loadside.grid.network.case import open_case
from loadside.grid.network.system import NetworkRun
from loadside.planning import assemble


class Trial(NamedTuple):
    """A case's files, its steps as a bus and a share of demand, and a machine that trips."""

    files: tuple
    steps: tuple
    machine: str | None


IEEE14_STEPS = ((3, 0.02), (14, 0.02), (3, 0.005), (3, -0.02))
CASES = {
    # ANDES loses its solution when any of Kundur's four machines trips.
    "kundur": Trial(
        ("kundur/kundur.raw", "kundur/kundur_full.dyr"),
        ((8, 0.02), (7, 0.02), (8, 0.005), (8, -0.02)),
        None,
    ),
    "ieee14": Trial(("ieee14/ieee14.raw", "ieee14/ieee14.dyr"), IEEE14_STEPS, "GENROU_4"),
    "ieee14-wind": Trial(("ieee14/ieee14_wt3.xlsx",), IEEE14_STEPS, "GENROU_3"),
    "ieee14-solar": Trial(("ieee14/ieee14_solar.xlsx",), IEEE14_STEPS, "GENROU_3"),
    "ieee39": Trial(
        ("ieee39/ieee39_full.xlsx",), ((3, 0.02), (20, 0.02), (3, 0.005), (3, -0.02)), "GENROU_8"
    ),
    "npcc": Trial(
        ("npcc/npcc.raw", "npcc/npcc_full.dyr"),
        ((78, 0.02), (91, 0.02), (78, 0.005), (78, -0.02)),
        "GENROU_26",
    ),
    # It also loses it for 2% at WECC's buses 4 and 118.
    "wecc": Trial(
        ("wecc/wecc.raw", "wecc/wecc_full.dyr"),
        ((79, 0.02), (118, 0.0165), (4, 0.01), (79, -0.02)),
        "GENROU_21",
    ),
}
DURATION_S, TIMED_S, EVENT_S, ROCOF_S = 15, 30, 1, 0.5
ROUNDS, REPEATS, SEEDS, LARGEST_TRIPS = 3, 5, 100, 4


class Bench:
    """One case. ANDES's traces are kept in the folder `keep`, if there is one."""

    def __init__(self, name, keep):
        self.name, self.trial, self._keep = name, CASES[name], keep
        self.network = assemble(self.scenario([], "swing")).grid.network

    def scenario(self, events, solver, fleet_mw=0, rho="auto", duration_s=DURATION_S):
        files = (f"andes:{name}" for name in self.trial.files)
        return Scenario(
            duration_s=duration_s,
            grid=dict(zip(("case", "dynamics"), files, strict=False), solver=solver),
            events=events,
            fleet={"capacity_mw": fleet_mw or 1},
            controller={"name": "dm-admm", "rho": rho} if fleet_mw else "none",
        )

    def run(self, *args, **keys):
        return simulate(self.scenario(*args, **keys), threads=1, progress=False)

    def step(self, bus, share):
        change_mw = -round(share * self.network.demand_mw.sum(), 2)
        return {"kind": "generation", "at_s": EVENT_S, "change_mw": change_mw, "bus": bus}

    def size_mw(self, event):
        if event["kind"] == "trip":
            return self.network.dispatch_mw[self.network.find_machine(event["unit"])]
        return abs(event["change_mw"])

    def fleet(self, event):
        """Return a fleet's capacity and gain. "auto" could differ on the swing network."""
        fleet_mw = 2 * self.size_mw(event)
        return fleet_mw, check(self.scenario([event], "linear", fleet_mw)).gain

    def reference_hz(self, event, *fleet):
        """Return ANDES's unbroken run. A fleet's relief is what it gave with ANDES in the loop."""
        key = sha256(repr((self.name, event, np.float32(fleet).tolist())).encode()).hexdigest()[:16]
        if self._keep and (file := self._keep / f"{key}.npy").exists():
            return np.load(file)
        demand_mw = np.zeros((round(DURATION_S / TICK_S) + 1, len(self.network.buses)))
        if fleet:
            result = self.run([event], "andes", *fleet)
            buses = self.network.buses.find_all(result.fleet.bus.tolist())
            relief_mw = result.loads.relief_mw.to_numpy().reshape(len(demand_mw), -1)
            np.subtract.at(demand_mw, (slice(None), buses), relief_mw)
        trip = None
        if event["kind"] == "generation":
            after = slice(round(EVENT_S / TICK_S), None)
            demand_mw[after, self.network.buses.find(event["bus"])] -= event["change_mw"]
        else:
            trip = ("SynGen", event["unit"]) if "unit" in event else ("Line", event["line"])
        hz = unbroken(self.trial.files, DURATION_S, demand_mw=demand_mw, trip=trip, trip_s=EVENT_S)
        if self._keep:
            np.save(file, hz)
        return hz


def trip(machine):
    return {"kind": "trip", "at_s": EVENT_S, "unit": machine}


def label(event):
    if event["kind"] == "generation":
        return f"{event['change_mw']:+,.5g} MW at bus {event['bus']}"
    return f"{event.get('unit') or event['line']} trips"


def deviation_hz(result):
    return result.system.frequency_hz.to_numpy() - result.summary.nominal_hz


def errors(hz, reference_hz):
    """Return the relative errors in the dip and in RoCoF, which are infinite for a lost run."""
    if min(len(hz), len(reference_hz)) <= DURATION_S / TICK_S:
        return np.full(2, np.inf)
    window = round(ROCOF_S / TICK_S)
    ours, true = ([abs(f).max(), abs(f[window:] - f[:-window]).max()] for f in (hz, reference_hz))
    return np.divide(ours, true) - 1


def verdict(met):
    return "met" if met else "MISSED"


def accuracy(bench):
    steps = [bench.step(*step) for step in bench.trial.steps]
    trips = [trip(bench.trial.machine)] if bench.trial.machine else []
    runs = [(event, ()) for event in steps + trips]
    runs += [(event, bench.fleet(event)) for event in steps[:1] + trips]
    worst = {"linear": np.zeros(2), "swing": np.zeros(2)}
    for event, fleet in runs:
        reference_hz, said = bench.reference_hz(event, *fleet), []
        for solver in worst:
            result = bench.run([event], solver, *fleet)
            dip, rocof = found = errors(deviation_hz(result), reference_hz)
            worst[solver] = np.maximum(worst[solver], abs(found))
            said.append(f"{solver} {dip:+.2%} and {rocof:+.2%}")
        name = label(event) + (", with DM-ADMM" if fleet else "")
        print(f"  {name}: {abs(reference_hz).max() * 1e3:.1f} mHz;", "; ".join(said))
    ours, swing = worst.values()
    print(
        f"  Worst dip {ours[0]:.2%} and RoCoF {ours[1]:.2%} (within 2%: "
        f"{verdict(ours.max() < 0.02)}). On the swing network, {swing[0]:.1%} and {swing[1]:.1%}."
    )


def processor_s():
    """Return the processor time of this process and of a sweep's workers, running or ended."""
    me = psutil.Process()
    return sum(sum(process.cpu_times()[:4]) for process in (me, *me.children(recursive=True)))


@contextmanager
def stopwatch():
    """Yield the processor time of a block in all, and of the grids' ticks in this process."""
    seconds, advance = Counter(), NetworkRun.advance

    def timed(grid, to):
        start = time.thread_time()
        advance(grid, to)
        seconds["ticks"] += time.thread_time() - start

    start = processor_s()
    with mock.patch.object(NetworkRun, "advance", timed):
        yield seconds
    seconds["all"] = processor_s() - start


def speed(bench):
    event = bench.step(*bench.trial.steps[0])
    keys = {"fleet_mw": 2 * bench.size_mw(event), "duration_s": TIMED_S}
    bench.run([event], "linear", **keys)  # compiling is paid once for each install
    threadpool_limits(1)  # BLAS's other threads would count their waiting as processor time
    ms_per_tick = 1e3 * TICK_S / (2 * TIMED_S)  # the generators alone have a run too
    ticks, wholes = [], []
    for _ in range(ROUNDS):
        open_case.cache_clear()
        with stopwatch() as exact:
            bench.run([event], "andes", **keys)
        open_case.cache_clear()
        with stopwatch() as first:
            bench.run([event], "linear", **keys)
        with stopwatch() as again:
            for _ in range(REPEATS):
                bench.run([event], "linear", **keys)
        ticks.append(ms_per_tick * np.array([again["ticks"] / REPEATS, exact["ticks"]]))
        wholes.append((first["all"], exact["all"]))
    with stopwatch() as swept:
        runs = sweep(bench.scenario([event], "linear", **keys), seeds=SEEDS, workers=1)
    assert runs.completed.all()

    report("A tick", ticks, "ms", target=50, goal=100)
    report("A whole run, with reading", wholes, "s", target=10)
    # Ours has the worker's start and its reading of the case. ANDES's has only a run's ticks.
    in_a_sweep = [(swept["all"] / SEEDS, exact_ms / ms_per_tick) for _, exact_ms in ticks]
    report(f"A run in a sweep of {SEEDS}", in_a_sweep, "s", target=30)


def report(what, pairs, unit, **targets):
    """Print the pair of our time and ANDES's whose ratio is the median."""
    ours, theirs = sorted(pairs, key=lambda pair: pair[1] / pair[0])[len(pairs) // 2]
    ratio = theirs / ours
    verdicts = "; ".join(f"{name} {n}: {verdict(ratio >= n)}" for name, n in targets.items())
    print(f"  {what}: {ours:.3g} against {theirs:.3g} {unit}, {ratio:.1f} × ({verdicts})")


def largest_step(bench, bus, sign):
    """Return the largest step at a bus that the linear solver completes, to within 2%."""
    low, high = 0.005, 0.8
    while high > 1.02 * low:
        share = (low * high) ** 0.5
        completed = bench.run([bench.step(bus, sign * share)], "linear").summary.completed
        low, high = (share, high) if completed else (low, share)
    return bench.step(bus, sign * low)


def stops(bench):
    """Try the events that come nearest to a collapse: the largest steps, machines and flows."""
    network, buses = bench.network, dict.fromkeys(bus for bus, _ in bench.trial.steps)
    events = [largest_step(bench, bus, sign) for bus in buses for sign in (1, -1)]
    events += [trip(network.machines[k]) for k in np.argsort(-network.dispatch_mw)[:LARGEST_TRIPS]]
    lines = [
        {"kind": "line-trip", "at_s": EVENT_S, "line": network.lines[k]}
        for k in np.argsort(-abs(network.flow_mw))
    ]
    events += islice((event for event in lines if is_accepted(bench, event)), LARGEST_TRIPS)
    completed = unsolved = 0
    for event in events:
        result = bench.run([event], "linear")
        outcome = f"stops at {result.system.time_s.max():.1f} s"
        if result.summary.completed:
            dip, rocof = errors(deviation_hz(result), bench.reference_hz(event))
            completed, unsolved = completed + 1, unsolved + np.isinf(dip)
            outcome = f"dip {dip:+.1%}, RoCoF {rocof:+.1%}"
            if any("linear solver" in warning for warning in result.summary.warnings):
                outcome += ", with a warning"
        print(f"  {label(event)}: {outcome}")
    print(
        f"  It completes {completed} of {len(events)}. ANDES fails to solve {unsolved} of those "
        f"(none: {verdict(not unsolved)})."
    )


def is_accepted(bench, event):
    try:
        assemble(bench.scenario([event], "linear"))
    except InputError:  # it would leave an island
        return False
    return True


if __name__ == "__main__":
    parts = {"accuracy": accuracy, "speed": speed, "stops": stops}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("only", nargs="*")
    parser.add_argument("--keep", type=Path, help="an existing folder for ANDES's traces")
    options = parser.parse_args()
    if unknown := set(options.only) - {*parts, *CASES}:
        parser.error(f"{unknown.pop()} is none of {', '.join([*parts, *CASES])}")
    for name in [name for name in CASES if name in options.only] or CASES:
        bench = Bench(name, options.keep)
        for part in [part for part in parts if part in options.only] or parts:
            print(f"{name}: {part}", flush=True)
            parts[part](bench)
