"""Advice on a scenario before it is run."""

import math
from os import PathLike
from typing import Any

from loadside.agents.controllers.base import traits_of
from loadside.assembly.control import Controls
from loadside.assembly.plan import Plan
from loadside.assembly.remarks import Remarks
from loadside.basics.draws import generator
from loadside.basics.text import counted, seconds
from loadside.planning import assemble
from loadside.results.baselines import Baselines, Peak
from loadside.results.capacity import has_stores, stretches_of
from loadside.results.measurements import DIP, RISE
from loadside.results.summary import AttributeDict, remarks_of
from loadside.results.verdicts.wind_up import wind_up_forecast
from loadside.scenarios.schema.scenario import Scenario
from loadside.stability.caveats import caveats
from loadside.stability.linear_system import CannotTell
from loadside.stability.perturbations import Imbalance
from loadside.stability.verdict import Stability
from loadside.trials import Trials

# What `check` finds out about a closed loop. Each is None for an open one.
_FINDINGS = (
    "stable",
    "gain_key",
    "gain",
    "largest_stable_gain",
    "advised_gain",
    "theorem_bound",
    "worst_shortfall_mw",
    "dip_floor_hz",
    "worst_surplus_mw",
    "rise_floor_hz",
)


class Advice(AttributeDict):
    """What `check` found: a dict, whose keys also work as attributes. It prints as a table.

    A figure that has no meaning for the scenario is None.

    Attributes:
        stable: whether the loop is stable, or None if that cannot be told. A note says why, or
            says that the verdict comes from trial runs.
        gain_key, gain: the dotted key of the gain that was judged, and its value.
        largest_stable_gain, advised_gain: its limit, and a value to use.
        theorem_bound: the largest gain that a theorem covers, such as the paper's for DM-ADMM.
        worst_shortfall_mw: the most relief that is needed.
        capacity_mw: what the loads that are present then can give. In open loop, or with no
            imbalance, it is the most that is present at one time.
        dip_floor_hz: the least dip that any controller could reach with this fleet.
        worst_surplus_mw, down_capacity_mw, rise_floor_hz: the same for a surplus.
        graph: the metrics of the communication graph.
        engine, closed_loop: which engine would run, and whether the loads can move frequency.
        warnings, notes: reasons to expect trouble, and what was assumed.
    """

    def __str__(self) -> str:
        def number(key: str, unit: str = "") -> str:
            return "" if self[key] is None else f"{float(f'{self[key]:.4g}'):,g}{unit}"

        def floor(key: str) -> str:
            return "" if self[key] is None else f"{self[key] * 1e3:,.1f} mHz"

        gain, graph = self["gain_key"], self["graph"]
        surplus = (self["worst_surplus_mw"] or 0) > 0
        shortfall = not surplus or self["worst_shortfall_mw"] > 0
        consensus = graph["consensus_s"] and seconds(float(f"{graph['consensus_s']:.4g}"))
        links = f"{graph['edges']:,}, in {counted(graph['components'], 'component')}"
        until = f", until {graph['until_s']:g} s" if "until_s" in graph else ""
        stable = {True: "yes", False: "NO", None: "cannot tell"}[self["stable"]]
        rows = {
            "Stable": stable if self["closed_loop"] else "",
            "Loop": "" if self["closed_loop"] else "open: the loads cannot move frequency",
            f"{gain}": number("gain"),
            "  largest stable": number("largest_stable_gain"),
            "  value to use": number("advised_gain"),
            "  the theorem's bound": number("theorem_bound"),
            "Capacity": number("capacity_mw", " MW") if shortfall else "",
            "Worst shortfall": number("worst_shortfall_mw", " MW") if shortfall else "",
            "Floor on the dip": floor("dip_floor_hz") if shortfall else "",
            "Capacity to absorb": number("down_capacity_mw", " MW") if surplus else "",
            "Worst surplus": number("worst_surplus_mw", " MW") if surplus else "",
            "Floor on the rise": floor("rise_floor_hz") if surplus else "",
            "Links": (links if graph["edges"] else "none") + until,
            "Time to consensus": consensus,
            "Engine": self["engine"],
        }
        table = "\n".join(f"{label:<26}{text}" for label, text in rows.items() if text)
        return "\n\n".join(filter(None, [table, "\n".join(remarks_of(self))]))


def check(scenario: Scenario | str | PathLike[str], *, trials: bool = True) -> Advice:
    """Say whether a scenario's loop is stable, how large its gain may be, and what it lacks.

    It takes whatever `simulate` takes, and refuses the same bad input. It works on a linear model
    of the loop. Where that leaves a doubt, it makes a few seconds of trial runs, unless `trials`
    is false.
    """
    scenario = Scenario.load(scenario)
    plan = assemble(scenario)
    graph = plan.comms.metrics(plan.timing)
    remarks = Remarks(notes=[*plan.remarks.notes, *graph.pop("notes")])
    if plan.grid.closed_loop:
        findings = _judge(plan, scenario if trials else None, remarks)
    else:
        findings = dict.fromkeys(_FINDINGS) | {
            "capacity_mw": _capacity_mw(plan, DIP),
            "down_capacity_mw": _capacity_mw(plan, RISE),
        }
    return Advice(
        findings,
        closed_loop=plan.grid.closed_loop,
        graph=graph,
        engine=plan.engine,
        warnings=[*remarks.warnings, *plan.remarks.warnings],
        notes=remarks.notes,
    )


