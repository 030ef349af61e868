"""A thermostat that cools or heats, and gives relief by ending its runs early.

A command of x, for a device of power P, cuts the last x/P of a period from each run; a negative
one cuts that from each rest. Devices are spread over their cycle, so the share x/P of them is in
that last stretch at any moment, and the fleet gives what it was asked for.

Times are in ticks since the device's first, and switchings fall between ticks.
"""

import math
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from pydantic import Field

from loadside.agents.devices.base import DeviceClass, Fault, Parameters
from loadside.agents.devices.cycle import Cycle
from loadside.agents.devices.interface import Devices
from loadside.agents.devices.ledger import booked
from loadside.basics.arrays import Floats
from loadside.basics.rules import clip, rule

_FIRST_SLACK = 0.01  # the share of a spell by which a command must fall to take a first cut back
_SLACK_GROWTH = 1.5
_WHOLE = 0.99  # a command for this share of a spell is taken as one for all of it
_CYCLE = ("time_constant_s", "off_c", "on_c", "low_c", "high_c")


class Thermostat(DeviceClass):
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
    min_on_s: float = Field(0, ge=0, description="Least time that it runs, once started.")
    min_off_s: float = Field(0, ge=0, description="Least time that it rests, once stopped.")

    @staticmethod
    def faults(given: Parameters) -> Iterator[Fault]:
        yield Fault(("low_c", "high_c"), given.low_c >= given.high_c, "low_c must be below high_c")
        coldest_c, hottest_c = np.sort([given.on_c, given.off_c], axis=0)
        yield Fault(
            ("on_c", "off_c", "low_c", "high_c"),
            (coldest_c >= given.low_c) | (hottest_c <= given.high_c),
            "it could never cross its band: one of on_c and off_c must be below low_c, and the "
            "other above high_c",
        )
        cycle = Cycle(given)
        for key, spell_s in (("min_on_s", cycle.run_s), ("min_off_s", cycle.rest_s)):
            if (wrong := getattr(given, key) >= spell_s).any():
                yield Fault(
                    (key, *_CYCLE),
                    wrong,
                    f"it would leave its band, which it crosses in {spell_s[wrong][0]:.4g} s: "
                    f"make {key} shorter than that",
                )

    @staticmethod
    def misfits(given: Parameters, step_s: float) -> Iterator[Fault]:
        cycle = Cycle(given)
        shortest_s = np.minimum(cycle.run_s, cycle.rest_s)
        if (wrong := shortest_s <= step_s).any():
            yield Fault(
                _CYCLE,
                wrong,
                f"it crosses its band in {shortest_s[wrong][0]:.3g} s, within one tick: shorten "
                "step_s, or check that time_constant_s is in seconds",
            )
        yield Fault(
            ("min_mw",),
            given.min_mw < -given.max_mw * (1 + 1e-9),
            "a thermostat can take no more than its own power: keep min_mw within −max_mw, or "
            "down_capacity_mw within capacity_mw",
        )

    @staticmethod
    def varied(given: Parameters, rng: np.random.Generator) -> dict[str, Floats]:
        if not given.spread.any():
            return {}
        cycle = Cycle(given)
        time, on, off = given.spread * rng.uniform(-1, 1, (3, len(given.spread)))
        return {
            "time_constant_s": given.time_constant_s * (1 + time),
            "on_c": given.on_c + on * (given.on_c - cycle.stop_c),
            "off_c": given.off_c + off * (given.off_c - cycle.start_c),
        }

    @staticmethod
    def available_mw(given: Parameters) -> tuple[Floats, Floats]:
        cycle = Cycle(given)
        return (
            given.min_mw * cycle.spare_rest_s / cycle.period_s,
            given.max_mw * cycle.spare_run_s / cycle.period_s,
        )

    @staticmethod
    def devices(given: Parameters, step_s: float, rng: np.random.Generator) -> Devices:
        count, cycle = len(given.max_mw), Cycle(given)
        phase_s = (rng.permutation(count) + rng.random(count)) / max(count, 1) * cycle.period_s
        running = phase_s < cycle.run_s
        since_s = np.where(running, phase_s, phase_s - cycle.run_s)
        ends_at = (np.where(running, cycle.run_s, cycle.period_s) - phase_s) / step_s
        target_c = np.where(running, given.on_c, given.off_c)
        first_c = cycle.after(np.where(running, cycle.start_c, cycle.stop_c), since_s, target_c)
        constants = {
            "full_mw": given.max_mw,
            "ticks_per_mw": cycle.period_s / step_s / np.where(given.max_mw, given.max_mw, np.inf),
            "time_constant_ticks": given.time_constant_s / step_s,
            "decay": np.exp(-step_s / given.time_constant_s),
            "on_c": given.on_c,
            "off_c": given.off_c,
            "start_c": cycle.start_c,
            "stop_c": cycle.stop_c,
            "run_ticks": cycle.run_s / step_s,
            "rest_ticks": cycle.rest_s / step_s,
            "min_on_ticks": given.min_on_s / step_s,
            "min_off_ticks": given.min_off_s / step_s,
        }
        state = {
            "temperature_c": first_c,
            "stored": (first_c - cycle.start_c) / (cycle.stop_c - cycle.start_c),
            "running": running.astype(float),
            "ends_at": ends_at,  # when it will reach the edge of its band
            "locked_until": (np.where(running, given.min_on_s, given.min_off_s) - since_s) / step_s,
            "alone_running": running.astype(float),  # the same device, left alone
            "alone_ends_at": ends_at,
            # `cut_until` is when the spell that a command cut short would have ended.
            **{name: np.zeros(count) for name in ("now", "cut_until", "slack_ticks", "spent")},
        }
        return Devices(move_thermostat, constants, state, traced=("temperature_c", "stored"))


