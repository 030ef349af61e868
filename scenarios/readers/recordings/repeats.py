"""Keeps one sample for each time of a recording."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loadside.basics.arrays import Floats
from loadside.basics.errors import InputError, option
from loadside.scenarios.readers.tables.cells import Indices
from loadside.scenarios.readers.tables.table import Table
from loadside.scenarios.readers.time.timeline import Timeline

ROUNDED_TIMES = f"If the file's times were rounded, set {option('interval_s')}"
_SAME_HZ = 0.0021


class Samples(NamedTuple):
    """A sample for each time. Where rows of one time `clash`, the frequency is not known."""

    instant: Indices
    reading: Indices
    frequency_hz: Floats
    clash: NDArray[np.bool_]
    warnings: list[str]


def merge_repeats(table: Table, line: Timeline, frequency_hz: Floats) -> Samples:
    """Put a column of frequency in a timeline's order, and merge the rows that share a time."""
    frequency_hz = frequency_hz[line.rows]
    repeat = np.r_[False, np.diff(line.instant) == 0]
    if not repeat.any():
        return Samples(line.instant, line.reading, frequency_hz, clash=repeat, warnings=[])
    kept = np.flatnonzero(~repeat)
    low, high = np.fmin.reduceat(frequency_hz, kept), np.fmax.reduceat(frequency_hz, kept)
    clash = high - low > _SAME_HZ
    if clash.sum() > 0.3 * len(kept):
        at = kept[clash.argmax()]
        raise InputError(
            f"{table.where(line.rows[at + 1])} has the time of line {table.line(line.rows[at])}: "
            "many times repeat, with other frequencies. If a spreadsheet cut off the seconds, "
            f"fetch the file again or set {option('interval_s')}; if it holds several meters, "
            "keep one"
        )
    warning = (
        f"Rows that repeat a time were merged: {repeat.sum():,}, first at line "
        f"{table.line(line.rows[repeat.argmax()])}."
    )
    if clash.any():
        warning += f" Times whose rows disagree count as missing: {clash.sum():,}."
    if (high > low).any():
        warning += f" {ROUNDED_TIMES}."
    merged_hz = np.where(clash, np.nan, (low + high) / 2)
    return Samples(line.instant[kept], line.reading[kept], merged_hz, clash, [warning])
