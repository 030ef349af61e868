"""Says in plain words what went wrong in a run."""

import math
from itertools import pairwise

import numpy as np

from loadside.agents.controllers.industry import NoControl
from loadside.assembly.plan import Plan
from loadside.basics.arrays import Floats
from loadside.results.tables import Yardsticks

_COLLAPSE_SHARE = 0.1  # of nominal frequency: no real grid runs beyond it
_WATCHED_S, _CALM_S = 20, 10
_WOUND_UP_S = 5


def diagnose(plan: Plan, trace: dict[str, Floats], yardsticks: Yardsticks) -> list[str]:
    """Return the warnings that a run's traces call for."""
    found = [divergence(plan, trace), _oscillation(plan, trace), _wind_up(plan, trace, yardsticks)]
    if not isinstance(plan.control.controller, NoControl):
        found += capacity_warnings(trace["shortfall_mw"], yardsticks.min_mw, yardsticks.max_mw)
    return [warning for warning in found if warning]


def capacity_warnings(
    shortfall_mw: Floats, min_mw: Floats | float, max_mw: Floats | float
) -> list[str]:
    """Say where the imbalance is more than the loads can cover."""
    warnings = []
    for sign, word, limit, verb in (
        (1, "shortfall", max_mw, "give"),
        (-1, "surplus", min_mw, "absorb"),
    ):
        need_mw, room_mw = sign * shortfall_mw, np.broadcast_to(np.abs(limit), shortfall_mw.shape)
        worst = int(np.argmax(need_mw - room_mw))
        if need_mw[worst] > room_mw[worst] * (1 + 1e-9) + 1e-9:
            warnings.append(
                f"The {word} reaches {_megawatts(need_mw[worst])}, beyond the fleet's capacity: "
                f"the loads can {verb} {_megawatts(room_mw[worst])}, and generators cover the rest."
            )
    return warnings


def _megawatts(value: float) -> str:
    return f"{value:,.0f} MW" if value >= 1000 else f"{value:.4g} MW"


def divergence(plan: Plan, trace: dict[str, Floats]) -> str:
    """Return the warning for a run whose frequency ran away, or nothing."""
    nominal_hz = plan.grid.settings.nominal_hz
    astray = ~(abs(trace["frequency_hz"] - nominal_hz) <= _COLLAPSE_SHARE * nominal_hz)
    if not astray.any():
        return ""
    return (
        f"The run diverges: at {trace['time_s'][astray.argmax()]:.10g} s frequency is more than "
        f"{_COLLAPSE_SHARE:.0%} from nominal. A real grid would have collapsed, so the figures "
        "from then on mean nothing."
    )


def _oscillation(plan: Plan, trace: dict[str, Floats]) -> str:
    """Look, in the last calm stretch, for a swing beyond noise that is not dying."""
    time_s, grid = trace["time_s"], plan.grid.settings
    calms = list(pairwise([*plan.timing.disturbed_s, time_s[-1] + 1e-9]))
    start_s, end_s = next((c for c in reversed(calms) if c[1] - c[0] >= _CALM_S), calms[-1])
    length_s = min(_WATCHED_S, 0.75 * (end_s - start_s))
    watched = (time_s >= end_s - length_s - 1e-8) & (time_s < end_s)
    when = f"in the {length_s:.0f} s up to {end_s:,.0f} s"
    if watched.sum() < 16 or not np.isfinite(trace["frequency_hz"][watched]).all():
        return ""
    relief, shortfall, hz = (
        _detrended(trace[name][watched]) for name in ("relief_mw", "shortfall_mw", "frequency_hz")
    )
    noise_mw = _noise_mw(plan)
    scale_mw = abs(trace["shortfall_mw"]).max()
    if _swings(relief, max(4 * noise_mw, 2 * shortfall.std(), 2e-3 * scale_mw, 1e-9)):
        return (
            f"The run oscillates: relief still swings by {_megawatts(np.ptp(relief))} {when}. "
            "Lower the controller's gain, or the loads' delay; "
            "`loadside check` gives the limit."
        )
    # Imbalance that is noise, or that varies, adds up in the frequency as a random walk.
    walk_hz = (noise_mw + shortfall.std()) * plan.sensing.hz_per_mw * math.sqrt(len(hz))
    if _swings(hz, max(walk_hz, 1e-3 * grid.nominal_hz)):
        return (
            f"The run oscillates: frequency still swings by {np.ptp(hz):.3g} Hz {when}. "
            "Look at the governors' and the loads' settings."
        )
    return ""


def _wind_up(plan: Plan, trace: dict[str, Floats], yardsticks: Yardsticks) -> str:
    """Look for loads that stay at a limit when the imbalance no longer asks for it."""
    if getattr(plan.control.controller, "dual_limit", "") is not None:
        return ""
    low, high, relief = yardsticks.min_mw, yardsticks.max_mw, trace["relief_mw"]
    at_limit = np.minimum(high - relief, relief - low) <= 1e-3 * (high - low)
    amiss = abs(relief - np.clip(trace["shortfall_mw"], low, high)) > 0.05 * (high - low)
    edges = np.flatnonzero(np.diff(np.r_[False, at_limit & amiss, False])).reshape(-1, 2)
    for start, end in edges[np.diff(edges).ravel() * plan.timing.step_s > _WOUND_UP_S]:
        dual = abs(trace["dual_mean"][start:end])
        if dual[0] > dual[-1]:  # it unwinds; while slow devices start to respond, it grows
            return (
                f"The dual wound up: from {trace['time_s'][start]:.10g} s the loads stay at their "
                f"limit for {len(dual) * plan.timing.step_s:.10g} s, though the imbalance has "
                'eased. controller.dual_limit = "auto" prevents that.'
            )
    return ""


def _noise_mw(plan: Plan) -> float:
    """Return the standard deviation that noise gives the fleet's mean estimate."""
    sensor = plan.sensing.sensor
    noise_hz = sensor.noise_hz / math.sqrt(len(plan.loads.fleet))
    if sensor.resolution_hz > 2 * sensor.noise_hz:  # all meters then step together
        noise_hz += sensor.resolution_hz / math.sqrt(12)
    return math.hypot(math.sqrt(2) * noise_hz / plan.sensing.hz_per_mw, plan.grid.settings.noise_mw)


def _detrended(values: Floats) -> Floats:
    steps = np.arange(len(values))
    return np.asarray(values - np.polyval(np.polyfit(steps, values, 1), steps))


def _swings(values: Floats, least: float) -> bool:
    early, late = (float(half.std()) for half in np.array_split(values, 2))
    sides = np.sign(values[abs(values) > late / 2])
    return late > least and late > 0.5 * early and len(np.flatnonzero(np.diff(sides))) >= 3
