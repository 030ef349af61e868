"""Sizes a run before it starts: chooses its engine, and refuses it if it would not fit."""

import math
import os
from collections.abc import Sequence
from typing import NamedTuple, Self

from loadside.agents.clock import ClockSettings
from loadside.agents.controllers.base import Controller, can_compile, chooses_when_to_send
from loadside.agents.controllers.builtin import cached_as
from loadside.agents.controllers.checks import simpy_only_name
from loadside.agents.devices.base import Device, step_compiles
from loadside.agents.events import BlockingEvent
from loadside.assembly.comms import rewirings
from loadside.assembly.control import controllers_of
from loadside.assembly.loads import Loads
from loadside.assembly.tracing import kept_every, recorded_count
from loadside.basics.arrays import ALWAYS_FITS, available_bytes
from loadside.basics.errors import InputError, error_context
from loadside.basics.rules import RULES
from loadside.comms.graph import MAX_EDGES
from loadside.comms.links import MAX_DELAY_TICKS, Links, detail_needed
from loadside.comms.topologies import Geography, Nodes, Topology
from loadside.scenarios.schema.scenario import (
    MAX_TICKS,
    Event,
    FleetSettings,
    RecordSettings,
    Scenario,
)

_GRID_AS_LOADS = 10  # what the grid and the recorder cost SimPy in a tick
# The work, in load-ticks, that SimPy does in the time that it takes to get compiled code ready.
_LOADING_WORK = 20_000
_COMPILING_WORK = 500_000  # a user's code is compiled anew in each process

_FEW_EDGES = 1000  # it is quicker to count so few than to ask whether they will be listed


class Demands(NamedTuple):
    """All that decides a scenario's engine and its memory, beside its loads and ticks.

    Most of a sweep's runs have the same, and so are sized only once.
    """

    engine: str  # the one that was asked for
    step_s: float
    clock: ClockSettings
    fleet: FleetSettings
    controllers: list[tuple[str, type[Controller]]]  # each with its key
    gated: bool  # some loads choose when to send
    comms: Topology
    events: Sequence[Event]
    record: RecordSettings
    meter_delay_s: float
    units: int

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        controllers = controllers_of(scenario)
        return cls(
            engine=scenario.engine,
            step_s=scenario.step_s,
            clock=scenario.clock,
            fleet=scenario.fleet,
            controllers=[(key, type(each)) for key, each in controllers.items()],
            gated=any(map(chooses_when_to_send, controllers.values())),
            comms=scenario.comms,
            events=scenario.events,
            record=scenario.record,
            meter_delay_s=scenario.sensor.delay_s,
            units=len(getattr(scenario.grid, "governors", ())),
        )


def choose_engine(demands: Demands, count: int, ticks: int) -> str:
    """Return the engine that was asked for, or the quicker one that can run the scenario."""
    obstacle, asked = needs_simpy(demands), demands.engine
    if asked == "array" and obstacle:
        raise InputError(f'engine = "array" cannot run {obstacle}, or set engine = "simpy"')
    if asked != "auto":
        return asked
    quicker = repays_compiling(work_of(count, ticks), to_compile(demands))
    return "array" if quicker and not obstacle else "simpy"


def work_of(count: int, ticks: int) -> int:
    """Return the size of a run, in load-ticks."""
    return (count + _GRID_AS_LOADS) * ticks


def to_compile(demands: Demands) -> frozenset[type]:
    """Return the classes of a scenario whose compiled code is not kept on disk."""
    controllers = [kind for _, kind in demands.controllers if not cached_as(kind)]
    devices = [type(kind) for kind in demands.fleet.classes if type(kind).step not in RULES]
    return frozenset([*controllers, *devices])


def repays_compiling(work: int, classes: frozenset[type]) -> bool:
    """Say whether the array engine is the quicker for runs that need those classes compiled."""
    return work >= (_COMPILING_WORK if classes else _LOADING_WORK)


def needs_simpy(demands: Demands) -> str:
    """Return what the array engine cannot run in a scenario, with the fix, or else nothing."""
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        return "without Numba's compiler: unset NUMBA_DISABLE_JIT"
    if keys := demands.clock.own(demands.step_s):
        return f"loads on their own clocks: leave out clock.{keys[0]}"
    if not isinstance(demands.fleet.disutility, str):
        return "a fleet.disutility of your own: choose a built-in one"
    for key, controller in demands.controllers:
        name = controller.__name__
        if not cached_as(controller) and (used := simpy_only_name(controller)):
            return f"the controller {name}, which uses load.{used}: keep to `mean` and `state`"
        if not can_compile(controller):
            return f"the controller {name} ({key}.name): give its class `compiled = True`"
    for number, kind in enumerate(demands.fleet.classes):
        if not step_compiles(type(kind)):
            name = f"{type(kind).__name__} (fleet.classes.{number})"
            return f"the device {name}: give its class `compiled = True`"
    return ""


