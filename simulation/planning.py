"""Gives the plan that is run: a scenario's parts, with "auto" gains that keep its loop stable."""

from collections.abc import Mapping

from loadside.assembly.control import Control, for_equal_controllers
from loadside.assembly.open_loop import remark_on_the_grid
from loadside.assembly.plan import Plan, build_plan
from loadside.assembly.remarks import (
    TABLES_WITH_UNITS,
    check_columns,
    check_fleet,
    check_grid,
    check_units,
)
from loadside.assembly.reuse import Reuse, uncached
from loadside.scenarios.schema.scenario import Scenario
from loadside.stability.limits import AUTO_SHARE, gain_key, gain_of, lowered_gains
from loadside.stability.operating_points import loop_of


def assemble(scenario: Scenario, reuse: Reuse = uncached) -> Plan:
    """Return a scenario's plan, with all its remarks, or raise `InputError`."""
    plan = build_plan(scenario, reuse)
    if lowered := lowered_gains(loop_of(plan)):
        scenario = with_gains(scenario, lowered)
        plan = build_plan(scenario, reuse)
    _remark_on_settings(scenario, plan, reuse)
    for control, gain in lowered.items():
        plan.remarks.notes.append(
            f'"auto" lowers {gain_key(control)} from its usual {gain_of(control.controller):.3g} '
            f"to {gain:.3g}, to stay under {AUTO_SHARE:g} of the largest stable value."
        )
    return plan


def with_gains(scenario: Scenario, gains: Mapping[Control, float]) -> Scenario:
    """Return a scenario with other main gains. Classes that shared a controller still do."""
    own = {gain_key(control): gain for control, gain in gains.items()}
    changes = for_equal_controllers(scenario, own)
    # The other tables stay the very same objects, so that a sweep still shares their parts.
    changed, tables = Scenario.load(scenario, changes), {key.split(".")[0] for key in changes}
    return scenario.model_copy(update={name: getattr(changed, name) for name in tables})


def _remark_on_settings(scenario: Scenario, plan: Plan, reuse: Reuse) -> None:
    """Name the values that look like mistakes, and those that an open loop ignores."""
    grid, remarks = plan.grid.settings, plan.remarks
    scales = grid.nominal_hz, plan.timing.duration_s
    tables = [getattr(scenario, name) for name in TABLES_WITH_UNITS]
    reuse(check_units)(tables, *scales, remarks)
    if equipment := plan.loads.fleet.equipment:
        check_columns("load", equipment.cells, *scales, remarks)
    check_columns("link", plan.comms.graph.attributes, *scales, remarks)
    if not plan.grid.closed_loop:
        remark_on_the_grid(scenario, plan.controls, remarks)
        return
    reuse(check_grid)(grid, remarks)
    if not plan.loads.fleet.sessions:  # which are never all present at once
        check_fleet(plan.loads.optimum.max_mw, grid, remarks)
