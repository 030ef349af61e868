"""A run's controllers: the loads that run each, its gains, and each load's first state."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from loadside.agents.controllers.base import Controller, Setup, prepared, untraced_state
from loadside.agents.fleet import Fleet
from loadside.agents.optimum import Optimum
from loadside.agents.script import Script
from loadside.assembly.loads import Loads
from loadside.assembly.remarks import Remarks
from loadside.assembly.sensing import Sensing
from loadside.assembly.timing import Timing
from loadside.basics.arrays import ALWAYS_FITS, Flags, Floats, Indices, available_bytes
from loadside.basics.draws import stream
from loadside.basics.errors import InputError, error_context
from loadside.basics.inspection import refresh_jitted
from loadside.comms.graph import Subgraph
from loadside.comms.links import Links
from loadside.grid.interface import PowerSystem
from loadside.scenarios.schema.scenario import Scenario
from loadside.scenarios.schema.tables import plain


class ControlGroup(NamedTuple):
    """The loads that run one controller, as a fleet by themselves."""

    key: str  # of that controller in the scenario
    rows: Indices | slice
    fleet: Fleet
    optimum: Optimum


@dataclass(frozen=True, eq=False)
class ControlGroups:
    """Those that have loads. The group of the scenario's own controller comes first."""

    each: list[ControlGroup]

    @cached_property
    def group_of(self) -> Indices:
        """Each load's place in `each`."""
        numbers = np.zeros(sum(len(group.fleet) for group in self.each), dtype=np.intp)
        for number, group in enumerate(self.each[1:], start=1):
            numbers[group.rows] = number
        return numbers


def controllers_of(scenario: Scenario) -> dict[str, Controller]:
    """Return every controller that a scenario states, by its dotted key."""
    stated = {"controller": scenario.controller}
    for number, kind in enumerate(scenario.fleet.classes):
        if kind.controller is not None:
            stated[f"fleet.classes.{number}.controller"] = kind.controller
    return stated


