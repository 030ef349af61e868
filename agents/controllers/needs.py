"""Reads a controller's code, to find whether it needs a SimPy load or a closed loop."""

from contextlib import suppress
from inspect import isclass, isfunction, ismodule
from types import FunctionType

from loadside.agents.controllers.base import Controller
from loadside.basics.bytecode import attributes_read, bodies

SIMPY_ONLY = ("inbox", "neighbours", "memory")
_LIBRARIES = ("numpy", "numba", "pydantic")


def simpy_only_name(kind: type[Controller]) -> str | None:
    """Return a name of SIMPY_ONLY that a controller reads off a load, itself or in a helper."""
    return _first_read(kind, SIMPY_ONLY, unread=(*_LIBRARIES, "loadside"))  # ours use none


def needs_closed_loop(kind: type[Controller]) -> bool:
    """Say whether a controller uses the estimated mismatch, which only a grid can have."""
    return "estimate_mw" in kind.sends or bool(_first_read(kind, ("estimate_mw",), _LIBRARIES))


def _first_read(
    kind: type[Controller], names: tuple[str, ...], unread: tuple[str, ...]
) -> str | None:
    """Return one of the names that is read off a load, outside the `unread` packages."""
    for function in _reachable(kind, unread):
        for code in bodies(function.__code__):
            for owner, name in attributes_read(code):
                if name not in names or name in kind.state:
                    continue
                # A parameter may well be called `memory` too.
                parameter = name in kind.model_fields or hasattr(kind, name)
                if owner in ("load", _load_argument(kind)) or not parameter:
                    return name
    return None


def _load_argument(kind: type[Controller]) -> str:
    code = getattr(kind.update, "__code__", None)
    return code.co_varnames[1] if code and code.co_argcount > 1 else "load"


def _reachable(kind: type[Controller], unread: tuple[str, ...]) -> set[FunctionType]:
    """Return the functions that a tick may call, as far as their names tell."""
    found: set[FunctionType] = set()
    waiting: list[object] = [kind.update, kind.should_send]
    while waiting:
        named = waiting.pop()
        function = getattr(named, "py_func", getattr(named, "__func__", named))  # Numba's; methods
        if not isfunction(function) or function in found or _package(function) in unread:
            continue
        found.add(function)
        names = {name for code in bodies(function.__code__) for name in code.co_names}
        known = [function.__globals__[name] for name in names & function.__globals__.keys()]
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # it has no value yet
                known.append(cell.cell_contents)
        owners = [*kind.__mro__, *(thing for thing in known if ismodule(thing) or isclass(thing))]
        waiting += known
        waiting += [vars(owner)[name] for owner in owners for name in names & vars(owner).keys()]
    return found


def _package(function: FunctionType) -> str:
    return str(function.__module__).partition(".")[0]
