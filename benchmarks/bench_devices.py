"""What a thermostat or a battery costs in the array engine, against an ideal load."""

from timing import best_times, paper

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
        print(f"{loads:,} loads: {ratios} the ideal run (at most 3 for one model)")
