"""Chooses the engine for a run."""

import os

from loadside.agents.controllers.base import can_compile
from loadside.agents.controllers.builtin import cached_as
from loadside.agents.controllers.checks import simpy_only_name
from loadside.agents.devices.base import step_compiles
from loadside.assembly.groups import controllers_of
from loadside.basics.errors import InputError
from loadside.basics.rules import RULES
from loadside.scenarios.schema.scenario import Scenario

_GRID_AS_LOADS = 10  # what the grid and the recorder cost SimPy in a tick
# The work, in load-ticks, that SimPy does in the time that it takes to get compiled code ready.
_LOADING_WORK = 20_000
_COMPILING_WORK = 500_000  # a user's code is compiled anew in each process


def choose_engine(scenario: Scenario, count: int, ticks: int) -> str:
    """Return the engine that was asked for, or the quicker one that can run the scenario."""
    obstacle, asked = needs_simpy(scenario), scenario.engine
    if asked == "array" and obstacle:
        raise InputError(f'engine = "array" cannot run {obstacle}, or set engine = "simpy"')
    if asked != "auto":
        return asked
    quicker = repays_compiling(work_of(count, ticks), to_compile(scenario))
    return "array" if quicker and not obstacle else "simpy"


def work_of(count: int, ticks: int) -> int:
    """Return the size of a run, in load-ticks."""
    return (count + _GRID_AS_LOADS) * ticks


def to_compile(scenario: Scenario) -> frozenset[type]:
    """Return the classes of a scenario whose compiled code is not kept on disk."""
    controllers = [type(c) for c in controllers_of(scenario).values() if not cached_as(type(c))]
    devices = [type(kind) for kind in scenario.fleet.classes if type(kind).step not in RULES]
    return frozenset([*controllers, *devices])


def repays_compiling(work: int, classes: frozenset[type]) -> bool:
    """Say whether the array engine is the quicker for runs that need those classes compiled."""
    return work >= (_COMPILING_WORK if classes else _LOADING_WORK)


def needs_simpy(scenario: Scenario) -> str:
    """Return what the array engine cannot run in a scenario, with the fix, or else nothing."""
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        return "without Numba's compiler: unset NUMBA_DISABLE_JIT"
    if keys := scenario.clock.own(scenario.step_s):
        return f"loads on their own clocks: leave out clock.{keys[0]}"
    if not isinstance(scenario.fleet.disutility, str):
        return "a fleet.disutility of your own: choose a built-in one"
    for key, controller in controllers_of(scenario).items():
        name = type(controller).__name__
        if not cached_as(type(controller)) and (used := simpy_only_name(type(controller))):
            return f"the controller {name}, which uses load.{used}: keep to `mean` and `state`"
        if not can_compile(type(controller)):
            return f"the controller {name} ({key}.name): give its class `compiled = True`"
    for number, kind in enumerate(scenario.fleet.classes):
        if not step_compiles(type(kind)):
            name = f"{type(kind).__name__} (fleet.classes.{number})"
            return f"the device {name}: give its class `compiled = True`"
    return ""
