"""What devices cost in the array engine: against an ideal load, and the user's against ours."""

import numpy as np
from timing import best_times, paper

from loadside import Device


def clip(value, low, high):
    return min(max(value, low), high)


class MyBattery(Device):
    """The built-in battery's equations, as a user would write them."""

    store_s: float = 3600
    efficiency: float = 0.9
    lag_s: float = 0.2
    state = {"stored": 0.5, "level_mw": 0.0, "empty_ticks": 0.0}  # noqa: RUF012
    untraced = ("level_mw", "empty_ticks")
    compiled = bidirectional = True

    def prepare(self, devices):
        store = devices.store_s / devices.interval_s * devices.max_mw
        closed = -np.expm1(-devices.interval_s / devices.lag_s)
        return {
            "store": store,
            "fill": store / devices.efficiency,
            "lag_end": closed,
            "lag_mean": 1 - closed * devices.lag_s / devices.interval_s,
            "ramp_mw": np.inf,
        }

    def traits(self, devices):
        return Device.Traits(lag_s=devices.lag_s, store_s=devices.store_s)

    def step(self, device, command_mw):
        stored, gap_mw, ramp_mw = device.stored, command_mw - device.level_mw, device.ramp_mw
        most_mw, least_mw = stored * device.store, (stored - 1) * device.fill
        relief_mw = device.level_mw + clip(device.lag_mean * gap_mw, -ramp_mw / 2, ramp_mw / 2)
        relief_mw = clip(relief_mw, least_mw, most_mw)
        level_mw = device.level_mw + clip(device.lag_end * gap_mw, -ramp_mw, ramp_mw)
        device.level_mw = clip(level_mw, least_mw, most_mw)
        device.empty_ticks += 1.0 if stored <= 1e-12 else 0.0
        used = relief_mw / (device.store if relief_mw > 0 else device.fill)
        device.stored = clip(stored - used, 0.0, 1.0)
        return relief_mw


# Each fleet can give 60 MW, so all answer the paper's two losses alike.
FLEETS = {
    "ideal": {},
    "thermostats": {
        "fleet.capacity_mw": 250,
        "fleet.classes": [{"model": "thermostat", "spread": 0.2}],
    },
    "batteries": {"fleet.classes": [{"model": "battery"}]},
    "half of each": {
        "fleet.capacity_mw": 100,
        "fleet.classes": [{"model": "thermostat", "spread": 0.2}, {"model": "battery"}],
    },
}

if __name__ == "__main__":
    for loads in (10**4, 10**5, 10**6):
        rivals = {name: paper(loads, "array", fleet) for name, fleet in FLEETS.items()}
        seconds = best_times(3, **rivals)
        ideal_s = seconds.pop("ideal")
        ratios = ", ".join(f"{name} {time_s / ideal_s:.2f} ×" for name, time_s in seconds.items())
        print(f"{loads:,} loads: {ratios} the ideal run (thermostats at most 4, batteries 3)")

        ours = paper(loads, "array", {"fleet.classes": [{"model": "battery", "lag_s": 0.2}]})
        own = paper(loads, "array", {"fleet.classes": [MyBattery()]})
        assert abs(ours().summary.nadir_hz - own().summary.nadir_hz) < 1e-9
        seconds = best_times(3, ours=ours, own=own)
        print(f"  the user's battery: {seconds['own'] / seconds['ours']:.2f} × ours (at most 1.3)")
