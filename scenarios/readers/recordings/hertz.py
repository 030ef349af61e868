"""Finds the column that holds frequency, and turns it into hertz."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from loadside.basics.arrays import Floats
from loadside.basics.errors import InputError, option
from loadside.scenarios.readers.tables.cells import strings
from loadside.scenarios.readers.tables.headings import power_unit, words
from loadside.scenarios.readers.tables.table import Table, parse_numbers

_FREQUENCY_WORD = re.compile(r"f|df|δf|m?hz|.*(?:fr[eé][qkc]|taajuus|częstot|частот|周波数|频率).*")
_RATE = re.compile(r"rocof|df ?/? ?dt|dfreq|hz ?/ ?s|hz.per.s", re.IGNORECASE)
_DEVIATION = re.compile(r"dev|delta|δ|abweich|[eé]cart|error|\bdf\b", re.IGNORECASE)
_TARGET = re.compile(r"nominal|nenn|sched|soll|set.?point|target|reference", re.IGNORECASE)
_SENTINELS = (999, 999.9, 999.99, 9999, 9999.9, 99999, 999999, 32767, 32768, 65535)
_NOMINAL = "--nominal-hz (nominal_hz in Python, grid.nominal_hz in a scenario)"
_WIDEST_SWING = 0.2  # of nominal: no grid runs further off than this


@dataclass(frozen=True, eq=False)
class Readings:
    """Frequency, with NaN where the meter gave none; its form, and what was assumed or rejected."""

    frequency_hz: Floats
    nominal_hz: float
    form: str
    assumed: list[str] = field(default_factory=list)
    rejected: list[str] = field(default_factory=list)


def frequency_column(table: Table, taken: list[str]) -> str:
    """Return the one column that its heading, or else its values, mark as frequency."""
    samples = {
        heading: _usable(_sample_numbers(table, heading))
        for heading in table.headings
        if heading not in taken and not _RATE.search(heading) and not power_unit(heading)
    }
    samples = {h: v for h, v in samples.items() if not (_TARGET.search(h) and len(set(v)) == 1)}
    named = [h for h in samples if any(map(_FREQUENCY_WORD.fullmatch, words(h)))]
    numeric = [h for h in named or samples if len(samples[h])] or named or list(samples)
    level = [h for h in numeric if _level(samples[h], None) or _level(samples[h] / 1000, None)]
    moving = [h for h in level if np.ptp(samples[h])]
    signed = [h for h in numeric if (samples[h] < 0).any()]
    found = moving or level or (numeric if named or not table.has_header else signed)
    if len(found) == 1 and (level or len(numeric) == 1):
        return found[0]
    if found and (named or level):
        raise InputError(
            f"{table.name} has {len(found)} columns of frequency: set {option('column')} to one "
            f"of {', '.join(map(repr, found[:20]))}"
        )
    raise InputError(
        f"{table.name} has no column that is plainly frequency: set {option('column')} to one of "
        f"{table.listing()}"
    )


def _sample_numbers(table: Table, heading: str) -> Floats:
    cells = [re.sub(r"(?i) ?m?hz$", "", cell) for cell in table.sample(heading)]
    return parse_numbers(strings(cells), "")


def read_hertz(table: Table, heading: str, nominal_hz: float | None, unit: str | None) -> Readings:
    """Read a column in Hz, mHz or per unit, as frequency or as its deviation from nominal."""
    values, warnings = table.measurements(heading, suffix="m?Hz"), []
    if len(unread := table.unreadable(heading, values)):
        cell = table.strings(heading)[unread[0]].as_py()[:40]
        if re.search(r"\d", cell) and cell != "#DIV/0!":
            raise InputError(
                f"{table.where(unread[0])}: {heading!r} is {cell!r}, which is not a number: "
                "correct it, or empty the cell"
            )
        warnings.append(
            f"Cells with words count as missing: {len(unread):,}, first {cell!r} at line "
            f"{table.line(unread[0])}."
        )
    readings = _convert(table, heading, values, nominal_hz, unit)
    impossible = (
        abs(readings.frequency_hz - readings.nominal_hz) > _WIDEST_SWING * readings.nominal_hz
    )
    impossible |= np.isin(abs(values), _SENTINELS) & (abs(values) > 1000)
    # In mHz these could be true, but not out of nowhere.
    for sentinel in (-999, 999, -999.9, -999.99):
        marked = values == sentinel
        if marked.any() and not (abs(values[~marked] - sentinel) < 200).any():
            impossible |= marked
    if impossible.any():
        at = int(impossible.argmax())
        warnings.append(
            f"Readings that no grid could have count as missing: {impossible.sum():,}, first "
            f"{values[at]:g} at line {table.line(at)}."
        )
    readings.frequency_hz[impossible] = np.nan
    return replace(readings, rejected=warnings)


def _usable(values: Floats) -> Floats:
    return np.asarray(
        values[(abs(values) < 1e6) & (values != 0) & ~np.isin(abs(values), (*_SENTINELS, 99.99))]
    )


def _level(values: Floats, nominal_hz: float | None) -> float | None:
    """The nominal frequency that most values lie near, if there is one."""
    # A dead meter may repeat one value for most of a file, so next each run counts only once.
    for counted in (values, values[np.diff(values, prepend=np.nan) != 0]):
        for level in (nominal_hz, 50.0, 60.0):
            if level and 2 * (abs(counted - level) < 0.07 * level).sum() > len(counted):
                return level
    return None


def _convert(
    table: Table, heading: str, values: Floats, nominal_hz: float | None, unit: str | None
) -> Readings:
    sample = _usable(values)
    sample = sample[:: max(len(sample) // 50_000, 1)]
    if not len(sample) and not (nominal_hz and _DEVIATION.search(heading) and (values == 0).any()):
        raise InputError(f"{table.name} has no readings in {heading!r}: check {option('column')}")
    stated = unit or _stated_unit(f"{heading} {table.sample(heading)[0]}")
    # Hertz never leap about by whole numbers, as millihertz that lie near 50 do.
    steps = abs(np.diff(sample[abs(sample - 55) < 15]))
    steady = not len(steps) or np.median(steps) < 1 or stated == "Hz"
    for per_hz in (1, 1000) if stated else (1, 100, 1000):
        level = _level(sample / per_hz, nominal_hz)
        doubtful = level and per_hz == 1 and steady and stated == "mHz" and unit is None
        if doubtful and not _DEVIATION.search(heading) and (sample % 1).any():
            raise InputError(
                f"{table.name}: {heading!r} lies around {np.median(sample):g}, which may be the "
                f"frequency in Hz or its deviation in mHz: set {option('unit')}"
            )
        if not level or (per_hz == 1 and (stated == "mHz" or not steady)):
            continue
        if nominal_hz not in (None, level):
            raise InputError(
                f"{table.name} lies around {level:g} Hz, not {nominal_hz:g} Hz: change {_NOMINAL}"
            )
        if unit in (None, "Hz" if per_hz == 1 else "mHz"):
            form = {1: "in Hz", 100: "in hundredths of a hertz", 1000: "in mHz"}[per_hz]
            return Readings(values / per_hz, float(level), form)
    return _from_nominal(table, heading, values, sample, nominal_hz, stated, unit)


def _from_nominal(
    table: Table,
    heading: str,
    values: Floats,
    sample: Floats,
    nominal_hz: float | None,
    stated: str | None,
    unit: str | None,
) -> Readings:
    """Read a deviation, or frequency per unit. The user's `unit` or the file `stated` which."""
    size = float(np.quantile(abs(sample), 0.99)) if len(sample) else 0.0
    stated = stated or _unit_by_size(table, heading, sample, size)
    if size > {"Hz": 6, "mHz": 6000, "pu": 1.2}[stated]:
        raise InputError(
            f"{table.name}: {heading!r} lies around {np.median(sample):g} {stated}, which is not a "
            f"50 or 60 Hz grid's frequency or its deviation: check {option('column')}, "
            f"{option('unit')} and {_NOMINAL}"
        )
    reference = re.search(r"(?:^f|(?:from|von|-) ?)([56]0)(?![\d.,])", heading, re.IGNORECASE)
    if reference and nominal_hz not in (None, float(reference[1])):
        raise InputError(
            f"{table.name}: {heading!r} is not from {nominal_hz:g} Hz: change {_NOMINAL}"
        )
    nominal_hz = float(reference[1]) if reference else nominal_hz
    if stated == "pu" and size > 0.5:
        values, kind = np.where(values == 0, -1, values - 1), "frequency per unit"
    else:
        kind = f"a deviation in {stated}"
    if nominal_hz is None:
        raise InputError(f"{table.name}: {heading!r} is {kind}, so set {_NOMINAL} to 50 or 60")
    scale = {"Hz": 1, "mHz": 1e-3, "pu": nominal_hz}[stated]
    assumed = []
    if not (unit or _stated_unit(heading)):
        assumed.append(f"{heading!r} was read as {kind}. If it is not, set {option('unit')}.")
    frequency_hz = np.round(nominal_hz + values.clip(-1e9, 1e9) * scale, 10)
    return Readings(frequency_hz, float(nominal_hz), kind.removeprefix("frequency "), assumed)


def _stated_unit(heading: str) -> str | None:
    said = " ".join(words(heading))
    forms = {"mHz": r"\b(mhz|millihertz)\b", "pu": r"\b(p ?u|per unit)\b", "Hz": r"\b(hz|hertz)\b"}
    return next((unit for unit, form in forms.items() if re.search(form, said)), None)


def _unit_by_size(table: Table, heading: str, sample: Floats, size: float) -> str:
    if len(sample) and abs(sample - 1).max() < 0.07:
        return "pu"
    if 1.5 < size <= 5:
        raise InputError(
            f"{table.name}: {heading!r} reaches {size:.2g}, which may be a deviation in Hz or in "
            f"mHz: set {option('unit')}"
        )
    return "mHz" if size > 5 else "Hz"
