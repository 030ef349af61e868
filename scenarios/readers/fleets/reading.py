"""Reads a fleet from a user's table, a row for each load."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from loadside.basics.errors import InputError
from loadside.scenarios.readers.files import InputFile
from loadside.scenarios.readers.tables.cells import flags
from loadside.scenarios.readers.tables.reading import read_table
from loadside.scenarios.readers.tables.table import Table
from loadside.scenarios.readers.tables.units import (
    MW_PER_UNIT,
    NOT_POWER,
    REACTIVE,
    power_unit,
    states,
    without_unit,
    words,
)

Floats = NDArray[np.float64]

# Our columns, and the headings that mean them once case, punctuation and a unit are gone.
_SPELLINGS = {
    "load": {"load"},
    "min_mw": {"min", "minimum", "pmin", "minp", "minpower"},
    "max_mw": {"max", "maximum", "pmax", "maxp", "maxpower"},
    "q": {"q"},
    "q_down": {"qdown"},
    "class": {"class", "deviceclass"},
}
_IDS = ("id", "loadid", "deviceid", "name", "loadname", "devicename")
# Several loads may share one of these, so it names them only if none do.
_PLACES = ("busid", "nodeid", "meterid", "bus", "node", "device", "busname")
_INDEXES = ("index", "column1")  # what pandas leaves; mere row numbers name nothing
_ACTIVE = {"p", "pd", "pload", "pset", "pnom"}
_TOTAL = r"(?i)total|totaal|summe|gesamt|ergebnis|\bsum\b"


@dataclass(frozen=True, eq=False)
class FleetTable:
    """A fleet's columns, with power in MW. One that the table lacks is None."""

    names: list[str] | None
    max_mw: Floats
    min_mw: Floats | None
    q: Floats | None
    q_down: Floats | None
    device_class: list[str] | None
    notes: list[str]


def read_fleet(file: InputFile, columns: Mapping[str, str], unit: str | None) -> FleetTable:
    """Read a fleet. `columns` maps our names to the file's headings; `unit` is that of power."""
    if unknown := sorted(set(columns) - set(_SPELLINGS)):
        close = difflib.get_close_matches(unknown[0], _SPELLINGS, n=1)
        mend = f"did you mean {close[0]}?" if close else f"use {', '.join(_SPELLINGS)}"
        raise InputError(f"fleet.columns.{unknown[0]} is not a column of a fleet: {mend}")
    if unit is not None and unit not in MW_PER_UNIT:
        raise InputError(f"fleet.unit is {unit!r}: use one of {', '.join(MW_PER_UNIT)}")
    table = read_table(file, expect=[*_SPELLINGS, *_IDS, *columns.values()])
    notes = list(table.notes)
    found = _headings(table, columns, notes)

    powers = {key: found[key] for key in ("min_mw", "max_mw") if key in found}
    units = _units(table, list(powers.values()), unit, notes)
    limits = {
        key: _megawatts(table, heading, units[heading], notes) for key, heading in powers.items()
    }
    max_mw, min_mw = limits["max_mw"], limits.get("min_mw")
    _refuse(table, found["max_mw"], _totals(table, max_mw), "is a total of other rows: remove it")
    if min_mw is not None:
        swap = f"is above {found['max_mw']!r}: lower it, or swap the two"
        _refuse(table, found["min_mw"], min_mw > max_mw, swap)
        more = "must be 0 or less: it is minus the extra power that the load can take"
        _refuse(table, found["min_mw"], min_mw > 0, more)
    less = "must be 0 or more: it is the power that the load can give up"
    _refuse(table, found["max_mw"], max_mw < 0, less)

    fixed = max_mw == (0 if min_mw is None else min_mw)
    costs = {key: _costs(table, found[key], fixed) for key in ("q", "q_down") if key in found}
    if costs and set(units.values()) != {"MW"}:
        notes.append(f"{file.name}: power was converted to MW, and q was taken as per MW².")
    names = _names(table, found["load"]) if "load" in found else None
    classes = table.text(found["class"]) if "class" in found else None
    return FleetTable(names, max_mw, min_mw, costs.get("q"), costs.get("q_down"), classes, notes)


