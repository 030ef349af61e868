"""A thermostat's undisturbed cycle, in closed form.

T' = (target − T) / time_constant_s        target is on_c while it runs, and off_c while it rests
"""

from functools import cached_property

import numpy as np

from loadside.agents.devices.base import Parameters
from loadside.basics.arrays import Floats


class Cycle:
    """Thermostats that each run from `start_c` to `stop_c`, and rest on the way back."""

    def __init__(self, given: Parameters) -> None:
        self._given, cools = given, given.on_c < given.off_c
        self.start_c = np.where(cools, given.high_c, given.low_c)
        self.stop_c = np.where(cools, given.low_c, given.high_c)
        self.run_s = self._time_s(self.start_c, self.stop_c, given.on_c)
        self.rest_s = self._time_s(self.stop_c, self.start_c, given.off_c)
        self.period_s = self.run_s + self.rest_s

    @cached_property
    def spare_run_s(self) -> Floats:
        """How much of a run's end can be cut, so that both minimum times are still kept."""
        given = self._given
        deep_enough_c = self.after(self.start_c, -given.min_off_s, given.off_c)
        needed_s = self._time_s(self.start_c, deep_enough_c, given.on_c)
        return np.asarray(self.run_s - np.maximum(given.min_on_s, needed_s))

    @cached_property
    def spare_rest_s(self) -> Floats:
        """The same of a rest."""
        given = self._given
        deep_enough_c = self.after(self.stop_c, -given.min_on_s, given.on_c)
        needed_s = self._time_s(self.stop_c, deep_enough_c, given.off_c)
        return np.asarray(self.rest_s - np.maximum(given.min_off_s, needed_s))

    def after(self, from_c: Floats, time_s: Floats, target_c: Floats) -> Floats:
        """Return the temperature after some time on the way to a target."""
        closed: Floats = -np.expm1(-time_s / self._given.time_constant_s)
        return from_c + closed * (target_c - from_c)

    def _time_s(self, from_c: Floats, to_c: Floats, target_c: Floats) -> Floats:
        time_constants: Floats = np.log1p((from_c - to_c) / (to_c - target_c))
        return np.asarray(time_constants * self._given.time_constant_s)
