"""Finds a recording's repeated times, gaps, freezes and spikes, and puts them into words."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from loadside.basics.arrays import Flags, Floats, Indices
from loadside.basics.errors import InputError, option
from loadside.scenarios.readers.tables.table import Table
from loadside.scenarios.readers.time.order import RowOrder
from loadside.scenarios.readers.time.stamps import Microseconds

ROUNDED_TIMES = f"If the file's times were rounded, set {option('interval_s')}"
_SAME_HZ = 0.0021
FROZEN = "frozen meter"
REPEATED_TIMES = "times repeat, with other readings"
_FROZEN_S = 20
_FROZEN_SAMPLES = 10
_FAR = 0.1  # of nominal: a grid is black before its frequency gets there


class Samples(NamedTuple):
    """A sample for each time. Where rows of one time `clash`, the frequency is not known."""

    instant: Microseconds
    reading: Microseconds
    frequency_hz: Floats
    clash: Flags
    warnings: list[str]


def merge_repeats(table: Table, order: RowOrder, frequency_hz: Floats) -> Samples:
    """Put a column of frequency in order of time, and merge the rows that share a time."""
    frequency_hz = frequency_hz[order.rows]
    repeat = np.r_[False, np.diff(order.instant) == 0]
    if not repeat.any():
        return Samples(order.instant, order.reading, frequency_hz, clash=repeat, warnings=[])
    kept = np.flatnonzero(~repeat)
    low, high = np.fmin.reduceat(frequency_hz, kept), np.fmax.reduceat(frequency_hz, kept)
    clash = high - low > _SAME_HZ
    if clash.sum() > 0.3 * len(kept):
        at = kept[clash.argmax()]
        raise InputError(
            f"{table.where(order.rows[at + 1])} has the time of line {table.line(order.rows[at])}: "
            "many times repeat, with other frequencies. If a spreadsheet cut off the seconds, "
            f"fetch the file again or set {option('interval_s')}; if it holds several meters, "
            "keep one"
        )
    warning = (
        f"Rows that repeat a time were merged: {repeat.sum():,}, first at line "
        f"{table.line(order.rows[repeat.argmax()])}."
    )
    if clash.any():
        warning += f" Times whose rows disagree count as missing: {clash.sum():,}."
    if (high > low).any():
        warning += f" {ROUNDED_TIMES}."
    merged_hz = np.where(clash, np.nan, (low + high) / 2)
    return Samples(order.instant[kept], order.reading[kept], merged_hz, clash, [warning])


def usual_interval_s(time_s: Floats) -> float:
    """Return the mean of the ordinary steps, which is right even where times are rounded."""
    steps = np.diff(time_s)
    middle = np.quantile(steps, 0.5, method="lower")
    return float(f"{steps[abs(steps - middle) <= 0.6 * middle].mean():.9g}")


def find_gaps(time_s: Floats, interval_s: float, unusable: dict[str, Flags]) -> pd.DataFrame:
    """Return each gap, from the good sample before it to the one after, or to the file's edge.

    `unusable` marks the samples that each cause takes. The first cause that applies is given.
    """
    bad = np.logical_or.reduce(list(unusable.values()))
    good = np.r_[-1, np.flatnonzero(~bad), len(time_s)]
    edges_s = time_s[good.clip(0, len(time_s) - 1)]
    at = np.flatnonzero((np.diff(good) > 1) | (np.diff(edges_s) > 1.75 * interval_s))
    first = (good[at] + 1).clip(max=len(time_s) - 1)
    causes = np.select([marks[first] for marks in unusable.values()], list(unusable), "no rows")
    return pd.DataFrame({"start_s": edges_s[at], "end_s": edges_s[at + 1], "cause": causes})


def find_frozen(time_s: Floats, frequency_hz: Floats, nominal_hz: float) -> Flags:
    """Mark each run of one value that is far longer than the meter's usual and latest runs."""
    if (missing := np.isnan(frequency_hz)).any():  # a missing reading does not end a freeze
        frozen = np.zeros(len(time_s), dtype=bool)
        frozen[~missing] = find_frozen(time_s[~missing], frequency_hz[~missing], nominal_hz)
        return frozen
    starts = np.flatnonzero(np.r_[True, np.diff(frequency_hz) != 0])
    lengths = np.diff(np.r_[starts, len(time_s)])
    lasting = time_s[starts + lengths - 1] - time_s[starts] >= _FROZEN_S
    usual = np.quantile(lengths, 0.9, method="lower")  # long, for a meter of coarse resolution
    frozen = np.zeros(len(time_s), dtype=bool)
    for run in np.flatnonzero(lasting & (lengths >= _FROZEN_SAMPLES)):
        if run == 0 and frequency_hz[0] == nominal_hz and len(starts) > 1:
            continue  # a simulation that starts at rest
        # The meter is judged by its live runs, so that one freeze cannot hide the next.
        before = np.arange(max(int(run) - 5, 0), run)
        before = before[~frozen[starts[before] + lengths[before] - 1]]
        others = lengths[before] if run else lengths[1:6]
        moves = np.sign(np.diff(frequency_hz[starts[max(run - 5, 0) : run + 1]]))
        if len(before) and abs(moves.sum()) == len(moves) and others[-1] >= 3 * others[0]:
            continue  # it was settling: the readings moved one way, ever more slowly
        if not len(others) or lengths[run] >= _FROZEN_SAMPLES * max(others.mean(), usual):
            start, end = starts[run], starts[run] + lengths[run]
            frozen[start + 1 : end] = True
            frozen[start] = _is_placeholder(frequency_hz, frozen, start, end)
    return frozen


