"""Reads measured frequency as operators publish it."""

from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from loadside.basics.errors import InputError, option
from loadside.scenarios.readers.files import InputFile
from loadside.scenarios.readers.recordings.gaps import find_gaps, spikes, usual_interval_s
from loadside.scenarios.readers.recordings.hertz import frequency_column, read_hertz
from loadside.scenarios.readers.tables.cells import Indices
from loadside.scenarios.readers.tables.table import Table, read_table
from loadside.scenarios.readers.time.columns import named_column, read_clock
from loadside.scenarios.readers.time.counters import Clock
from loadside.scenarios.readers.time.stamps import DAY, SECOND
from loadside.scenarios.readers.time.timeline import arrange

_HEADINGS = ("time", "time_s", "date", "timestamp", "frequency", "frequency_hz", "freq", "f")
_WHOLE_HERTZ = {"47", "48", "49", "50", "51", "57", "58", "59", "60", "61", "0", "-0"}
_UNITS = {"hz": "Hz", "mhz": "mHz", "pu": "pu"}


@dataclass(frozen=True, eq=False)
class Recording:
    """Measured frequency.

    `table` has `time` if the file has dates, `time_s` from the first row, and `frequency_hz`,
    which is NaN where missing. `gaps` has `start_s`, `end_s` and `cause`.
    """

    table: pd.DataFrame = field(repr=False)
    nominal_hz: float
    gaps: pd.DataFrame = field(repr=False)
    warnings: list[str] = field(repr=False)
    summary: dict[str, Any]
    # What the file's clock showed, in microseconds, if it has one: `time` may be in UTC.
    _clock: Indices | None = field(repr=False)
    # The warnings that hold for any part of the file.
    _assumed: list[str] = field(repr=False)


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
) -> Recording:
    """Read a recording from a file or a DataFrame. An option is needed only if an error asks.

    `column` and `time_column` are headings, or places from 1. `unit` is Hz, mHz or pu.
    `timezone` is a name such as Europe/London. `interval_s` spaces the rows evenly, in place
    of the file's times. `sheet` names a workbook's sheet.
    """
    _check_options(nominal_hz, unit, interval_s)
    table = _table(_content(source, sheet), [str(name) for name in (column, time_column) if name])
    if len(table) < 2:
        raise InputError(f"{table.name} has one row: a recording needs two or more")
    heading = None if column is None else named_column(table, column, option("column"))
    clock = _clock(table, time_column, day_first, interval_s)
    heading = heading or frequency_column(table, clock.headings)
    if heading in clock.headings:
        raise InputError(
            f"{table.name}: {heading!r} was taken as the time: change {option('column')}, "
            f"or set {option('time_column')}"
        )
    readings = read_hertz(table, heading, nominal_hz, unit and _UNITS[unit.lower()])
    nominal_hz = readings.nominal_hz
    line = arrange(table, clock, readings.frequency_hz, timezone)
    if len(line.instant) < 2 or np.isnan(line.frequency_hz).all():
        raise InputError(
            f"{table.name} has no readings at two different times: check {option('time_column')}"
        )
    time_s = (line.instant - line.instant[0]) / SECOND
    frame = pd.DataFrame({"time_s": time_s, "frequency_hz": line.frequency_hz})
    if clock.dated:
        times = pd.DatetimeIndex((line.instant if line.zone else line.reading).view("M8[us]"))
        frame.insert(
            0, "time", times.tz_localize("UTC").tz_convert(line.zone) if line.zone else times
        )
    interval_s = usual_interval_s(time_s)
    gaps = find_gaps(time_s, line.frequency_hz, interval_s, nominal_hz)
    assumed = clock.warnings + line.warnings + readings.assumed
    warnings = assumed + readings.rejected + _gap_warnings(frame, gaps) + spike_warnings(frame)
    summary: dict[str, Any] = {"column": heading, "time_columns": clock.headings}
    summary |= {"nominal_hz": nominal_hz, "interval_s": interval_s}
    summary |= _figures(frame, gaps) | {"notes": table.notes, "warnings": warnings}
    reading = line.reading if clock.dated or clock.wraps_after == DAY else None
    return Recording(frame, nominal_hz, gaps, warnings, summary, reading, assumed)


