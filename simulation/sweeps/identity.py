"""A digest of all that decides a run, so that a changed sweep never reuses an old result."""

import importlib
import json
from contextlib import suppress
from dataclasses import replace
from pathlib import PureWindowsPath
from typing import Any

from pydantic import BaseModel

from loadside.basics.errors import InputError
from loadside.basics.inspection import Dependencies, digest
from loadside.scenarios.readers.files import InputFile
from loadside.scenarios.schema.scenario import Scenario
from loadside.sweeps.packages import Package, packages_needed, versions


class Identities:
    """Names the variants of one sweep. What they share is read only once.

    Attributes:
        packages: those that the variants so far import, as they are on disk now.
    """

    def __init__(self) -> None:
        importlib.invalidate_caches()  # a module may have been written since Python last looked
        self.packages: dict[str, Package] = {}
        self._known: dict[int, tuple[Any, str]] = {}
        self._encode = json.JSONEncoder(default=self._digest_once).encode

    def of(self, scenario: Scenario) -> str:
        """Return a digest of a scenario's settings but the seed, its files, and its code."""
        tables = [versions(), *(vars(scenario) | {"seed": None}).values()]
        return digest([" ".join(map(self._digest_once, tables)).encode()])

    def _digest_once(self, thing: Any) -> str:
        if id(thing) not in self._known:  # it is held too, so that its id stays its own
            self._known[id(thing)] = thing, self._digest(thing)
        return self._known[id(thing)][1]

    def _digest(self, thing: Any) -> str:
        if isinstance(thing, BaseModel):
            thing = [type(thing), _fields(thing)]
        if isinstance(thing, list | dict | str | int | float | None):
            with suppress(TypeError):  # the quick way, unless a dict has keys that JSON cannot hold
                return digest([self._encode(thing).encode()])
        if isinstance(thing, InputFile):  # the same file in another folder gives the same run
            name = PureWindowsPath(thing.name).name
            thing = replace(thing, name=name, data=digest([thing.data]).encode())
        code = Dependencies(thing)
        packages = packages_needed(code)
        for name, package in packages.items():
            if (other := self.packages.setdefault(name, package)).source != package.source:
                raise InputError(
                    f"the sweep imports one {name} from {other.home} and another from "
                    f"{package.home}, and a worker can hold only one: rename one of them"
                )
        on_disk = [f"{name} {p.source} {p.compiled}".encode() for name, p in packages.items()]
        return digest([code.fingerprint.encode(), *on_disk])


def _fields(table: BaseModel) -> dict[str, Any]:
    return {name: getattr(table, name) for name in type(table).model_fields}