def _headings(table: Table, columns: Mapping[str, str], notes: list[str]) -> dict[str, str]:
    """The file's heading for each of our columns that it has."""
    found = {}
    for key, wanted in columns.items():
        if (heading := table.find(wanted)) is None:
            raise InputError(
                f"{table.name} has no column {wanted!r}: set fleet.columns.{key} to one of "
                f"{table.listing()}{_suggestion(wanted, table.headings)}"
            )
        found[key] = heading
    spare = [heading for heading in table.headings if heading not in found.values()]
    for key in [key for key in _SPELLINGS if key not in found]:
        alike = [heading for heading in spare if _means(heading, key)]
        if key == "q" and alike and _is_reactive(table, alike[0]):
            notes.append(
                f"{table.name}: {alike[0]!r} was taken for reactive power, and not used. "
                "Set fleet.columns.q if it is the cost."
            )
        elif len(alike) > 1:
            raise InputError(
                f"{table.name} has several columns that could be {key} "
                f"({', '.join(map(repr, alike))}): keep one, or set fleet.columns.{key}"
            )
        elif alike:
            found[key] = alike[0]
    if "max_mw" not in found:
        powers = [heading for heading in spare if heading not in found.values()]
        stated = [heading for heading in powers if power_unit(heading)]  # never guess at MVAr
        hint = (
            f". Did you mean {stated[0]!r}?" if len(stated) == 1 else _suggestion("max_mw", powers)
        )
        raise InputError(
            f"{table.name} has no column max_mw: set fleet.columns.max_mw to the heading of each "
            f"load's power, one of {table.listing()}{hint}"
        )
    if "load" not in found and (heading := _id_column(table, spare)):
        found["load"] = heading
        notes.append(f"{table.name}: loads take their names from {heading!r}.")
    _check_spelling(table, found, notes)
    return found


def _stem(heading: str) -> str:
    return "".join(word for word in words(without_unit(heading)) if not power_unit(word))


def _means(heading: str, key: str) -> bool:
    if _stem(heading) not in _SPELLINGS[key]:
        return False
    if key == "load":
        return not power_unit(heading) and not states(heading, NOT_POWER)
    return not states(heading, REACTIVE)


def _is_reactive(table: Table, heading: str) -> bool:
    """Beside a P, or per unit, Q is reactive power."""
    stems = set(map(_stem, table.headings))
    capital = heading.startswith("Q") and "pmax" in stems
    return bool(stems & _ACTIVE) or capital or states(heading, {"pu"})


def _suggestion(wanted: str, headings: list[str]) -> str:
    spelt = {heading.lower(): heading for heading in headings}
    close = difflib.get_close_matches(wanted.lower(), spelt, n=1, cutoff=0.5)
    return f". Did you mean {spelt[close[0]]!r}?" if close else ""


def _id_column(table: Table, spare: list[str]) -> str | None:
    if not table.has_header:
        return None
    stems = {_stem(heading): heading for heading in reversed(spare) if not power_unit(heading)}
    for stem in [stem for stem in _IDS + _PLACES + _INDEXES if stem in stems]:
        names = table.text(stems[stem])
        distinct = len(set(names) - {""}) == len(names)
        numbered = stem in _INDEXES and all(map(str.isdigit, names))
        if (stem in _IDS and any(names)) or (distinct and not numbered):
            return stems[stem]
    return None


def _check_spelling(table: Table, found: dict[str, str], notes: list[str]) -> None:
    """A slip is an error in a table made for us, and a note in one that has other columns too."""
    spare = [heading for heading in table.headings if heading not in found.values()]
    absent = [key for key in _SPELLINGS if key not in found]
    slips = {
        heading: close[0]
        for heading in spare
        if (close := difflib.get_close_matches("_".join(words(heading)), absent, 1, 0.74))
        and not states(heading, NOT_POWER)
        and not _means(heading, close[0])
    }
    for heading, key in slips.items():
        slip = f"{table.name}: {heading!r} looks like {key}"
        mend = f'rename it, or set fleet.columns.{key} = "{heading}"'
        if len(slips) == len(spare):
            raise InputError(f"{slip}: {mend}")
        notes.append(f"{slip}, but was not used: to use it, {mend}.")


