"""Which device each load has: its class's parameters, under any that are its own."""

import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from loadside.agents.devices.actuator import Actuator
from loadside.agents.devices.base import Device, DeviceTraits, Parameters, Problem, column_types
from loadside.agents.devices.battery import Battery
from loadside.agents.devices.thermostat import Thermostat
from loadside.basics.arrays import Flags, Floats, Indices
from loadside.basics.errors import InputError
from loadside.basics.settings import still_declares

# Those that a scenario can name without `module:Class`.
DEVICES: dict[str, type[Device]] = {
    model.model_fields["model"].default: model for model in (Actuator, Thermostat, Battery)
}

_CHECKS = ("parameter_errors", "size_errors", "parameter_warnings")

_BOUNDS = {
    "gt": (operator.gt, "above {:g}"),
    "ge": (operator.ge, "{:g} or more"),
    "lt": (operator.lt, "below {:g}"),
    "le": (operator.le, "{:g} or less"),
}
_IDEAL = Actuator()
_UNDECLARED = DeviceTraits(lag_s=0.0, store_s=np.nan, room_mw_s=np.nan)


class DeviceGroup(NamedTuple):
    """The loads whose devices have one Python class, and differ in nothing but numbers."""

    kind: Device  # the first of their classes
    rows: Indices
    columns: dict[str, Any]  # their parameters and ratings, with a value for each load
    varying: list[str]  # the parameters for which `kind` does not speak for all

    @property
    def model(self) -> type[Device]:
        return type(self.kind)


