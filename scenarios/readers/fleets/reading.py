"""Reads a fleet from a user's table, a row for each load, finding which heading means what."""

import difflib
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from loadside.basics.arrays import Flags, Floats
from loadside.basics.errors import InputError
from loadside.scenarios.readers.files import InputFile
from loadside.scenarios.readers.fleets.power import PANDAPOWER, read_range
from loadside.scenarios.readers.fleets.sessions import SESSION, SessionClock, read_sessions
from loadside.scenarios.readers.tables.headings import (
    MW_PER_UNIT,
    NOT_POWER,
    REACTIVE,
    power_unit,
    states,
    without_unit,
    words,
)
from loadside.scenarios.readers.tables.named import NamedColumns, find_headings, only_heading
from loadside.scenarios.readers.tables.reading import read_table
from loadside.scenarios.readers.tables.table import Table, plain_id, suggestion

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
_LOCATIONS = ("busid", "nodeid", "meterid", "bus", "node", "device", "busname")
_INDEXES = ("index", "column1")  # what pandas leaves; mere row numbers name nothing
_ACTIVE = {"p", "pd", "pload", "pset", "pnom"}
_BUSES = ("bus", "bus id", "bus number")


@dataclass(frozen=True, eq=False)
class FleetTable:
    """A fleet's columns, with power in MW. One that the table lacks is None.

    `parameters` has those of the further columns that the table has, in the units of their names,
    with NaN for an empty cell, and with 1 and 0 for true and false. `bus` has "" for an empty cell.
    `columns.refuse(name, wrong, rule)` raises an error that gives the line and the cell.
    """

    names: list[str] | None
    max_mw: Floats
    min_mw: Floats | None
    q: Floats | None
    q_down: Floats | None
    device_class: list[str] | None
    parameters: dict[str, Floats]
    bus: list[str] | None
    columns: NamedColumns
    notes: list[str]


def read_fleet(
    file: InputFile,
    columns: Mapping[str, str],
    unit: str | None,
    *,
    parameters: Mapping[str, type] | None = None,
    sessions: SessionClock | None = None,
    buses: bool = False,
) -> FleetTable:
    """Read a fleet. `columns` maps our names to the file's headings; `unit` is that of power.

    Further columns are read only if the caller will use them, and else are noted as unused:
    device `parameters` (each a float or a bool), `arrive_s` and `leave_s` with `sessions`, and
    `bus` with `buses`.
    """
    parameters = parameters or {}
    further = {**PANDAPOWER, **parameters}
    if sessions is not None:
        further |= dict.fromkeys(SESSION, str)  # numbers, or clock times in any spelling
    if buses:
        further["bus"] = str
    _check_keys(columns, further)
    if unit is not None and unit not in MW_PER_UNIT:
        raise InputError(f"fleet.unit is {unit!r}: use one of {', '.join(MW_PER_UNIT)}")
    table = read_table(file, expect=[*_SPELLINGS, *_IDS, *filter(None, columns.values())])
    notes: list[str] = []
    named = _find_columns(table, columns, further, notes)

    if "load" in named:
        named.note_use("load")
    power = read_range(named, unit, notes)
    fixed = power.max_mw == (0 if power.min_mw is None else power.min_mw)
    costs = {key: _costs(named, key, fixed) for key in ("q", "q_down") if key in named}
    if costs and power.converted:
        notes.append(f"{file.name}: power was converted to MW, and q was taken as per MW².")
    values = {
        key: named.booleans(key) if kind is bool else named.numbers(key, missing_ok=True)
        for key, kind in parameters.items()
        if key in named
    }
    if sessions is not None:
        values |= read_sessions(named, sessions, notes)
    return FleetTable(
        names=_names(table, named.headings["load"]) if "load" in named else None,
        max_mw=power.max_mw,
        min_mw=power.min_mw,
        q=costs.get("q"),
        q_down=costs.get("q_down"),
        device_class=named.text("class") if "class" in named else None,
        parameters=values,
        bus=list(map(plain_id, named.text("bus"))) if "bus" in named else None,
        columns=named,
        notes=named.notes() + notes,
    )


def _costs(named: NamedColumns, key: str, fixed: Flags) -> Floats:
    """A load that cannot move needs no cost: any will do, so an empty cell or 0 becomes 1."""
    named.note_use(key)
    values = named.table.numbers(named.headings[key], missing_ok=True)
    values = np.where(fixed & (np.isnan(values) | (values == 0)), 1.0, values)
    rule = "must be a number above 0: give every load a cost, or remove the column to draw them"
    named.refuse(key, ~(values > 0), rule)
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


