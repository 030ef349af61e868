"""A run's figures of merit, from its traces."""

import math
from importlib.metadata import version
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from loadside.agents.controllers.industry import NoControl
from loadside.assembly.plan import Plan
from loadside.basics.arrays import Floats
from loadside.comms.metrics import describe
from loadside.engines.recorder import Ending
from loadside.results.diagnosis import diagnose, divergence
from loadside.results.summary import FORMAT_VERSION, Summary
from loadside.results.tables import Yardsticks
from loadside.results.yardsticks import best_nadir_hz, ideal_run
from loadside.scenarios.schema.scenario import SummarySettings
from loadside.scenarios.schema.user_code import name_of
from loadside.stability.limits import Stability

FINAL_S = 10
ROCOF_WINDOW_S = 0.5


def summarise(
    plan: Plan, bands: SummarySettings, ending: Ending, system: pd.DataFrame, yardsticks: Yardsticks
) -> Summary:
    """Return the summary. A figure that has no meaning in this run is None."""
    traffic, step_s = ending.traffic, plan.timing.step_s
    trace = {name: system[name].to_numpy() for name in system}
    time_s, hz = trace["time_s"], trace["frequency_hz"]
    final = time_s >= time_s[-1] - FINAL_S - 1e-9
    acts = not isinstance(plan.control.controller, NoControl)
    spent, outside = trace["disutility"][final], abs(hz - plan.grid.settings.nominal_hz)
    graph = describe(plan.comms.graph, plan.comms.settings, plan.timing.period_s)
    notes = [*plan.remarks.notes, *graph.pop("notes")]
    covered = _ratio(trace["relief_mw"][final], trace["shortfall_mw"][final])
    if covered is not None and abs(covered - 1) > 0.05 and acts:
        did = f"cover {covered:.0%} of the shortfall" if covered >= 0 else "push the wrong way"
        notes.append(
            f"At the end the loads {did}. disutility_ratio compares "
            "with covering all that they can; allocation_ratio, with the relief that they gave."
        )
    last_s, band_hz = plan.timing.disturbed_s[-1], bands.settling_hz
    figures = {
        "format_version": FORMAT_VERSION,
        "loadside_version": version("loadside"),
        "engine": plan.engine,
        "loads": len(plan.loads.fleet),
        "recorded_loads": len(plan.tracing.loads),
        "duration_s": time_s[-1],
        "nominal_hz": float(plan.grid.settings.nominal_hz),
        "nadir_hz": hz.min(),
        "nadir_time_s": time_s[hz.argmin()],
        "generator_alone_nadir_hz": trace["generator_alone_hz"].min(),
        "best_nadir_hz": best_nadir_hz(ideal_run(plan.grid, plan.script, plan.timing), plan.timing),
        "zenith_hz": hz.max(),
        "final_hz": hz[-1],
        "rocof_hz_per_s": _rocof(time_s, hz),
        "settling_s": None if divergence(plan, trace) else _settling_s(time_s, hz, last_s, band_hz),
        "time_outside_band_s": round((outside[1:] > bands.band_hz).sum() * step_s, 9),
        "response_mw_per_0_1hz": _response(trace, final & (time_s > last_s)),
        "shed_mw": trace["shed_mw"].max(),
        "disutility_ratio": _ratio(spent, trace["optimal_disutility"][final]),
        "allocation_ratio": _ratio(spent, yardsticks.cheapest[final]),
        "movement_mw_per_s": trace["moved_mw"].sum() / time_s[-1],
        "dual_spread": trace["dual_spread"][-1],
        **{f"messages_{name}": count for name, count in vars(traffic).items()},
        "controller": _controller(plan),
        "graph": graph,
        "warnings": [
            *diagnose(plan, trace, yardsticks),
            *Stability(plan).warnings(),
            *plan.remarks.warnings,
            *ending.warnings,
        ],
        "notes": notes,
    }
    return Summary({name: _for_json(value) for name, value in figures.items()})


def _for_json(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def _controller(plan: Plan) -> dict[str, Any]:
    """Return the controller's name and numbers, with each "auto" as it came out."""
    controller = plan.control.controller
    kind = type(controller)
    name = (
        kind.model_fields["name"].default
        if kind.__module__.startswith("loadside.")
        else name_of(kind)
    )
    values = {key: getattr(controller, key) for key in kind.model_fields}
    numbers = {key: _for_json(float(v)) for key, v in values.items() if isinstance(v, Real)}
    return {"name": name, **numbers}


def _ratio(above: Floats, below: Floats) -> float | None:
    return float(above.sum() / below.sum()) if below.sum() else None


def _rocof(time_s: Floats, hz: Floats) -> float:
    """Return the steepest change over the window, as a magnitude."""
    window_s = min(ROCOF_WINDOW_S, time_s[-1])
    ends = time_s >= window_s - 1e-9
    return float(abs(hz[ends] - np.interp(time_s[ends] - window_s, time_s, hz)).max() / window_s)


def _settling_s(time_s: Floats, hz: Floats, event_s: float, band_hz: float) -> float | None:
    """Return the time from the last disturbance until frequency stays near its final value.

    It must have stayed there for the last fifth of the time since the event, or for FINAL_S.
    """
    proof_s = time_s[-1] - min(FINAL_S, (time_s[-1] - event_s) / 5)
    if proof_s >= time_s[-1]:
        return None
    astray = ~(abs(hz - hz[time_s >= proof_s].mean()) <= band_hz) & (time_s >= event_s)
    if not astray.any():
        return 0.0
    last = np.flatnonzero(astray)[-1]
    return None if time_s[last] >= proof_s else round(float(time_s[last + 1] - event_s), 9)


def _response(trace: dict[str, Floats], final: Any) -> float | None:
    """Return the settled shortfall per 0.1 Hz of settled deviation, if a deviation lasts."""
    if not final.any():
        return None
    fall_hz = trace["frequency_hz"][0] - trace["frequency_hz"]
    settled_hz, shortfall_mw = fall_hz[final].mean(), trace["shortfall_mw"][final].mean()
    lasts = abs(settled_hz) > max(0.1 * abs(fall_hz).max(), 3 * fall_hz[final].std())
    # A recording starts with an imbalance already in place; a step at 0 s does not.
    before_mw = trace["shortfall_mw"][0] if trace["generator_mw"][0] else 0.0
    return float((shortfall_mw - before_mw) / settled_hz / 10) if lasts and shortfall_mw else None