def _judge(plan: Plan, to_try: Scenario | None, remarks: Remarks) -> dict[str, Any]:
    """Return the findings about a closed loop, and add their remarks. `to_try` allows trials."""
    stability, grid = Stability(plan), plan.grid.settings
    # Noise with a memory is part of the shortfall, so this seed's is played.
    noise = generator(plan.seed, "grid noise") if grid.noise_memory_s else None
    baselines = Baselines(
        plan.grid, plan.script, plan.loads, plan.timing, plan.sensing.delay_ticks, noise=noise
    )
    baselines.follow_to_the_end()
    stable = _verdict(plan, stability, _imbalance(baselines), to_try, remarks.notes)
    remarks.notes.extend(stability.notes())
    responds = any(traits_of(control.controller).responds for control in plan.controls)
    short = baselines.overload.warnings(grid) if responds else []
    wound = []
    for control in plan.controls:
        wound += wind_up_forecast(
            control,
            baselines.changes,
            rest=baselines.stretches[0],
            sensing=plan.sensing,
            grid=grid,
            step_s=plan.timing.step_s,
        )
    best_hz, best_zenith_hz = baselines.best_hz(DIP), baselines.best_hz(RISE)
    worst = baselines.worst[DIP if baselines.worst[DIP].mw > 0 else RISE]
    remarks.warnings.extend([*baselines.warnings(), *short, *wound, *stability.warnings()])
    return {
        "stable": stable,
        "gain_key": stability.gain_key,
        "gain": stability.gain,
        "largest_stable_gain": stability.limit,
        "advised_gain": stability.advised,
        "theorem_bound": _theorem_bound(plan.controls),
        "capacity_mw": _capacity_mw(plan, DIP, worst),
        "down_capacity_mw": _capacity_mw(plan, RISE, baselines.worst[RISE]),
        "worst_shortfall_mw": baselines.worst[DIP].mw,
        "dip_floor_hz": None if best_hz is None else grid.nominal_hz - best_hz,
        "worst_surplus_mw": round(baselines.worst[RISE].mw, 9),
        "rise_floor_hz": None if best_zenith_hz is None else best_zenith_hz - grid.nominal_hz,
    }


def _verdict(
    plan: Plan,
    stability: Stability,
    imbalance: Imbalance,
    to_try: Scenario | None,
    notes: list[str],
) -> bool | None:
    """Return whether the loop is stable, and add notes on how far that goes."""
    if stability.stable is False:
        return False
    if doubt := stability.reason or next(caveats(stability.loop, imbalance), ""):
        if to_try is None:
            notes.append(f"Stability cannot be judged, because {doubt}: run it to see.")
            return None
        try:
            tried = Trials(to_try, plan, switches=stability.loop.may_switch).run()
        except CannotTell as finding:
            notes.append(f"Stability cannot be judged, because {doubt}. {finding}")
            return None
        notes.append(f'"Stable" comes from trial runs. The model leaves a doubt: {doubt}. {tried}')
    if has_stores(plan.loads.devices):
        notes.append(
            '"Stable" is for a run of this length, and is no promise that the energy lasts: '
            "stores may run out even within it."
        )
    return True


def _theorem_bound(controls: Controls) -> float | None:
    """A controller's theorem says nothing of a mix."""
    control, *others = controls
    bound = traits_of(control.controller).convergence_bound
    return bound(control.controller, control.setup) if bound and not others else None


def _capacity_mw(plan: Plan, side: int, worst: Peak | None = None) -> float:
    """Return what the loads present at the worst imbalance can cover, or the most at any time."""
    stretches = stretches_of(plan.script, plan.timing.ticks)
    if worst and worst.mw > 0:
        stretches = [stretch for stretch in stretches if worst.tick in stretch.ticks]
    return max(stretch.headroom_mw(side) for stretch in stretches)


def _imbalance(baselines: Baselines) -> Imbalance:
    changes, moved_mw = baselines.changes, baselines.changes.total_mw
    early_mw = sum(each.size_mw for each in changes.first if each.tick <= changes.last_tick / 2)
    return Imbalance(
        shortfall_mw=max(baselines.worst[DIP].mw, 0.0),
        surplus_mw=max(baselines.worst[RISE].mw, 0.0),
        turns=bool(moved_mw[DIP] and moved_mw[RISE]),
        settles=math.isclose(early_mw, moved_mw[DIP] + moved_mw[RISE]),
        overloads=DIP in baselines.overload or RISE in baselines.overload,
    )
