"""Compiles kernels, with the rules that they call, and caches them on disk."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.extending import register_jitable

import loadside.agents.controllers.builtin
import loadside.agents.sensor
import loadside.basics.draws
from loadside.basics.rules import RULES, when_marked

# Kernels allocate nothing, and without reference counts their loops vectorise.
OPTIONS = {"error_model": "numpy", "fastmath": False, "_nrt": False}
SUMMING = {"reassoc", "nsz"}  # the licence that a sum needs to vectorise; rules do not inherit it


@cache
def callable_when_compiled(function: Callable[..., Any], own: bool = True) -> None:
    """Let compiled code call a plain Python function. A user's may allocate, and is checked."""
    options = OPTIONS if own else {"boundscheck": True, "fastmath": False}
    register_jitable(forceinline=own, **options)(function)


when_marked(callable_when_compiled)


@cache
def _fingerprint() -> str:
    """Numba notices changes to a kernel's own file only, so a changed rule would run stale."""
    modules = {rule.__module__ for rule in RULES}
    modules |= {
        kind.__module__ for kind in loadside.agents.controllers.builtin.CONTROLLERS.values()
    }
    files = {Path(str(sys.modules[module].__file__)) for module in modules}
    digest = hashlib.blake2b(digest_size=6)
    for file in sorted(files | set(Path(__file__).parent.rglob("*.py"))):
        digest.update(file.read_bytes())
    return digest.hexdigest()


def kernel(function: Callable[..., Any], variant: object = "", **options: Any) -> Any:
    """Compile a loop over loads. It releases the GIL, so that threads can share a fleet."""
    # Closures of one function would otherwise share a symbol, and a cache file.
    label = hashlib.blake2b(repr(variant).encode(), digest_size=4).hexdigest()
    function.__qualname__ = function.__name__ = f"{function.__name__}_{label}{_fingerprint()}"
    options = {"cache": True, "nogil": True} | OPTIONS | options
    try:
        return numba.njit(**options)(function)
    except RuntimeError:  # no folder is writable, so each process compiles for itself
        return numba.njit(**options | {"cache": False})(function)
