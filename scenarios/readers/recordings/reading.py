"""Reads measured frequency as operators publish it."""

from dataclasses import dataclass, field, replace
from datetime import tzinfo
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from loadside.basics.arrays import Flags
from loadside.basics.errors import InputError, option
from loadside.scenarios.readers.files import InputFile
from loadside.scenarios.readers.recordings.hertz import frequency_column, read_hertz
from loadside.scenarios.readers.recordings.quality import (
    FROZEN,
    REPEATED_TIMES,
    Samples,
    extremes,
    find_frozen,
    find_gaps,
    gap_warnings,
    merge_repeats,
    meter_warnings,
    usual_interval_s,
)
from loadside.scenarios.readers.tables.cells import release_memory
from loadside.scenarios.readers.tables.named import import_note
from loadside.scenarios.readers.tables.reading import read_table
from loadside.scenarios.readers.tables.table import Table
from loadside.scenarios.readers.time.columns import find_time, named_column
from loadside.scenarios.readers.time.order import TimeOptions, order_by_time
from loadside.scenarios.readers.time.stamps import DAY, SECOND, Microseconds

_HEADINGS = ("time", "time_s", "date", "timestamp", "frequency", "frequency_hz", "freq", "f")
_WHOLE_HERTZ = {"47", "48", "49", "50", "51", "57", "58", "59", "60", "61", "0", "-0"}
_UNITS = {"hz": "Hz", "mhz": "mHz", "pu": "pu"}


@dataclass(frozen=True, eq=False)
class Recording:
    """Measured frequency, as `read_frequency` found it.

    Attributes:
        table: a row per sample. It has `time` if the file has dates, `time_s` from the first
            row, and `frequency_hz`, which is NaN where a reading is missing.
        nominal_hz: the grid's nominal frequency.
        gaps: a row per stretch with no usable reading, with `start_s`, `end_s` and `cause`.
        warnings: what was doubtful in the file, or had to be assumed.
        summary: the columns used, the number and spacing of the rows, the extremes, and notes.
    """

    table: pd.DataFrame = field(repr=False)
    nominal_hz: float
    gaps: pd.DataFrame = field(repr=False)
    warnings: list[str] = field(repr=False)
    summary: dict[str, Any]
    # What the file's clock showed, in microseconds, if it has one: `time` may be in UTC.
    _clock: Microseconds | None = field(repr=False)
    # The warnings that hold for any part of the file.
    _assumed: list[str] = field(repr=False)
    # The samples that are neither missing nor frozen.
    _good: Flags = field(repr=False)