def _check_options(nominal_hz: float | None, unit: str | None, interval_s: float | None) -> None:
    for name, value in (("nominal_hz", nominal_hz), ("interval_s", interval_s)):
        if value is not None and not 1e-6 <= value <= 1e5:
            raise InputError(f"{option(name)} is {value}: give a positive number, up to 100,000")
    if unit is not None and unit.lower() not in _UNITS:
        raise InputError(f"{option('unit')} is {unit!r}: give Hz, mHz or pu")


def _content(source: object, sheet: str | None) -> InputFile | pd.DataFrame:
    if isinstance(source, str | PathLike):
        source = InputFile.read(source)
    if isinstance(source, InputFile):
        return replace(source, sheet=sheet)
    if sheet is not None:
        raise InputError("only a workbook has sheets: leave out sheet")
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


def _clock(
    table: Table, name: str | int | None, day_first: bool | None, interval_s: float | None
) -> Clock:
    if interval_s is not None:
        if name is not None or day_first is not None:
            raise InputError(
                f"{option('interval_s')} replaces the file's times: leave it out, or leave out "
                "time_column and day_first"
            )
        return Clock(np.rint(np.arange(len(table)) * interval_s * SECOND).astype(np.int64), [])
    heading = None if name is None else named_column(table, name, option("time_column"))
    if clock := read_clock(table, heading, day_first):
        return clock
    raise InputError(
        f"{table.name} has no column that is plainly time: set {option('time_column')} to one of "
        f"{table.listing()}, or give the seconds between rows as {option('interval_s')}"
    )


def moment(frame: pd.DataFrame, time_s: float) -> str:
    """Name a time in a recording's table, with the date and clock if it has them."""
    if "time" not in frame:
        return f"{time_s:.10g} s"
    row = min(int(frame.time_s.searchsorted(time_s)), len(frame) - 1)
    return f"{time_s:.10g} s ({frame.time.iloc[row]})"


def _gap_warnings(frame: pd.DataFrame, gaps: pd.DataFrame) -> list[str]:
    warnings = []
    for cause, alike in gaps.groupby("cause"):
        longest = alike.loc[(alike.end_s - alike.start_s).idxmax()]
        which = "A gap" if len(alike) == 1 else f"{len(alike):,} gaps, the longest"
        warnings.append(
            f"{which} from {moment(frame, longest.start_s)} to {moment(frame, longest.end_s)}: "
            f"{cause}."
        )
    return warnings


def spike_warnings(frame: pd.DataFrame) -> list[str]:
    """Warn of samples that a meter's fault explains better than the grid does."""
    if not len(rows := spikes(frame.frequency_hz.to_numpy())):
        return []
    return [
        f"Lone spikes of over 0.5 Hz were kept, but may be the meter's: {len(rows):,}, first at "
        f"{moment(frame, frame.time_s.iloc[rows[0]])}."
    ]


def _figures(frame: pd.DataFrame, gaps: pd.DataFrame) -> dict[str, Any]:
    hertz, dated = frame.frequency_hz, "time" in frame
    return {
        "rows": len(frame),
        "missing": int(hertz.isna().sum()),
        "start": frame.time.iloc[0].isoformat() if dated else None,
        "end": frame.time.iloc[-1].isoformat() if dated else None,
        "duration_s": float(frame.time_s.iloc[-1]),
        "min_hz": float(hertz.min()),
        "min_at_s": float(frame.time_s[hertz.idxmin()]),
        "max_hz": float(hertz.max()),
        "max_at_s": float(frame.time_s[hertz.idxmax()]),
        "gaps": len(gaps),
    }
