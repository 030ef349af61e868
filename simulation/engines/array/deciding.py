"""The steps by which a controller's own methods run on every load."""

import re
from collections.abc import Callable, Sequence
from functools import cache
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numba.core.errors import NumbaError

from loadside.agents.command import ControllerError, allowed, answered, command
from loadside.agents.controllers.base import Controller, cannot_set, chooses_when_to_send, not_sent
from loadside.agents.disutility import Shape
from loadside.agents.fleet import Fleet
from loadside.assembly.control import Control
from loadside.basics.arrays import Flags, Floats, Indices
from loadside.basics.compiler import SUMMING, compilable, compile_error_cause, uncoloured
from loadside.basics.draws import stream
from loadside.basics.errors import InputError
from loadside.basics.inspection import names_reached
from loadside.basics.rules import RULES, rule
from loadside.engines.array.columns import Columns, place_in
from loadside.engines.array.rows import SHAPE, disutility, row
from loadside.engines.array.steps import Bound, Step, unpack

_READ = ("deviation_hz", "estimate_mw", "command_mw", "relief_mw")
_SHARED = "nominal_hz interval_s random_key"
_PASSING = "index forced_mw time_s updates"
# Numba names a row by its members: a mean's end with `count`, and only a load has `random_key`.
_READS_A_MEAN = re.compile(r"Unknown attribute '(\w+)' of type Row\(.*\bcount: float64\*\)")
_SETS_A_PARAMETER = re.compile(r"setattr: \(Row\((?!.*random_key).*\)\)\.(\w+)|(\w+) is shared by")


class _UpdateArguments(NamedTuple):
    parameters: tuple[Any, ...]
    members: tuple[Any, ...]  # a load's columns, its costs, and what all loads share
    step_s: float
    forced_mw: Floats  # as long as a chunk, if no event forces any load
    every: int
    speaking: Flags
    means: tuple[Floats, ...]
    sums: Any
    chunk: int
    member: Flags  # the loads that run this controller; empty if all do
    failure: Indices  # the load and the tick at which a user's rule was last called


class _Layout(NamedTuple):
    """All that is compiled into a controller's steps."""

    update: Callable[..., float]
    should_send: Callable[..., bool] | None
    sends: tuple[str, ...]
    parameters: str
    options: tuple[bool, ...]  # the last parameters, so that a branch not taken costs nothing
    members: str
    shape: Shape  # so that a quadratic pays nothing for a knee
    mixed: bool  # other loads run other controllers


class ControllerSteps:
    """One controller, in all the loads that run it.

    `speaking` is the fleet's, and says which loads send at a tick. It is empty if they always do.
    """

    def __init__(
        self,
        control: Control,
        fleet: Fleet,
        columns: Columns,
        forced_mw: Floats,
        sums: Any,
        *,
        speaking: Flags,
        nominal_hz: float,
        step_s: float,
        every: int,
        seed: int,
    ) -> None:
        assert isinstance(fleet.shape, Shape)
        controller, mixed = control.controller, len(control.setup.fleet) < len(fleet)
        kind, gated = type(controller), chooses_when_to_send(controller)
        parameters = _parameters(controller, of_its_class=gated or kind.update not in RULES)
        options = {k: parameters.pop(k) for k, v in list(parameters.items()) if type(v) is bool}
        names = ("dual", *controller.state, *_READ)
        members: dict[str, Floats | float] = {name: columns[name] for name in names}
        for name, first in control.start.items():
            if first.ndim == 2:  # another controller's list of that name may be longer
                members[name] = columns[name][:, : first.shape[1]]
        if "stored" not in members:  # a controller's own state of that name comes first
            has_stores = "device.stored" in columns
            members["stored"] = columns["device.stored"] if has_stores else np.ones(len(fleet))
        members |= columns.costs._asdict()
        shared = float(nominal_hz), float(step_s), stream(seed, "controller draws")

        self._fleet, self._failures = fleet, list[Indices]()
        self._control, member = control, np.zeros(len(fleet) if mixed else 0, dtype=bool)
        member[control.rows] = True
        self._layout = _Layout(
            update=compilable(kind.update),
            should_send=compilable(kind.should_send) if gated else None,
            sends=tuple(controller.sends),
            parameters=" ".join([*parameters, *options]),
            options=tuple(options.values()),
            members=" ".join([*members, _SHARED, SHAPE, _PASSING]),
            shape=fleet.shape,
            mixed=mixed,
        )
        self._loads = _UpdateArguments(
            parameters=tuple(parameters.values()),
            members=(*members.values(), *shared),
            step_s=float(step_s),
            forced_mw=forced_mw if len(forced_mw) else np.full(len(columns.chunks[0]), np.nan),
            every=every,
            speaking=speaking,
            means=(),
            sums=sums,
            chunk=columns.chunk,
            member=member,
            failure=np.empty(0, dtype=np.intp),
        )

    def gate(self) -> list[Bound]:
        """Return one thread's step that sets `speaking`, if the controller chooses when to send."""
        if not self._layout.should_send:
            return []
        return [self._bind(_gating(self._layout), "should_send", self._loads)]

    def update(self, means: Floats, fields: Sequence[str]) -> Bound:
        """Return one thread's step. `means` has a row for each of the `fields`, then the counts."""
        columns, lists = [], self._control.sent_lists
        for name in self._layout.sends:
            top = fields.index(name) if name in fields else 0  # an empty list has no field
            columns.append(means[top : top + lists[name]].T if name in lists else means[top])
        columns.append(means[len(fields)])
        loads = self._loads._replace(means=tuple(columns))
        return self._bind(_updating(self._layout), "update", loads)

    def failure(self, error: Exception) -> ControllerError | None:
        """Name the load whose rule raised an exception in compiled code, if one did."""
        for load, tick in self._failures:
            if load >= 0:
                name, time_s = self._fleet.name(load), tick * self._loads.step_s
                failure = ControllerError.at(self._control.title, name, time_s, error)
                if " must return " in str(error):  # our own check, which gives its fix
                    return failure
                return ControllerError(f'{failure}. Set engine = "simpy" to see on which line')
        return None

    def _bind(self, step: Step, method: str, loads: _UpdateArguments) -> Bound:
        self._failures.append(np.array([-1, 0], dtype=np.intp))
        try:
            return step.bind(loads._replace(failure=self._failures[-1]))
        except NumbaError as error:
            method = f"{type(self._control.controller).__name__}.{method}"
            raise InputError(f"{self._control.key}: {_explain(error, method)}") from error


