"""A digest of all that decides a run, so that a changed sweep never reuses an old result."""

import hashlib
import io
import sys
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

import loadside.agents
import loadside.basics
import loadside.comms
import loadside.grid
import loadside.scenarios
from loadside.scenarios.schema.export import scenario_files
from loadside.scenarios.schema.scenario import Scenario

_LAYERS = (
    loadside,
    loadside.agents,
    loadside.basics,
    loadside.comms,
    loadside.grid,
    loadside.scenarios,
)
_Code = ModuleType | type | FunctionType
CACHED: Any = type(cache(int))  # the class of a function under `functools.cache`


@cache
def our_code() -> str:
    """Return a digest of Loadside's own source."""
    files = {file for layer in _LAYERS for file in Path(str(layer.__file__)).parent.rglob("*.py")}
    parts = sorted(file.read_bytes().replace(b"\r\n", b"\n") for file in files)
    return hashlib.blake2b(b"".join(parts), digest_size=16).hexdigest()


@cache
def _libraries() -> str:
    """Their random draws may change from one release to the next."""
    return " ".join(map(version, ("networkx", "numpy", "scipy")))


def identity(scenario: Scenario) -> str:
    """Return a digest of a scenario's settings but the seed, its files, and the code it runs."""
    digest = hashlib.blake2b((our_code() + _libraries()).encode(), digest_size=16)
    for name, content in scenario_files(scenario.model_copy(update={"seed": 0})).items():
        digest.update(name.encode() + content)
    for part in _parts([type(scenario.controller), scenario.fleet.disutility], set()):
        digest.update(part)
    return digest.hexdigest()


def is_users(module: ModuleType | None) -> bool:
    """Say whether a module is the user's own: a script, a notebook, or a file not installed."""
    if module is None or module.__name__ == "__main__":
        return True
    file = vars(module).get("__file__")
    if not isinstance(file, str) or module.__name__.partition(".")[0] == "loadside":
        return False
    installed = file.startswith(str(Path(str(hashlib.__file__)).parent))
    return not (installed or "site-packages" in file or "dist-packages" in file)


def _parts(thing: Any, seen: set[int]) -> Iterator[bytes]:
    """Yield the user's code that a thing can reach, and the values that this code reads."""
    if isinstance(thing, list | tuple | dict):
        for item in thing.items() if isinstance(thing, dict) else thing:
            yield from _parts(item, seen)
    elif isinstance(thing, CodeType):
        yield thing.co_code + repr(thing.co_names).encode()
        yield from _parts(thing.co_consts, seen)
    elif isinstance(thing := _unwrapped(thing), _Code):
        module = thing if isinstance(thing, ModuleType) else sys.modules.get(thing.__module__)
        yield thing.__name__.encode()
        if id(thing) not in seen and is_users(module):
            seen.add(id(thing))
            yield from _parts(_members(thing), seen)
    elif isinstance(thing, staticmethod | classmethod | property):
        yield from _parts(thing.fget if isinstance(thing, property) else thing.__func__, seen)
    else:  # these bytes are only hashed; if they ever differ needlessly, the run is just redone
        pickler = _Finder(buffer := io.BytesIO())
        pickler.dump(thing)
        yield buffer.getvalue()
        yield from _parts(pickler.found, seen)


def _unwrapped(thing: Any) -> Any:
    """Return the function within a Numba or a `functools.cache` wrapper."""
    if isinstance(thing, CACHED):
        return thing.__wrapped__
    return getattr(thing, "py_func", thing)


class _Finder(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles an object's data, and sets aside the code that a pickle would only name."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.found: list[Any] = []

    def persistent_id(self, thing: Any) -> int | None:
        if not isinstance(_unwrapped(thing), _Code):
            return None
        self.found.append(thing)
        return 0


def _members(thing: _Code) -> list[Any]:
    if isinstance(thing, FunctionType):
        read = [thing.__globals__.get(name) for name in _names(thing.__code__)]
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, read, cells]
    private = vars(thing).get("__private_attributes__", {}).values()
    own = [
        value
        for name, value in vars(thing).items()
        if isinstance(value, FunctionType) or not name.startswith(("__", "_abc_", "model_config"))
    ]
    return [own, [(p.default, p.default_factory) for p in private], getattr(thing, "__bases__", ())]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
