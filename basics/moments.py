"""The order of what happens at one instant of a SimPy run."""

from collections.abc import Generator
from enum import IntEnum
from typing import Any

import simpy
from simpy.events import EventPriority

Process = Generator[simpy.Event, Any, None]


class Phase(IntEnum):
    """SimPy's priorities within an instant. No load sees another's update from the same one."""

    ADVANCE = 1
    EVENTS = 2
    MEASURE = 3
    UPDATE = 4
    MOVE = 5
    RELIEVE = 6
    RECORD = 7


class Moment(simpy.Event):
    """A timeout that ends in a given phase of a given instant."""

    def __init__(
        self, env: simpy.Environment, instant: int, phase: Phase, value: object = None
    ) -> None:
        super().__init__(env)
        self._ok, self._value = True, value
        env.schedule(self, EventPriority(phase), instant - env.now)
