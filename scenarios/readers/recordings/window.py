"""Cuts from a recording the part that a scenario replays."""

from datetime import datetime, time, timedelta, timezone

import numpy as np

from loadside.basics.arrays import Floats
from loadside.basics.errors import InputError
from loadside.grid.events import FrequencySeries
from loadside.scenarios.readers.recordings.quality import (
    FROZEN,
    REPEATED_TIMES,
    ROUNDED_TIMES,
    meter_warnings,
    time_text,
)
from loadside.scenarios.readers.recordings.reading import Recording
from loadside.scenarios.readers.time.stamps import DAY, SECOND, Microseconds, microseconds

TimeInFile = float | datetime | time
_IF_A_SIGNAL = 'If it is a test signal, give its points to an event of kind = "signal"'


def window_s(
    recording: Recording, name: str, start: TimeInFile | None, end: TimeInFile | None
) -> tuple[float, float]:
    """Return a window's start and end, in seconds into the file."""
    last_s = recording.summary["duration_s"]
    start_s = 0.0 if start is None else _seconds(recording, name, "start", start, None)
    end_s = last_s if end is None else _seconds(recording, name, "end", end, start_s)
    if end_s <= start_s:
        raise InputError(
            f"the window of {name} starts at {time_text(recording.table, start_s)} and ends at "
            f"{time_text(recording.table, end_s)}: put start before end"
        )
    return start_s, end_s


def _seconds(
    recording: Recording, name: str, key: str, at: TimeInFile, after_s: float | None
) -> float:
    table = recording.table
    if not isinstance(at, datetime | time):
        found = [at]
    elif recording._clock is None or (isinstance(at, datetime) and "time" not in table):
        lacks = "clock times" if recording._clock is None else "dates"
        raise InputError(f"{key} is {at}, but {name} has no {lacks}: give seconds into the file")
    elif at.tzinfo is None:
        found = _on_the_clock(recording._clock, table.time_s.to_numpy(), at)
    elif isinstance(at, time):
        raise InputError(f"{key} is {at}: give it a date too, or leave out its offset")
    elif table.time.dt.tz is None:
        raise InputError(
            f"{key} has an offset from UTC, but {name} does not say its zone: set timezone, or "
            f"write {key} as the file's clock shows it"
        )
    else:
        found = [(at - table.time.iloc[0].tz_convert("UTC")).total_seconds()]
    last_s = recording.summary["duration_s"]
    found = [s for s in found if 0 <= s <= last_s + 1e-6]
    if not found:
        assumed = " ".join(recording._assumed)  # such as the order of day and month
        raise InputError(
            f"{key} is {at}, but {name} runs from {time_text(table, 0)} to "
            f"{time_text(table, last_s)}: give a time within that. {assumed}".rstrip(". ")
        )
    if after_s is not None and isinstance(at, time):
        return next((s for s in found if s > after_s), found[0])
    if len(found) > 1:
        raise InputError(
            f"{key} is {at}, which the clock of {name} shows at both "
            f"{time_text(table, found[0])} and {time_text(table, found[1])}: "
            "give the date too, or seconds into the file"
        )
    return found[0]


def _on_the_clock(clock: Microseconds, time_s: Floats, at: datetime | time) -> list[float]:
    """Every time at which the file's clock showed this: a clock change may repeat an hour."""
    ahead = microseconds(at) - clock
    if isinstance(at, time):
        ahead %= DAY
    before_next = np.rint(np.diff(time_s, append=time_s[-1]) * SECOND).clip(min=1)
    rows = np.flatnonzero((ahead >= 0) & (ahead < before_next))
    return [float(s) for s in time_s[rows] + ahead[rows] / SECOND]


