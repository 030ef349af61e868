"""The largest stable gain that `check` gives, against that of runs with ANDES in the loop."""

import math
import sys
import time

import numpy as np

from loadside import Scenario, check, simulate
from loadside.planning import assemble
from loadside.run import run

# Each case's files, and its demand in MW.
CASES = {
    "kundur": ("kundur/kundur.raw", "kundur/kundur_full.dyr", 2700),
    "ieee14": ("ieee14/ieee14.raw", "ieee14/ieee14.dyr", 220),
    "ieee39": ("ieee39/ieee39_full.xlsx", None, 6000),
    "npcc": ("npcc/npcc.raw", "npcc/npcc_full.dyr", 28_000),
    "wecc": ("wecc/wecc.raw", "wecc/wecc_full.dyr", 61_000),
}
DURATION_S = 16
TARGET = 0.16


def scenario(name, solver, filter_s, rho="auto"):
    """Return 100 unlinked loads, spread by demand, and a step far within their range."""
    case, dynamics, demand_mw = CASES[name]
    grid = {"case": f"andes:{case}", "dynamics": dynamics and f"andes:{dynamics}", "solver": solver}
    return Scenario(
        duration_s=DURATION_S,
        grid=grid,
        events=[{"kind": "generation", "at_s": 0, "change_mw": -5e-4 * demand_mw}],
        fleet={"capacity_mw": 0.02 * demand_mw, "down_capacity_mw": 0.02 * demand_mw},
        sensor={"noise_hz": 0, "filter_s": filter_s},
        controller={"rho": rho},
        record={"loads": "none"},
        engine="simpy",
    )


def swings_in_andes(name, filter_s, rho):
    """Say whether the fast swing of the buses is as large at the end of a run as before."""
    blocks = []
    run(assemble(scenario(name, "andes", filter_s, rho)), blocks.append)  # with no baseline
    bus_hz = np.concatenate([block.traces["bus_hz"] for block in blocks])
    if len(bus_hz) <= 10 * DURATION_S:  # voltage collapsed
        return True
    # Each of these loops fails at over 3 Hz, and differencing takes out the slower swings.
    early, _, middle, late = map(np.linalg.norm, np.array_split(np.diff(bus_hz, 8, axis=0), 4))
    return late > 0.99 * middle and late > 1e-3 * early


def limit_in_andes(name, filter_s, guess):
    """Bisect to within 2%. A limit over 40% from the guess comes out at that edge."""
    low, high = guess / 1.4, guess * 1.4
    while high > 1.04 * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if swings_in_andes(name, filter_s, middle) else (middle, high)
    return math.sqrt(low * high)


def measure(name, filter_s):
    linear = scenario(name, "linear", filter_s)
    curvature = assemble(linear).loads.fleet.curvature  # which also reads the case
    start = time.process_time()
    advice = check(linear)
    seconds = time.process_time() - start
    rhos = [
        check(scenario(name, "swing", filter_s)).largest_stable_gain,
        advice.largest_stable_gain,
        limit_in_andes(name, filter_s, advice.largest_stable_gain),
        advice.gain,
    ]
    swing, ours, exact, auto = (np.sum(rho / (curvature + rho)) for rho in rhos)
    error = ours / exact - 1
    print(
        f"{name:8}{filter_s:8.1f}{swing:8.3f}{ours:8.3f}{exact:8.3f}{error:+8.0%}{auto:8.3f}"
        f"{seconds:10.1f}{'' if abs(error) <= TARGET else '  MISSED'}",
        flush=True,
    )


def auto_on_ei33(solver):
    """Its formula alone would make this case unstable, so "auto" must lower the gain."""
    case = Scenario(
        duration_s=20,
        grid={"case": "andes:ei/EI_33.xlsx", "solver": solver},
        events=[{"kind": "generation", "at_s": 1, "change_mw": -500}],
        fleet={"capacity_mw": 1e5, "down_capacity_mw": 1e5},  # so that no bound hides a swing
        sensor={"noise_hz": 0},
    )
    advice, moved_mw = check(case), simulate(case).system.moved_mw
    share, left = advice.gain / advice.largest_stable_gain, moved_mw[-30:].max() / moved_mw.max()
    lowered = any('"auto" lowers' in note for note in advice.notes)
    good = advice.stable and lowered and share <= 0.8 and left < 0.1
    print(
        f'EI_33 under {solver}: "auto" is {share:.2f} of the limit, and the loads end with '
        f"{left:.1%} of their largest move{'' if good else '  MISSED'}"
    )


if __name__ == "__main__":
    print(f"DM-ADMM's largest stable loop gain. The target is within {TARGET:.0%} of ANDES's.")
    print("case    filter_s   swing  linear   ANDES   error    auto  check, s")
    for name in sys.argv[1:] or [*CASES, "ei33"]:
        if name == "ei33":
            auto_on_ei33("swing")
            auto_on_ei33("linear")
        else:
            measure(name, filter_s=0)
            measure(name, filter_s=0.3)
