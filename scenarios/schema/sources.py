"""Finds and reads scenario files, built in or the user's."""

import re
import tomllib
from os import PathLike
from pathlib import Path
from typing import Any

from loadside.basics.errors import InputError
from loadside.scenarios import builtin_files
from loadside.scenarios.readers.files import InputFile, decode
from loadside.scenarios.schema.problems import suggest
from loadside.scenarios.schema.tables import BUNDLED, code_keys, file_keys
from loadside.scenarios.schema.user_code import Reference

MAX_SCENARIO_BYTES = 20_000_000
_DEEPEST = 12


def read_scenario(source: str | PathLike[str]) -> tuple[str, dict[str, Any]]:
    """Return a scenario's name and its tables, with paths made relative to where we are."""
    if not isinstance(source, str | PathLike):
        raise InputError(f"a scenario is a name, a path or a Scenario, not {type(source).__name__}")
    path, builtins = Path(source), builtin_files()
    if isinstance(source, str) and source in builtins:
        path = builtins[source]
    elif path.is_dir():
        path /= "scenario.toml"
    elif not path.suffix and not path.exists():
        hint = suggest(source, [*builtins, *map(str, path.parent.glob("*.toml"))])
        raise InputError(
            f"{source} is neither a file nor a built-in scenario ({', '.join(builtins)}): "
            f"{hint or 'check the name'}"
        )
    settings = parse_scenario(InputFile.read(path))
    for _, table, key in file_keys(settings):
        if isinstance(file := table[key], str) and not file.startswith(BUNDLED):
            written_on_windows = "\\" in file and not (path.parent / file).exists()
            file = file.replace("\\", "/") if written_on_windows else file
            table[key] = file if file.startswith("~") else path.parent / file
    for table, key in code_keys(settings):
        if isinstance(text := table[key], str) and ":" in text:
            table[key] = Reference(text, path.parent)
    return str(source), settings


def parse_scenario(file: InputFile) -> dict[str, Any]:
    """Read TOML in any usual encoding."""
    if len(file.data) > MAX_SCENARIO_BYTES:
        raise InputError(
            f"{file.name} is past the limit of {MAX_SCENARIO_BYTES // 10**6} MB for a scenario: "
            "put long lists in a table, and name that as a file"
        )
    # No-break spaces round an equals sign come with text copied from a web page.
    text = re.sub(
        r"(?m)^([\w.\- \xa0]+=[ \xa0]*)", lambda key: key[1].replace("\xa0", " "), decode(file)
    )
    try:
        settings = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = "correct that line"
        if any(mark in text for mark in "“”‘’"):
            hint = 'correct that line, and write quotes as a plain "'
        elif "\\" in text:
            hint = "correct that line, and write a path with / or in 'single quotes'"
        raise InputError(f"{file.name} is not valid TOML: {error}: {hint}") from None
    if not settings:
        raise InputError(
            f"{file.name} has no settings: `loadside init` writes a file to start from"
        )
    if _too_deep(settings, _DEEPEST):
        raise InputError(f"{file.name} nests tables or lists more than {_DEEPEST} deep: flatten it")
    return settings


def _too_deep(value: object, room: int) -> bool:
    if isinstance(value, dict):
        value = list(value.values())
    return isinstance(value, list) and (not room or any(_too_deep(v, room - 1) for v in value))