def clock_at(recording: Recording, time_s: float) -> str | None:
    """Return what the file's clock showed, in ISO 8601, with such date and zone as it has."""
    table, clock = recording.table, recording._clock
    if clock is None:
        return None
    row = int(table.time_s.searchsorted(time_s + 1e-7)) - 1
    shown = datetime(1970, 1, 1) + timedelta(microseconds=int(clock[row]))
    if "time" in table and table.time.dt.tz is not None:
        in_utc = table.time.iloc[row].tz_convert(None).to_pydatetime()
        shown = shown.replace(tzinfo=timezone(shown - in_utc))
    shown += timedelta(seconds=time_s - table.time_s.iloc[row])
    return shown.isoformat() if "time" in table else shown.time().isoformat()


def clock_change_notes(recording: Recording, name: str, start_s: float, end_s: float) -> list[str]:
    """Tell of a change of the clocks within a window."""
    if recording._clock is None:
        return []
    time_s = recording.table.time_s.to_numpy()
    rows = slice(time_s.searchsorted(start_s + 1e-7) - 1, time_s.searchsorted(end_s, "right"))
    # Whole days are left out, since a clock with no date wraps at midnight.
    jumps_s = (np.diff(recording._clock[rows]) / SECOND - np.diff(time_s[rows])).round()
    changes = np.flatnonzero(jumps_s % (DAY / SECOND))
    if not len(changes):
        return []
    return [
        f"The clock of {name} changes {time_s[rows][changes[0] + 1] - start_s:.10g} s into the "
        "run. The report keeps to the clock as it was at the start."
    ]


def cut(
    recording: Recording, name: str, start_s: float, end_s: float, max_gap_s: float
) -> tuple[FrequencySeries, list[str]]:
    """Return the good samples that span a window, timed from its start, and warnings."""
    good = recording.table if recording._good.all() else recording.table[recording._good]
    time_s, frequency_hz = good.time_s.to_numpy(), good.frequency_hz.to_numpy()
    within = good.iloc[time_s.searchsorted(start_s) : time_s.searchsorted(end_s, "right")]
    problems = recording._assumed + meter_warnings(within, recording.nominal_hz)
    warnings = [f"{name}: {problem}" for problem in problems]
    warnings += _bridge_gaps(recording, name, start_s, end_s, max_gap_s)

    inside = time_s[(time_s > start_s + 1e-7) & (time_s < end_s - 1e-7)]
    # An edge between two samples is read off the line that joins them.
    points_s = np.r_[start_s, inside, end_s]
    measured = FrequencySeries(
        np.round(points_s - start_s, 7), np.interp(points_s, time_s, frequency_hz)
    )
    return measured, warnings


def _bridge_gaps(
    recording: Recording, name: str, start_s: float, end_s: float, max_gap_s: float
) -> list[str]:
    """Warn of the gaps in a window, or refuse one that is too long."""
    table, gaps = recording.table, recording.gaps
    gaps = gaps[(gaps.end_s > start_s + 1e-7) & (gaps.start_s < end_s - 1e-7)]
    if gaps.empty:
        return []
    lengths_s = (gaps.end_s - gaps.start_s).round(6)
    gap = gaps.loc[lengths_s.idxmax()]
    where = (
        f"{lengths_s.max():.10g} s from {time_text(table, gap.start_s)} to "
        f"{time_text(table, gap.end_s)}: {gap.cause}"
    )
    if lengths_s.max() > max_gap_s:
        rounded = f". {ROUNDED_TIMES}" if gap.cause == REPEATED_TIMES else ""
        exact = f". {_IF_A_SIGNAL}" if gap.cause == FROZEN else ""
        raise InputError(
            f"{name} has a gap of {where}{rounded}. Set start and end to avoid the gap, or bridge "
            f"it with max_gap_s = {lengths_s.max():.10g}{exact}"
        )
    return [
        f"Frequency is interpolated, not measured, across gaps in {name}: {len(gaps):,}, the "
        f"longest {where}." + (f" {_IF_A_SIGNAL}." if gap.cause == FROZEN else "")
    ]
