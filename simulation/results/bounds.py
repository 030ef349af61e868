"""Two bounds on what any controller can do for the nadir or the zenith.

The first is for steps in generation. Until the loads can have covered a step, nothing does better
than their fastest response. That holds up to the first turn of frequency: later, relief that was
held back would have let the governors start sooner. It supposes that the step finds the grid at
rest, so a step counts only if the ones before it were the same way, were covered, and are long
past. Nor does one count after a line has tripped: buses then swing, and the loads start early.

The second is for a small fleet on a linear grid: the L1 norm of the grid's impulse response.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from loadside.agents.devices.actuator import lag_constants
from loadside.agents.devices.interface import Devices
from loadside.agents.fleet import Fleet
from loadside.agents.script import Script
from loadside.assembly.timing import Timing
from loadside.basics.arrays import Floats, Indices
from loadside.basics.time import tick_from, ticks_in
from loadside.grid.circuit import Circuit
from loadside.grid.interface import PowerSystem
from loadside.grid.known_relief import KnownReliefRun
from loadside.grid.linear import linear_model
from loadside.grid.plant import steady_state, wire
from loadside.grid.schema import GridSettings
from loadside.results.measurements import DIP, RISE, fine_frequency_hz

TICKS_AT_A_TIME = 1 << 15  # of a grid that is played without loads, to spare memory
_AT_REST_AFTER_S, _AT_REST_AFTER_RESPONSES = 10, 40
_LONGEST_RESPONSE_S = 120
_MOST_CHANGES = 200
_STRIP_VALUES = 1 << 11
_PULSE_S = 0.05
_MOST_PULSES = 1 << 16


class ShortfallChange(NamedTuple):
    """The shortfall before a tick, and at it."""

    tick: int
    before_mw: float
    after_mw: float

    @property
    def side(self) -> int:
        return DIP if self.after_mw > self.before_mw else RISE

    @property
    def size_mw(self) -> float:
        return abs(self.after_mw - self.before_mw)


class ShortfallChanges:
    """The first changes in the shortfall, and how far it has moved each way in all."""

    def __init__(self, rounding_mw: float) -> None:
        self.first: list[ShortfallChange] = []
        self.total_mw = {DIP: 0.0, RISE: 0.0}
        self.last_tick = -1
        self._rounding_mw, self._last_mw = rounding_mw, 0.0

    def add(self, shortfall_mw: Floats) -> None:
        """Take the next ticks."""
        levels_mw = np.concatenate([[self._last_mw], shortfall_mw])
        moves_mw = levels_mw[1:] - levels_mw[:-1]
        rows = np.flatnonzero(abs(moves_mw) > self._rounding_mw)
        for row in rows[: _MOST_CHANGES - len(self.first)].tolist():
            tick = self.last_tick + 1 + row
            self.first.append(ShortfallChange(tick, levels_mw.item(row), levels_mw.item(row + 1)))
        moves_mw = moves_mw[rows]
        self.total_mw[DIP] += float(np.maximum(moves_mw, 0).sum())
        self.total_mw[RISE] -= float(np.minimum(moves_mw, 0).sum())
        self.last_tick += len(shortfall_mw)
        self._last_mw = levels_mw.item(-1)


class FastestResponse(NamedTuple):
    """A step, and the most relief at each tick from it, until it is covered or another comes."""

    step: ShortfallChange
    relief_mw: tuple[float, ...]  # hashable, so that a sweep's seeds can share the bound
    covers: bool


def fastest_responses(
    changes: ShortfallChanges,
    script: Script,
    devices: Devices | None,
    timing: Timing,
    delay_ticks: int,
    *,
    holding: bool,
) -> tuple[FastestResponse, ...]:
    """Return the fleet's fastest response to each step that counts.

    With `holding`, the loads still hold the earlier steps. Otherwise the generators have taken
    those over, and the whole fleet is free.
    """
    step_s, found = timing.step_s, list[FastestResponse]()
    rated = script.fleet.equipment or script.fleet
    range_mw = rated.max_mw - rated.min_mw
    # An event on a tick has not moved frequency by that tick; one between two ticks has.
    seen_at = {
        tick_from(at_s, step_s): ticks_in(at_s, step_s) + 1 for at_s in timing.disturbed_s[::-1]
    }
    ends = [*(change.tick for change in changes.first), changes.last_tick][1:]
    for step, end in zip(changes.first[: _MOST_CHANGES - 1], ends, strict=False):
        if step.tick not in seen_at or (found and not _finds_rest(step, found[-1], step_s)):
            break
        if timing.line_trip_s < round(step.tick * step_s, 9):
            break
        same_loads, present = next(
            stretch
            for stretch in script.memberships(changes.last_tick + 1)
            if step.tick < stretch[0].stop
        )
        end = min(end, same_loads.stop, step.tick + tick_from(_LONGEST_RESPONSE_S, step_s) + 1)
        since_seen = np.arange(step.tick, end) - seen_at[step.tick] - delay_ticks
        headroom_mw = _headroom_mw(script.fleet, devices, step.side) * present
        if holding and step.before_mw:
            headroom_mw *= (
                max(1 - abs(step.before_mw) / headroom_mw.sum(), 0) if headroom_mw.any() else 0
            )
        short_mw = _reach_mw(headroom_mw, range_mw, devices, since_seen, enough_mw=step.size_mw)
        # Without the last digits, a sweep's seeds have the same response and share its bound.
        given_mw = (short_mw / step.size_mw).round(12) * step.size_mw
        relief_mw = tuple((step.before_mw + step.side * given_mw).tolist())
        found.append(FastestResponse(step, relief_mw, covers=len(short_mw) < len(since_seen)))
    return tuple(found)


def _headroom_mw(fleet: Fleet, devices: Devices | None, side: int) -> Floats:
    """Return the most that each load could give, if every thermostat happens to be able to."""
    rated = fleet.equipment or fleet
    if side == DIP:
        return abs(rated.max_mw)
    # A compressor that is started early draws all of its power, however little is asked of it.
    starts = (rated.min_mw < 0) & (devices.traits.cycles if devices else False)
    return np.where(starts, rated.max_mw, abs(rated.min_mw))


def _finds_rest(step: ShortfallChange, last: FastestResponse, step_s: float) -> bool:
    # The slower a fleet, the longer a controller takes to bring the grid to rest with it.
    needed = max(
        tick_from(_AT_REST_AFTER_S, step_s), _AT_REST_AFTER_RESPONSES * len(last.relief_mw)
    )
    return last.covers and step.side == last.step.side and step.tick - last.step.tick >= needed


def _reach_mw(
    headroom_mw: Floats, range_mw: Floats, devices: Devices | None, ticks: Indices, enough_mw: float
) -> Floats:
    """Return the most relief at each tick, up to the tick at which it reaches `enough_mw`.

    The ticks are counted from a command for all of each load's headroom.
    """
    if devices is None:
        reach_mw: Floats = headroom_mw.sum() * (ticks >= 0)
        return reach_mw[reach_mw < enough_mw]
    traits, strips = devices.traits, [np.empty(0)]
    device = lag_constants(
        lag_s=traits.lag_s, ramp_s=traits.ramp_s, range_mw=range_mw, step_s=devices.step_s
    )
    stride = max(_STRIP_VALUES // len(headroom_mw), 1)
    for start in range(0, len(ticks), stride):
        moving = ticks[start : start + stride, np.newaxis] - devices.dead_ticks
        moved = np.maximum(moving, 0)
        lagging_mw = headroom_mw * (1 - (1 - device["lag_mean"]) * (1 - device["lag_end"]) ** moved)
        ramping_mw = device["ramp_mw"] * (moved + 0.5)
        reach_mw = (np.minimum(lagging_mw, ramping_mw) * (moving >= 0)).sum(axis=1)
        strips.append(reach_mw[reach_mw < enough_mw])
        if reach_mw[-1] >= enough_mw:
            break
    return np.concatenate(strips)


@lru_cache(maxsize=4)  # the seeds of a sweep share their grid, and mostly their responses
def least_excursion_hz(
    system: PowerSystem, responses: tuple[FastestResponse, ...], shares: tuple[float, ...] | None
) -> float:
    """Play the responses on a grid without noise, and return the furthest that frequency moves."""
    rerun = KnownReliefRun(system, None, np.array(shares) if shares else None)
    tick, furthest_hz, start_hz = 0, 0.0, system.settings.nominal_hz
    for step, relief_mw, _ in responses:
        while tick < step.tick:  # between steps, the shortfall is covered exactly
            stride = min(step.tick - tick, TICKS_AT_A_TIME)
            start_hz = rerun.play(np.full(stride, step.before_mw))["frequency_hz"].item(-1)
            tick += stride
        traces = rerun.play(np.array([*relief_mw, step.after_mw]))
        moved_hz = step.side * (start_hz - fine_frequency_hz(traces, tick))
        furthest_hz = max(furthest_hz, _first_peak(moved_hz))
        tick += len(relief_mw) + 1
    return furthest_hz


def _first_peak(moved_hz: Floats) -> float:
    # What is left of an earlier step may drift a little the other way, which is no turn.
    so_far_hz = np.maximum.accumulate(moved_hz)
    turned = (moved_hz < so_far_hz) & (so_far_hz > 0.01 * so_far_hz[-1])
    return float(so_far_hz[turned.argmax() if turned.any() else -1])


def impulse_response_bound_hz(
    grid: GridSettings, helping_mw: float, opposing_mw: float, time_s: float
) -> float:
    """Return the most that frequency can be moved one way by a time; infinity if it is unknown.

    Each pulse of relief lifts frequency, and then lowers it as the governors back off. The most
    comes of helping whenever a pulse would still be lifting it, and opposing at all other times.
    Shedding is left out.
    """
    if not (helping_mw or opposing_mw):
        return 0.0
    if not _is_linear(grid):
        return math.inf
    pulses = math.ceil(time_s / _PULSE_S)
    transition, pulse = linear_model(grid, agc=True).discretise(_PULSE_S)
    states = pulse[:, np.newaxis]
    with np.errstate(all="ignore"):  # the grid may be unstable
        while states.shape[1] < min(pulses, _MOST_PULSES):
            states = np.hstack([states, transition @ states])
            transition = transition @ transition
    hz_per_mw = states[0, :pulses]
    dies_out = abs(hz_per_mw[-1000:]).max(initial=0) <= 1e-9 * pulse[0]
    if not np.isfinite(hz_per_mw).all() or (pulses > _MOST_PULSES and not dies_out):
        return math.inf
    return float(np.maximum(helping_mw * hz_per_mw, -opposing_mw * hz_per_mw).sum())


def _is_linear(grid: GridSettings) -> bool:
    """A unit that can trip has a dispatch, and so has limits to be compared with."""
    if any(unit.dispatch_mw is not None for unit in grid.governed_units().values()):
        return False
    grid = grid.model_copy(update={"shedding": []})
    circuit = Circuit(steady_state(grid))
    wire(circuit, grid, {})
    return len(circuit.comparisons) == circuit.watches
