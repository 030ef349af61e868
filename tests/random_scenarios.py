"""Seeded random scenarios, for properties that must hold well away from the paper's."""

import numpy as np
import pandas as pd

CONTROLLERS = ("dm-admm", "pj-admm", "supply-curve", "olc", "droop", "none")


def random_settings(seed, *, mirrored=False):
    """Return keywords for `Scenario`, without noise. Any of them may be changed.

    They span both signs of imbalance, steps, ramps, trips and replays, grids of 20 MW to 30 GW,
    long ticks, slow devices and fleets that are too small. `mirrored` turns the imbalance and
    the fleet's range round; a trip has no mirror image, and stays as it is.
    """
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    base_mva, step_s = pick(20, 200, 200, 30_000), pick(0.1, 0.1, 0.1, 0.25, 1.0)
    sign = pick(-1, -1, 1) * (-1 if mirrored else 1)
    size_mw = base_mva * rng.uniform(0.02, 0.1)
    governor = pick({"model": "reheat"}, {"model": "non-reheat"}, {"model": "hydro"})
    governor |= pick({}, {}, {"deadband_hz": 0.036})
    grid = {"base_mva": base_mva, "inertia_s": rng.uniform(4, 8), "noise_mw": 0}
    grid |= {"governors": [governor]} | pick({}, {}, {}, {"agc": {"time_s": 60}})

    first = {"kind": "generation", "at_s": pick(2, 5, 5.03), "change_mw": sign * size_mw}
    second = first | {"at_s": pick(8, 20, 30), "change_mw": sign * size_mw * rng.uniform(-1, 2)}
    wander_hz = sign * rng.normal(0, 0.02, 7).cumsum()
    recording = pd.DataFrame({"time_s": np.arange(7) * 5.0, "frequency_hz": 60 + wander_hz})
    events = pick(
        [first],
        [first],
        [first, second],
        [first, second],
        [first | {"kind": "ramp", "duration_s": pick(1, 15)}],
        [{"kind": "trip", "at_s": 5, "unit": "lost", "inertia_s": 4}],
        [{"kind": "recording", "file": recording}],
    )
    if events[0]["kind"] == "trip":
        lost = {"name": "lost", "rating_mva": 1.5 * size_mw, "dispatch_mw": size_mw}
        grid["governors"].append(lost)

    rooms_mw = [size_mw * pick(0.4, 1.2, 4, 4), size_mw * pick(0.4, 1.2, 4, 4)]
    up_mw, down_mw = rooms_mw[::-1] if mirrored else rooms_mw
    slow = ({"lag_s": 0.5, "dead_time_s": 2 * step_s}, {"ramp_s": 3}, {"lag_s": 1, "share": 0.5})
    fleet = {"count": 12, "capacity_mw": up_mw, "down_capacity_mw": down_mw}
    return {
        "seed": seed,
        "step_s": step_s,
        "duration_s": pick(35, 60, 120),
        "engine": "array",
        "grid": grid,
        "events": events,
        "fleet": fleet | pick({}, {}, {"classes": [pick(*slow)]}),
        "sensor": {"noise_hz": 0, "delay_s": pick(0, 0, step_s)},
        "controller": {"name": pick(*CONTROLLERS)},
        "comms": {"topology": "ring"},
        "record": {"loads": "none"},
    }
