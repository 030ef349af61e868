"""What is refused, warned of or noted at each stage of ANDES's reading of a case."""

import json
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from loadside.basics.arrays import Floats

System = Any  # ANDES's
Model = Any  # one of a system's models, with a column for each parameter and variable

_MOST_UNSOLVED_SHARE = 0.01  # of demand, by which the slack may differ from the file unremarked
_AS_TABLES = "give its buses, lines and machines as tables in grid.buses, .lines and .machines"
# Other programs' JSON, each with a key that marks it and a way to bring it here.
_FOREIGN_JSON = {
    "_module": ("a pandapower network", f"it has no dynamics, so {_AS_TABLES}, with inertia_s"),
    "slack_bus": ("a TOPS model", _AS_TABLES),
    "baseMVA": ("a MATPOWER or PowerModels case", "save it as a RAW, and give its DYR"),
    "network": ("a PSS/E RAWX", "save it from PSS/E as a RAW of version 33"),
}


def refuse_foreign_json(name: str, data: bytes) -> None:
    """Say what a JSON file is, if it is not ANDES's."""
    try:
        tables = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{name} is not valid JSON ({error}): check that it is whole") from None
    if not isinstance(tables, dict):
        raise ValueError(f"{name} is not in ANDES's JSON, which has a list for each model")
    for key, (what, way) in _FOREIGN_JSON.items():
        if key in tables and "Bus" not in tables:
            raise ValueError(f"{name} is {what}, and the only JSON that is read is ANDES's: {way}")


def refuse_time_series(system: System, name: str) -> None:
    """Refuse a case that would have ANDES open another file."""
    if system.TimeSeries.n:
        raise ValueError(
            f"{name} plays a TimeSeries from another file, and a case's own events are "
            "not played: remove it from the case, and give it as a series event"
        )


def note_defaults(system: System) -> None:
    """Note the values that ANDES has put its defaults in place of, which its set-up forgets."""
    replaced = [
        f"{name} = {model.params[name].default:g} in {len(devices):,} {model.class_name}"
        for model in system.models.values()
        for (name, _), devices in model._param_corrections.items()
    ]
    if replaced:
        system.notes.append(
            f"For values that it does not allow, ANDES takes {', '.join(replaced)}."
        )


def refuse_incomplete(system: System, names: str) -> None:
    """Refuse a case that lacks what a power flow or a frequency needs."""
    if not system.SynGen.n:
        raise ValueError(
            f"{names} has no machine with a dynamic model: give its DYR as dynamics, with a "
            f"GENROU, a GENSAL or a GENCLS for each machine{first_warnings(system)}"
        )
    if system.Bus.nosw_island:
        buses = system.Bus.island_sets[system.Bus.nosw_island[0]]
        raise ValueError(
            f"the island of {names} with bus {system.Bus.idx.v[buses[0]]} has no slack machine, so "
            "its power flow fails: give it one, or connect it"
        )


def judge_power_flow(system: System, names: str, is_solved: bool) -> None:
    """Refuse a power flow that failed, and note one that is far from the file's."""
    if not (is_solved and np.isfinite(system.dae.fg).all()):
        raise ValueError(
            f"the power flow of {names} does not converge: lighten its demand, or fix its "
            f"voltages and impedances, until ANDES solves it alone{first_warnings(system)}"
        )
    system.slack_mw_per_mw = _slack_sensitivity(system)
    slack, mva = system.Slack, system.config.mva
    stated_mw, solved_mw = (mva * power.v @ slack.ue.v for power in (slack.p0, slack.p))
    demand_mw = mva * abs(system.PQ.p0.v) @ system.PQ.ue.v
    if abs(solved_mw - stated_mw) > _MOST_UNSOLVED_SHARE * demand_mw:
        system.notes.append(
            f"The power flow gives the slack {solved_mw:,.1f} MW, where the case has "
            f"{stated_mw:,.1f} MW."
        )


