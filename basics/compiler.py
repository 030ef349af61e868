"""Compiles kernels, with the rules that they call."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numba
from numba.extending import register_jitable

from loadside.basics.code_cache import cache_for
from loadside.basics.rules import when_marked

# Kernels allocate nothing, and without reference counts their loops vectorise.
OPTIONS = {"error_model": "numpy", "fastmath": False, "_nrt": False}
SUMMING = {"reassoc", "nsz"}  # the licence that a sum needs to vectorise; rules do not inherit it

_ROOMS = ("agents", "basics", "comms", "engines", "grid")
_MAY_BE_COMPILED = re.compile(rb"basics\.rules|basics\.compiler|numba|def update\(|^INSTANTS", re.M)


@cache
def callable_when_compiled(function: Callable[..., Any], own: bool = True) -> None:
    """Let compiled code call a plain Python function. A user's may allocate, and is checked."""
    options = OPTIONS if own else {"boundscheck": True, "fastmath": False}
    register_jitable(forceinline=own, **options)(function)


when_marked(callable_when_compiled)


@cache
def _fingerprint() -> str:
    """Numba notices changes to a kernel's own file only, so a changed rule would run stale."""
    digest = hashlib.blake2b(digest_size=6)
    for room in _ROOMS:
        spec: Any = find_spec(f"loadside.{room}")
        for file in sorted(Path(spec.origin).parent.rglob("*.py")):
            if _MAY_BE_COMPILED.search(source := file.read_bytes()):
                digest.update(source)
    return digest.hexdigest()


def kernel(
    function: Callable[..., Any], variant: object = "", *, cached: bool = True, **options: Any
) -> Any:
    """Compile a loop on first use. It releases the GIL, so that threads can share a fleet.

    `variant` must tell apart the closures of one function, which would otherwise share a symbol
    and a place in the cache.
    """
    label = hashlib.blake2b(repr(variant).encode(), digest_size=4).hexdigest()
    function.__qualname__ = function.__name__ = f"{function.__name__}_{label}{_fingerprint()}"
    compiled = numba.njit(**{"nogil": True, "no_cfunc_wrapper": True} | OPTIONS | options)(function)
    if cached and not numba.config.DISABLE_JIT:
        compiled._cache = cache_for(function)
    return compiled
