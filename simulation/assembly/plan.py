"""Builds the parts of a run from a scenario, which is also the full check of that scenario."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from loadside.agents.controllers.base import Controller
from loadside.agents.events import Lie, LinkEvent, LoadEvent, TimedFault
from loadside.agents.fleet import Fleet
from loadside.agents.script import Script
from loadside.assembly.comms import Comms, all_sent, build_comms, check_sent, rewirings
from loadside.assembly.control import (
    ControlGroups,
    Controls,
    build_control,
    build_groups,
    check_lists,
    controller_keys,
    controllers_of,
)
from loadside.assembly.grid import build_grid
from loadside.assembly.limits import Demands, RunSize, checked_size, refuse_if_too_large
from loadside.assembly.loads import Loads, build_loads, geography, place_loads
from loadside.assembly.open_loop import (
    refuse_controllers_that_need_a_grid,
    refuse_what_needs_a_grid,
)
from loadside.assembly.remarks import Remarks
from loadside.assembly.reuse import Reuse, uncached
from loadside.assembly.sensing import Sensing, build_filters, build_sensing
from loadside.assembly.timing import Timing, build_timing, whole_ticks
from loadside.assembly.tracing import Tracing, build_tracing
from loadside.basics.errors import error_context
from loadside.comms.links import GraphSequence
from loadside.grid.interface import PowerSystem
from loadside.scenarios.schema.fleet import DrawnFleet
from loadside.scenarios.schema.scenario import Event, Scenario


@dataclass(frozen=True, eq=False)
class Plan:
    """The parts of a run. None of them changes as it runs, so a plan can be run again."""

    seed: int
    engine: str
    timing: Timing
    loads: Loads
    comms: Comms
    script: Script
    grid: PowerSystem
    sensing: Sensing
    controls: Controls
    tracing: Tracing
    remarks: Remarks


def build_plan(scenario: Scenario, reuse: Reuse = uncached) -> Plan:
    """Build a scenario's parts, or raise `InputError`. A `BuildCache` makes many quick.

    "auto" gains are those of their formulas. `planning.assemble` gives the plan that is run.
    """
    seed, events, remarks = scenario.seed, scenario.events, Remarks()
    refuse_what_needs_a_grid(scenario)
    timing = reuse(build_timing)(
        scenario.duration_s, scenario.step_s, scenario.clock, events, scenario.grid
    )
    demands = Demands.of(scenario)
    loads, size = _build_loads(scenario, demands, timing, remarks, reuse)
    groups, controllers = _build_groups(scenario, loads, remarks, reuse)
    grid = reuse(build_grid)(scenario.grid, events, timing, remarks)
    loads = reuse(place_loads)(loads, scenario.fleet, grid, remarks)
    fleet, count = loads.fleet, len(loads.fleet)

    sends = [controller.sends for controller in controllers]
    comms = _build_comms(scenario, size, loads, grid, groups, sends, timing, remarks, reuse)
    script = reuse(_build_script)(
        events, fleet, comms.graphs, all_sent(sends), timing, seed, remarks
    )

    filters = reuse(build_filters)(scenario.estimator, grid.settings, timing.step_s)
    sensing = reuse(build_sensing)(scenario.sensor, filters, grid, timing, count, seed)
    first_links = comms.links.stage(0)
    each = [
        build_control(controller, group, loads, sensing, first_links, grid, timing, seed, remarks)
        for controller, group in zip(controllers, groups.each, strict=True)
    ]
    controls = Controls(each, groups)
    check_lists(controls, script, size.engine, remarks)

    return Plan(
        seed=seed,
        engine=size.engine,
        timing=timing.with_sessions(fleet.sessions),
        loads=loads,
        comms=comms,
        script=script,
        grid=grid,
        sensing=sensing,
        controls=controls,
        tracing=reuse(build_tracing)(scenario.record, loads, controls.traced, timing, remarks),
        remarks=remarks,
    )


def _build_loads(
    scenario: Scenario, demands: Demands, timing: Timing, remarks: Remarks, reuse: Reuse
) -> tuple[Loads, RunSize]:
    """Check the run's size as soon as the count is known, before the memory for it is taken."""
    settings, size = scenario.fleet, None
    if isinstance(settings, DrawnFleet):
        size = reuse(checked_size)(demands, settings.count, timing.ticks)
    loads = reuse(build_loads)(
        settings, scenario.grid.has_buses, timing.step_s, scenario.seed, remarks
    )
    return loads, size or checked_size(demands, len(loads.fleet), timing.ticks, loads)


def _build_groups(
    scenario: Scenario, loads: Loads, remarks: Remarks, reuse: Reuse
) -> tuple[ControlGroups, list[Controller]]:
    """Return the loads by controller, and the controller of each group."""
    stated = controllers_of(scenario)
    groups = reuse(build_groups)(loads, controller_keys(stated, len(scenario.fleet.classes)))
    used = {group.key: stated[group.key] for group in groups.each}
    refuse_controllers_that_need_a_grid(scenario, used)
    if "controller" not in used and "controller" in scenario.model_fields_set:
        remarks.notes.append(
            "Every load has its class's controller, so [controller] has no effect."
        )
    return groups, list(used.values())


def _build_comms(
    scenario: Scenario,
    size: RunSize,
    loads: Loads,
    grid: PowerSystem,
    groups: ControlGroups,
    sends: list[tuple[str, ...]],
    timing: Timing,
    remarks: Remarks,
    reuse: Reuse,
) -> Comms:
    """Check the size again if a network adds buses, or a graph brings delays of its own."""
    fleet, rewired = loads.fleet, rewirings(scenario.events)
    where = reuse(geography)(loads, network) if (network := grid.network) else None
    if where:
        size = size._replace(loads=loads, geography=where)
        refuse_if_too_large(size)
    comms = reuse(build_comms)(
        scenario.comms, rewired, fleet, where, groups, sends, timing, scenario.seed, remarks
    )
    if any(graph.delay_s is not None for graph in comms.graphs.graphs):
        refuse_if_too_large(size._replace(loads=loads, links=comms.links))
    return comms


def _build_script(
    events: Sequence[Event],
    fleet: Fleet,
    graphs: GraphSequence,
    sends: tuple[str, ...],
    timing: Timing,
    seed: int,
    remarks: Remarks,
) -> Script:
    """Find whom each event strikes, and say which ones change nothing."""
    script = Script(fleet, graphs, seed)
    scripted = {n: e for n, e in enumerate(events) if isinstance(e, LoadEvent | LinkEvent)}
    for number in sorted(scripted, key=lambda number: scripted[number].at_s):
        event, key = scripted[number], f"events.{number}"
        tick = whole_ticks(f"{key}.at_s", event.at_s, timing.step_s)
        if tick > timing.ticks:
            remarks.warnings.append(
                f"The event at {event.at_s:.10g} s comes after the end of the run."
            )
        end = math.inf
        if isinstance(event, TimedFault) and event.duration_s:
            end = tick + whole_ticks(f"{key}.duration_s", event.duration_s, timing.step_s, least=1)
        if isinstance(event, Lie):
            check_sent(f"{key}.sends", event.sends, sends)
        nothing_sent = isinstance(event, Lie) and not sends
        with error_context(key):
            if nothing_sent or not script.add(tick, event, end):
                remarks.notes.append(f"{key}, a {event.kind}, changes nothing.")
    return script
