"""What a run is compared with: the generators alone, and the best that any controller can do."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from loadside.agents.script import Script
from loadside.assembly.loads import Loads
from loadside.assembly.timing import Timing
from loadside.basics.arrays import Floats
from loadside.basics.text import megawatts
from loadside.basics.time import ticks_in
from loadside.grid.interface import PowerSystem
from loadside.grid.known_relief import KnownReliefRun
from loadside.grid.schema import MODEL_RANGE
from loadside.results.bounds import (
    TICKS_AT_A_TIME,
    FastestResponse,
    ShortfallChanges,
    fastest_responses,
    impulse_response_bound_hz,
    least_excursion_hz,
)
from loadside.results.capacity import Overload, has_stores, rounding_mw, stretches_of
from loadside.results.measurements import DIP, RISE, Extremes, fine_frequency_hz, samples_per_tick

# The impulse-response bound is too loose to show if it removes more of the excursion than this.
_MOST_IMPULSE_SHARE = 2 / 3
# Loads are taken to hold earlier relief only if that deepens the dip by less than this share of
# the offset in frequency that releasing it would cause.
_MOST_HOLDING_SHARE = 0.2


class Peak(NamedTuple):
    """The largest imbalance one way, and the tick at which it is first reached."""

    mw: float
    tick: int


class HeadStart(NamedTuple):
    """How far a run's frequency and relief lay from rest, just before a step."""

    time_s: float
    hz: float
    mw: float


class Baselines:
    """Runs the grid with no relief, in step with a run, and bounds what relief could have done."""

    def __init__(
        self,
        system: PowerSystem,
        script: Script,
        loads: Loads,
        timing: Timing,
        delay_ticks: int,
        noise: np.random.Generator | None = None,
    ) -> None:
        """`delay_ticks` is the age of the meters' readings."""
        self._system, self._script, self._loads = system, script, loads
        self._timing, self._delay_ticks = timing, delay_ticks
        self._noise, self.generator_alone = noise, GeneratorAlone(system, noise, timing.ticks)
        self.stretches = stretches_of(script, timing.ticks)
        self.alone = Extremes(timing.step_s / samples_per_tick(system))
        self.overload = Overload(self.stretches, rounding_mw(system.settings))
        self.changes = ShortfallChanges(rounding_mw(system.settings))
        # The last tick that cannot show each event, and what a run had there.
        self._blind_ticks = [ticks_in(at_s, timing.step_s) for at_s in timing.disturbed_s]
        self._before: dict[int, tuple[float, float]] = {}
        self.worst = dict.fromkeys((DIP, RISE), Peak(-math.inf, 0))  # shortfall and surplus

    def follow(self, ticks: range, run: Mapping[str, Floats] | None = None) -> Floats:
        """Play the next ticks, and return the frequency of the generators alone.

        It is NaN once they have lost their solution. `run` has the real run's traces.
        """
        traces = self.generator_alone.follow(ticks, run)
        if run:
            self._note_state_before_events(ticks, run)
        if reached := len(hz := traces["frequency_hz"]):
            self.alone.add(fine_frequency_hz(traces, ticks.start))
            lost_mw = traces["shortfall_mw"] + traces["shed_mw"]  # loads may avert the shedding
            self.overload.add(ticks[:reached], lost_mw)
            self.changes.add(lost_mw)
            for side in (DIP, RISE):
                row = int((side * lost_mw).argmax())
                if (mw := side * lost_mw.item(row) + 0.0) > self.worst[side].mw:
                    self.worst[side] = Peak(mw, ticks[row])
        return np.append(hz, np.full(len(ticks) - reached, np.nan))

    def alone_hz(self, side: int) -> float | None:
        """Return the nadir or the zenith of the generators alone, if they reached the end."""
        return None if self.generator_alone.lost else self.alone[side].hz

    def warnings(self) -> list[str]:
        """Warn of an imbalance that takes the generators alone beyond what the model describes."""
        nominal_hz = self._system.settings.nominal_hz
        side = max((DIP, RISE), key=lambda side: side * (nominal_hz - self.alone[side].hz))
        if not side * (nominal_hz - self.alone[side].hz) > MODEL_RANGE * nominal_hz:
            return []
        return [
            f"The run has left what the model can describe. With no relief, frequency reaches "
            f"{self.alone[side].hz:.4g} Hz, and a real grid collapses long before that, so the "
            "figures of the generator alone mean nothing. Check the grid's settings against the "
            f"imbalance of {megawatts(abs(self.worst[side].mw))}."
        ]

    def follow_to_the_end(self) -> None:
        """Play all the ticks, where there is no run to keep in step with, and without ANDES."""
        system = self._system.without_andes()
        self.generator_alone = GeneratorAlone(system, self._noise, self._timing.ticks)
        ticks = range(self._timing.ticks + 1)
        for start in range(0, len(ticks), TICKS_AT_A_TIME):
            self.follow(ticks[start : start + TICKS_AT_A_TIME])

    def best_hz(self, side: int) -> float | None:
        """Return the highest possible nadir or the lowest possible zenith, if it is known."""
        if self._system.has_full_models or self.generator_alone.lost:
            return None
        if self._loads.devices and self._loads.devices.undeclared:
            return None
        best_hz = self._best_after_steps(side)
        if best_hz is None and side in self.overload:
            best_hz = self._best_of_a_small_fleet(side)
        if best_hz is None or (side == DIP and self._trips_a_relay(best_hz)):
            return None  # to trip it sooner might be better still
        # No relief is a possible control too, and with the grid's noise it can be the better one.
        return side * max(side * best_hz, side * self.alone[side].hz)

    def head_starts(self, side: int) -> Iterator[HeadStart]:
        """Yield where the run stood at each step one way. The bound supposes rest.

        A start on the wrong side of nominal helps too, since the governors are already moving.
        """
        nominal_hz, step_s = self._system.settings.nominal_hz, self._timing.step_s
        for change in self.changes.first:
            state = self._before.get(change.tick - 1) or self._before.get(change.tick)
            if state and change.side == side:
                hz, relief_mw = state
                yield HeadStart(change.tick * step_s, hz - nominal_hz, relief_mw - change.before_mw)

    def _note_state_before_events(self, ticks: range, run: Mapping[str, Floats]) -> None:
        first, last = (bisect_left(self._blind_ticks, tick) for tick in (ticks.start, ticks.stop))
        for tick in self._blind_ticks[first:last]:
            row = tick - ticks.start
            self._before[tick] = run["frequency_hz"].item(row), run["relief_mw"].item(row)

    def _best_after_steps(self, side: int) -> float | None:
        system, changes = self._system, self.changes
        if system.start_hz or self._timing.own_clocks:
            return None
        if not changes.total_mw[side]:
            return float(system.settings.nominal_hz)
        if changes.first[0].side != side or (side in self.overload and len(changes.first) > 1):
            return None
        responses = self._fastest_responses(holding=False)
        sizes_mw = [response.step.size_mw for response in responses]
        # If more is left out than the largest step that counts, the bound is true but says little.
        if changes.total_mw[side] - sum(sizes_mw) >= max(sizes_mw, default=0):
            return None
        moved_hz = least_excursion_hz(system, responses, self._shares())
        if len(responses) > 1 and self._may_have_to_hold():
            held_hz = least_excursion_hz(
                system, self._fastest_responses(holding=True), self._shares()
            )
            # To leave the first step to the governors frees the loads, at a cost in frequency.
            cost_hz = responses[0].step.size_mw / system.settings.response_mw_per_hz()
            if held_hz - moved_hz < _MOST_HOLDING_SHARE * cost_hz:
                moved_hz = held_hz
        return system.settings.nominal_hz - side * moved_hz

    def _fastest_responses(self, *, holding: bool) -> tuple[FastestResponse, ...]:
        devices = self._loads.devices
        return fastest_responses(
            self.changes, self._script, devices, self._timing, self._delay_ticks, holding=holding
        )

    def _may_have_to_hold(self) -> bool:
        """Return whether relief that is already given must slow the response to the next step.

        It need not if AGC can take it over, or if slow loads can hold it for quick ones.
        """
        grid, devices = self._system.settings, self._loads.devices
        if devices is None or grid.agc or not grid.response_mw_per_hz():
            return False
        if len(grid.governed_units()) < len(grid.governors):  # reserve that stays once it is called
            return False
        traits = devices.traits
        return not (np.ptp(devices.dead_ticks) or np.ptp(traits.lag_s) or traits.ramp_s.any())

    def _best_of_a_small_fleet(self, side: int) -> float | None:
        grid, alone = self._system.settings, self.alone[side]
        # A store's payback leaves the range.
        if self._system.bus_count > 1 or has_stores(self._loads.devices):
            return None
        if self._trips_a_relay(self.alone.nadir.hz):
            return None
        gained_hz = impulse_response_bound_hz(
            grid,
            helping_mw=max(stretch.headroom_mw(side) for stretch in self.stretches),
            opposing_mw=max(stretch.headroom_mw(-side) for stretch in self.stretches),
            time_s=alone.time_s,
        )
        if gained_hz > _MOST_IMPULSE_SHARE * side * (grid.nominal_hz - alone.hz):
            return None
        return alone.hz + side * gained_hz

    def _trips_a_relay(self, hz: float) -> bool:
        return any(hz < stage.below_hz for stage in self._system.settings.shedding)

    def _shares(self) -> tuple[float, ...] | None:
        """Return the share of the fleet's range that is at each of the grid's buses."""
        if self._system.bus_count == 1:
            return None
        fleet = self._loads.fleet
        span_mw = np.bincount(
            self._loads.bus_index, fleet.max_mw - fleet.min_mw, self._system.bus_count
        )
        return tuple(span_mw / span_mw.sum()) if span_mw.any() else None


