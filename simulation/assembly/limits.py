"""Sizes a run before it starts: which engine, how many traces, and whether it fits in memory."""

import math
from collections.abc import Sequence

from loadside.agents.controllers.base import Controller, chooses_when_to_send
from loadside.agents.controllers.builtin import CONTROLLERS
from loadside.agents.controllers.needs import simpy_only_name
from loadside.agents.devices.base import DeviceClass
from loadside.agents.events import Join, Leave, LinkEvent
from loadside.assembly.timing import whole_ticks
from loadside.basics.errors import InputError
from loadside.basics.memory import available_bytes
from loadside.comms.along_lines import AlongLines, Geography
from loadside.comms.graph import MAX_EDGES
from loadside.comms.links import MAX_DELAY_TICKS, Links
from loadside.scenarios.schema.scenario import RecordSettings, Scenario

ALL_TRACES_UP_TO_ROWS = 4_000_000
SAMPLED_LOADS = 200
_ALWAYS_FITS = 30e6  # bytes; asking what is free takes longer than building so small a run

# Below these, loading compiled code takes longer than SimPy does.
_GRID_AS_LOADS = 10  # what the grid and the recorder cost SimPy in a tick
_ARRAY_FROM_LOAD_TICKS = 20_000
_COMPILING_LOAD_TICKS = 500_000  # a user's controller is compiled afresh in each process


def choose_engine(scenario: Scenario, count: int, ticks: int) -> str:
    """Return the engine that was asked for, or the quicker one that can run the scenario."""
    obstacle, asked = _needs_simpy(scenario), scenario.engine
    if asked == "array" and obstacle:
        raise InputError(f'engine = "array" cannot run {obstacle}, or set engine = "simpy"')
    if asked != "auto":
        return asked
    built_in = type(scenario.controller) in CONTROLLERS.values()
    least = _ARRAY_FROM_LOAD_TICKS if built_in else _COMPILING_LOAD_TICKS
    quicker = (count + _GRID_AS_LOADS) * ticks >= least
    return "array" if quicker and not obstacle else "simpy"


def _needs_simpy(scenario: Scenario) -> str:
    if keys := scenario.clock.own(scenario.step_s):
        return f"loads on their own clocks: leave out clock.{keys[0]}"
    if not isinstance(scenario.fleet.disutility, str):
        return "a fleet.disutility of your own: choose a built-in one"
    name = type(scenario.controller).__name__
    if used := simpy_only_name(type(scenario.controller)):
        return f"the controller {name}, which uses load.{used}: keep to `mean` and `state`"
    if not _compiles(type(scenario.controller)):
        return f"the controller {name} (controller.name): give its class `compiled = True`"
    return ""


def _compiles(kind: type[Controller]) -> bool:
    """A subclass with a rule of its own does not inherit its parent's promise."""
    for ancestor in kind.__mro__:
        if "compiled" in vars(ancestor) or ancestor in CONTROLLERS.values():
            return kind.compiled
        if "update" in vars(ancestor) or "should_send" in vars(ancestor):
            break
    return False


def is_banded(scenario: Scenario) -> bool:
    """Say whether sliding sums can serve the network, with no list of its links."""
    comms = scenario.comms
    return (
        comms.topology in ("grid-1d", "ring", "complete")
        and not (comms.loss or comms.burst_loss or comms.jitter_s or comms.trim)
        and not any(isinstance(event, LinkEvent | Leave | Join) for event in scenario.events)
        and not (scenario.record.messages or chooses_when_to_send(scenario.controller))
    )


def kept_every(settings: RecordSettings, step_s: float) -> int:
    """Return how many ticks there are to each row of the tables."""
    return whole_ticks("record.every_s", settings.every_s or step_s, step_s, least=1)


def recorded_count(settings: RecordSettings, count: int, rows: int) -> int:
    """Return how many loads' traces are kept."""
    choice, affordable = settings.loads, ALL_TRACES_UP_TO_ROWS // rows
    if choice == "auto":
        return count if count <= affordable else max(1, min(affordable, SAMPLED_LOADS))
    if isinstance(choice, str):
        return count if choice == "all" else 0
    return min(len(choice) if isinstance(choice, list) else choice, count)


def refuse_if_too_large(
    scenario: Scenario,
    count: int,
    ticks: int,
    links: Links | None = None,
    geography: Geography | None = None,
) -> None:
    """Refuse a run that would not fit, and name the setting that takes the most memory."""
    total = sum(_memory_needs(scenario, count, ticks, links, geography, room=0).values())
    if total > _ALWAYS_FITS and total > (room := available_bytes()):
        needs = _memory_needs(scenario, count, ticks, links, geography, room)
        raise InputError(
            f"this run needs about {total / 1e9:,.1f} GB of memory, and {room / 1e9:,.1f} GB is "
            f"free: {max(needs, key=needs.__getitem__)}"
        )


def _device_columns(classes: Sequence[DeviceClass]) -> int:
    """Return about how many columns devices take. A mixed fleet has those of every model."""
    models = {type(kind) for kind in classes}
    return 0 if not models else 70 if len(models) == 1 else 100


def _memory_needs(
    scenario: Scenario,
    count: int,
    ticks: int,
    links: Links | None,
    geography: Geography | None,
    room: int,
) -> dict[str, float]:
    """Return the bytes that each part of a run takes, by the mend that would shrink it."""
    comms, controller = scenario.comms, scenario.controller
    rows = ticks // kept_every(scenario.record, scenario.step_s) + 1
    simpy = choose_engine(scenario, count, ticks) == "simpy"
    try:
        edges = 0 if is_banded(scenario) and not simpy else comms.expected_edges(count)
    except ValueError as error:
        raise InputError(f"comms: {error}") from None
    if geography and isinstance(comms, AlongLines):
        edges = comms.edges_on(geography)
    if edges > MAX_EDGES:
        raise InputError(
            f"comms: this network has {edges:,} links, and at most {MAX_EDGES:,} can be simulated "
            "one by one: choose a sparser comms.topology, or a lower fleet.count"
        )
    delay = links.oldest if links else (comms.delay_s + comms.jitter_s) / scenario.step_s
    depth = 1 + math.ceil(min(delay, MAX_DELAY_TICKS))
    dead_s = max((c.dead_time_s for c in scenario.fleet.classes), default=0)
    per_load = 8.0 * (40 + len(controller.state) + _device_columns(scenario.fleet.classes))
    per_load += 8 * min(dead_s / scenario.step_s, MAX_DELAY_TICKS)
    row_bytes = 8 * (11 + len(controller.state))
    affordable = int(room / 2 / rows / row_bytes)
    buses_and_lines = len(geography.area) + len(geography.lines) if geography else 0
    return {
        "lower fleet.count": count * per_load,
        'set engine = "array", or lower fleet.count': simpy * (6000 * count + 3000 * edges),
        f'set record.loads = "auto", or a number up to {affordable:,}': (
            recorded_count(scenario.record, count, rows) * rows * row_bytes
        ),
        "choose a sparser comms.topology": edges * 110,
        "lower comms.delay_s and comms.jitter_s": (
            depth * (count * 32 + edges * 8) * (20 if simpy else 1)
        ),
        "set record.messages = false": scenario.record.messages
        * edges
        * ticks
        * (500 if simpy else 250),
        "set record.every_s, or raise it": rows * (400 + 70 * buses_and_lines),
        "shorten duration_s": ticks * 24,
    }