def read_frequency(
    source: str | PathLike[str] | InputFile | pd.DataFrame,
    *,
    column: str | int | None = None,
    nominal_hz: float | None = None,
    unit: str | None = None,
    time_column: str | int | None = None,
    day_first: bool | None = None,
    timezone: str | None = None,
    interval_s: float | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Recording:
    """Read a recording of frequency. An option is needed only if an error asks for it.

    Args:
        source: a CSV, text, xlsx, Parquet or zip file, or a DataFrame.
        column, time_column: the headings of frequency and time, or their positions from 1.
        nominal_hz: the frequency from which deviations are measured.
        unit: "Hz", "mHz" or "pu".
        day_first: whether 01/03/2016 is in March.
        timezone: the zone of the file's clock, such as "Europe/London".
        interval_s: the time between rows, to use in place of the file's times.
        sheet: the name of a workbook's sheet.
        encoding: the encoding of a text file, such as "cp1251".
    """
    _check_options(nominal_hz, unit, interval_s)
    named = [str(name) for name in (column, time_column) if name]
    table = _table(_content(source, sheet, encoding), named)
    if len(table) < 2:
        raise InputError(f"{table.name} has one row: a recording needs two or more")
    heading = None if column is None else named_column(table, column, option("column"))
    options = TimeOptions(time_column=time_column, day_first=day_first, interval_s=interval_s)
    clock = find_time(table, options)
    heading = heading or frequency_column(table, clock.headings)
    if heading in clock.headings:
        raise InputError(
            f"{table.name}: {heading!r} was taken as the time: change {option('column')}, "
            f"or set {option('time_column')}"
        )
    readings = read_hertz(table, heading, nominal_hz, unit and _UNITS[unit.lower()])
    order = order_by_time(table, clock, readings.frequency_hz, timezone)
    samples = merge_repeats(table, order, readings.frequency_hz)
    if len(samples.instant) < 2 or np.isnan(samples.frequency_hz).all():
        raise InputError(
            f"{table.name} has no readings at two different times: check "
            f"{option('time_column')}, or set {option('interval_s')}"
        )
    used = clock.uses() | {heading: f"frequency ({readings.form})"}
    notes = [import_note(table, used), *table.notes, *order.notes]
    del table  # the file's text is the largest thing held
    release_memory()
    return _recording(
        _frame(samples, clock.dated, order.zone),
        samples,
        nominal_hz=readings.nominal_hz,
        has_clock=clock.dated or clock.wraps_after == DAY,
        columns={"column": heading, "time_columns": clock.headings},
        notes=notes,
        assumed=order.warnings + samples.warnings + readings.assumed,
        rejected=readings.rejected,
    )


def _frame(samples: Samples, dated: bool, zone: tzinfo | None) -> pd.DataFrame:
    columns = {}
    if dated and zone:
        in_utc = pd.DatetimeIndex(samples.instant.view("M8[us]"), tz="UTC")
        columns["time"] = in_utc.tz_convert(zone)
    elif dated:
        columns["time"] = pd.DatetimeIndex(samples.reading.view("M8[us]"))
    columns["time_s"] = (samples.instant - samples.instant[0]) / SECOND
    columns["frequency_hz"] = samples.frequency_hz
    return pd.DataFrame(columns, copy=False)


def _recording(
    frame: pd.DataFrame,
    samples: Samples,
    *,
    nominal_hz: float,
    has_clock: bool,
    columns: dict[str, Any],
    notes: list[str],
    assumed: list[str],
    rejected: list[str],
) -> Recording:
    """Find the gaps in the samples, and sum them up."""
    time_s = frame.time_s.to_numpy()
    interval_s = usual_interval_s(time_s)
    missing = np.isnan(samples.frequency_hz)
    frozen = find_frozen(time_s, samples.frequency_hz, nominal_hz)
    unusable = {FROZEN: frozen, REPEATED_TIMES: samples.clash, "no readings": missing}
    gaps = find_gaps(time_s, interval_s, unusable)
    warnings = assumed + rejected
    warnings += gap_warnings(frame, gaps) + meter_warnings(frame, nominal_hz)
    summary = {
        **columns,
        "nominal_hz": nominal_hz,
        "interval_s": interval_s,
        **extremes(frame, frozen),
        "gaps": len(gaps),
        "notes": notes,
        "warnings": warnings,
    }
    return Recording(
        table=frame,
        nominal_hz=nominal_hz,
        gaps=gaps,
        warnings=warnings,
        summary=summary,
        _clock=samples.reading if has_clock else None,
        _assumed=assumed,
        _good=~missing & ~frozen,
    )


def _check_options(nominal_hz: float | None, unit: str | None, interval_s: float | None) -> None:
    for name, value in (("nominal_hz", nominal_hz), ("interval_s", interval_s)):
        if value is not None and not 1e-6 <= value <= 1e5:
            raise InputError(f"{option(name)} is {value}: give a positive number, up to 100,000")
    if unit is not None and unit.lower() not in _UNITS:
        raise InputError(f"{option('unit')} is {unit!r}: give Hz, mHz or pu")


def _content(source: object, sheet: str | None, encoding: str | None) -> InputFile | pd.DataFrame:
    if isinstance(source, str | PathLike):
        source = InputFile.read(source)
    if isinstance(source, InputFile):
        return replace(source, sheet=sheet, encoding=encoding)
    if sheet is not None:
        raise InputError("only a workbook has sheets: leave out sheet")
    if encoding is not None:
        raise InputError("only a text file has an encoding: leave out encoding")
    if isinstance(source, pd.Series):
        return source.to_frame()
    if isinstance(source, pd.DataFrame):
        return source
    raise InputError(f"a recording is a path or a DataFrame, not {type(source).__name__}")


def _table(source: InputFile | pd.DataFrame, named: list[str]) -> Table:
    table = read_table(source, expect=(*_HEADINGS, *named))
    if table.separator == "," and len(table.headings) == 2 and not table.has_header:
        wholes, fractions = map(table.sample, table.headings)
        if set(wholes) <= _WHOLE_HERTZ and all(map(str.isdigit, fractions)):
            # One column, with decimal commas.
            return read_table(source, expect=(*_HEADINGS, *named), separator=";")
    return table
