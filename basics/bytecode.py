"""What a function's bytecode tells of it, without running it."""

import dis
from collections.abc import Callable, Iterator
from itertools import pairwise
from types import CodeType
from typing import Any


def bodies(code: CodeType) -> Iterator[CodeType]:
    """Yield a function's code, and that of the functions and comprehensions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from bodies(constant)


def attributes_read(code: CodeType) -> Iterator[tuple[object, str]]:
    """Yield each attribute that is read, with the variable that it is read from."""
    for before, step in pairwise(dis.get_instructions(code)):
        # Newer Pythons push two variables in one step.
        owner = before.argval[-1:] if isinstance(before.argval, tuple) else (before.argval,)
        by_text = step.opname == "LOAD_CONST" and "getattr" in code.co_names
        dotted = step.opname in ("LOAD_ATTR", "LOAD_METHOD") and before.opname != "LOAD_GLOBAL"
        if owner and (dotted or by_text):
            yield owner[0], str(step.argval)


def attributes_set(function: Callable[..., Any]) -> set[str]:
    """Return the attributes that a function assigns in its own body."""
    steps = dis.get_instructions(function) if hasattr(function, "__code__") else ()
    return {step.argval for step in steps if step.opname == "STORE_ATTR"}
