"""Random noise-free scenarios, and a judge of oscillation that looks at their traces alone."""

import numpy as np
import pandas as pd

from loadside import Scenario, check
from loadside.agents.controllers.builtin import CONTROLLERS

NAMES = sorted(CONTROLLERS.keys() - {"relay"})


class Draw:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def chance(self, share):
        return self.rng.random() < share

    def among(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def between(self, low, high):
        """Evenly on a log scale."""
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))


def random_grid(draw, base_mva):
    units = []
    for name, share in (("rest", 0.7), ("big", 0.3)):
        rating = share * base_mva
        unit = {"name": name, "rating_mva": rating, "dispatch_mw": draw.between(0.1, 0.5) * rating}
        unit["model"] = draw.among("reheat", "reheat", "non-reheat", "hydro")
        if draw.chance(0.25):
            unit["deadband_hz"] = draw.between(0.01, 0.1)
        if draw.chance(0.2):
            unit |= {"min_mw": 0.9 * unit["dispatch_mw"], "max_mw": 1.1 * unit["dispatch_mw"]}
        if draw.chance(0.15):
            unit["ramp_mw_per_s"] = draw.between(0.005, 0.2) * rating
        units.append(unit)
    if draw.chance(0.1):
        curve = {"time_s": [10], "response_mw": [0.04 * base_mva], "full_at_hz": 0.5}
        units.append({"model": "response-curve"} | curve)
    grid = {"base_mva": base_mva, "inertia_s": draw.between(3, 9), "noise_mw": 0}
    grid |= {"damping_pu": draw.between(0.5, 2), "governors": units}
    if draw.chance(0.2):
        grid["agc"] = {"time_s": draw.between(20, 200), "replaces_relief": draw.chance(0.3)}
    return grid


def random_fleet(draw, base_mva, step_s):
    capacity_mw = base_mva * draw.between(0.02, 0.5)
    fleet = {"count": draw.among(3, 12, 40), "capacity_mw": capacity_mw}
    fleet["disutility"] = draw.among("quadratic", "quadratic", "kinked", "asymmetric")
    if draw.chance(0.5):
        fleet["down_capacity_mw"] = capacity_mw * draw.between(0.25, 4)
    if fleet["disutility"] == "asymmetric":
        fleet["down_ratio"] = draw.between(0.25, 4)
    kinds = [
        {"lag_s": draw.between(0.1, 3)},
        {"dead_time_s": step_s * draw.among(1, 2, 6)},
        {"dead_time_s": 2 * step_s, "lag_s": 0.5},
        {"ramp_s": draw.between(0.5, 20)},
        {},
    ]
    if draw.chance(0.25):
        store = {"store_s": draw.between(5, 5000)}
        kinds += [{"on_off": True}, store, store | {"model": "battery"}]
    fleet["classes"] = [draw.among(*kinds) for _ in range(draw.among(0, 0, 1, 2))]
    return fleet


def random_comms(draw, step_s):
    comms = {"topology": draw.among("grid-1d", "grid-1d", "ring", "star", "complete", "none")}
    faults = {
        "delay_s": (0.3, step_s * draw.among(1, 2, 5)),
        "jitter_s": (0.1, 2 * step_s),
        "loss": (0.15, 0.3),
        "quantum": (0.05, {"estimate_mw": 0.1}),
        "every": (0.1, draw.among(2, 5)),
        "weights": (0.1, "metropolis"),
    }
    comms |= {key: value for key, (share, value) in faults.items() if draw.chance(share)}
    if "weights" not in comms and draw.chance(0.05):
        comms["trim"] = 1
    return comms