def for_equal_controllers(scenario: Scenario, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Repeat each change to a controller for those that equal it, so that they still do."""
    stated = {key: plain(each, defaults=True) for key, each in controllers_of(scenario).items()}
    repeated: dict[str, Any] = {}
    for dotted, value in changes.items():
        owner, _, name = dotted.rpartition(".")
        repeated |= {f"{key}.{name}": value for key in stated if stated[key] == stated[owner]}
    return repeated


def controller_keys(stated: dict[str, Controller], classes: int) -> list[str]:
    """Return the key of each class's controller. Of equal controllers, the first stands for all."""
    if len(stated) == 1:
        return []
    settings = {key: plain(controller, defaults=True) for key, controller in stated.items()}
    keys = []
    for number in range(classes):
        own = settings.get(f"fleet.classes.{number}.controller", settings["controller"])
        keys.append(next(key for key, other in settings.items() if other == own))
    return keys


def build_groups(loads: Loads, keys: Sequence[str]) -> ControlGroups:
    """Group the loads by the `keys` of their classes. One in no class has the scenario's."""
    fleet, rows_of = loads.fleet, {}
    if keys and fleet.equipment:
        by_class = np.array([*keys, "controller"])
        for key in dict.fromkeys(["controller", *keys]):
            if len(rows := np.flatnonzero((by_class == key)[fleet.equipment.class_of])):
                rows_of[key] = rows
    if len(rows_of) < 2:
        return ControlGroups(
            [ControlGroup(next(iter(rows_of), "controller"), slice(None), fleet, loads.optimum)]
        )
    parts = {key: fleet.part(rows) for key, rows in rows_of.items()}
    return ControlGroups(
        [ControlGroup(key, rows_of[key], part, Optimum(part)) for key, part in parts.items()]
    )


@dataclass(frozen=True, eq=False)
class Control:
    """`given` is the controller as the scenario has it, and `controller` as it runs."""

    key: str  # in the scenario, such as "fleet.classes.0.controller"
    rows: Indices | slice  # its loads
    links: Links  # among those, which are numbered from 0
    given: Controller
    controller: Controller
    setup: Setup
    start: Mapping[str, Floats]  # the first dual and state of each of its loads

    @property
    def title(self) -> str:
        """What an error calls it."""
        name = type(self.given).__name__
        return name if self.key == "controller" else f"{name} ({self.key})"

    def reworded(self, text: str) -> str:
        """Make the keys that some advice names, such as controller.rho, this controller's."""
        return re.sub(r"(?<![\w.])controller(?=\.\w)", self.key, text)

    @property
    def traced(self) -> list[str]:
        """The names of the controller's state that become columns of the loads' traces."""
        return [name for name in self.given.state if name not in untraced_state(self.given)]

    @property
    def sent_lists(self) -> dict[str, int]:
        """The length of each value in `sends` that is a list of numbers."""
        sent = {name: first for name, first in self.start.items() if name in self.given.sends}
        return {name: first.shape[1] for name, first in sent.items() if first.ndim == 2}


class Controls:
    """All the controllers of a fleet. The scenario's own comes first, if any load runs it.

    Attributes:
        start: the first value of each name that any of them keeps, for every load in the fleet.
            It is NaN where a load's controller has no such name, or a shorter list.
    """

    def __init__(self, each: list[Control], groups: ControlGroups) -> None:
        self._each, self._groups = each, groups
        self.start = each[0].start if len(each) == 1 else self._merged_start()

    def __len__(self) -> int:
        return len(self._each)

    def __iter__(self) -> Iterator[Control]:
        return iter(self._each)

    def __getitem__(self, number: int) -> Control:
        return self._each[number]

    @property
    def group_of(self) -> Indices:
        """The number of each load's controller."""
        return self._groups.group_of

    @property
    def traced(self) -> list[str]:
        """The names that any of them traces."""
        return list(dict.fromkeys(name for control in self for name in control.traced))

    @property
    def sent_lists(self) -> dict[str, int]:
        """The greatest length of each list that any of them sends."""
        return {name: self.start[name].shape[1] for control in self for name in control.sent_lists}

    @cached_property
    def in_dual_totals(self) -> Flags:
        """The loads whose duals make the mean and the spread: those that send, if any do."""
        sends = np.array([bool(control.given.sends) for control in self])
        return np.asarray((sends | ~sends.any())[self.group_of])

    @property
    def owner_of_dual_totals(self) -> Control | None:
        """The controller of all those loads, if they have but one."""
        owners = [control for control in self if control.given.sends] or self._each
        return owners[0] if len(owners) == 1 else None

    def state_names(self, load: int) -> list[str]:
        """Return the names that one load keeps."""
        return list(self[self.group_of.item(load)].start)

    def first_values(self, load: int) -> Iterator[tuple[str, Any]]:
        """Yield each of those names with its first value, as a number or a list."""
        for name, own in self[self.group_of.item(load)].start.items():
            first = self.start[name][load].tolist()
            yield name, first if own.ndim == 1 else first[: own.shape[1]]

    def _merged_start(self) -> dict[str, Floats]:
        merged = {}
        for name in dict.fromkeys(name for control in self for name in control.start):
            having = [control for control in self if name in control.start]
            shapes = {control.start[name].shape[1:] for control in having}
            if () in shapes and len(shapes) > 1:
                raise InputError(
                    f"{having[-1].key}: its state {name} is a list in one of the fleet's "
                    "controllers and a number in another: give one of them another name"
                )
            merged[name] = np.full((len(self.group_of), *max(shapes)), np.nan)
            for control in having:
                first = control.start[name]
                merged[name][(control.rows, *map(slice, first.shape[1:]))] = first
        return merged


def build_control(
    given: Controller,
    group: ControlGroup,
    loads: Loads,
    sensing: Sensing,
    links: Links,
    grid: PowerSystem,
    timing: Timing,
    seed: int,
    remarks: Remarks,
) -> Control:
    """Tell a controller what it may know before the run, which is of its own loads alone."""
    refresh_jitted([type(given).update, type(given).should_send], type(given))
    late_s = sensing.sensor.delay_s + sensing.filter_s + timing.period_s / 2 * timing.stagger
    if loads.devices:
        late_s += loads.devices.late_s(group.rows)
    if not isinstance(group.rows, slice):
        links = Links(Subgraph(links.graph, group.rows), links.settings, seed, timing.step_s)
        seed = stream(seed, group.key)  # so that two classes do not draw the same first states
    uneven = links.metropolis or links.settings.trim
    setup = Setup(
        fleet=group.fleet,
        optimum=group.optimum,
        hz_per_mw=sensing.hz_per_mw,
        steady_mw_per_hz=sensing.filters.model.steady_mw_per_hz,
        sensor=sensing.sensor,
        filter_s=sensing.filter_s,
        jump_hz_per_mw=_jump_hz_per_mw(
            grid, group.fleet, loads.bus_index[group.rows], timing.period_s
        ),
        grid_variance=grid.settings.white_noise_mw**2 * timing.step_s,
        period_s=timing.period_s,
        stagger=timing.stagger,
        plain_mean=not (uneven or links.oldest or timing.own_clocks),
        late_ticks=late_s / timing.period_s,
        max_degree=links.graph.max_degree,
        links=links,
        first_imbalance_s=timing.first_imbalance_s,
        seed=seed,
    )
    with error_context(group.key):
        controller = prepared(given, setup)
        first = {"dual": 0.0, **given.state} | _returned("start", controller.start(setup), dict)
        if extra := set(first) - {"dual", *given.state}:
            raise ValueError(f"start() sets {extra.pop()!r}: add it to the controller's state")
        start = {
            name: _for_each(len(group.fleet), value, may_be_list=name in untraced_state(given))
            for name, value in first.items()
        }
        control = Control(group.key, group.rows, links, given, controller, setup, start)
        warnings = _returned("warnings", controller.warnings(setup), list)
        remarks.warnings.extend(control.reworded(str(warning)) for warning in warnings)
    return control


def check_lists(controls: Controls, script: Script, engine: str, remarks: Remarks) -> None:
    """Refuse lists of state that would not fit in memory, and warn of faults on empty ones."""
    if all(first.ndim == 1 for first in controls.start.values()):
        return
    for control in controls:
        sent, links = control.sent_lists, control.links
        numbers = sum(first.size for first in control.start.values() if first.ndim == 2)
        numbers += 2 * (links.oldest + 1) * links.graph.count * sum(sent.values())
        size = numbers * (32 if engine == "simpy" else 8)
        if size > ALWAYS_FITS and size > (room := available_bytes()):
            raise InputError(
                f"{control.key}: the lists that its loads keep need about {size / 1e9:,.1f} GB of "
                f"memory, and {room / 1e9:,.1f} GB is free: lower fleet.count, or the delays and "
                "dead times that they span"
            )
    faulty = script.lied_about | controls[0].links.settings.quantum.keys()
    remarks.warnings.extend(
        f"The loads send nothing under {name}, so to round it or to lie about it has no effect."
        for name, length in controls.sent_lists.items()
        if name in faulty and not length
    )


def _jump_hz_per_mw(
    grid: PowerSystem, fleet: Fleet, bus_index: Indices, period_s: float
) -> float | None:
    """Return the largest gain from a change in relief, through the angles, to the next readings."""
    if (rad_per_mw := grid.metered_rad_per_mw()) is None:
        return None
    range_mw = np.bincount(bus_index, fleet.max_mw - fleet.min_mw, grid.bus_count)
    if not len(used := np.flatnonzero(range_mw)):
        return 0.0
    root = np.sqrt(range_mw[used] / range_mw.sum())
    largest = abs(np.linalg.eigvalsh(rad_per_mw[np.ix_(used, used)] * np.outer(root, root))).max()
    return float(largest / (math.tau * period_s))


def _for_each(count: int, value: float | Floats, *, may_be_list: bool) -> Floats:
    first = np.asarray(value, dtype=float)
    return np.broadcast_to(first, (count, *first.shape[1:2]) if may_be_list else count)


def _returned(method: str, value: Any, kind: type) -> Any:
    """A user's method that forgets its `return` gives None."""
    if value is None:
        raise ValueError(f"{method}() returned nothing: return a {kind.__name__}, even if empty")
    return value
