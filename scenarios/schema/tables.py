"""Turns objects into a scenario's nested tables, and the paths in those into their contents."""

import io
import sys
from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np
from pydantic import BaseModel

from loadside.agents.controllers.base import Controller
from loadside.agents.controllers.builtin import CONTROLLERS
from loadside.basics.errors import InputError
from loadside.scenarios.readers.files import InputFile
from loadside.scenarios.schema import layout
from loadside.scenarios.schema.user_code import Reference, find


def plain(value: Any, *, defaults: bool = False) -> Any:
    """Return settings as fresh dicts, lists and numbers; with `defaults`, unset keys too."""
    if isinstance(value, BaseModel):
        kind = type(value)
        keys = [
            k
            for k in kind.model_fields
            if defaults or k in value.model_fields_set or _is_tag(kind, k)
        ]
        table = {key: plain(getattr(value, key), defaults=defaults) for key in _tags_first(keys)}
        if isinstance(value, Controller) and kind not in CONTROLLERS.values():
            return {"name": kind} | {k: v for k, v in table.items() if k != "name"}
        return table
    if isinstance(value, Mapping):
        return {key: plain(item, defaults=defaults) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range) or _is(value, "pandas", "Series"):
        return [plain(item, defaults=defaults) for item in value]
    return value


def _is_tag(kind: layout.Model, key: str) -> bool:
    return key in layout.TAGS and "Literal" in str(kind.model_fields[key].annotation)


def _tags_first(keys: list[str]) -> list[str]:
    return sorted(keys, key=lambda key: key not in layout.TAGS)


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
        if is_data(comms.get("topology")):
            comms["file"] = comms.pop("topology")
        implied = "file" if "file" in comms else "grid-1d" if "reach" in comms else "none"
        comms.setdefault("topology", implied)
    if isinstance(fleet := settings.get("fleet"), dict):
        cost = fleet.get("disutility")
        if isinstance(cost, Reference) or (isinstance(cost, str) and ":" in cost):
            fleet["disutility"] = find(cost, "fleet.disutility")
    for key, table in tables_with_files(settings):
        table["file"] = _content(table["file"], f"{key}.file")
    return settings


def tables_with_files(settings: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    """Return each table that has a `file`, with its dotted key."""
    events = settings.get("events")
    found = [(key, settings.get(key)) for key in ("fleet", "comms")]
    found += [(f"events.{k}", e) for k, e in enumerate(events if isinstance(events, list) else [])]
    return [(key, table) for key, table in found if isinstance(table, dict) and "file" in table]


def _content(source: Any, key: str) -> InputFile:
    if isinstance(source, InputFile):
        return source
    try:
        if isinstance(source, str | PathLike):
            return InputFile.read(source)
        if _is(source, "networkx", "Graph"):
            from loadside.scenarios.readers.graphs.saving import graph_file

            return graph_file(source)
        if _is(source, "pandas", "DataFrame"):
            return _parquet(source)
    except InputError as error:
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
