"""Reads a series of changes in generation from a table."""

import numpy as np
import pandas as pd

from loadside.basics.arrays import Floats
from loadside.basics.errors import InputError
from loadside.scenarios.readers.files import InputFile
from loadside.scenarios.readers.tables.table import Table, read_table
from loadside.scenarios.readers.tables.units import (
    MW_PER_UNIT,
    NOT_POWER,
    power_unit,
    seconds_per_unit,
    states,
)
from loadside.scenarios.readers.time.columns import read_clock
from loadside.scenarios.readers.time.stamps import SECOND

_HEADINGS = {
    "time_s": ("time_s", "time", "t", "seconds", "time_ms", "time_min", "time_h", "timestamp"),
    "change_mw": ("change_mw", "change", "change_kw", "change_w", "change_gw"),
}


def series_table(source: InputFile | pd.DataFrame, columns: dict[str, str]) -> Table:
    """Read the table that holds a series."""
    if unknown := sorted(columns.keys() - _HEADINGS):
        raise InputError(f"columns has no key {unknown[0]!r}: its keys are time_s and change_mw")
    usual = [heading for headings in _HEADINGS.values() for heading in headings]
    return read_table(source, expect=[*columns.values(), *usual])


def imbalance_in(table: Table, columns: dict[str, str]) -> tuple[Floats, Floats]:
    """Return a table's times and changes, in the units of a scenario."""
    time, change = (_heading(table, key, columns) for key in _HEADINGS)
    if time == change:
        raise InputError(f"{table.name}: {time!r} cannot be both time and change: mend columns")
    if not power_unit(change) and states(change, NOT_POWER):
        raise InputError(f"{table.name}: {change!r} is not in W, kW or MW: convert it to one")
    time_s, change_mw = _seconds(table, time), table.numbers(change)
    for heading, values, low in ((time, time_s, 0), (change, change_mw, -1e15)):
        if (wild := (values < low) | (values > 1e15)).any():
            row = int(wild.argmax())
            raise InputError(
                f"{table.where(row)}: {heading!r} is {values[row]:g}: give {low:g} to 1e+15"
            )
    if (back := np.diff(time_s) < 0).any():
        row = int(back.argmax()) + 1
        raise InputError(
            f"{table.where(row)}: time goes back from {time_s[row - 1]:g} to {time_s[row]:g}: "
            "sort the rows by time"
        )
    return time_s, change_mw * MW_PER_UNIT[power_unit(change) or "MW"]


def _seconds(table: Table, heading: str) -> Floats:
    """Return times that are numbers as they are, and those of a clock from the first row."""
    if ":" in table.sample(heading)[0] and (clock := read_clock(table, heading, None)):
        instant = clock.reading - (0 if clock.offset is None else clock.offset)
        return np.asarray((instant - instant[0]) / SECOND)
    return table.numbers(heading) * (seconds_per_unit(heading) or 1)


def _heading(table: Table, key: str, columns: dict[str, str]) -> str:
    names = (columns[key],) if key in columns else _HEADINGS[key]
    if heading := table.find(*names):
        return heading
    raise InputError(
        f"{table.name} has no column {names[0]!r}: set columns.{key} to one of {table.listing()}"
    )
