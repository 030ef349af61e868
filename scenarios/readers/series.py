"""Reads a series of changes in generation from a table, on the clock that recordings use."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from loadside.basics.arrays import Floats, Indices
from loadside.basics.errors import InputError, option
from loadside.scenarios.readers.files import InputFile
from loadside.scenarios.readers.tables.named import NamedColumns, import_note
from loadside.scenarios.readers.tables.reading import read_table
from loadside.scenarios.readers.tables.table import Table
from loadside.scenarios.readers.time.columns import find_time, named_column
from loadside.scenarios.readers.time.order import TimeColumn, TimeOptions, order_by_time
from loadside.scenarios.readers.time.stamps import SECOND

_TIMES = ("time_s", "time", "t", "seconds", "time_ms", "time_min", "time_h", "timestamp")
_CHANGES = ("change_mw", "change", "change_kw", "change_w", "change_gw")


class Series(NamedTuple):
    """Changes in generation in order of time, which counts from 0 or from the first clock time."""

    time_s: Floats
    change_mw: Floats
    notes: list[str]
    warnings: list[str]


def read_series(
    source: InputFile | pd.DataFrame, columns: Mapping[str, str], options: TimeOptions
) -> Series:
    """Read a series. `columns` has the file's headings for `time_s` and `change_mw`."""
    if "time_s" in columns and options.time_column is not None:
        raise InputError("columns.time_s and time_column say the same thing: keep one")
    expect = [*columns.values(), str(options.time_column or ""), *_TIMES, *_CHANGES]
    table = read_table(source, expect=list(filter(None, expect)))
    change = _change_heading(table, columns)
    clock = _clock(table, columns, options)
    if change in clock.headings:
        raise InputError(
            f"{table.name}: {change!r} cannot be both time and change: correct columns"
        )

    named = NamedColumns(table, {"change_mw": change})
    change_mw = named.numbers("change_mw", missing_ok=clock.dated)
    named.refuse("change_mw", abs(change_mw) > 1e15, "is beyond any grid: check its unit")
    order = order_by_time(table, clock, change_mw, options.timezone)
    notes = [import_note(table, clock.uses() | named.used), *table.notes, *order.notes]

    span = _span_of_values(named, order.rows, change_mw)
    rows = order.rows[span]
    if left_out := len(order.rows) - len(rows):
        notes.append(f"{table.name}: empty rows at its start or end were left out: {left_out:,}.")
    if clock.seconds is None:
        time_s = (order.instant[span] - order.instant[0]) / SECOND
        notes.append(f"{table.name}: time counts from line {table.line(order.rows[0])}.")
    else:
        time_s = np.maximum.accumulate(clock.seconds[rows])  # rows were ordered by microseconds
        if time_s[0] < 0:
            raise InputError(
                f"{table.where(rows[0])}: {clock.headings[0]!r} is {time_s[0]:g}: give 0 or more"
            )
    warnings = order.warnings + _ineffective_rows(table, rows, time_s, change_mw[rows])
    return Series(time_s, change_mw[rows], notes, [f"{table.name}: {w}" for w in warnings])


def _change_heading(table: Table, columns: Mapping[str, str]) -> str:
    if "change_mw" in columns:
        return named_column(table, columns["change_mw"], "columns.change_mw")
    if heading := table.find(*_CHANGES):
        return heading
    raise table.no_column("change_mw", "columns.change_mw")


def _clock(table: Table, columns: Mapping[str, str], options: TimeOptions) -> TimeColumn:
    if "time_s" in columns:
        heading = named_column(table, columns["time_s"], "columns.time_s")
    elif options.time_column is not None:
        heading = named_column(table, options.time_column, "time_column")
    elif options.interval_s is None and (usual := table.find(*_TIMES)):
        heading = usual
    else:
        return find_time(table, options)
    # A meter's 1,200 is a fraction, but in a table made by hand it may be 1200 s.
    return find_time(table.with_decimal_of(heading), options._replace(time_column=heading))


def _span_of_values(named: NamedColumns, rows: Indices, change_mw: Floats) -> slice:
    """Return the rows between the empty ones at either end. An empty one within is an error."""
    filled = np.flatnonzero(~np.isnan(change_mw[rows]))
    span = slice(filled[0], filled[-1] + 1) if len(filled) else slice(None)
    holes = np.zeros(len(change_mw), dtype=bool)
    holes[rows[span]] = np.isnan(change_mw[rows[span]])
    named.refuse("change_mw", holes, "is missing: write a number, or remove the row")
    return span


def _ineffective_rows(table: Table, rows: Indices, time_s: Floats, change_mw: Floats) -> list[str]:
    """Warn of three rows of one time: the outer two make a step, and the middle one is lost."""
    between = time_s[:-2] == time_s[2:]
    lost = between & (change_mw[1:-1] != change_mw[:-2]) & (change_mw[1:-1] != change_mw[2:])
    if not lost.any():
        return []
    return [
        f"Times repeat, so rows have no effect: {lost.sum():,}, first at line "
        f"{table.line(rows[lost.argmax() + 1])}. If they were rounded, set {option('interval_s')}."
    ]
