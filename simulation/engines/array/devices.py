"""The steps by which devices follow their loads' commands."""

import itertools
import math
import re
from collections.abc import Callable, Iterator
from functools import cache
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numba.core.errors import NumbaError
from numpy.typing import NDArray

from loadside.agents.devices.equipment import DeviceGroup
from loadside.agents.devices.interface import (
    ENERGIES,
    ROUNDING,
    DeviceError,
    Devices,
    count_energy,
    lacks,
    wrong_step,
)
from loadside.agents.disutility import Shape
from loadside.agents.fleet import Fleet
from loadside.basics.arrays import Floats, Indices
from loadside.basics.compiler import SUMMING, compilable, compile_error_cause
from loadside.basics.errors import InputError
from loadside.basics.inspection import names_reached
from loadside.basics.rules import RULES, rule
from loadside.engines.array.columns import Columns, aligned_zeros
from loadside.engines.array.rows import COST, SHAPE, disutility, row
from loadside.engines.array.steps import Bound, Step, calls, play, unpack
from loadside.engines.recorder import SUMS

_PASSING = "index time_s _tick"


class _WrongStep(Exception):
    """Compiled code can say no more than that some device of a chunk is wrong."""


class _DeadTimes(NamedTuple):
    command_mw: Floats
    dead_ticks: Floats
    recent_mw: Floats  # a ring, with a row for each tick
    due_mw: Floats


class _MoveArguments(NamedTuple):
    members: tuple[Any, ...]  # of each device: its constants, its state, and what all share
    state: tuple[Floats, ...]
    costs: tuple[Floats | float, ...]
    offsets: NDArray[np.uint16]  # the group's loads, each counted from the start of its chunk
    first: Indices  # where each chunk's offsets begin
    arrive_tick: Floats
    leave_tick: Floats
    command_mw: Floats
    relief_mw: Floats
    disutility_ticks: Floats
    step_s: float
    sums: Any
    adds: bool  # to the sums of the groups before it
    chunk: int
    busy_at: Indices  # for each chunk, the tick of a step that has not come to its end, or −1


class _GroupLayout(NamedTuple):
    """All that is compiled into a group's step."""

    step: Callable[..., float]
    members: str
    shape: Shape
    scattered: bool  # the group is not the whole fleet
    sessions: bool


