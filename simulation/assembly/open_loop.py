"""What cannot go with open loop, where the loads see a recording or a signal, and no grid."""

from dataclasses import replace

import numpy as np

from loadside.agents.controllers.base import Controller
from loadside.agents.controllers.builtin import CONTROLLERS, scenario_name
from loadside.agents.controllers.checks import needs_closed_loop
from loadside.agents.events import LinkEvent, LoadEvent
from loadside.assembly.control import Control, Controls
from loadside.assembly.remarks import Remarks
from loadside.basics.errors import InputError
from loadside.basics.text import listed
from loadside.grid.schema import GridSettings
from loadside.scenarios.schema.from_files import played_straight
from loadside.scenarios.schema.scenario import Scenario, SummarySettings

# The keys that decide how far 1 MW moves frequency in the loads' model, which a gain may rest on.
_MODEL_KEYS = (
    "grid.base_mva",
    "grid.inertia_s",
    "grid.damping_pu",
    "estimator.inertia_s",
    "estimator.damping_pu",
)


def refuse_what_needs_a_grid(scenario: Scenario) -> None:
    """In open loop, refuse a network, and other events on the grid."""
    if (played := played_straight(scenario.events)) is None:
        return
    opened = _opened_by(played.kind)
    if scenario.grid.has_buses:
        raise InputError(
            f"with {opened} every load sees the one given frequency, so the network in [grid] "
            "could have no effect: leave it out"
        )
    for number, event in enumerate(scenario.events):
        if event is not played and not isinstance(event, LoadEvent | LinkEvent):
            raise InputError(
                f"events.{number}, a {event.kind}, acts on the grid, but with {opened} there is "
                "one given frequency, which nothing can move: leave one of the two events out"
            )


def refuse_controllers_that_need_a_grid(scenario: Scenario, used: dict[str, Controller]) -> None:
    """In open loop, refuse a controller that infers the mismatch. `used` has them by key."""
    if (played := played_straight(scenario.events)) is None:
        return
    opened = _opened_by(played.kind)
    for key, controller in used.items():
        if not needs_closed_loop(kind := type(controller)):
            continue
        name = scenario_name(kind) or kind.__name__
        able = [n for n, known in CONTROLLERS.items() if not needs_closed_loop(known)]
        raise InputError(
            f"the controller {name} needs the loop closed. It acts on estimate_mw, the mismatch "
            f"that frequency shows, until its own relief has removed it; with {opened} no relief "
            f"moves frequency, so it never would. Set {key}.name to one that answers "
            f"frequency itself: {', '.join(able)}"
        )


def _opened_by(kind: str) -> str:
    return "a signal" if kind == "signal" else "closed_loop = false"


def remark_on_the_grid(scenario: Scenario, controls: Controls, remarks: Remarks) -> None:
    """Name the gains that rest on a model of the grid, and the settings that have no effect."""
    stated = [
        f"{table}.{key}"
        for table in ("grid", "estimator")
        for key in sorted(getattr(scenario, table).model_fields_set - {"nominal_hz"})
    ]
    if scenario.summary.settling_hz != SummarySettings().settling_hz:
        stated.append("summary.settling_hz")
    if gains := [key for control in controls for key in _gains_from_the_model(control)]:
        model = [key for key in stated if key in _MODEL_KEYS]
        stated = [key for key in stated if key not in model]
        rest = f"The value of {listed(gains)} rests on a model of the grid"
        if model:
            remarks.notes.append(f"{rest}, which {listed(model)} set.")
        else:
            default = GridSettings()
            remarks.warnings.append(
                f"{rest}, and open loop has none, so one of {default.base_mva:g} MVA with "
                f"H = {default.inertia_s:g} s was made up: give a number instead, or set "
                "grid.base_mva and grid.inertia_s."
            )
    if stated:
        remarks.notes.append(
            f"In open loop no grid is simulated, so {listed(stated)} "
            f"{'has' if len(stated) == 1 else 'have'} no effect."
        )


def _gains_from_the_model(control: Control) -> list[str]:
    """Prepare the controller for two grids, and return the keys of what comes out differently."""
    given, setup = control.given, control.setup
    one, other = (
        given.prepare(replace(setup, hz_per_mw=hz_per_mw))
        for hz_per_mw in (setup.hz_per_mw, 2 * setup.hz_per_mw)
    )
    return [
        f"{control.key}.{key}" for key in one if not np.array_equal(one[key], other.get(key, ()))
    ]