def random_events(draw, grid, step_s):
    size_mw = grid["base_mva"] * draw.between(0.01, 0.1) * draw.among(-1, -1, 1)
    at_s = 10 * step_s
    if draw.chance(0.1):
        dip = np.interp(np.arange(2001), [0, 50, 100, 200, 2000], [0, 2, 1.2, 0.6, 0.4])
        hz = 60 + dip * size_mw / grid["base_mva"]
        recording = pd.DataFrame({"time_s": step_s * np.arange(2001), "frequency_hz": hz})
        return [{"kind": "recording", "file": recording}]
    events = [{"kind": "generation", "at_s": at_s, "change_mw": size_mw}]
    if draw.chance(0.25):
        events[0] |= {"kind": "ramp", "duration_s": 5 * at_s}
    others = [
        (0.25, {"kind": "trip", "unit": "big", "inertia_s": grid["inertia_s"] * 1.3}),
        (0.1, {"kind": "leave", "share": 0.4}),
        (0.1, {"kind": "join", "share": 0.4}),
        (0.05, {"kind": "stuck", "share": 0.4}),
        (0.1, {"kind": "cut", "share": 0.6}),
        (0.05, {"kind": "partition"}),
        (0.1, {"kind": "generation", "change_mw": -size_mw}),
    ]
    for number, (share, event) in enumerate(others):
        if draw.chance(share):
            events.append(event | {"at_s": (3 + number) * at_s})
    return events


def random_scenario(seed, ticks=2000):
    """Return a scenario whose events all come early. Its gain is "auto", or near the limit."""
    draw = Draw(seed)
    base_mva, step_s = draw.among(200, 200, 30_000), draw.among(0.1, 0.1, 0.1, 0.05, 0.5, 2)
    grid = random_grid(draw, base_mva)
    sensor = {"noise_hz": 0, "delay_s": step_s * draw.among(0, 0, 0, 1, 4)}
    faults = {
        "filter_s": (0.15, 0.3),
        "dropout": (0.05, 0.2),
        "resolution_hz": (0.1, draw.between(1e-3, 0.05)),
    }
    settings = {
        "seed": seed,
        "engine": "simpy",  # quicker than compiling each controller
        "step_s": step_s,
        "duration_s": ticks * step_s,
        "grid": grid,
        "fleet": random_fleet(draw, base_mva, step_s),
        "comms": random_comms(draw, step_s),
        "sensor": sensor | {k: v for k, (share, v) in faults.items() if draw.chance(share)},
        "events": random_events(draw, grid, step_s),
        "controller": {"name": draw.among(*NAMES)},
        "estimator": {"governors": step_s < 2 and draw.chance(0.9)},
        "record": {"loads": "none"},
    }
    if settings["controller"]["name"] == "dgp":
        settings["comms"].pop("quantum", None)  # it sends no estimate
    if draw.chance(0.1):
        settings["clock"] = draw.among({"phase_s": step_s}, {"period_s": 3 * step_s})
    if draw.chance(0.15):
        settings["estimator"]["inertia_s"] = grid["inertia_s"] * draw.between(0.6, 1.6)
    advice = check(Scenario(**settings))
    if advice.largest_stable_gain and draw.chance(0.6):
        gain = advice.largest_stable_gain * draw.between(0.6, 1.1)
        settings["controller"][advice.gain_key.removeprefix("controller.")] = gain
    return Scenario(**settings)


def lasting_swing(values):
    """Return the size of a swing that is not dying away in the last quarter of a trace."""
    values = np.asarray(values)[-len(values) // 4 :]
    ticks = np.linspace(-1, 1, len(values))
    swing = values - np.polyval(np.polyfit(ticks, values, 1), ticks)
    early, late = (np.ptp(half) for half in np.array_split(swing, 2))
    turns = np.count_nonzero(np.diff(np.sign(swing[abs(swing) > late / 4])))
    return late if late > 0.5 * early and turns >= 4 else 0.0


def oscillates(system):
    """Say whether relief, frequency or the loads among themselves still swing at the end."""
    imbalance_mw = system.shortfall_mw.abs().max()
    last = system[-len(system) // 8 :]
    back_and_forth_mw = last.moved_mw.mean() - last.relief_mw.diff().abs().mean()
    return bool(
        lasting_swing(system.relief_mw) > 0.005 * imbalance_mw
        or lasting_swing(system.frequency_hz) > 0.002
        or back_and_forth_mw > 0.005 * imbalance_mw
    )
