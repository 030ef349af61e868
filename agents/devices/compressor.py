"""A thermostat's rule: it gives relief by ending its runs early.

A command of x, for a device of power P, cuts the last x/P of a period from each run; a negative
one cuts that from each rest. Devices are spread over their cycle, so the share x/P of them is in
that last stretch at any moment, and the fleet gives what it was asked for.

Times are in ticks since the device's first, and switchings fall between ticks.
"""

import math
from typing import Any

from loadside.agents.devices.ledger import booked
from loadside.basics.rules import clip, rule

_FIRST_SLACK = 0.01  # the share of a spell by which a command must fall to take a first cut back
_SLACK_GROWTH = 1.5
_WHOLE = 0.99  # a command for this share of a spell is taken as one for all of it


@rule
def move_thermostat(device: Any, command_mw: float) -> float:
    """Obey a command, run for a tick, and return how much less it drew than if left alone.

    At most ticks nothing switches, so that path reads few columns and has no doubtful branch.
    """
    now = device.now
    asked_ticks = command_mw * device.cut_ticks_per_mw
    # `sway` turns the test round while a cut lasts; either way the mark moves a tick each tick.
    if asked_ticks + device.sway * now >= device.heeds_ticks:
        _obey(device, asked_ticks)
    if device.quiet_until > now + 1:
        _drift(device)
        relief_mw = device.steady_mw
    else:
        relief_mw = _eventful_tick(device, command_mw)
    device.stored = clip((device.temperature_c - device.start_c) * device.stored_per_c, 0.0, 1.0)
    device.now = now + 1
    return booked(device, relief_mw)


@rule
def _drift(device: Any) -> None:
    device.temperature_c += (device.target_c - device.temperature_c) * device.closes


@rule
def _obey(device: Any, asked_ticks: float) -> None:
    if device.cut_until > device.now:
        _take_cut_back(device)
    else:
        _cut_spell(device, asked_ticks)
    _look_ahead(device, device.now)


@rule
def _eventful_tick(device: Any, command_mw: float) -> float:
    """Run for a tick in which the device, or the same one left alone, may reach an edge."""
    end = device.now + 1
    device.empty_ticks += device.spent * device.running
    ran, would_have_run = device.running, device.alone_running
    if device.ends_at > end:
        _drift(device)
    else:
        ran = _switch_at_edge(device, command_mw)
    if device.alone_ends_at <= end:
        would_have_run = _switch_alone(device)
    _look_ahead(device, end)
    return float(device.full_mw * (would_have_run - ran))


@rule
def _look_ahead(device: Any, now: float) -> None:
    """Work out what holds until something next happens, and which command would matter."""
    device.steady_mw = device.full_mw * (device.alone_running - device.running)
    device.quiet_until = min(device.ends_at, device.alone_ends_at)
    if device.cut_until > now:  # heed a command that falls short of the cut, by the slack
        device.sway, device.heeds_ticks = -1.0, device.slack_ticks - device.cut_until
        device.quiet_until = min(device.quiet_until, device.cut_until)
    else:  # heed one that asks for what is left of the spell and the slack, or for all of it
        whole_ticks = _WHOLE * _spell_ticks(device, device.running)
        device.sway = 1.0
        device.heeds_ticks = min(device.ends_at + device.slack_ticks, now + whole_ticks)
    if device.spent:
        device.quiet_until = now  # its empty ticks are counted one by one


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
    asked_ticks = command_mw * device.cut_ticks_per_mw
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
    device.target_c = _target_c(device, device.running)
    device.cut_ticks_per_mw = -device.cut_ticks_per_mw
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