def _check_keys(columns: Collection[str], further: Collection[str]) -> None:
    """Refuse a key of `fleet.columns` that is no column of a fleet."""
    known = [*_SPELLINGS, *further]
    if unknown := sorted(set(columns) - set(known)):
        close = difflib.get_close_matches(unknown[0], known, n=1)
        fix = f"did you mean {close[0]}?" if close else f"use {', '.join(known)}"
        raise InputError(f"fleet.columns.{unknown[0]} is not a column of a fleet: {fix}")


def _find_columns(
    table: Table, columns: Mapping[str, str], further: Mapping[str, type], notes: list[str]
) -> NamedColumns:
    """Find our own columns in a table, and any of the `further` ones that it has."""
    found = find_headings(table, columns, columns, "fleet.columns")
    taken = [heading for key, heading in found.items() if key != "bus"]  # it may name loads too
    spare = [heading for heading in table.headings if heading not in taken]
    open_keys = [key for key in _SPELLINGS if key not in columns]

    found |= _by_spelling(table, open_keys, spare, notes)
    if "max_mw" not in found:
        raise _no_power(table, [heading for heading in spare if heading not in found.values()])
    if "load" not in found and "load" in open_keys and (heading := _id_column(table, spare)):
        found["load"] = heading
    _check_misspellings(table, found, [key for key in open_keys if key not in found], notes)

    named = NamedColumns(table, found)
    _add_further(named, {key: kind for key, kind in further.items() if key not in columns})
    return named


def _by_spelling(
    table: Table, keys: list[str], spare: list[str], notes: list[str]
) -> dict[str, str]:
    found = {}
    for key in keys:
        alike = [heading for heading in spare if _means(heading, key)]
        if key == "q" and alike and _is_reactive(table, alike[0]):
            notes.append(
                f"{table.name}: {alike[0]!r} was taken for reactive power, and not used. "
                "Set fleet.columns.q if it is the cost."
            )
        elif alike:
            found[key] = only_heading(table, alike, key, "fleet.columns")
    return found


def _add_further(named: NamedColumns, further: Mapping[str, type]) -> None:
    """Add the optional columns whose cells are of the right kind: `efficiency` may be a grade."""
    table = named.table
    found = find_headings(table, further, {}, "fleet.columns")
    if "bus" in further and (heading := table.find(*_BUSES)):
        found["bus"] = heading
    candidates = NamedColumns(table, found)
    for key, heading in found.items():
        is_free = key == "bus" or heading not in named.headings.values()
        if is_free and candidates.holds(key, further[key]):
            named.headings[key] = heading


def _no_power(table: Table, spare: list[str]) -> InputError:
    stated = [heading for heading in spare if power_unit(heading)]  # never guess at MVAr
    hint = f". Did you mean {stated[0]!r}?" if len(stated) == 1 else suggestion("max_mw", spare)
    return InputError(
        f"{table.name} has no column max_mw: set fleet.columns.max_mw to the heading of each "
        f"load's power, one of {table.listing()}{hint}"
    )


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


def _id_column(table: Table, spare: list[str]) -> str | None:
    if not table.has_header:
        return None
    stems = {_stem(heading): heading for heading in reversed(spare) if not power_unit(heading)}
    for stem in [stem for stem in _IDS + _LOCATIONS + _INDEXES if stem in stems]:
        names = table.text(stems[stem])
        distinct = len(set(names) - {""}) == len(names)
        numbered = stem in _INDEXES and all(map(str.isdigit, names))
        if (stem in _IDS and any(names)) or (distinct and not numbered):
            return stems[stem]
    return None


def _check_misspellings(
    table: Table, found: dict[str, str], absent: list[str], notes: list[str]
) -> None:
    """Raise an error if every unused heading looks like a misspelt column. Otherwise add a note."""
    spare = [heading for heading in table.headings if heading not in found.values()]
    misspelt = {
        heading: close[0]
        for heading in spare
        if (close := difflib.get_close_matches("_".join(words(heading)), absent, 1, 0.74))
        and not states(heading, NOT_POWER)
        and not _means(heading, close[0])
    }
    for heading, key in misspelt.items():
        problem = f"{table.name}: {heading!r} looks like {key}"
        fix = f'rename it, or set fleet.columns.{key} = "{heading}"'
        if len(misspelt) == len(spare):
            raise InputError(f"{problem}: {fix}")
        notes.append(f"{problem}, but was not used: to use it, {fix}.")