class RunSize(NamedTuple):
    """What is known so far of a run's size. A part that is yet to be built is None."""

    demands: Demands
    load_count: int
    ticks: int
    engine: str
    loads: Loads | None = None
    geography: Geography | None = None
    links: Links | None = None


def _lists_links(size: RunSize) -> bool:
    """Say whether the array engine would list the links, before the graph is built."""
    demands = size.demands
    irregular = (
        any(isinstance(event, BlockingEvent) for event in demands.events)
        or bool(size.loads and size.loads.fleet.sessions)
        or demands.gated
        or demands.record.messages
    )
    comms, count, grouped = demands.comms, size.load_count, len(demands.controllers) > 1
    detail = detail_needed(comms, comms.band(count), count, irregular=irregular, grouped=grouped)
    return detail != "band"


def checked_size(demands: Demands, count: int, ticks: int, loads: Loads | None = None) -> RunSize:
    """Choose the engine for a run of some size, and refuse the run if it would not fit."""
    size = RunSize(demands, count, ticks, choose_engine(demands, count, ticks), loads)
    refuse_if_too_large(size)
    return size


def refuse_if_too_large(size: RunSize) -> None:
    """Refuse a run that would not fit, and name the setting that takes the most memory."""
    total = sum(_memory_needs(size, room=0).values())
    if total > ALWAYS_FITS and total > (room := available_bytes()):
        needs = _memory_needs(size, room)
        raise InputError(
            f"this run needs about {total / 1e9:,.1f} GB of memory, and {room / 1e9:,.1f} GB is "
            f"free: {max(needs, key=needs.__getitem__)}"
        )


def _device_columns(classes: Sequence[Device]) -> int:
    """Return about how many columns devices take: each model's state, twice, and its constants."""
    models = {type(kind) for kind in classes}
    return sum(20 + 2 * len(model.state) for model in models) + (20 if models else 0)


def _listed_edges(size: RunSize) -> int:
    """Return the edges that the run will list, in all its graphs, or refuse too many."""
    demands, nodes = size.demands, Nodes(size.load_count, geography=size.geography)
    with error_context("comms"):
        edges = demands.comms.edges_for(nodes)
    if edges > _FEW_EDGES and size.engine == "array" and not _lists_links(size):
        edges = 0
    for number, event in rewirings(demands.events):
        with error_context(f"events.{number}"):
            edges += event.graph_settings().edges_for(nodes)
    if edges > MAX_EDGES:
        raise InputError(
            f"comms: this network has {edges:,} links, and at most {MAX_EDGES:,} can be simulated "
            "one by one: choose a sparser comms.topology, or a lower fleet.count"
        )
    return edges


def _memory_needs(size: RunSize, room: int) -> dict[str, float]:
    """Return the bytes that each part of a run takes, by the fix that would shrink it."""
    demands, count, ticks, engine, loads, geography, links = size
    comms, states = demands.comms, sum(len(kind.state) for _, kind in demands.controllers)
    rows = ticks // kept_every(demands.record, demands.step_s) + 1
    simpy, edges = engine == "simpy", _listed_edges(size)
    delay = links.oldest if links else (comms.delay_s + comms.jitter_s) / demands.step_s
    depth = 1 + math.ceil(min(delay, MAX_DELAY_TICKS))
    if loads and loads.devices:  # a table's cell may lengthen it
        dead_ticks = loads.devices.dead_ticks.max()
    else:
        dead_s = max((c.dead_time_s for c in demands.fleet.classes), default=0)
        dead_ticks = min(dead_s / demands.step_s, MAX_DELAY_TICKS)
    meter_ticks = min(demands.meter_delay_s / demands.step_s, MAX_TICKS)
    per_load = 8.0 * (40 + states + _device_columns(demands.fleet.classes))
    row_bytes = 8 * (11 + states)
    affordable = int(room / 2 / rows / row_bytes)
    buses_and_lines = len(geography.area) + len(geography.lines) if geography else 0
    system_row_bytes = 400 + 70 * buses_and_lines + 50 * demands.units
    trace_bytes = recorded_count(demands.record, count, rows) * rows * row_bytes
    in_flight_bytes = depth * (count * 32 + edges * 8) * (20 if simpy else 1)
    log_bytes = edges * ticks * (500 if simpy else 250) if demands.record.messages else 0
    return {
        "lower fleet.count": count * per_load,
        'set engine = "array", or lower fleet.count': 6000 * count + 3000 * edges if simpy else 0,
        f'set record.loads = "auto", or a number up to {affordable:,}': trace_bytes,
        "shorten the longest dead_time_s, or lower fleet.count": 8 * dead_ticks * count,
        "shorten sensor.delay_s": 8 * meter_ticks * (len(geography.area) if geography else 1),
        "choose a sparser comms.topology": edges * 110,
        "lower comms.delay_s and comms.jitter_s": in_flight_bytes,
        "set record.messages = false": log_bytes,
        "set record.every_s, or raise it": rows * system_row_bytes,
        "shorten duration_s": ticks * 24,
    }
