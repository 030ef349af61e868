"""A thermostat that cools or heats, and gives relief by ending its runs early.

    T' = (target − T) / time_constant_s      target is on_c while it runs, and off_c while it rests

A command of x, for a device of power P, cuts the last x/P of a period from each run; a negative
one cuts that from each rest. Devices are spread over their cycle, so the share x/P of them is in
that last stretch at any moment, and the fleet gives what it was asked for.

Times are in ticks since the device's first, and switchings fall between ticks. A run or a rest is
a phase.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import Field

from loadside.agents.devices.base import (
    COUNTERS,
    Device,
    DeviceState,
    DeviceTraits,
    Parameters,
    Problem,
    Values,
)
from loadside.basics.arrays import Floats
from loadside.basics.rules import clip, rule

_CYCLE = ("time_constant_s", "off_c", "on_c", "low_c", "high_c")
_FIRST_SLACK = 0.01  # the share of a phase by which a command must fall to take a first cut back
_SLACK_GROWTH = 1.5
_WHOLE = 0.99  # a command for this share of a phase is taken as one for all of it


class Thermostat(Device):
    """It draws `max_mw` while it runs, and keeps within a band. The defaults are a fridge's."""

    model: Literal["thermostat"] = "thermostat"
    time_constant_s: float = Field(7200, gt=0, le=1e9, description="Its thermal time constant.")
    off_c: float = Field(20, description="The temperature that it tends to while it rests.")
    on_c: float = Field(-44, description="The same while it runs: above `off_c` for a heater.")
    low_c: float = Field(2, description="The bottom of its band.")
    high_c: float = Field(7, description="The top of its band.")
    spread: float = Field(
        0,
        ge=0,
        lt=1,
        description="Each device's time constant, and the distances of `on_c` and `off_c` from "
        "the band, are drawn within ± this share of the class's.",
    )
    staggered: bool = Field(
        True,
        description="The fleet starts spread evenly over its cycle, so its demand is steady. If "
        "false, each starts at a random point, and the demand wanders as a real fleet's does.",
    )
    min_on_s: float = Field(0, ge=0, description="Least time that it runs, once started.")
    min_off_s: float = Field(0, ge=0, description="Least time that it rests, once stopped.")

    untraced = (
        *COUNTERS,
        *("now", "running", "power_mw", "target_c", "spent", "locked_until"),
        "ends_at",  # when it will reach the edge of its band
        "cut_ticks_per_mw",  # by how much a command would shorten the present phase
        "cut_until",  # when the phase that a command cut short would have ended
        "slack_ticks",  # the hysteresis
        *("baseline_running", "baseline_ends_at"),  # the same device, left alone
        *("steady_mw", "quiet_until", "trigger_sign", "trigger_ticks"),  # what `_plan_ahead` keeps
    )
    state = dict.fromkeys(("temperature_c", "stored", *untraced), 0.0) | {"trigger_sign": 1.0}
    compiled = True

    def parameter_errors(self, devices: Parameters) -> Iterator[Problem]:
        yield Problem(
            ("low_c", "high_c"), devices.low_c >= devices.high_c, "low_c must be below high_c"
        )
        coldest_c, hottest_c = np.sort([devices.on_c, devices.off_c], axis=0)
        yield Problem(
            ("on_c", "off_c", "low_c", "high_c"),
            (coldest_c >= devices.low_c) | (hottest_c <= devices.high_c),
            "it could never cross its band: one of on_c and off_c must be below low_c, and the "
            "other above high_c",
        )
        cycle = Cycle(devices)
        for key, phase_s in (("min_on_s", cycle.run_s), ("min_off_s", cycle.rest_s)):
            if (wrong := getattr(devices, key) >= phase_s).any():
                yield Problem(
                    (key, *_CYCLE),
                    wrong,
                    f"it would leave its band, which it crosses in {phase_s[wrong][0]:.4g} s: "
                    f"make {key} shorter than that",
                )

    def size_errors(self, devices: Parameters) -> Iterator[Problem]:
        cycle = Cycle(devices)
        shortest_s = np.minimum(cycle.run_s, cycle.rest_s)
        if (wrong := shortest_s <= devices.interval_s).any():
            yield Problem(
                _CYCLE,
                wrong,
                f"it crosses its band in {shortest_s[wrong][0]:.3g} s, within one tick: shorten "
                "step_s, or check that time_constant_s is in seconds",
            )
        yield Problem(
            ("min_mw",),
            devices.min_mw < -devices.max_mw * (1 + 1e-9),
            "a thermostat can take no more than its own power: keep min_mw within −max_mw, or "
            "down_capacity_mw within capacity_mw",
        )

    def random_parameters(self, devices: Parameters) -> dict[str, Floats]:
        if not devices.spread.any():
            return {}
        cycle = Cycle(devices)
        time, on, off = devices.spread * devices.rng.uniform(-1, 1, (3, len(devices)))
        return {
            "time_constant_s": devices.time_constant_s * (1 + time),
            "on_c": devices.on_c + on * (devices.on_c - cycle.stop_c),
            "off_c": devices.off_c + off * (devices.off_c - cycle.start_c),
        }

    def available_mw(self, devices: Parameters) -> tuple[Floats, Floats]:
        cycle = Cycle(devices)
        return (
            devices.min_mw * cycle.spare_rest_s / cycle.period_s,
            devices.max_mw * cycle.spare_run_s / cycle.period_s,
        )

    def traits(self, devices: Parameters) -> DeviceTraits:
        band_c, swing_c = devices.high_c - devices.low_c, abs(devices.on_c - devices.off_c)
        return DeviceTraits(
            lag_s=0.0,  # as a fleet, they follow a command at once
            min_on_s=devices.min_on_s,
            min_off_s=devices.min_off_s,
            store_s=devices.time_constant_s * band_c / swing_c,
            cycles=True,
        )

    def prepare(self, devices: Parameters) -> Values:
        cycle, step_s = Cycle(devices), devices.interval_s
        return {
            "time_constant_ticks": devices.time_constant_s / step_s,
            "closes": -np.expm1(-step_s / devices.time_constant_s),  # of the gap, in a tick
            "start_c": cycle.start_c,
            "stop_c": cycle.stop_c,
            "stored_per_c": 1 / (cycle.stop_c - cycle.start_c),
            "run_ticks": cycle.run_s / step_s,
            "rest_ticks": cycle.rest_s / step_s,
            "min_on_ticks": devices.min_on_s / step_s,
            "min_off_ticks": devices.min_off_s / step_s,
        }

    def start(self, devices: Parameters) -> Values:
        count, cycle, rng, step_s = len(devices), Cycle(devices), devices.rng, devices.interval_s
        turn, chance = rng.permutation(count), rng.random(count)
        into_cycle_s = np.where(devices.staggered, (turn + chance) / count, chance) * cycle.period_s
        running = into_cycle_s < cycle.run_s
        since_s = np.where(running, into_cycle_s, into_cycle_s - cycle.run_s)
        ends_at = (np.where(running, cycle.run_s, cycle.period_s) - into_cycle_s) / step_s
        target_c = np.where(running, devices.on_c, devices.off_c)
        first_c = cycle.after(np.where(running, cycle.start_c, cycle.stop_c), since_s, target_c)
        ticks_per_mw = cycle.period_s / step_s / np.where(devices.max_mw, devices.max_mw, np.inf)
        least_s = np.where(running, devices.min_on_s, devices.min_off_s)
        return {
            "temperature_c": first_c,
            "stored": (first_c - cycle.start_c) / (cycle.stop_c - cycle.start_c),
            "power_mw": devices.max_mw * running,
            "running": running,
            "target_c": target_c,
            "cut_ticks_per_mw": np.where(running, ticks_per_mw, -ticks_per_mw),
            "ends_at": ends_at,
            "locked_until": (least_s - since_s) / step_s,
            "baseline_running": running,
            "baseline_ends_at": ends_at,
            "quiet_until": ends_at,
            "trigger_ticks": ends_at,
        }

    @rule
    def step(self, device: DeviceState, command_mw: float) -> float:
        """Obey a command, run for a tick, and return how much less it drew than if left alone.

        At most ticks nothing switches, so that path reads few columns and seldom branches.
        """
        now = device.now
        asked_ticks = command_mw * device.cut_ticks_per_mw
        # The sign turns the test round while a cut lasts. The trigger moves on with each tick.
        if asked_ticks + device.trigger_sign * now >= device.trigger_ticks:
            _obey(device, asked_ticks)
        if device.quiet_until > now + 1:
            _drift(device)
            relief_mw = device.steady_mw
        else:
            relief_mw = _eventful_tick(device, command_mw)
        device.stored = clip(
            (device.temperature_c - device.start_c) * device.stored_per_c, 0.0, 1.0
        )
        device.now = now + 1
        return relief_mw


