"""A scenario as nested tables: made from objects, given its files, and changed by dotted keys."""

import io
import re
import sys
import tomllib
from collections.abc import Mapping
from functools import lru_cache
from os import PathLike
from typing import Any, get_args

import numpy as np
from pydantic import BaseModel

from loadside.agents.controllers.base import Controller
from loadside.agents.controllers.builtin import scenario_name
from loadside.agents.devices.base import Device
from loadside.agents.devices.equipment import DEVICES
from loadside.basics.errors import InputError
from loadside.grid.network.andes_loading import bundled
from loadside.scenarios.readers.files import InputFile
from loadside.scenarios.schema import layout
from loadside.scenarios.schema.classes import build_device
from loadside.scenarios.schema.user_code import Reference, find, names_code

BUNDLED = "andes:"  # begins the name of a file that comes with ANDES
_ALREADY_PLAIN = {bool, int, float, str, type(None)}


def plain(value: Any, *, defaults: bool = False) -> Any:
    """Return settings as fresh dicts, lists and numbers; with `defaults`, unset keys too."""
    if type(value) in _ALREADY_PLAIN:
        return value
    if isinstance(value, BaseModel):
        kind = type(value)
        table = {
            key: plain(getattr(value, key), defaults=defaults)
            for key, is_tag in _keys(kind)
            if defaults or is_tag or key in value.model_fields_set
        }
        if isinstance(value, Controller) and not scenario_name(kind):
            return {"name": kind} | {k: v for k, v in table.items() if k != "name"}
        if isinstance(value, Device) and kind not in DEVICES.values():
            return {"model": kind} | {k: v for k, v in table.items() if k != "model"}
        return table
    if isinstance(value, Mapping):
        return {key: plain(item, defaults=defaults) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range) or _is(value, "pandas", "Series"):
        return [plain(item, defaults=defaults) for item in value]
    return value


@lru_cache(maxsize=1024)
def _keys(kind: layout.Model) -> list[tuple[str, bool]]:
    """Return a table's keys, tags first, and whether each one chooses the table's class."""
    fields = kind.model_fields
    keys = sorted(fields, key=lambda key: key not in layout.TAGS)
    return [(key, key in layout.TAGS and "Literal" in str(fields[key].annotation)) for key in keys]


def _is(value: object, module: str, name: str) -> bool:
    """isinstance, without importing a library that the user has not."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name, ()))


def is_data(value: object) -> bool:
    """Say whether a value is a DataFrame or a graph, which stands for a file."""
    return _is(value, "pandas", "DataFrame") or _is(value, "networkx", "Graph")


def with_contents(settings: dict[str, Any]) -> dict[str, Any]:
    """Read the files and import the functions that settings name, and fill in implied keys."""
    settings = {key: value for key, value in settings.items() if value is not None}
    for key in ("fleet", "comms"):
        if is_data(settings.get(key)):
            settings[key] = {"file": settings[key]}
    for key, tag in (("controller", "name"), ("comms", "topology")):
        if isinstance(settings.get(key), str | type):
            settings[key] = {tag: settings[key]}
    if isinstance(comms := settings.get("comms"), dict):
        _imply_topology(comms)
        comms.setdefault("topology", "none")
    events = settings.get("events")
    for event in events if isinstance(events, list) else ():
        if isinstance(event, dict) and event.get("kind") == "rewire":
            if isinstance(event.get("topology"), dict):
                event |= event.pop("topology")
            _imply_topology(event)
    if isinstance(fleet := settings.get("fleet"), dict):
        cost = fleet.get("disutility")
        if names_code(cost):
            fleet["disutility"] = find(cost, "fleet.disutility")
        if isinstance(classes := fleet.get("classes"), list):
            fleet["classes"] = [
                build_device(kind, f"fleet.classes.{number}") for number, kind in enumerate(classes)
            ]
    for place, table, key in file_keys(settings):
        table[key] = _content(table[key], f"{place}.{key}")
    return settings


def _imply_topology(table: dict[str, Any]) -> None:
    if is_data(table.get("topology")):
        table["file"] = table.pop("topology")
    if "file" in table or "reach" in table:
        table.setdefault("topology", "file" if "file" in table else "grid-1d")


def file_keys(settings: dict[str, Any]) -> list[tuple[str, dict[str, Any], str]]:
    """Return each key that names a file: its table's dotted place, that table, and the key.

    A lone file of a network's parts is first put into the list that it stands for.
    """
    grid = settings.get("grid")
    grid = grid if isinstance(grid, dict) else {}
    lists = {"events": settings.get("events")}
    for key in filter(grid.__contains__, ("buses", "lines", "machines")):
        if isinstance(grid[key], str | PathLike) or is_data(grid[key]):
            grid[key] = {"file": grid[key]}
        if isinstance(grid[key], dict) and "file" in grid[key]:
            grid[key] = [grid[key]]
        lists[f"grid.{key}"] = grid[key]

    tables = {key: settings.get(key) for key in ("fleet", "comms")}
    for place, entries in lists.items():
        if isinstance(entries, list):
            tables |= {f"{place}.{number}": entry for number, entry in enumerate(entries)}
    found = [(p, t, "file") for p, t in tables.items() if isinstance(t, dict) and "file" in t]
    return found + [("grid", grid, k) for k in ("case", "dynamics") if grid.get(k) is not None]


def code_keys(settings: dict[str, Any]) -> list[tuple[dict[str, Any], str]]:
    """Return each table and key at which the user's own code may be named."""
    fleet = settings.get("fleet")
    classes = fleet.get("classes") if isinstance(fleet, dict) else None
    places = [(settings.get("controller"), "name"), (fleet, "disutility")]
    for kind in classes if isinstance(classes, list) else ():
        own = kind.get("controller") if isinstance(kind, dict) else None
        places += [(kind, "model"), (kind, "controller") if isinstance(own, str) else (own, "name")]
    return [(table, key) for table, key in places if isinstance(table, dict) and key in table]