def _parameters(controller: Controller, *, of_its_class: bool) -> dict[str, Any]:
    """Return the numbers and arrays that compiled code may read from `self`."""
    values: dict[str, Any] = {}
    if of_its_class:
        for ancestor in reversed(type(controller).__mro__):
            values |= {k: v for k, v in vars(ancestor).items() if not k.startswith("__")}
        values |= controller.__pydantic_private__ or {}
    values |= vars(controller)
    if not of_its_class:  # each new mix of types is compiled anew, even of those that are not read
        read = names_reached(type(controller).update)
        values = {k: v for k, v in values.items() if k in read}
    return {k: v for k, v in values.items() if _is_numeric(v)}


def _is_numeric(value: object) -> bool:
    """Say whether a value is a number, an array, or a named tuple of those."""
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return all(map(_is_numeric, value))
    return isinstance(value, Real | np.ndarray)


@rule
def _passing(loads: _UpdateArguments, tick: int, index: int, forced_mw: float) -> tuple[Any, ...]:
    """Return the members of a load that are named in _PASSING."""
    return np.int32(index), forced_mw, tick * loads.step_s, tick


@cache
def _gating(layout: _Layout) -> Step:
    """Return the step that asks each load whether it sends. Only a user's controller does."""
    should_send: Any = layout.should_send
    parameters, options = layout.parameters, layout.options
    members, shape = layout.members, tuple(layout.shape)

    def gate(bound: Any, tick: int, start: int, stop: int) -> None:
        loads: _UpdateArguments = unpack(bound)
        if tick % loads.every:
            return
        controller = row(parameters, loads.parameters + options, None)
        for index in range(start, stop):
            if len(loads.member) and not loads.member[index]:
                continue
            loads.failure[0], loads.failure[1] = index, tick
            forced_mw = loads.forced_mw[place_in(loads.forced_mw, index)]
            passing = _passing(loads, tick, index, forced_mw)
            load = row(members, loads.members + shape + passing, index)
            loads.speaking[index] = answered(should_send(controller, load))
        loads.failure[0] = -1

    return Step(gate, cached=False, _nrt=True)


@cache
def _updating(layout: _Layout) -> Step:
    """Return the update of each load, which also sums what ideal devices then give."""
    update: Any = layout.update
    parameters, options = layout.parameters, layout.options
    members, shape = layout.members, tuple(layout.shape)
    mean_names = " ".join([*layout.sends, "count"])
    built_in, mixed = update in RULES, layout.mixed

    def decide(bound: Any, tick: int, start: int, stop: int) -> None:
        loads: _UpdateArguments = unpack(bound)
        controller = row(parameters, loads.parameters + options, None)
        forced_mw = loads.forced_mw[place_in(loads.forced_mw, start) :]
        member, cost, relief_mw, moved_mw = loads.member[start:], 0.0, 0.0, 0.0
        for k in range(stop - start):
            if mixed and not member[k]:
                continue
            passing = _passing(loads, tick, start + k, forced_mw[k])
            load = row(members, loads.members + shape + passing, start + k)
            mean = row(mean_names, loads.means, k)
            if built_in:
                new_mw = allowed(load, update(controller, load, mean))
            else:
                loads.failure[0], loads.failure[1] = start + k, tick
                new_mw = command(load, update(controller, load, mean))
            if not mixed:  # a mixed fleet has classes, whose devices' step makes the sums
                cost += disutility(load, new_mw)
                relief_mw += new_mw
                moved_mw += abs(new_mw - load.command_mw)
            load.command_mw = new_mw
        loads.failure[0] = -1
        own = loads.sums[start // loads.chunk]
        own["disutility"], own["relief_mw"], own["moved_mw"] = cost, relief_mw, moved_mw

    # What a user's rule compiles to may hold addresses in this process, so it is not kept on disk.
    return Step(decide, fastmath=SUMMING, cached=built_in, _nrt=not built_in)


def _explain(error: NumbaError, method: str) -> str:
    """Say why a method does not compile. Two slips would fail in SimPy too."""
    text = uncoloured(error)
    if read := _READS_A_MEAN.search(text):
        return f"in {method}, {not_sent(read[1])}"
    if assigned := _SETS_A_PARAMETER.search(text):
        return f"in {method}, {cannot_set(assigned[1] or assigned[2])}"
    cause = compile_error_cause(error)
    return (
        f"Numba cannot compile {method} ({cause}): keep to numbers, math and the load's own "
        "methods, or leave out `compiled = True` to run it in SimPy"
    )