class Cycle:
    """Thermostats that each run from `start_c` to `stop_c`, and rest on the way back."""

    def __init__(self, devices: Parameters) -> None:
        self._devices, cools = devices, devices.on_c < devices.off_c
        self.start_c = np.where(cools, devices.high_c, devices.low_c)
        self.stop_c = np.where(cools, devices.low_c, devices.high_c)
        self.run_s = self._time_s(self.start_c, self.stop_c, devices.on_c)
        self.rest_s = self._time_s(self.stop_c, self.start_c, devices.off_c)
        self.period_s = self.run_s + self.rest_s

    @cached_property
    def spare_run_s(self) -> Floats:
        """How much of a run's end can be cut, so that both minimum times are still kept."""
        devices = self._devices
        deep_enough_c = self.after(self.start_c, -devices.min_off_s, devices.off_c)
        needed_s = self._time_s(self.start_c, deep_enough_c, devices.on_c)
        return np.asarray(self.run_s - np.maximum(devices.min_on_s, needed_s))

    @cached_property
    def spare_rest_s(self) -> Floats:
        """The same of a rest."""
        devices = self._devices
        deep_enough_c = self.after(self.stop_c, -devices.min_on_s, devices.on_c)
        needed_s = self._time_s(self.stop_c, deep_enough_c, devices.off_c)
        return np.asarray(self.rest_s - np.maximum(devices.min_off_s, needed_s))

    def after(self, from_c: Floats, time_s: Floats, target_c: Floats) -> Floats:
        """Return the temperature after some time on the way to a target."""
        closed: Floats = -np.expm1(-time_s / self._devices.time_constant_s)
        return from_c + closed * (target_c - from_c)

    def _time_s(self, from_c: Floats, to_c: Floats, target_c: Floats) -> Floats:
        time_constants: Floats = np.log1p((from_c - to_c) / (to_c - target_c))
        return np.asarray(time_constants * self._devices.time_constant_s)


