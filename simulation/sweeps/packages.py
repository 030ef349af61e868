"""Digests of the code that a worker imports from its own disk: Loadside's, and other packages'."""

import hashlib
import importlib.util
import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache, lru_cache
from importlib.machinery import ModuleSpec, PathFinder, all_suffixes
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import loadside.agents
import loadside.basics
import loadside.comms
import loadside.grid
import loadside.scenarios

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
_IMPORT = re.compile(rb"\bfrom (\w+)[\w.]* import|(?:^|[:;])[ \t]*import ([\w., ]+)", re.MULTILINE)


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


def digest(parts: Iterable[bytes]) -> str:
    """Return a short name for some content."""
    hashed = hashlib.blake2b(digest_size=16)
    for part in parts:
        hashed.update(b"%d:" % len(part))
        hashed.update(part)
    return hashed.hexdigest()


def with_imports(names: Iterable[str], folders: list[str]) -> dict[str, Package]:
    """Return some packages, those that they import, and theirs in turn.

    Those that are not on Python's path are looked for in `folders`.
    """
    found, waiting = {}, sorted(names)
    seen = {"loadside", "__main__", *sys.stdlib_module_names}
    for name in waiting:
        if name in seen:
            continue
        seen.add(name)
        if name in _KNOWN_BY_VERSION:
            found[name] = Package(home="", source="", compiled=version(name))
        elif spec := _spec(name, folders):
            found[name], imports = read_package(spec)
            waiting += sorted(imports)
    return found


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
    imports: set[str] = set()
    for root in roots:
        for file in _code_files(root):
            with suppress(OSError):  # what cannot be read cannot be run either
                stat = file.stat()
                content, names = _read(file, (stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns))
                entry = f"{file.relative_to(root).as_posix()} {content}".encode()
                (source if file.suffix == ".py" else compiled).append(entry)
                imports |= names
    home = str(roots[0].parent)
    return Package(home, digest(sorted(source)), digest(sorted(compiled))), imports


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
    named = (b",".join(groups).split(b",") for groups in _IMPORT.findall(content))
    names = {re.split(rb"[. ]", name.strip())[0].decode() for line in named for name in line}
    return digest([content.replace(b"\r\n", b"\n")]), frozenset(names - {""})
