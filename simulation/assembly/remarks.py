"""Notes and warnings on a scenario, such as of a value that looks like a mistake of units.

Each check goes by a key's unit and a scale of the run, so it also covers keys that are added later
and the parameters of users' own classes.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from pydantic import BaseModel

from loadside.basics.arrays import Floats
from loadside.grid.schema import MODEL_RANGE, GridSettings

TABLES_WITH_UNITS = ("grid", "fleet", "sensor", "controller", "comms", "summary")

_MOST_DROOP_PU = 0.5
_MOST_INERTIA_S = 30
_DELAYS = ("delay_s", "dead_time_s")


@dataclass(frozen=True)
class Remarks:
    """Notes say what was assumed or done with the input. Warnings are reasons to distrust a run."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def check_units(
    tables: Sequence[BaseModel], nominal_hz: float, duration_s: float, remarks: Remarks
) -> None:
    """Warn of hertz that look like millihertz, and of seconds that look like milliseconds."""
    for name, table in zip(TABLES_WITH_UNITS, tables, strict=True):
        for key, value in _numbers(table, name):
            _check_value(key, value, nominal_hz, duration_s, remarks)


def check_columns(
    owner: str,
    columns: Mapping[str, Floats],
    nominal_hz: float,
    duration_s: float,
    remarks: Remarks,
) -> None:
    """Do the same for the largest of the values that a file gives each load, or each link."""
    for key, values in columns.items():
        largest = float(np.nanmax(abs(values), initial=0))
        _check_value(f"One {owner}'s {key}", largest, nominal_hz, duration_s, remarks)


def _check_value(
    key: str, value: float, nominal_hz: float, duration_s: float, remarks: Remarks
) -> None:
    range_hz = MODEL_RANGE * nominal_hz
    is_hz = key.endswith("_hz") and "_per_" not in key.rpartition(".")[2]
    if is_hz and abs(value) > range_hz and abs(value - nominal_hz) > 2 * range_hz:
        remarks.warnings.append(
            f"{key} is {value:g} Hz, on a grid of {nominal_hz:g} Hz. "
            f"For {value:g} mHz, write {value / 1e3:g}."
        )
    if key.endswith(_DELAYS) and value >= duration_s:
        outcome = "no message ever arrives" if key.startswith("comms") else "its wait never ends"
        remarks.warnings.append(
            f"{key} is {value:g} s, in a run of {duration_s:g} s, so {outcome}. "
            f"For {value:g} ms, write {value / 1e3:g}."
        )


def check_grid(grid: GridSettings, remarks: Remarks) -> None:
    """Warn of a droop that looks like a percentage, or an inertia that looks like an energy."""
    gains = {index: unit.gain_pu() for index, unit in grid.governed_units().items()}
    if weak := [index for index, gain in gains.items() if 0 < gain * _MOST_DROOP_PU <= 1]:
        droop = 1 / gains[weak[0]]
        others = f" The same goes for {len(weak) - 1:,} more." if len(weak) > 1 else ""
        remarks.warnings.append(
            f"The droop of {grid.label(weak[0])} is {droop:g} per unit, which is {droop:.0%}. "
            f"For {droop:g}%, write {droop / 100:g}.{others}"
        )
    if (inertia_s := grid.inertia_s * grid.base_mva / _size_mva(grid)) > _MOST_INERTIA_S:
        remarks.warnings.append(
            f"The grid's inertia is {inertia_s:,.4g} s on its {_size_mva(grid):,g} MVA, and real "
            "grids have 2 to 10 s. inertia_s is H: the stored energy in MW·s, divided by the MVA."
        )


def check_fleet(capacity_mw: float, grid: GridSettings, remarks: Remarks) -> None:
    """Warn of a fleet that is larger than its whole grid."""
    if capacity_mw > _size_mva(grid):
        remarks.warnings.append(
            f"The fleet's capacity is {capacity_mw:,.6g} MW, which is more than the whole grid's "
            f"{_size_mva(grid):,g} MVA. Check that it is not in kW, and check grid.base_mva."
        )


def _size_mva(grid: GridSettings) -> float:
    """Return the size of a grid: its base, or its units' ratings if those are more."""
    return max(grid.base_mva, sum(unit.rating_mva or 0 for unit in grid.governed_units().values()))


def _numbers(value: object, key: str) -> Iterator[tuple[str, float]]:
    """Yield each number that was given in a table, under its dotted key."""
    if isinstance(value, BaseModel):
        for name in sorted(value.model_fields_set):
            yield from _numbers(getattr(value, name), f"{key}.{name}")
    elif isinstance(value, list):
        for index, item in enumerate(value):
            yield from _numbers(item, f"{key}.{index}")
    elif isinstance(value, int | float):
        yield key, value
