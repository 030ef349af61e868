"""A linear system, written down by playing one of its ticks.

A signal is a row of weights on the state at the start of the tick, so signals add and scale as
they do on paper. An array of several rows is a signal for each lump, or for each zone.
"""

import math

import numpy as np

from loadside.basics.arrays import Floats
from loadside.stability.slopes import CannotTell

Signals = Floats


class TooManyStates(CannotTell):
    """The system has outgrown the room that it was given."""


class State:
    """Some of the system's states: their values `now`, and those at the `next` tick."""

    def __init__(self, now: Signals) -> None:
        self.now = self.next = now


class System:
    """Hands out states, and gathers what each becomes into a matrix."""

    def __init__(self, room: int) -> None:
        self._room, self._size = room, 0
        self._states: list[State] = []

    def state(self, count: int) -> State:
        """Add some states, whose `next` is still to be set."""
        if self._size + count > self._room:
            raise TooManyStates("its delays are too long to analyse")
        self._states.append(state := State(np.eye(count, self._room, self._size)))
        self._size += count
        return state

    def history(self, signals: Signals, ticks: int) -> list[Signals]:
        """Return some signals as they are now, a tick ago, and so on."""
        past = [signals]
        for _ in range(ticks):
            older = self.state(len(signals))
            older.next = past[-1]
            past.append(older.now)
        return past

    def delayed(self, signals: Signals, ticks: float) -> Signals:
        """Return some signals as they were. Between two ticks, it is a blend of both."""
        if not (whole := math.ceil(ticks - 1e-6)):
            return signals
        *_, newer, older = self.history(signals, whole)
        return older + (whole - ticks) * (newer - older)

    def smoothed(self, signals: Signals, memory: float) -> Signals:
        """Return some signals through a low-pass that keeps a share of its last output."""
        if not memory:
            return signals
        last = self.state(len(signals))
        last.next = signals + memory * (last.now - signals)
        return last.next

    def matrix(self) -> Floats:
        """Return the matrix that takes the state from one tick to the next."""
        return np.concatenate([state.next[:, : self._size] for state in self._states])
