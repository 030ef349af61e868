"""Compiles our kernels, which are kept on disk, and users' functions, which are not.

A cache that is damaged or full only costs time.
"""

import logging
import os
import pickle
import re
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import CellType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import caching, serialize
from numba.core.registry import cpu_target
from numba.extending import register_jitable

from loadside.basics.inspection import (
    closure_of,
    digest,
    fingerprint,
    globals_read,
    names_used,
    package_of,
    refresh_jitted,
)
from loadside.basics.rules import RULES, when_marked

# Kernels allocate nothing, and without reference counts their loops vectorise.
OPTIONS = {"error_model": "numpy", "fastmath": False, "_nrt": False}
SUMMING = {"reassoc", "nsz"}  # lets a sum be reordered, and so vectorised; rules do not inherit it

_FunctionCache: Any = caching.FunctionCache
_NullCache: Any = caching.NullCache
_KNOWN_TO_NUMBA = {"numba", "numpy", *sys.stdlib_module_names}
_snapshots: dict[str, Callable[..., Any]] = {}  # by fingerprint


def _register(function: Callable[..., Any]) -> None:
    """Let compiled code call a rule."""
    register_jitable(forceinline=True, **OPTIONS)(function)


when_marked(_register)


def kernel(function: Any, *, cached: bool = True, **options: Any) -> Any:
    """Compile a loop on first use. It releases the GIL, so that threads can share a fleet.

    The result is kept on disk under a fingerprint of the code and constants that the loop reaches.
    """
    if function.__closure__:  # the closures of one function would otherwise share a symbol
        function.__qualname__ += f"_{fingerprint(closure_of(function))[:12]}"
    if numba.config.DISABLE_JIT:  # random draws let integers wrap round, of which NumPy warns
        return np.errstate(over="ignore")(function)
    options = {"nogil": True, "no_cfunc_wrapper": True} | OPTIONS | options
    compiled = numba.njit(**options)(function)
    if cached:
        compiled._cache = _cache_for(function, [options, _register])
    return compiled


def uncoloured(error: Exception) -> str:
    """Return the text of one of Numba's errors, without its codes for a terminal."""
    return re.sub(r"\x1b\[[0-9;]*m", "", str(error))


def compile_error_cause(error: Exception) -> str:
    """Return the line of one of Numba's long errors that says what it could not compile."""
    text = uncoloured(error)
    causes = re.findall(
        r"^\W*((?:Untyped|Unknown|Unsupported|Use of|Cannot).*?)(?: of type Row.*)?$", text, re.M
    )
    return str(causes[0]) if causes else type(error).__name__


def _cache_for(function: Callable[..., Any], options: object) -> Any:
    """Return what a Numba dispatcher loads a function's machine code from."""
    try:
        return _CheckedCache(function, options)
    except (RuntimeError, OSError):  # no folder is writable
        return _NoCache()


@cache
def _announce(rest: str) -> None:
    logging.getLogger("loadside").warning("Compiling, which takes a few seconds. %s", rest)


