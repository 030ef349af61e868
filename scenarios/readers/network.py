"""Reads a network's buses, lines or machines from a user's table, a row for each."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar, get_args

from pydantic import ValidationError

from loadside.basics.errors import InputError
from loadside.basics.settings import Settings
from loadside.grid.network.model import spelt
from loadside.grid.network.parts import Bus, Line, Machine
from loadside.grid.units import Governor, Unit
from loadside.scenarios.readers.files import InputFile
from loadside.scenarios.readers.tables.cells import MISSING
from loadside.scenarios.readers.tables.headings import power_unit, states
from loadside.scenarios.readers.tables.named import NamedColumns, find_headings
from loadside.scenarios.readers.tables.reading import read_table
from loadside.scenarios.readers.tables.table import Table

Part = TypeVar("Part", Bus, Line, Machine)

# Other programs' headings for our columns.
_SPELLINGS: dict[type, dict[str, tuple[str, ...]]] = {
    Bus: {
        "name": ("bus", "bus id", "bus number", "bus i", "id", "number"),
        "demand_mw": ("demand", "load mw", "mw load", "load", "pd"),
    },
    Line: {
        "name": ("line", "uid", "id"),
        "from_bus": ("from", "fbus"),
        "to_bus": ("to", "tbus"),
        "reactance_pu": ("reactance", "x pu", "x"),
    },
    Machine: {
        "name": ("machine", "unit", "gen uid", "uid"),
        "bus": ("bus id", "bus number"),
        "rating_mva": ("rating", "mva", "mbase"),
        "dispatch_mw": ("dispatch", "pg", "p mw"),
        "inertia_s": ("inertia", "h", "inertia h", "inertia mj/mva", "inertia mj/mw"),
        "reactance_pu": ("reactance", "xd1"),
        "damping_pu": ("damping",),
        "pmax": ("pmax mw",),
        "pmin": ("pmin mw",),
    },
}
_WORDS = {"name", "area", "bus", "from_bus", "to_bus", "governor"}
_POLYNOMIALS = {"numerator", "denominator"}
_FOREIGN_UNITS = {"ohm", "ohms", "ω", "kva", "va", "gva", "mws", "mj", "kgm"}
# What a heading may say of H, all of which mean seconds. H itself is no unit, and not hours.
_SECONDS_OF_INERTIA = (
    r"(?i:h|p\.?u\.?|per[ -]?unit|(?:mj|mw[ .·*-]?s(?:ec)?) ?(?:/|per) ?m(?:va|w))"
)
# A machine's limits, as MATPOWER gives them in MW, and each model's key for them
_LIMITS = {"pmax": ("max_mw", "pmax", "vmax"), "pmin": ("min_mw", "pmin", "vmin")}
_MOST_PU = 2  # a valve's limit that is above this is in MW
_GOVERNORS = {
    model.model_fields["model"].default: model.model_fields.keys()
    for model in get_args(get_args(Unit)[0])
    if issubclass(model, Governor)
}
_GOVERNOR_KEYS = set().union(*_GOVERNORS.values()) - {"model", *Machine.model_fields}


class PartsRead(NamedTuple):
    """A part for each row that is in service, and notes on how the table was read."""

    parts: list[Any]
    out_of_service: dict[str, str]  # the file and line of each other row, by its name
    notes: list[str]


def read_parts(
    file: InputFile, kind: type[Part], columns: Mapping[str, str], setting: str
) -> PartsRead:
    """Read a table of buses, lines or machines.

    `columns`, the user's `setting`, maps our names to the file's headings. A machine's column
    `governor` names its model, whose keys are further columns.
    """
    named = _find_columns(file, kind, columns, setting)
    table = named.table
    in_mw = [key for key in _LIMITS if key in named and _is_in_mw(named, key)]
    for key in in_mw:
        named.headings[f"{key}_mw"] = named.headings.pop(key)
    cells = {key: _cells(named, key) for key in named.headings if key != "in_service"}
    rows = [{key: column[row] for key, column in cells.items()} for row in range(len(table))]
    out = named.booleans("in_service") == 0 if "in_service" in named else [False] * len(table)
    kept = [row for row in range(len(table)) if not out[row]]
    parts = [_part(kind, rows[row], table.where(row)) for row in kept]

    notes = named.notes()
    if any(out):
        notes.append(f"{file.name}: rows that are out of service were left out ({sum(out):,}).")
    for key, field in kind.model_fields.items():
        empty = [row for row in kept if key in cells and cells[key][row] is None]
        if empty and field.default is not None:
            notes.append(
                f"{file.name}: {named.headings[key]!r} was taken as {field.default} where it is "
                f"missing: {len(empty):,}, first at line {table.line(empty[0])}."
            )
    if kind is Machine and "reactance_pu" not in named:
        usual_pu = Machine.model_fields["reactance_pu"].default
        notes.append(f"{file.name} has no reactance_pu, so each machine's is {usual_pu}.")
    left_out = {
        spelt(rows[row].get("name") or ""): table.where(row)
        for row in range(len(table))
        if out[row]
    }
    return PartsRead(parts, left_out, notes)


def _find_columns(
    file: InputFile, kind: type[Settings], columns: Mapping[str, str], setting: str
) -> NamedColumns:
    keys = [*kind.model_fields, "in_service", *(sorted(_GOVERNOR_KEYS) if kind is Machine else ())]
    if unknown := [key for key in columns if key not in keys]:
        own = ", ".join([*kind.model_fields, "in_service"])
        raise InputError(f"{setting} has no key {unknown[0]!r}: its keys are {own}")
    spellings = _SPELLINGS[kind] | {"in_service": ("status",)}
    likely = [*keys, *columns.values(), *(word for words in spellings.values() for word in words)]
    table = read_table(file, expect=likely)
    headings = find_headings(table, keys, columns, setting)
    # A bus's number is what lines refer to, even where the table also gives it a name.
    if kind is Bus and "name" not in columns and (number := table.find(*spellings["name"])):
        headings["name"] = number
    for key in keys:
        is_open = key not in headings and key not in columns
        if is_open and (heading := table.find(key, *spellings.get(key, ()))):
            headings[key] = heading
    if "governor" not in headings:
        headings = {key: h for key, h in headings.items() if key not in _GOVERNOR_KEYS}

    for key, field in kind.model_fields.items():
        if key not in headings and (field.is_required() or key == "demand_mw"):
            raise table.no_column(key, f"{setting}.{key}")
    _refuse_foreign_units(table, headings)
    return NamedColumns(table, headings)


def _refuse_foreign_units(table: Table, headings: Mapping[str, str]) -> None:
    for key, heading in headings.items():
        foreign = states(_unit_text(key, heading), _FOREIGN_UNITS)
        if key == "rating_mva":
            foreign |= power_unit(heading) not in (None, "MW")
        elif key.endswith("_pu"):
            foreign |= states(heading, {"hz"})
        if foreign and key not in _WORDS:
            raise InputError(f"{table.name}: {heading!r} is not in the unit of {key}: convert it")


def _unit_text(key: str, heading: str) -> str:
    """Return the part of a heading in which to look for a unit."""
    symbols = _SECONDS_OF_INERTIA if key == "inertia_s" else "H"  # as in T_H
    return re.sub(rf"(?<![^\W_]){symbols}(?![^\W_])", "", heading)


def _is_in_mw(named: NamedColumns, key: str) -> bool:
    """Tell a machine's Pmax in MW from the IEEEG1's `pmax`, which is per unit and small."""
    table, heading = named.table, named.headings[key]
    if states(heading, {"pu", "%"}) or power_unit(heading):
        return power_unit(heading) is not None
    for other in filter(named.__contains__, _LIMITS):  # a Pmin of 0 does not tell
        values = table.numbers(named.headings[other], missing_ok=True).tolist()
        for value, model in zip(values, table.text(named.headings["governor"]), strict=True):
            its_own = other in _GOVERNORS.get(model.lower(), ()) and abs(value) <= _MOST_PU
            if not (math.isnan(value) or its_own):
                return True
    return False


def _cells(named: NamedColumns, key: str) -> list[Any]:
    """Return a column, with None for an empty cell."""
    if key in _WORDS:
        return [text or None for text in named.text(key)]
    if key in _POLYNOMIALS:
        return [_coefficients(text) for text in named.text(key)]
    if key.endswith("_per_s"):  # a rate, which is no time to be converted
        named.note_use(key)
        values = named.table.numbers(named.headings[key], missing_ok=True)
    else:
        values = named.numbers(key, missing_ok=True, unit_in=_unit_text(key, named.headings[key]))
    return [None if math.isnan(value) else value for value in values.tolist()]


def _coefficients(text: str) -> list[float | str] | None:
    """Return the numbers in a cell such as "0.5 1" or "[0.5, 1]". Other words are refused later."""
    words = re.split(r"\s*[,;]\s+|\s+", text.strip("[] "))
    with suppress(ValueError):
        return [float(word) for word in words]
    return list(words) if text.lower() not in MISSING else None


def _part(kind: type[Part], cells: dict[str, Any], where: str) -> Part:
    given = {key: cell for key, cell in cells.items() if cell is not None}
    governor = {key: given.pop(key) for key in _GOVERNOR_KEYS & given.keys()}
    model = given.pop("governor", "").lower()
    for limit, keys in _LIMITS.items():
        limit_mw = given.pop(f"{limit}_mw", None)
        key = next((key for key in keys if key in _GOVERNORS.get(model, ())), None)
        if key and limit_mw is not None:  # without a governor, the machine's power does not move
            base_mw = 1 if key.endswith("_mw") else given.get("rating_mva") or 1
            governor.setdefault(key, limit_mw / base_mw)
    if model not in MISSING:
        given["governor"] = {"model": model, **governor}
    elif governor:
        raise InputError(f"{where} has a governor's {min(governor)}: name its model in governor")
    try:
        return kind(**given)
    except ValidationError as error:
        raise InputError(f"{where}: {_explain(error.errors()[0])}") from None


def _explain(problem: Any) -> str:
    key = problem["loc"][-1] if problem["loc"] else ""
    if problem["type"] == "value_error":
        return str(problem["msg"]).removeprefix("Value error, ")
    if problem["type"] == "missing":
        return f"{key} is empty: fill it in, or remove the row"
    if problem["type"] == "extra_forbidden":
        return f"its governor has no {key}: leave that cell empty"
    if problem["type"] == "union_tag_invalid":
        context = problem["ctx"]
        return f"governor is {context['tag']!r}: choose from {context['expected_tags']}"
    return f"{key} is {problem['input']}: {problem['msg'].replace('Input should', 'it must')}"