class DeviceSteps:
    """Turns commands into relief, with a step for each group of devices. Threads can share them."""

    def __init__(self, devices: Devices, fleet: Fleet, columns: Columns, sums: Any) -> None:
        self._devices, self._fleet, self._columns, self._sums = devices, fleet, columns, sums
        self.steps: list[Bound] = []
        self._disutility_ticks = aligned_zeros(len(fleet))
        self._command_mw = columns["command_mw"]
        if longest := int(devices.dead_ticks.max()):
            waiting = _DeadTimes(
                command_mw=self._command_mw,
                dead_ticks=devices.dead_ticks,
                recent_mw=np.zeros((longest + 1, len(fleet))),
                due_mw=np.zeros(len(fleet)),
            )
            self.steps.append(_wait.bind(waiting))
            self._command_mw = waiting.due_mw
        self._busy_at = np.full((len(devices.groups), len(columns.chunks)), -1, dtype=np.intp)
        self.steps += [self._bind(number) for number in range(len(devices.groups))]

    def totals(self) -> dict[str, Floats]:
        """Return a copy of each device's totals so far."""
        totals = {name: self._columns[f"device.{name}"] for name in self._devices.totals}
        totals["disutility_ticks"] = self._disutility_ticks
        return {name: column.copy() for name, column in totals.items()}

    def failure(self, error: Exception) -> DeviceError | None:
        """Name the load whose device failed in compiled code, if one did."""
        for chunk, number in np.argwhere(self._busy_at.T >= 0).tolist():
            group, columns = self._devices.groups[number], self._columns
            relief_mw, what = columns["relief_mw"], ""
            for own in np.flatnonzero(group.rows // columns.chunk == chunk).tolist():
                load = group.rows.item(own)
                state = {name: columns[f"device.{name}"].item(load) for name in group.kind.state}
                if what := wrong_step(relief_mw[load], group.columns["max_mw"][own], state):
                    break
            if not isinstance(error, _WrongStep):
                what = f'raised {error!r}: set engine = "simpy" to see on which line'
            time_s = self._busy_at[number, chunk] * self._devices.step_s
            return DeviceError.of(group.kind, self._fleet.name(load), time_s, what)
        return None

    def _bind(self, number: int) -> Bound:
        devices, columns, shape = self._devices, self._columns, self._fleet.shape
        group, sessions = devices.groups[number], devices.sessions
        assert isinstance(shape, Shape)
        step = group.model.step
        if step in RULES and devices.traits.ideal[group.rows].all():
            step = _follow  # classes that differ only in their controllers need no more
        step, members = compilable(step), self._members(group, step)
        scattered = len(group.rows) < columns.count
        rows = group.rows if scattered else group.rows[:0]
        movers = _MoveArguments(
            members=tuple(members.values()),
            state=tuple(columns[f"device.{name}"] for name in group.kind.state or ENERGIES[:1]),
            costs=tuple(columns.costs),
            offsets=(rows % columns.chunk).astype(np.uint16),
            first=np.searchsorted(rows, np.arange(len(columns.chunks) + 1) * columns.chunk),
            arrive_tick=sessions.arrive_tick if sessions else np.empty(0),
            leave_tick=sessions.leave_tick if sessions else np.empty(0),
            command_mw=self._command_mw,
            relief_mw=columns["relief_mw"],
            disutility_ticks=self._disutility_ticks,
            step_s=float(devices.step_s),
            sums=self._sums,
            adds=number > 0,
            chunk=columns.chunk,
            busy_at=self._busy_at[number],
        )
        layout = _GroupLayout(
            step, " ".join([*members, _PASSING]), shape, scattered, bool(sessions)
        )
        try:
            return _moving(layout).bind(movers)
        except NumbaError as error:
            raise _cannot_compile(group, error) from error

    def _members(self, group: DeviceGroup, step: Callable[..., float]) -> dict[str, Any]:
        """Return the values that a group's step names, as columns of the whole fleet."""
        count, kind = self._columns.count, group.kind
        used = names_reached(step) | {"max_mw"}
        members: dict[str, Any] = {}
        for name in sorted(used):
            if name in group.columns:
                own = group.columns[name]
                members[name] = np.zeros(count, own.dtype)
                members[name][group.rows if len(own) < count else slice(None)] = own
            elif isinstance(value := getattr(kind, name, None), Real):
                members[name] = value
            elif (numbers := _numbers(value)) is not None:
                members[name] = np.broadcast_to(numbers, (count, len(numbers)))
        members |= {name: self._columns[f"device.{name}"] for name in (*kind.state, *ENERGIES)}
        if "random" in used:
            members["_last_draw"] = np.full(count, -1, dtype=np.int64)
            members["_random_key"] = self._devices.random_key
        return members | {"interval_s": float(self._devices.step_s)}


def alone_in_arrays(devices: Devices, fleet: Fleet, name: str) -> Iterator[Floats]:
    """Yield one state of every device after each tick, under no command."""
    columns = Columns({"dual": np.zeros(len(fleet))}, {}, np.zeros(2), fleet, devices)
    moves = DeviceSteps(devices, fleet, columns, np.zeros(len(columns.chunks), SUMS))
    table = calls((step, chunk) for chunk in columns.chunks for step in moves.steps)
    for tick in itertools.count():
        try:
            play(table, tick)
        except Exception as error:
            raise moves.failure(error) or error from error
        yield columns[f"device.{name}"]


def _numbers(value: Any) -> NDArray[Any] | None:
    """Return a list of numbers as an array, and None for anything else."""
    listed = isinstance(value, list | tuple | np.ndarray)
    return np.array(value) if listed and all(isinstance(v, Real) for v in value) else None


def _cannot_compile(group: DeviceGroup, error: NumbaError) -> InputError:
    name, cause = group.model.__name__, compile_error_cause(error)
    unknown = re.search(r"(?:Unknown attribute '|setattr: \(Row.*\)\.)(\w+)", cause)
    if unknown and not hasattr(group.kind, unknown[1]):
        return InputError(f"fleet.classes: {name}.step {lacks(group, unknown[1])}")
    return InputError(
        f"fleet.classes: Numba cannot compile {name}.step ({cause}): keep to numbers, math and "
        "plain functions, or leave out `compiled = True` to run it in SimPy"
    )


@Step
def _wait(bound: Any, tick: int, start: int, stop: int) -> None:
    waiting: _DeadTimes = unpack(bound)
    now = tick % len(waiting.recent_mw)
    for load in range(start, stop):
        waiting.recent_mw[now, load] = waiting.command_mw[load]
        waiting.due_mw[load] = waiting.recent_mw[now - int(waiting.dead_ticks[load]), load]


@rule
def _follow(self: Any, device: Any, command_mw: float) -> float:
    return command_mw


@rule
def _as_number(relief_mw: float | None) -> float:
    if relief_mw is None:
        return math.nan
    return relief_mw * 1.0


@rule
def _all_finite(values: Floats, offsets: NDArray[np.uint16], scattered: bool) -> bool:
    finite = True
    for turn in range(len(offsets) if scattered else len(values)):
        finite &= abs(values[np.intp(offsets[turn]) if scattered else turn]) < math.inf
    return finite


@cache
def _moving(layout: _GroupLayout) -> Step:
    """Return the step of each device in a group, which sums disutility, relief and movement."""
    step, members, _, scattered, sessions = layout
    cost_members, shape = f"{COST} {SHAPE}", tuple(layout.shape)
    checked = step not in RULES

    def move_all(bound: Any, tick: int, start: int, stop: int) -> None:
        movers: _MoveArguments = unpack(bound)
        chunk = start // movers.chunk
        offsets = movers.offsets[movers.first[chunk] : movers.first[chunk + 1]]
        command_mw, given_mw = movers.command_mw[start:], movers.relief_mw[start:]
        arrive_tick, leave_tick = movers.arrive_tick[start:], movers.leave_tick[start:]
        costs_so_far = movers.disutility_ticks[start:]
        cost = relief_mw = moved_mw = 0.0
        movers.busy_at[chunk], sound = tick, True
        for turn in range(len(offsets) if scattered else stop - start):
            k = np.intp(offsets[turn]) if scattered else turn
            passing = (np.int32(start + k), tick * movers.step_s, tick)
            device = row(members, movers.members + passing, start + k)
            old_mw, new_mw = given_mw[k], 0.0
            if not sessions or arrive_tick[k] <= tick < leave_tick[k]:
                if checked:
                    given_mw[k] = math.nan  # which marks the load, if its step raises an error
                # The row serves as `self` too, so that a parameter is the device's own either way.
                new_mw = _as_number(step(device, device, command_mw[k]))
                if checked:  # as `wrong_step` does, but with no branch
                    sound &= (new_mw > -math.inf) & (new_mw <= device.max_mw * ROUNDING)
                count_energy(device, new_mw)
            own_cost = disutility(row(cost_members, movers.costs + shape, start + k), new_mw)
            costs_so_far[k] += own_cost
            cost += own_cost
            relief_mw += new_mw
            moved_mw += abs(new_mw - old_mw)
            given_mw[k] = new_mw
        for column in range(len(movers.state) if checked else 0):
            sound &= _all_finite(movers.state[column][start:stop], offsets, scattered)
        if not sound:
            raise _WrongStep
        movers.busy_at[chunk] = -1
        own = movers.sums[chunk]
        own["disutility"] = cost + (own["disutility"] if movers.adds else 0.0)
        own["relief_mw"] = relief_mw + (own["relief_mw"] if movers.adds else 0.0)
        own["moved_mw"] = moved_mw + (own["moved_mw"] if movers.adds else 0.0)

    return Step(move_all, fastmath=SUMMING, cached=not checked, _nrt=checked)
