"""The unit in which time is counted, and the order of what happens at one instant in SimPy."""

from collections.abc import Generator
from enum import IntEnum
from typing import Any

import simpy
from simpy.events import EventPriority

# Time is an integer count of instants, so that clocks never drift apart by rounding.
INSTANTS_PER_TICK = 1000

Process = Generator[simpy.Event, Any, None]


def ticks_in(time_s: float, step_s: float) -> int:
    """Return how many whole ticks fit in a time."""
    return round(time_s / step_s * INSTANTS_PER_TICK) // INSTANTS_PER_TICK


def tick_from(time_s: float, step_s: float) -> int:
    """Return the first tick at or after a time."""
    return -ticks_in(-time_s, step_s)


class Phase(IntEnum):
    """SimPy's priorities within an instant. No load sees another's update from the same one."""

    ADVANCE = 0
    USERS = 1  # SimPy's normal priority: a user's timeouts, resources and conditions
    WATCH = 2
    EVENTS = 3
    MEASURE = 4
    UPDATE = 5
    MOVE = 6
    RELIEVE = 7
    RECORD = 8


class Moment(simpy.Event):
    """A timeout that ends in a given phase of a given instant."""

    def __init__(
        self, env: simpy.Environment, instant: int, phase: Phase, value: object = None
    ) -> None:
        super().__init__(env)
        self._ok, self._value = True, value
        env.schedule(self, EventPriority(phase), instant - env.now)


def start(env: simpy.Environment, generator: Process) -> simpy.Process:
    """Start a process that will wait very many times.

    SimPy binds the process's `_resume` anew at each wait. In a large fleet, those objects set off
    the garbage collector at every tick, which takes a seventh of the run. So it is bound once.
    """
    process = env.process(generator)
    process._resume = process._resume  # type: ignore[method-assign]
    return process