def judge_start(system: System, names: str) -> None:
    """Refuse dynamic models that cannot start, and warn of those that do not start at rest."""
    # Values come before residuals, since one that is not a number spoils its neighbours' residuals.
    for vector, what in (system.dae.xy, "value"), (system.dae.fg, "rate"):
        if device := _worst_device(system, ~np.isfinite(vector)):
            raise ValueError(
                f"ANDES cannot start the dynamic models of {names}, since {device} has a {what} "
                "that is not a number: check it for a droop, a gain or a reactance of 0"
            )
    if system.TDS.test_ok is False:
        device = _worst_device(system, abs(system.dae.fg)) or "the network"
        system.warnings.append(
            f"ANDES could not start {names} at rest, so its full models move with no event. "
            f"The furthest from rest is {device}: check its limits and its dispatch."
        )


def note_the_rest(system: System, name: str, unlike_psse: Sequence[str]) -> None:
    """Add what remains to be said of a case that has started."""
    if system.own_events:
        system.notes.insert(
            0,
            f"The events in the case itself ({system.own_events:,}) are not played: "
            "those of the scenario are.",
        )
    if unlike_psse:
        system.notes.append(
            f"{name} keeps ANDES's meaning, which differs from PSS/E's block diagrams in "
            f"{', '.join(unlike_psse)}. A RAW and a DYR are read with PSS/E's."
        )
    if static := int(system.PV.ue.v.sum()):
        mw = system.config.mva * system.PV.p0.v @ system.PV.ue.v
        system.notes.append(
            f"Generators in {name} with no dynamic model ({static:,}, for {mw:,.6g} MW) hold "
            "their power."
        )
    if raised := _raised_limits(system):
        listing = ", ".join(f"{count:,} {model}" for model, count in raised.items())
        system.notes.append(f"An upper limit is raised to where the case starts in {listing}.")
    if system.TG2.n and not system.TG2.config.deadband and system.TG2.w_db.zi.all():
        system.warnings.append(
            "In this version of ANDES a TG2 with no dead band does not answer frequency. In the "
            "swing network it does, so the two solvers will differ."
        )


def first_warnings(system: System) -> str:
    """Repeat the first warnings on how a case was read, which may hold the cause of a refusal."""
    return "".join(f". {warning.removesuffix('.')}" for warning in system.warnings[:4])


def _raised_limits(system: System) -> Counter[str]:
    raised: Counter[str] = Counter()
    for name, model in system.exist.tds.items():
        masks = [
            limiter.mask_upper
            for limiter in model.discrete.values()
            if getattr(limiter, "mask_upper", None) is not None
            and limiter.upper not in model.services_var.values()  # which is worked out afresh
        ]
        if masks:
            raised[name] = int(np.any(masks, axis=0).sum())
    return raised


def _worst_device(system: System, faults: Any) -> str | None:
    """Name the first device with the largest of `faults`, which has an entry for each variable."""
    worst, found = 0.0, None
    for model in system.exist.tds.values():
        for variable in (*model.states.values(), *model.algebs.values()):
            own = faults[variable.a + (system.dae.n if variable.v_code == "y" else 0)]
            if len(own) and own.max() > worst:
                worst, found = own.max(), _device(system, model, int(own.argmax()))
    return found


def _device(system: System, model: Model, row: int) -> str:
    """Name a device, and the machine that it belongs to if it is a governor or an exciter."""
    if model.group == "SynGen":
        return f"machine {model.idx.v[row]} at bus {model.bus.v[row]}"
    if "syn" not in model.params:
        return f"the {model.class_name} called {model.idx.v[row]}"
    machines = system.SynGen.idx2model(model.syn.v[row])
    machine = _device(system, machines, machines.idx2uid(model.syn.v[row]))
    return f"the {model.class_name} of {machine}"


def _slack_sensitivity(system: System) -> Floats:
    """Return what the slack must add for each MW of demand at each bus, in the power flow."""
    from scipy.sparse import csc_array, linalg

    jacobian, size = system.dae.gy, system.dae.m
    values, rows, columns = (np.ravel(part) for part in (jacobian.V, jacobian.I, jacobian.J))
    slack = np.zeros(size)
    slack[system.Slack.p.a] = 1
    solved = linalg.spsolve(csc_array((values, (columns, rows)), shape=(size, size)), slack)
    return np.asarray(-solved[system.Bus.a.a], dtype=float)