@rule
def _drift(device: DeviceState) -> None:
    device.temperature_c += (device.target_c - device.temperature_c) * device.closes


@rule
def _obey(device: DeviceState, asked_ticks: float) -> None:
    if device.cut_until > device.now:
        _take_cut_back(device)
    else:
        _cut_phase(device, asked_ticks)
    _plan_ahead(device, device.now)


@rule
def _eventful_tick(device: DeviceState, command_mw: float) -> float:
    """Run for a tick in which the device, or the same one left alone, may reach an edge."""
    end = device.now + 1
    device.empty_ticks += device.spent * device.running
    ran, would_have_run = device.running, device.baseline_running
    if device.ends_at > end:
        _drift(device)
    else:
        ran = _switch_at_edge(device, command_mw)
    if device.baseline_ends_at <= end:
        would_have_run = _switch_baseline(device)
    _plan_ahead(device, end)
    device.power_mw = device.max_mw * ran
    if ran != device.running:
        device.quiet_until = end  # so that the next tick sets its power again
    return device.max_mw * (would_have_run - ran)


@rule
def _plan_ahead(device: DeviceState, now: float) -> None:
    """Work out what holds until something next happens, and which command would matter."""
    device.steady_mw = device.max_mw * (device.baseline_running - device.running)
    device.quiet_until = min(device.ends_at, device.baseline_ends_at)
    if device.cut_until > now:  # act on a command that falls short of the cut, by the slack
        device.trigger_sign, device.trigger_ticks = -1.0, device.slack_ticks - device.cut_until
        device.quiet_until = min(device.quiet_until, device.cut_until)
    else:  # act on one that asks for what is left of the phase and the slack, or for all of it
        whole_ticks = _WHOLE * _phase_ticks(device, device.running)
        device.trigger_sign = 1.0
        device.trigger_ticks = min(device.ends_at + device.slack_ticks, now + whole_ticks)
    if device.spent:
        device.quiet_until = now  # its empty ticks are counted one by one