class GeneratorAlone:
    """The same grid with no relief. Under ANDES it copies the real run until the loads move."""

    def __init__(self, system: PowerSystem, noise: np.random.Generator | None, last: int) -> None:
        self._system, self._noise, self._all_ticks = system, noise, range(last + 1)
        self._rerun: KnownReliefRun | None = None
        self.lost = ""  # why it has ended early, if it has

    def follow(self, ticks: range, run: Mapping[str, Floats] | None) -> Mapping[str, Floats]:
        """Return its traces over the next ticks, as far as they go. `run` has the real run's."""
        if self._rerun is None:
            if run and self._system.under_andes and not run["moved_mw"].any():
                return run
            if ticks == self._all_ticks and not self._system.settings.noise_mw:
                traces, self.lost = _alone_without_noise(self._system, len(ticks))
                return traces
            self._rerun = KnownReliefRun(self._system, self._noise)
            self._rerun.play(np.zeros(ticks.start))
        traces = self._rerun.play(np.zeros(len(ticks)))
        self.lost = str(self._rerun.lost or "")
        return traces

    def notes(self) -> list[str]:
        """Say why it has no nadir, if it has none."""
        if not self.lost:
            return []
        return [f"The generator alone has no nadir: with no relief, {self.lost}."]


@lru_cache(maxsize=2)  # a sweep's runs share their grid, and on a network this is half of a run
def _alone_without_noise(system: PowerSystem, ticks: int) -> tuple[Mapping[str, Floats], str]:
    rerun = KnownReliefRun(system, None)
    return rerun.play(np.zeros(ticks)), str(rerun.lost or "")
