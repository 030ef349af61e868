"""Reads a network's buses, lines or machines from a user's table, a row for each."""

import math
from collections.abc import Mapping
from typing import Any, TypeVar, get_args

from pydantic import ValidationError

from loadside.basics.errors import InputError
from loadside.basics.settings import Settings
from loadside.grid.network.parts import Bus, Line, Machine
from loadside.grid.units import Governor, Unit
from loadside.scenarios.readers.files import InputFile
from loadside.scenarios.readers.tables.named import NamedColumns, find_headings, no_column
from loadside.scenarios.readers.tables.reading import read_table
from loadside.scenarios.readers.tables.table import Table
from loadside.scenarios.readers.tables.units import states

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
        "inertia_s": ("inertia", "h"),
        "reactance_pu": ("reactance", "xd1"),
        "damping_pu": ("damping",),
    },
}
_WORDS = {"name", "area", "bus", "from_bus", "to_bus", "governor"}
_FOREIGN_UNITS = {"ohm", "ohms", "ω", "kva", "va", "mws", "mj"}
_GOVERNOR_KEYS = {
    key
    for model in get_args(get_args(Unit)[0])
    if issubclass(model, Governor)
    for key in model.model_fields
    if key != "model" and key not in Machine.model_fields
}


def read_parts(
    file: InputFile, kind: type[Part], columns: Mapping[str, str], setting: str
) -> tuple[list[Part], list[str]]:
    """Return a part for each row that is in service, and notes on how the table was read.

    `columns`, the user's `setting`, maps our names to the file's headings. A machine's column
    `governor` names its model, whose keys are further columns.
    """
    named = _find_columns(file, kind, columns, setting)
    cells = {key: _cells(named, key) for key in named.headings if key != "in_service"}
    out = named.truths("in_service") == 0 if "in_service" in named else [False] * len(named.table)
    parts = [
        _part(kind, {key: column[row] for key, column in cells.items()}, named.table.where(row))
        for row in range(len(named.table))
        if not out[row]
    ]
    notes = named.notes()
    if any(out):
        notes.append(f"{file.name}: rows that are out of service were left out ({sum(out):,}).")
    if kind is Machine and "reactance_pu" not in named:
        usual_pu = Machine.model_fields["reactance_pu"].default
        notes.append(f"{file.name} has no reactance_pu, so each machine's is {usual_pu}.")
    return parts, notes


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
    for key, words in spellings.items():
        if key not in headings and key not in columns and (heading := table.find(*words)):
            headings.setdefault(key, heading)
    if "governor" not in headings:
        headings = {key: h for key, h in headings.items() if key not in _GOVERNOR_KEYS}

    for key, field in kind.model_fields.items():
        if key not in headings and (field.is_required() or key == "demand_mw"):
            raise no_column(table, key, f"{setting}.{key}")
    _refuse_foreign_units(table, headings)
    return NamedColumns(table, headings)


def _refuse_foreign_units(table: Table, headings: Mapping[str, str]) -> None:
    for key, heading in headings.items():
        if key not in _WORDS and states(heading, _FOREIGN_UNITS):
            raise InputError(f"{table.name}: {heading!r} is not in the unit of {key}: convert it")


def _cells(named: NamedColumns, key: str) -> list[Any]:
    """Return a column, with None for an empty cell."""
    if key in _WORDS:
        return [text or None for text in named.text(key)]
    if key.endswith("_per_s"):  # a rate, which is no time to be converted
        named.note_use(key)
        values = named.table.numbers(named.headings[key], missing_ok=True)
    else:
        values = named.numbers(key, blank_ok=True)
    return [None if math.isnan(value) else value for value in values.tolist()]


def _part(kind: type[Part], cells: dict[str, Any], where: str) -> Part:
    given = {key: cell for key, cell in cells.items() if cell is not None}
    governor = {key: given.pop(key) for key in _GOVERNOR_KEYS & given.keys()}
    if (model := given.pop("governor", "none").lower()) != "none":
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