@rule
def _cut_phase(device: DeviceState, asked_ticks: float) -> None:
    would_end_at, phase_ticks = device.ends_at, _phase_ticks(device, device.running)
    beyond_slack = asked_ticks >= would_end_at - device.now + device.slack_ticks
    if (beyond_slack or asked_ticks >= _WHOLE * phase_ticks) and _reverse(device):
        device.cut_until = would_end_at
        _widen_slack(device, phase_ticks)


@rule
def _take_cut_back(device: DeviceState) -> None:
    if _reverse(device):
        device.cut_until = 0.0
        _widen_slack(device, _phase_ticks(device, device.running))


@rule
def _widen_slack(device: DeviceState, phase_ticks: float) -> None:
    """The hysteresis grows with each switching in a phase, until it outgrows a command's noise."""
    device.slack_ticks = _SLACK_GROWTH * device.slack_ticks + _FIRST_SLACK * phase_ticks


@rule
def _reverse(device: DeviceState) -> bool:
    """Switch inside the band, if both phases then last their minimum times."""
    if device.now < device.locked_until:
        return False
    running = 1 - device.running
    target_c, edge_c = _target_c(device, running), device.stop_c if running else device.start_c
    gap_ratio = (device.temperature_c - target_c) / (edge_c - target_c)
    ticks = device.time_constant_ticks * math.log(gap_ratio)
    if ticks <= _least_ticks(device, running):
        return False
    _begin_phase(device, device.now, ticks)
    return True


@rule
def _switch_at_edge(device: DeviceState, command_mw: float) -> float:
    """Switch at the moment of reaching the edge, and return the share of the tick that it ran."""
    was_running, at = device.running, device.ends_at
    before = at - device.now
    edge_c = device.stop_c if was_running else device.start_c
    target_c, ticks = _target_c(device, 1 - was_running), _phase_ticks(device, 1 - was_running)
    decay = math.exp((before - 1) / device.time_constant_ticks)
    device.temperature_c = target_c + (edge_c - target_c) * decay
    _begin_phase(device, at, ticks)

    # One that is still called on has nothing left to give, and goes through a whole phase.
    asked_ticks = command_mw * device.cut_ticks_per_mw
    device.spent = 1.0 if device.cut_until > at or asked_ticks >= _WHOLE * ticks else 0.0
    if device.spent:
        device.locked_until = device.ends_at
    device.cut_until = device.slack_ticks = 0.0
    return before if was_running else 1 - before


@rule
def _switch_baseline(device: DeviceState) -> float:
    was_running, before = device.baseline_running, device.baseline_ends_at - device.now
    device.baseline_running = 1 - was_running
    device.baseline_ends_at += _phase_ticks(device, 1 - was_running)
    device.uncontrolled_switchings += 1
    return before if was_running else 1 - before


@rule
def _begin_phase(device: DeviceState, at: float, ticks: float) -> None:
    device.running = 1 - device.running
    device.power_mw = device.max_mw * device.running
    device.target_c = _target_c(device, device.running)
    device.cut_ticks_per_mw = -device.cut_ticks_per_mw
    device.ends_at = at + ticks
    device.locked_until = at + _least_ticks(device, device.running)
    device.switchings += 1


@rule
def _target_c(device: DeviceState, running: float) -> float:
    on_c, off_c = device.on_c, device.off_c
    return on_c if running else off_c


@rule
def _phase_ticks(device: DeviceState, running: float) -> float:
    return device.run_ticks if running else device.rest_ticks


@rule
def _least_ticks(device: DeviceState, running: float) -> float:
    return device.min_on_ticks if running else device.min_off_ticks
