"""Digests of all that decides a run, so that a changed sweep never reuses an old result.

That includes the code that a worker imports from its own disk: Loadside's, and other packages'.
"""

import importlib
import importlib.util
import json
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader, all_suffixes
from importlib.metadata import version
from pathlib import Path, PureWindowsPath
from types import FunctionType
from typing import Any, NamedTuple

from pydantic import BaseModel

import loadside.agents
import loadside.basics
import loadside.comms
import loadside.grid
import loadside.scenarios
from loadside.basics.errors import InputError
from loadside.basics.inspection import (
    Dependencies,
    bodies,
    digest,
    globals_read,
    imports,
    is_installed,
    package_of,
)
from loadside.scenarios.readers.files import InputFile
from loadside.scenarios.schema.scenario import Scenario

_LAYERS = (
    loadside,
    loadside.agents,
    loadside.basics,
    loadside.comms,
    loadside.grid,
    loadside.scenarios,
)
# Their random draws and their last digits may change from one release to the next.
_LIBRARIES = {"networkx": "networkx", "numpy": "NumPy", "scipy": "SciPy"}
# Loadside's largest dependencies are slow to read, so their versions stand for them.
_KNOWN_BY_VERSION = {*_LIBRARIES, "matplotlib", "numba", "pandas", "pyarrow", "pydantic"}
_UNREADABLE = (SyntaxError, ValueError, ImportError, EOFError)  # such a file cannot be run either


class Package(NamedTuple):
    """A package or a lone module, as it is on disk."""

    home: str  # the folder from which it is imported
    source: str  # a digest of its Python, which is the same on every machine
    compiled: str  # and one of the rest of its code


@cache
def versions() -> dict[str, str]:
    """Return what must be the same on every worker. Loadside's version is that of its source."""
    files = {file for layer in _LAYERS for file in Path(str(layer.__file__)).parent.rglob("*.py")}
    source = digest(sorted(file.read_bytes().replace(b"\r\n", b"\n") for file in files))
    libraries = {title: version(name) for name, title in _LIBRARIES.items()}
    return libraries | {"Loadside": f"{version('loadside')} (source {source[:12]})"}


def _packages_needed(code: Dependencies) -> dict[str, Package]:
    """Return the packages that some code uses or imports, those that they import, and so on."""
    names, folders = set(code.packages), []
    for function in code.functions:
        if late := _imported_when_called(function):
            names |= late
            folders += _import_root(function)
    found, waiting = {}, sorted(names)
    seen = {"loadside", "__main__", *sys.stdlib_module_names}
    for name in waiting:
        if name in seen:
            continue
        seen.add(name)
        if name in _KNOWN_BY_VERSION:
            found[name] = Package(home="", source="", compiled=version(name))
        elif spec := _spec(name, sorted(folders)):
            found[name], imported = read_package(spec)
            waiting += sorted(imported)
    return found


def _imported_when_called(function: FunctionType) -> set[str]:
    """Any text that a caller of `import_module` can see may be a module's name."""
    names, codes = imports(function.__code__), list(bodies(function.__code__))
    if any({"import_module", "__import__"} & {*code.co_names} for code in codes):
        constants = [constant for code in codes for constant in code.co_consts]
        values = [*constants, *globals_read(function).values(), "."]
        names |= {value for value in values if isinstance(value, str)}
    own = function.__globals__.get("__package__") or ""
    return {top for name in names if (top := package_of(name) or package_of(own)).isidentifier()}


def _import_root(function: FunctionType) -> list[str]:
    """Return the folder that holds a function's file or package, if it has one."""
    file, package = (function.__globals__.get(name) for name in ("__file__", "__package__"))
    depth = len(package.split(".")) if package else 0
    return [str(p) for p in Path(file).absolute().parents[depth : depth + 1]] if file else []


def _spec(name: str, folders: list[str]) -> ModuleSpec | None:
    with suppress(ImportError, ValueError):
        spec = importlib.util.find_spec(name)
        # A controller's neighbour is served from memory here, but a worker reads it from disk.
        on_disk = spec and (spec.origin or spec.submodule_search_locations)
        return spec if on_disk else PathFinder.find_spec(name, folders)
    return None


def read_package(spec: ModuleSpec) -> tuple[Package, set[str]]:
    """Return a package's digests, and the names that it imports."""
    roots = [Path(root) for root in spec.submodule_search_locations or [spec.origin or ""]]
    if archive := getattr(spec.loader, "archive", None):
        roots = [Path(archive)]
    source: list[bytes] = []
    compiled: list[bytes] = []
    imported: set[str] = set()
    for root in roots:
        for file in _code_files(root):
            with suppress(OSError):  # what cannot be read cannot be run either
                stat = file.stat()
                content, names = _read(file, (stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns))
                entry = f"{file.relative_to(root).as_posix()} {content}".encode()
                (source if file.suffix == ".py" else compiled).append(entry)
                imported |= names
    home = str(roots[0].parent)
    return Package(home, digest(sorted(source)), digest(sorted(compiled))), imported


def _code_files(root: Path) -> Iterator[Path]:
    if root.is_file():
        yield root
    elif root.name:
        for folder, inner, names in os.walk(root, followlinks=True):
            inner[:] = [name for name in inner if name.isidentifier() and name != "__pycache__"]
            yield from (Path(folder, n) for n in names if n.endswith(tuple(all_suffixes())))


@lru_cache(maxsize=100_000)
def _read(file: Path, stamp: tuple[int, int, int]) -> tuple[str, frozenset[str]]:
    """Return a file's digest and its imports. A new `stamp` has it read again."""
    content = file.read_bytes()
    if file.suffix != ".py":
        return digest([content]), frozenset()
    names: set[str] = set()
    with suppress(*_UNREADABLE), warnings.catch_warnings(action="ignore"):
        loader = SourceFileLoader(file.stem, str(file))
        # A library's bytecode is on disk already, and to compile it all would take seconds.
        code = (
            loader.get_code(file.stem)
            if is_installed(str(file))
            else loader.source_to_code(content, file)
        )
        names = {package_of(name) for name in imports(code)} if code else names
    return digest([content.replace(b"\r\n", b"\n")]), frozenset(names - {""})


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
        packages = _packages_needed(code)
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