def _units(table: Table, headings: list[str], unit: str | None, notes: list[str]) -> dict[str, str]:
    stated = {heading: power_unit(heading) for heading in headings}
    if not any(stated.values()):
        stated = dict.fromkeys(headings, _unit_column(table))
    fallback = unit or next(filter(None, stated.values()), "MW")
    for heading, own in stated.items():
        if own and unit and own != unit:
            raise InputError(
                f"{table.name}: {heading!r} is in {own}, but fleet.unit is {unit!r}: remove "
                "fleet.unit, or rename the column"
            )
        if own or unit:
            continue
        if states(heading, NOT_POWER):
            raise InputError(
                f"{table.name}: {heading!r} is not in W, kW or MW: choose another column in "
                "fleet.columns, or set fleet.unit to read it as one of those"
            )
        notes.append(
            f"{table.name}: {heading!r} states no unit, and was read as {fallback}. "
            "If it is not, put the unit in its heading or in fleet.unit."
        )
    return {heading: own or fallback for heading, own in stated.items()}


def _unit_column(table: Table) -> str | None:
    heading = table.find("unit", "units", "einheit")
    units = set(map(power_unit, set(table.text(heading)))) if heading else {None}
    if len(units) > 1 and None not in units:
        raise InputError(f"{table.name}: {heading!r} mixes units: give all power in one of them")
    return None if None in units else units.pop()


def _totals(table: Table, max_mw: Floats) -> NDArray[np.bool_]:
    """Rows that sum those just above them, and are either called a total or have no name."""
    sums, found = np.r_[0, max_mw.cumsum()], np.zeros(len(max_mw), dtype=bool)
    for column in (table.columns[h] for h in table.headings if table.is_text(h)):
        marked = np.flatnonzero(flags(pc.match_substring_regex(column, _TOTAL)))
        for row in marked[:1000]:
            found[row] |= np.isclose(sums[row] - sums[:row], max_mw[row], 1e-3, 0).any()
        if len(max_mw) > 2 and pc.index(column, "").as_py() == len(max_mw) - 1:
            found[-1] |= np.isclose(sums[-2], max_mw[-1], 1e-3, 0)
    return found & (max_mw > 0)


def _megawatts(table: Table, heading: str, unit: str, notes: list[str]) -> Floats:
    if table.is_text(heading):
        column = table.columns[heading]
        if (dashes := flags(pc.match_substring_regex(column, "^[-–—]$"))).any():
            notes.append(f"{table.where(int(dashes.argmax()))}: a dash was read as 0.")
            table = replace(
                table, columns=table.columns | {heading: pc.if_else(dashes, "0", column)}
            )
    values, factor = table.numbers(heading), MW_PER_UNIT[unit]
    _refuse(table, heading, np.abs(values) > 1e12 / factor, "is beyond any grid: check its unit")
    # Dividing by 1,000 rounds once, where multiplying by 0.001 rounds twice.
    return values / round(1 / factor) if factor < 1 else values * factor


def _costs(table: Table, heading: str, fixed: NDArray[np.bool_]) -> Floats:
    """A load that cannot move needs no cost: any will do, so an empty cell or 0 becomes 1."""
    values = table.numbers(heading, missing_ok=True)
    values = np.where(fixed & (np.isnan(values) | (values == 0)), 1.0, values)
    mend = "must be a number above 0: give every load a cost, or remove the column to draw them"
    _refuse(table, heading, ~(values > 0), mend)
    return values


def _names(table: Table, heading: str) -> list[str]:
    names = table.text(heading)
    rows: dict[str, int] = {}
    for row, name in enumerate(names):
        if not name or rows.setdefault(name, row) != row:
            fault = f"repeats {name!r} from {table.where(rows[name])}" if name else "is empty"
            raise InputError(
                f"{table.where(row)}: {heading!r} {fault}: give each load its own name, or set "
                "fleet.columns.load to another column"
            )
    return names


def _refuse(table: Table, heading: str, wrong: NDArray[np.bool_], rule: str) -> None:
    if wrong.any():
        row = int(wrong.argmax())
        cell = table.text(heading)[row][:40] or "empty"
        raise InputError(f"{table.where(row)}: {heading!r} ({cell}) {rule}")
