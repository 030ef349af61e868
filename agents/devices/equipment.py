"""Which device each load has: its class's parameters, under any that are its own."""

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from loadside.agents.devices.actuator import Actuator
from loadside.agents.devices.base import DeviceClass, Fault, Parameters
from loadside.basics.arrays import Flags, Floats, Places
from loadside.basics.errors import InputError

Model = type[DeviceClass]

_BOUNDS = {
    "gt": (operator.gt, "above {:g}"),
    "ge": (operator.ge, "{:g} or more"),
    "lt": (operator.lt, "below {:g}"),
    "le": (operator.le, "{:g} or less"),
}


@dataclass(frozen=True, eq=False)
class Equipment:
    """A row per load. `min_mw` and `max_mw` are the devices' ratings, as the user gave them."""

    classes: Sequence[DeviceClass]
    class_of: Places  # −1 for a load in no class, which has a plain actuator
    min_mw: Floats
    max_mw: Floats
    cells: Mapping[str, Floats] = field(default_factory=dict)
    """Parameters from the fleet's table, with NaN where a load has its class's."""
    refuse_cells: Callable[[str, Flags, str], None] | None = None
    """Given one of those names, the wrong rows and a rule, raises an error that gives the line."""
    drawn: Mapping[str, Floats] = field(default_factory=dict)
    """Parameters that were drawn for each load, with NaN for the others."""

    @cached_property
    def rows(self) -> dict[Model, Places]:
        """The loads of each model that the fleet has."""
        models = [type(kind) for kind in (*self.classes, Actuator())]
        rows = {
            model: np.flatnonzero(np.array([m is model for m in models])[self.class_of])
            for model in dict.fromkeys(models)
        }
        return {model: own for model, own in rows.items() if len(own)}

    def rows_of(self, model: Model) -> Places:
        """Return the loads of a model, of which there may be none."""
        return self.rows.get(model, np.empty(0, np.intp))

    def column(self, name: str, missing: float = np.nan) -> Floats:
        """Return each load's value of a parameter; `missing` where it has none."""
        by_class = [getattr(kind, name, None) for kind in (*self.classes, Actuator())]
        values = np.array([missing if v is None else v for v in by_class], float)[self.class_of]
        for own in (self.drawn, self.cells):
            if name in own:
                values = np.where(np.isnan(own[name]), values, own[name])
        return values

    def parameters(self, model: Model) -> Parameters:
        """Return the parameters of a model's loads."""
        rows = self.rows_of(model)
        names = model.model_fields.keys() - {"model", "name", "share"}
        columns = {name: self.column(name)[rows] for name in names}
        return Parameters(min_mw=self.min_mw[rows], max_mw=self.max_mw[rows], **columns)

    def available_mw(self) -> tuple[Floats, Floats]:
        """Return the least and the most relief that can be expected of each load at rest."""
        low, high = np.empty((2, len(self.class_of)))
        for model, rows in self.rows.items():
            low[rows], high[rows] = model.available_mw(self.parameters(model))
        return low, high

    def settled(self, step_s: float, rng: np.random.Generator) -> "Equipment":
        """Draw what varies within a class, and refuse any device that cannot be run."""
        drawn: dict[str, Floats] = {}
        for model, rows in self.rows.items():
            given = self.parameters(model)
            self._refuse_any(rows, self._out_of_range(model))
            self._refuse_any(rows, model.faults(given))
            for name, values in model.varied(given, rng).items():
                drawn.setdefault(name, np.full(len(self.class_of), np.nan))[rows] = values
        settled = replace(self, drawn=drawn)
        for model, rows in self.rows.items():
            given = settled.parameters(model)
            self._refuse_any(rows, model.faults(given))
            self._refuse_any(rows, model.misfits(given, step_s))
        return settled

    def warnings(self) -> list[str]:
        """Return the models' doubts, each with the first setting that gives rise to it."""
        return [
            f"{self._source(doubt.keys, int(rows[doubt.wrong][0]))}: {doubt.rule}."
            for model, rows in self.rows.items()
            for doubt in model.doubts(self.parameters(model))
        ]

    def refuse(self, fault: Fault) -> None:
        """Raise an error for the first wrong load, if any, that names its cell or its class."""
        if not fault.wrong.any():
            return
        row = int(fault.wrong.argmax())
        if (key := self._own_key(fault.keys, row)) and self.refuse_cells:
            self.refuse_cells(key, fault.wrong, f"is refused: {fault.rule}")
        raise InputError(f"{self._source(fault.keys, row)}: {fault.rule}")

    def _refuse_any(self, rows: Places, faults: Iterator[Fault]) -> None:
        for fault in faults:
            wrong = np.zeros(len(self.class_of), dtype=bool)
            wrong[rows] = fault.wrong
            self.refuse(fault._replace(wrong=wrong))

    def _out_of_range(self, model: Model) -> Iterator[Fault]:
        """Hold the table's cells to what the model's own settings allow."""
        for name, cells in self.cells.items():
            values = cells[self.rows[model]]
            filled = ~np.isnan(values)
            if name not in model.model_fields:
                tag = model.model_fields["model"].default
                rule = f'its load has model = "{tag}", which takes no {name}. Leave the cell empty'
                yield Fault((name,), filled & (values != 0), rule)
                continue
            for bound in model.model_fields[name].metadata:
                for sign, (holds, words) in _BOUNDS.items():
                    if (limit := getattr(bound, sign, None)) is not None:
                        rule = f"{name} must be {words.format(limit)}"
                        yield Fault((name,), filled & ~holds(values, limit), rule)

    def _own_key(self, keys: Sequence[str], row: int) -> str | None:
        return next((k for k in keys if k in self.cells and not np.isnan(self.cells[k][row])), None)

    def _source(self, keys: Sequence[str], row: int) -> str:
        if key := self._own_key(keys, row):
            return f"fleet.file, column {key}"
        return f"fleet.classes.{self.class_of[row]}"


def possible(kind: DeviceClass) -> DeviceClass:
    """Return a class, or raise `ValueError` if its own settings describe no possible device."""
    alone = Equipment([kind], np.zeros(1, np.intp), min_mw=np.zeros(1), max_mw=np.ones(1))
    for fault in kind.faults(alone.parameters(type(kind))):
        if fault.wrong.any():
            raise ValueError(fault.rule)
    return kind