@dataclass(frozen=True, eq=False)
class Equipment:
    """A row per load. `min_mw` and `max_mw` are the devices' ratings, as the user gave them."""

    classes: Sequence[Device]
    class_of: Indices  # −1 for a load in no class, which has a plain actuator
    min_mw: Floats
    max_mw: Floats
    cells: Mapping[str, Floats] = field(default_factory=dict)
    """Parameters from the fleet's table, with NaN where a load has its class's."""
    refuse_cells: Callable[[str, Flags, str], None] | None = None
    """Given one of those names, the wrong rows and a rule, raises an error that gives the line."""
    drawn: Mapping[str, Floats] = field(default_factory=dict)
    """Parameters that were drawn for each load, with NaN for the others."""
    step_s: float = np.nan  # known once it is `settled`

    @cached_property
    def groups(self) -> list[DeviceGroup]:
        """Those that have loads, in the order of their first classes."""
        classes, groups = [*self.classes, _IDEAL], []
        keys = [_shared_part(kind) for kind in classes]
        used = np.bincount(self.class_of % len(classes), minlength=len(classes)) > 0
        for number, key in enumerate(keys):
            alike = np.array([other == key for other in keys]) & used
            if keys.index(key) == number and alike.any():
                members = [classes[k] for k in np.flatnonzero(alike)]
                groups.append(self._group(members, np.flatnonzero(alike[self.class_of])))
        return groups

    def part(self, rows: Indices) -> "Equipment":
        """Return the devices of some loads."""
        return replace(
            self,
            class_of=self.class_of[rows],
            min_mw=self.min_mw[rows],
            max_mw=self.max_mw[rows],
            cells={name: column[rows] for name, column in self.cells.items()},
            drawn={name: column[rows] for name, column in self.drawn.items()},
        )

    def column(self, name: str) -> Floats:
        """Return each load's value of a parameter; NaN where it has none."""
        by_class = [
            getattr(kind, name) if name in column_types(type(kind)) else None
            for kind in (*self.classes, _IDEAL)
        ]
        values = np.array(by_class, float)[self.class_of]
        for own in (self.drawn, self.cells):
            if name in own:
                values = np.where(np.isnan(own[name]), values, own[name])
        return values

    def ask(self, group: DeviceGroup, method: str, rng: np.random.Generator | None = None) -> Any:
        """Call one of the methods of `Device` that run before the first tick."""
        # So that `self.litres` is as right as `devices.litres`.
        kind = group.kind.model_copy(update={name: group.columns[name] for name in group.varying})
        devices = Parameters(**group.columns, interval_s=self.step_s)
        if rng is not None:
            devices.rng = rng
        try:
            answer = getattr(kind, method)(devices)
            return list(_problems(answer or (), method)) if method in _CHECKS else answer
        except Exception as error:
            cause = f"raised {type(error).__name__}: {error}"
            raise self.mistake(group, method, cause, "it is given arrays, so use NumPy") from error

    def ask_columns(
        self, group: DeviceGroup, method: str, rng: np.random.Generator
    ) -> dict[str, Floats]:
        """Call a method that returns named values, and give each load of the group its own."""
        if not isinstance(values := self.ask(group, method, rng), Mapping):
            raise self.mistake(group, method, f"returned {values!r}", "return a dict")
        return {name: self._spread(group, method, name, value) for name, value in values.items()}

    def mistake(self, group: DeviceGroup, method: str, what: str, fix: str) -> InputError:
        """Return the error for a method of a user's class."""
        place = f"fleet.classes.{self.class_of[group.rows[0]]}"
        return InputError(f"{place}: {group.model.__name__}.{method} {what}: {fix}")

    def available_mw(self) -> tuple[Floats, Floats]:
        """Return the least and the most relief that can be expected of each load at rest."""
        low, high = np.empty((2, len(self.class_of)))
        for group in self.groups:
            bounds = self.ask(group, "available_mw")
            if not (isinstance(bounds, tuple) and len(bounds) == 2):
                bounds = np.nan, np.nan
            least, most = (self._spread(group, "available_mw", "a bound", mw) for mw in bounds)
            if not (np.isfinite(most - least) & (least <= 0) & (most >= 0)).all():
                fix = "return (least, most), with least ≤ 0 ≤ most"
                raise self.mistake(group, "available_mw", "returned no range of relief", fix)
            low[group.rows], high[group.rows] = least, most
        return low, high

    @cached_property
    def _declared(self) -> list[DeviceTraits]:
        return [self._traits_of(group) for group in self.groups]

    @property
    def undeclared(self) -> list[str]:
        """The names of the Python classes that declare nothing about their response."""
        pairs = zip(self.groups, self._declared, strict=True)
        return list(dict.fromkeys(g.model.__name__ for g, own in pairs if own is _UNDECLARED))

    @cached_property
    def traits(self) -> DeviceTraits:
        """What the devices declare, with a value for each load. An unknown energy is NaN."""
        columns = {}
        for trait in fields(DeviceTraits):
            values = [getattr(own, trait.name) for own in self._declared]
            column = np.zeros(len(self.class_of), bool if trait.default is False else float)
            for group, value in zip(self.groups, values, strict=True):
                if np.count_nonzero(value):  # pages of zeros that are never written take no memory
                    column[group.rows] = value
            columns[trait.name] = column
        return DeviceTraits(**columns)

    def settled(self, step_s: float, rng: np.random.Generator) -> "Equipment":
        """Draw what varies within a class, and refuse any device that cannot be run."""
        timed, drawn = replace(self, step_s=step_s), dict[str, Floats]()
        for group in timed.groups:
            self._refuse_any(group, self._out_of_range(group))
            self._refuse_any(group, timed.ask(group, "parameter_errors"))
            for name, values in timed.ask_columns(group, "random_parameters", rng).items():
                if name not in column_types(group.model):
                    fix = f"choose from {', '.join(column_types(group.model))}"
                    raise self.mistake(group, "random_parameters", f"returned {name!r}", fix)
                drawn.setdefault(name, np.full(len(self.class_of), np.nan))[group.rows] = values
        settled = replace(timed, drawn=drawn) if drawn else timed
        for group in settled.groups:
            if drawn:
                self._refuse_any(group, settled.ask(group, "parameter_errors"))
            self._refuse_any(group, settled.ask(group, "size_errors"))
        return settled

    def warnings(self) -> list[str]:
        """Return the devices' warnings, each with the first setting that gives rise to it."""
        return [
            f"{self._source(keys, int(group.rows[wrong][0]))}: {message}."
            for group in self.groups
            for keys, wrong, message in self.ask(group, "parameter_warnings")
        ]

    def refuse(self, problem: Problem) -> None:
        """Raise an error for the first wrong load, if any, that names its cell or its class."""
        if not problem.wrong.any():
            return
        row = int(problem.wrong.argmax())
        if (key := self._own_key(problem.keys, row)) and self.refuse_cells:
            self.refuse_cells(key, problem.wrong, f"is refused: {problem.message}")
        raise InputError(f"{self._source(problem.keys, row)}: {problem.message}")

    def _group(self, classes: list[Device], rows: Indices) -> DeviceGroup:
        columns: dict[str, Any] = {"min_mw": self.min_mw[rows], "max_mw": self.max_mw[rows]}
        varying = []
        for name, number_type in column_types(type(classes[0])).items():
            values = {getattr(kind, name) for kind in classes}
            if name in self.cells or name in self.drawn or len(values) > 1:
                varying.append(name)
                columns[name] = self.column(name)[rows].astype(number_type, copy=False)
            else:
                columns[name] = np.broadcast_to(np.array(values.pop(), number_type), len(rows))
        for column in columns.values():  # every method of the class is given these same arrays
            column.setflags(write=False)
        return DeviceGroup(classes[0], rows, columns, varying)

    def _traits_of(self, group: DeviceGroup) -> DeviceTraits:
        declares = still_declares(group.model, "traits", about=["step"])
        if not declares or (traits := self.ask(group, "traits")) is None:
            return _UNDECLARED
        if not isinstance(traits, DeviceTraits):
            raise self.mistake(group, "traits", f"returned {traits!r}", "return Device.Traits(...)")
        if traits.store_s is None:
            traits = replace(traits, store_s=np.nan if "stored" in group.model.state else np.inf)
        if traits.room_mw_s is None:
            traits = replace(traits, room_mw_s=np.nan)
        for name, value in vars(traits).items():
            if isinstance(value, bool) or (isinstance(value, float) and 0 <= value < np.inf):
                continue  # as most are, and checking an array is slow beside a small run
            column = self._spread(group, "traits", name, value)
            may_be_unknown = name in ("store_s", "room_mw_s")
            if (column < 0).any() or not (may_be_unknown or np.isfinite(column).all()):
                raise self.mistake(group, "traits", f"gave a wrong {name}", "make it 0 or more")
        return traits

    def _spread(self, group: DeviceGroup, method: str, name: str, value: Any) -> Floats:
        try:
            column, shape = np.asarray(value, float), group.rows.shape
            return column if column.shape == shape else np.broadcast_to(column, shape)
        except (TypeError, ValueError):
            fix = f"give one number, or one for each of the {len(group.rows):,} devices"
            raise self.mistake(group, method, f"gave {name} a wrong value", fix) from None

    def _refuse_any(self, group: DeviceGroup, problems: Iterable[Problem]) -> None:
        for keys, own, message in problems:
            if np.any(own):
                wrong = np.zeros(len(self.class_of), dtype=bool)
                wrong[group.rows] = own
                self.refuse(Problem(keys, wrong, message))

    def _out_of_range(self, group: DeviceGroup) -> Iterator[Problem]:
        """Hold the table's cells to what the class's own settings allow."""
        model, types = group.model, column_types(group.model)
        for name, cells in self.cells.items():
            values = cells[group.rows]
            filled = ~np.isnan(values)
            if name not in types:
                rule = f"its load's device, {model.__name__}, takes no {name}. Leave the cell empty"
                yield Problem((name,), filled & (values != 0), rule)
                continue
            if types[name] is int:
                yield Problem((name,), filled & (values % 1 != 0), f"{name} must be a whole number")
            for bound in model.model_fields[name].metadata:
                for sign, (holds, words) in _BOUNDS.items():
                    if (limit := getattr(bound, sign, None)) is not None:
                        rule = f"{name} must be {words.format(limit)}"
                        yield Problem((name,), filled & ~holds(values, limit), rule)

    def _own_key(self, keys: Sequence[str], row: int) -> str | None:
        return next((k for k in keys if k in self.cells and not np.isnan(self.cells[k][row])), None)

    def _source(self, keys: Sequence[str], row: int) -> str:
        if key := self._own_key(keys, row):
            return f"fleet.file, column {key}"
        return f"fleet.classes.{self.class_of[row]}"


def _problems(problems: Iterable[Any], method: str) -> Iterator[Problem]:
    """Yield those that some device has. After an error, a later check may make no sense."""
    for keys, wrong, message in problems:
        if np.any(wrong):
            yield Problem(keys, wrong, message)
            if method != "parameter_warnings":
                return


def _shared_part(kind: Device) -> tuple[type[Device], dict[str, Any]]:
    """Return a class's type, and those of its parameters that no column can hold."""
    apart = {*column_types(type(kind)), "name", "share", "controller"}
    return type(kind), {name: value for name, value in kind if name not in apart}


def possible(kind: Device) -> Device:
    """Return a class, or raise `ValueError` if its own settings describe no possible device."""
    alone = Equipment([kind], np.zeros(1, np.intp), min_mw=np.zeros(1), max_mw=np.ones(1))
    with suppress(InputError):  # a mistake in the method is reported later, with the class's place
        for problem in alone.ask(alone.groups[0], "parameter_errors"):
            raise ValueError(problem.message)
    return kind
