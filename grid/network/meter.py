"""Frequency at a bus, as counting cycles gives it."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from loadside.basics.arrays import Floats
from loadside.grid.network.solver import Arrival


class _Stop(NamedTuple):
    instant: int
    angle_rad: Floats
    rotors_hz: Floats


class CycleCounter:
    """The advance of each bus's angle over a window of so many instants, in Hz."""

    def __init__(self, buses: int, window: int, instant_s: float) -> None:
        self._window, self._rad_per_hz = window, math.tau * instant_s
        rest = np.zeros(buses)
        self._stops = deque([_Stop(-window, rest, rest), _Stop(0, rest, rest)])

    def read(self, instant: int, arrival: Arrival) -> Floats:
        """Return the deviations now. It must be told of every instant at which power changes."""
        self._stops.append(_Stop(instant, arrival.angle_rad, arrival.rotors_hz))
        advance_rad = arrival.angle_rad - self._angle_at(instant - self._window)
        return advance_rad / (self._rad_per_hz * self._window)

    def _angle_at(self, instant: int) -> Floats:
        stops = self._stops
        while stops[1].instant < instant:
            stops.popleft()
        before, after = stops[0], stops[1]
        back = after.instant - instant
        if not back:
            return after.angle_rad
        # Angles jump only as they leave a stop. From there to the next, the rotors turn them.
        midway = back / 2 / (after.instant - before.instant)
        mean_hz = after.rotors_hz + midway * (before.rotors_hz - after.rotors_hz)
        return after.angle_rad - self._rad_per_hz * back * mean_hz
