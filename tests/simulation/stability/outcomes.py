"""What `check` says of a random scenario, and what its run does, judged by its traces alone."""

import numpy as np

from loadside import Scenario, check, simulate


def lasting_swing(values):
    """Return the size of a quick swing that is not dying away in the last quarter of a trace."""
    values = np.asarray(values)[-len(values) // 4 :]
    ticks = np.linspace(-1, 1, len(values))
    swing = values - np.polyval(np.polyfit(ticks, values, 1), ticks)
    early, late = (np.ptp(half) for half in np.array_split(swing, 2))
    turns = np.count_nonzero(np.diff(np.sign(swing[abs(swing) > late / 4])))
    return late if late > 0.5 * early and turns >= 4 else 0.0


def reversal(values):
    """Return how far a trace goes both up and down, which is 0 if it only drifts."""
    rise, fall = values - np.minimum.accumulate(values), np.maximum.accumulate(values) - values
    return min(rise.max(), fall.max())


def lasting_reversal(values):
    """Return the size of a swing of any shape or period, which need turn only twice in all."""
    values, sizes = np.asarray(values), [0.0]
    for quarters in (1, 2, 3):
        early, late = map(reversal, np.array_split(values[-quarters * len(values) // 4 :], 2))
        if late > 0.5 * early:
            sizes.append(min(early, late))
    return max(sizes)


def oscillates(system, measures=(lasting_swing, lasting_reversal)):
    """Say whether relief, frequency or the loads among themselves still swing at the end."""
    least_mw = 0.005 * system.shortfall_mw.abs().max()
    last = system[-len(system) // 8 :]
    back_and_forth_mw = last.moved_mw.mean() - last.relief_mw.diff().abs().mean()
    return bool(back_and_forth_mw > least_mw) or any(
        measure(system.relief_mw) > least_mw or measure(system.frequency_hz) > 0.002
        for measure in measures
    )


def near_the_limit(settings):
    """Return a scenario, more often than not with a gain near its limit."""
    scenario, rng = Scenario(**settings), np.random.default_rng(settings["seed"])
    advice = check(scenario, trials=False)
    if advice.largest_stable_gain and rng.random() < 0.6:
        gain = advice.largest_stable_gain * rng.uniform(0.6, 1.1)
        return Scenario.load(scenario, {advice.gain_key: gain})
    return scenario


def ever_oscillates(scenario, times):
    """Say whether a run swings at its own end, or at the end of one so many times as long."""
    longer = Scenario.load(scenario, {"duration_s": round(times * scenario.duration_s, 9)})
    system = simulate(longer, threads=1, progress=False).system
    own = system[: len(system) // times + 1]  # too short to tell a slow swing from an overshoot
    return oscillates(own, [lasting_swing]) or oscillates(system)