class _NoCache(_NullCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> None:
        _announce("To keep the result, set NUMBA_CACHE_DIR to a folder that can be written.")


class _CheckedCache(_FunctionCache):  # type: ignore[misc]
    """A file for each signature, with a checksum: LLVM aborts the process on damaged code.

    Numba's own has an index, on which the workers of a sweep would race. It also notices changes
    to a kernel's own file only, so that a changed rule would run stale.
    """

    def __init__(self, function: Callable[..., Any], options: object) -> None:
        super().__init__(function)
        self._function, self._options = function, options

    @cached_property
    def _fingerprint(self) -> str:
        """It is taken on first use, when all that the function calls is defined."""
        return fingerprint([self._function, self._options])

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with suppress(OSError):
            stored = self._file(signature, context.codegen()).read_bytes()
            checksum, _, content = stored.partition(b"\n")
            if checksum == digest([content]).encode():
                return self._impl.rebuild(context, pickle.loads(content))
        _announce("The result is kept for later runs.")
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not self._impl.check_cachable(compiled):
            return
        content = serialize.dumps(self._impl.reduce(compiled))
        file = self._file(signature, compiled.codegen)
        draft = file.with_suffix(f".{os.getpid()}")
        try:
            draft.write_bytes(digest([content]).encode() + b"\n" + content)
            draft.replace(file)
        except OSError:
            with suppress(OSError):
                draft.unlink()

    def _file(self, signature: Any, codegen: Any) -> Path:
        tools = sys.implementation.cache_tag, numba.__version__, np.__version__
        target = codegen.magic_tuple(), numba.config.BOUNDSCHECK, numba.config.OPT
        key = f"{self._fingerprint} {signature} {_field_names(signature)} {tools} {target}"
        return Path(self.cache_path, f"{self._function.__name__}.{digest([key.encode()])}.nbc")


def _field_names(kinds: Iterable[Any]) -> list[Any]:
    """Return the fields of the named tuples among some types, whose own names leave them out."""
    names: list[Any] = []
    for kind in kinds:
        if isinstance(kind, types.BaseNamedTuple):
            names += [kind.instance_class.__module__, kind.fields]
        if isinstance(kind, types.BaseTuple):
            names += _field_names(kind.types)
        elif isinstance(kind, types.CPointer):
            names += _field_names([kind.dtype])
    return names


def compilable(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return a function that compiled code can call, and that does what this one does now.

    Numba freezes whatever a function reads when it first compiles it, and in a notebook all of that
    can change between runs. So Numba is given a snapshot: a copy of the function with copies of all
    that it reads.

    It is the same object for as long as nothing that it reads has changed, so it can be the key
    of what is compiled from it. A rule is returned as it is.
    """
    if function in RULES:
        return function
    refresh_jitted([function])
    copier = _Copier()
    snapshot = copier.copy(function)
    key = fingerprint(snapshot)
    if key not in _snapshots:
        for copy in copier.functions.values():  # a user's code may allocate, and is checked
            register_jitable(boundscheck=True, fastmath=False)(copy)
        _snapshots[key] = snapshot
    return _snapshots[key]


class _Copier:
    """Copies a function, and those that it calls."""

    def __init__(self) -> None:
        self.functions: dict[FunctionType, FunctionType] = {}

    def copy(self, value: Any, names: tuple[str, ...] = (), within: tuple[Any, ...] = ()) -> Any:
        """Of a module or a class, only the attributes in `names` are kept."""
        if isinstance(value, np.ndarray | np.void):
            return value.copy(order="K")
        if isinstance(value, tuple):
            items = [self.copy(item, names, within) for item in value]
            return value._make(items) if hasattr(value, "_make") else tuple(items)
        if isinstance(value, FunctionType):
            return value if _numba_knows(value) else self._function(value)
        if _is_namespace(value) and value not in within:
            namespace = ModuleType(f"{value.__name__} (copy)")  # Numba reads no class's attributes
            vars(namespace)["__call__"] = None  # so that to call a class is an error of typing
            for name in names:
                with suppress(AttributeError):
                    member = self.copy(getattr(value, name), names, (*within, value))
                    setattr(namespace, name, member)
            return namespace
        return value

    def _function(self, function: FunctionType) -> FunctionType:
        if function not in self.functions:
            code, names = function.__code__, names_used(function)
            cells = {name: CellType() for name in code.co_freevars}
            scope = {"__name__": function.__module__}
            copy = self.functions[function] = FunctionType(
                code, scope, function.__name__, closure=tuple(cells.values())
            )
            copy.__defaults__ = self.copy(function.__defaults__, names)
            if defaults := function.__kwdefaults__:
                copy.__kwdefaults__ = {k: self.copy(v, names) for k, v in defaults.items()}
            scope |= {k: self.copy(v, names) for k, v in globals_read(function).items()}
            for name, value in closure_of(function).items():
                cells[name].cell_contents = self.copy(value, names)
        return self.functions[function]


def _is_namespace(value: Any) -> bool:
    """Say whether a value is a module or a class that only serves to hold the user's names."""
    if isinstance(value, ModuleType):
        return package_of(value.__name__) not in _KNOWN_TO_NUMBA
    return isinstance(value, type) and _numba_type(value) is None


def _numba_knows(function: FunctionType) -> bool:
    """Say whether Numba has an implementation of a function that is not just its Python."""
    if function in RULES or package_of(function.__module__) in _KNOWN_TO_NUMBA:
        return True
    templates = getattr(_numba_type(function), "templates", ())
    overloads = [getattr(template, "_overload_func", None) for template in templates]
    return any(getattr(f, "__module__", "") != register_jitable.__module__ for f in overloads)


def _numba_type(value: Any) -> Any:
    target: Any = cpu_target
    target.target_context.refresh()
    with suppress(ValueError):
        return target.typing_context.resolve_value_type(value)
    return None