def _is_placeholder(frequency_hz: Floats, frozen: Flags, start: int, end: int) -> bool:
    """Whether a meter leapt to the value that it froze at, rather than held its last reading."""
    nearest_first = slice(start - 1, None, -1) if start else slice(end, None)
    live = frequency_hz[nearest_first][~frozen[nearest_first]][:20]
    if not len(live):
        return False
    largest_step_hz = abs(np.diff(live)).max(initial=0)
    return bool(abs(frequency_hz[start] - live[0]) > max(3 * largest_step_hz, 0.02))


def _spikes(frequency_hz: Floats) -> Indices:
    """Return the samples that lie over half a hertz to one side of both their neighbours."""
    steps = np.diff(frequency_hz)
    leaps = abs(steps) > 0.5
    return np.flatnonzero(leaps[:-1] & leaps[1:] & (steps[:-1] * steps[1:] < 0)) + 1


def time_text(frame: pd.DataFrame, time_s: float) -> str:
    """Name a time in a recording's table, with the date and clock if it has them."""
    if "time" not in frame:
        return f"{time_s:.10g} s"
    row = min(int(frame.time_s.searchsorted(time_s)), len(frame) - 1)
    return f"{time_s:.10g} s ({frame.time.iloc[row]})"


def gap_warnings(frame: pd.DataFrame, gaps: pd.DataFrame) -> list[str]:
    """Warn of the longest gap of each cause."""
    warnings = []
    for cause, alike in gaps.groupby("cause"):
        longest = alike.loc[(alike.end_s - alike.start_s).idxmax()]
        which = "A gap" if len(alike) == 1 else f"{len(alike):,} gaps, the longest"
        warnings.append(
            f"{which} from {time_text(frame, longest.start_s)} to "
            f"{time_text(frame, longest.end_s)}: {cause}."
        )
    return warnings


def meter_warnings(frame: pd.DataFrame, nominal_hz: float) -> list[str]:
    """Warn of samples that a meter's fault explains better than the grid does."""
    frequency_hz, warnings = frame.frequency_hz.to_numpy(), []
    if len(rows := _spikes(frequency_hz)):
        warnings.append(
            f"Lone spikes of over 0.5 Hz were kept, but may be the meter's: {len(rows):,}, first "
            f"at {time_text(frame, frame.time_s.iloc[rows[0]])}."
        )
    if len(rows := np.flatnonzero(abs(frequency_hz - nominal_hz) > _FAR * nominal_hz)):
        warnings.append(
            f"Readings over {_FAR:.0%} from nominal may be the meter's, not the grid's: "
            f"{len(rows):,}, first {frequency_hz[rows[0]]:g} Hz at "
            f"{time_text(frame, frame.time_s.iloc[rows[0]])}."
        )
    return warnings


def extremes(frame: pd.DataFrame, frozen: Flags) -> dict[str, Any]:
    """Return a recording's extent, and its extremes without the value that a meter froze at."""
    read = np.flatnonzero(frame.frequency_hz.notna())
    repeated = np.diff(frame.frequency_hz.to_numpy()[read]) == 0
    about_to_freeze = np.zeros_like(frozen)
    about_to_freeze[read[:-1]] = frozen[read[1:]] & repeated
    good_hz = frame.frequency_hz.mask(frozen | about_to_freeze)
    if good_hz.isna().all():
        good_hz = frame.frequency_hz
    dated = "time" in frame
    return {
        "rows": len(frame),
        "missing": int(frame.frequency_hz.isna().sum()),
        "start": frame.time.iloc[0].isoformat() if dated else None,
        "end": frame.time.iloc[-1].isoformat() if dated else None,
        "duration_s": float(frame.time_s.iloc[-1]),
        "min_hz": float(good_hz.min()),
        "min_at_s": float(frame.time_s[good_hz.idxmin()]),
        "max_hz": float(good_hz.max()),
        "max_at_s": float(frame.time_s[good_hz.idxmax()]),
    }