@rule
def move_thermostat(device: Any, command_mw: float) -> float:
    """Obey a command, run for a tick, and return how much less it drew than if left alone."""
    now = device.now
    # By how many ticks the command would shorten the present spell, be that a run or a rest.
    asked_ticks = command_mw * device.ticks_per_mw * (2 * device.running - 1)
    if device.cut_until > now:
        if -asked_ticks < device.cut_until - now - device.slack_ticks:
            _take_cut_back(device)
    elif asked_ticks >= device.ends_at - now:
        _cut_spell(device, asked_ticks)

    if device.spent:
        device.empty_ticks += device.running
    ran = device.running
    if device.ends_at > now + 1:
        target_c = _target_c(device, ran)
        device.temperature_c = target_c + (device.temperature_c - target_c) * device.decay
    else:
        ran = _switch_at_edge(device, command_mw)
    stored = (device.temperature_c - device.start_c) / (device.stop_c - device.start_c)
    device.stored = clip(stored, 0.0, 1.0)

    would_have_run = device.alone_running
    if device.alone_ends_at <= now + 1:
        would_have_run = _switch_alone(device)
    device.now = now + 1
    return booked(device, device.full_mw * (would_have_run - ran))


@rule
def _cut_spell(device: Any, asked_ticks: float) -> None:
    would_end_at, spell_ticks = device.ends_at, _spell_ticks(device, device.running)
    beyond_slack = asked_ticks >= would_end_at - device.now + device.slack_ticks
    if (beyond_slack or asked_ticks >= _WHOLE * spell_ticks) and _reverse(device):
        device.cut_until = would_end_at
        _widen_slack(device, spell_ticks)


@rule
def _take_cut_back(device: Any) -> None:
    if _reverse(device):
        device.cut_until = 0.0
        _widen_slack(device, _spell_ticks(device, device.running))


@rule
def _widen_slack(device: Any, spell_ticks: float) -> None:
    """The hysteresis grows with each switching in a spell, until it outgrows a command's noise."""
    device.slack_ticks = _SLACK_GROWTH * device.slack_ticks + _FIRST_SLACK * spell_ticks


@rule
def _reverse(device: Any) -> bool:
    """Switch inside the band, if both spells then last their minimum times."""
    if device.now < device.locked_until:
        return False
    running = 1 - device.running
    target_c, edge_c = _target_c(device, running), device.stop_c if running else device.start_c
    gap_ratio = (device.temperature_c - target_c) / (edge_c - target_c)
    ticks = device.time_constant_ticks * math.log(gap_ratio)
    if ticks <= _least_ticks(device, running):
        return False
    _begin_spell(device, device.now, ticks)
    return True


@rule
def _switch_at_edge(device: Any, command_mw: float) -> float:
    """Switch at the moment of reaching the edge, and return the share of the tick that it ran."""
    was_running, at = device.running, device.ends_at
    before = at - device.now
    edge_c = device.stop_c if was_running else device.start_c
    target_c, ticks = _target_c(device, 1 - was_running), _spell_ticks(device, 1 - was_running)
    decay = math.exp((before - 1) / device.time_constant_ticks)
    device.temperature_c = target_c + (edge_c - target_c) * decay
    _begin_spell(device, at, ticks)

    # One that is still called on has nothing left to give, and goes through a whole spell.
    asked_ticks = command_mw * device.ticks_per_mw * (2 * device.running - 1)
    device.spent = 1.0 if device.cut_until > at or asked_ticks >= _WHOLE * ticks else 0.0
    if device.spent:
        device.locked_until = device.ends_at
    device.cut_until = device.slack_ticks = 0.0
    return float(before if was_running else 1 - before)


@rule
def _switch_alone(device: Any) -> float:
    was_running, before = device.alone_running, device.alone_ends_at - device.now
    device.alone_running = 1 - was_running
    device.alone_ends_at += _spell_ticks(device, 1 - was_running)
    device.uncontrolled_switchings += 1
    return float(before if was_running else 1 - before)


@rule
def _begin_spell(device: Any, at: float, ticks: float) -> None:
    device.running = 1 - device.running
    device.ends_at = at + ticks
    device.locked_until = at + _least_ticks(device, device.running)
    device.switchings += 1


@rule
def _target_c(device: Any, running: float) -> float:
    on_c: float = device.on_c
    off_c: float = device.off_c
    return on_c if running else off_c


@rule
def _spell_ticks(device: Any, running: float) -> float:
    return float(device.run_ticks if running else device.rest_ticks)


@rule
def _least_ticks(device: Any, running: float) -> float:
    return float(device.min_on_ticks if running else device.min_off_ticks)