def _content(source: Any, key: str) -> InputFile:
    if isinstance(source, InputFile):
        return source
    try:
        if isinstance(source, str) and source.startswith(BUNDLED):
            return InputFile(source, InputFile.read(bundled(source.removeprefix(BUNDLED))).data)
        if isinstance(source, str | PathLike):
            return InputFile.read(source)
        if _is(source, "networkx", "Graph"):
            from loadside.scenarios.readers.graphs.reading import graph_file

            return graph_file(source)
        if _is(source, "pandas", "DataFrame"):
            return _parquet(source)
    except ValueError as error:
        raise InputError(f"{key}: {error}") from None
    raise InputError(f"{key} is {source!r}: give a path, a DataFrame or a networkx graph")


def _parquet(frame: Any) -> InputFile:
    import pandas as pd

    if not frame.columns.is_unique:
        raise InputError("the DataFrame has two columns of one name: rename or drop one")
    labelled = frame.index.name is not None or not pd.api.types.is_integer_dtype(frame.index)
    if labelled and (label := frame.index.name or _index_label(frame)) not in frame.columns:
        frame = frame.rename_axis(label).reset_index()
    mixed = {name: "string" for name, kind in frame.dtypes.items() if kind == np.dtype(object)}
    buffer = io.BytesIO()
    frame.astype(mixed).rename(columns=str).to_parquet(buffer, index=False)
    return InputFile("DataFrame.parquet", buffer.getvalue())


def _index_label(frame: Any) -> str:
    return {"M": "time", "f": "time_s"}.get(frame.index.dtype.kind, "load")


def parse_value(text: str) -> Any:
    """Read a value from the command line: as TOML where it is, and otherwise as text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return {"True": True, "False": False}.get(text.strip(), text.strip())


def parse_assignments(assignments: list[str]) -> dict[str, Any]:
    """Read each `KEY=VALUE` of `--set`."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {assignment}: write KEY=VALUE, such as comms.reach=5")
        overrides[key.strip()] = parse_value(text)
    return overrides


def override(
    settings: dict[str, Any], overrides: Mapping[str, Any], model: layout.Model
) -> dict[str, Any]:
    """Apply overrides in place: whole tables, then choices of variant, then the other keys."""
    changes: list[tuple[list[str], Any]] = []
    for key, value in overrides.items():
        path = re.sub(r"\[(\d+)\]", r".\1", str(key)).split(".")
        if is_data(value) and key in ("fleet", "comms", "comms.topology"):
            path = [path[0], "file"]
        changes.append((path, plain(value)))
    paths = [path for path, _ in changes]
    if ["comms", "file"] in paths and ["comms", "topology"] not in paths:
        changes.append((["comms", "topology"], "file"))
    choosing = (*layout.TAGS, *layout.MARKS)
    changes.sort(key=lambda change: (len(change[0]), change[0][-1] not in choosing))
    for path, value in changes:
        _set(settings, path, value, model)
    return settings


def _set(settings: dict[str, Any], path: list[str], value: Any, model: layout.Model) -> None:
    table: Any = settings
    options = [model]
    for depth, part in enumerate(path):
        here, last = ".".join(path[:depth]), depth == len(path) - 1
        if isinstance(table, list):
            index = _index(table, part, here)
            if last:
                table[index] = value
            table = table[index]
        elif not isinstance(table, dict):
            raise InputError(f"{'.'.join(path)} cannot be set: {here} is a value, not a table")
        elif last:
            _assign(table, path, value, options)
        else:
            owner = layout.choose(options, table)
            if table.get(part) is None:
                field = owner.model_fields.get(part) if owner else None
                default = field.get_default(call_default_factory=True) if field else None
                listed = isinstance(default, list)
                table[part] = plain(default) if listed else {}
            options = layout.options_for(owner, part)
            if (tag := layout.tag_key(options)) and isinstance(table[part], str | type | Reference):
                table[part] = {tag: table[part]}  # a name alone stands for its table
            table = table[part]


def _index(items: list[Any], part: str, key: str) -> int:
    """Read a place in a list. The place just past its end adds a table."""
    if not part.isdecimal() or int(part) > len(items):
        raise InputError(
            f"{key}.{part} does not exist: {key} has {len(items)} entries, "
            f"numbered from 0, as in {key}.0"
        )
    if int(part) == len(items):
        items.append({})
    return int(part)


def _assign(
    table: dict[str, Any], path: list[str], value: Any, options: list[layout.Model]
) -> None:
    """Set a key. If that changes the table's variant, drop the old variant's own keys."""
    key, tag = path[-1], layout.tag_key(options)
    if key == tag and layout.is_open(options) and isinstance(value, str) and ":" in value:
        value = find(value, ".".join(path))
    old = layout.choose(options, table)
    field = old.model_fields.get(key) if old else None
    optional = field is not None and type(None) in get_args(field.annotation)
    was_users = isinstance(table.get(tag or ""), Reference)
    if field and (value is None or (optional and isinstance(value, str) and value == "none")):
        table.pop(key, None)
    else:
        table[key] = value
    new = layout.choose(options, table)
    if new and new is not old:
        for name in list(table):
            belonged = was_users or (old is not None and name in old.model_fields)
            if belonged and name not in new.model_fields and name != key:
                del table[name]
