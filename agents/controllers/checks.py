"""Checks on a controller's rule: what it needs before a run, and what it leaves after each tick."""

import math
import reprlib
from collections.abc import Callable

from loadside.agents.controllers.base import Controller, not_sent, untraced_state
from loadside.agents.controllers.builtin import cached_as
from loadside.agents.load import Load
from loadside.basics.inspection import attributes_read, bodies, called_by
from loadside.comms.averaging import Mean

SIMPY_ONLY = ("inbox", "neighbours", "memory")


def simpy_only_name(kind: type[Controller]) -> str | None:
    """Return a name of SIMPY_ONLY that a controller reads off a load, itself or in a helper."""
    return _first_read(kind, SIMPY_ONLY, skipping=("loadside",))  # ours use none


def needs_closed_loop(kind: type[Controller]) -> bool:
    """Say whether a controller uses the estimated mismatch, which only a grid can have."""
    return "estimate_mw" in kind.sends or bool(_first_read(kind, ("estimate_mw",)))


def _first_read(
    kind: type[Controller], names: tuple[str, ...], skipping: tuple[str, ...] = ()
) -> str | None:
    """Return one of the names that is read off a load, outside the packages in `skipping`."""
    for function in called_by([kind.update, kind.should_send], kind, skipping):
        for code in bodies(getattr(function, "py_func", function).__code__):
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


def guarded_update(controller: Controller) -> Callable[[Load, Mean], float]:
    """Return a controller's `update`, with those checks unless the rule is one of ours.

    Anything but a number would fail far from its cause: in a neighbour's mean, or in a trace.
    """
    update, sends = controller.update, controller.sends
    if cached_as(type(controller)):
        return update
    untraced = untraced_state(controller)
    traced = [name for name in controller.state if name not in untraced]
    names = dict.fromkeys([*sends, "dual", *traced])

    def guarded(load: Load, mean: Mean) -> float:
        try:
            wanted_mw = update(load, mean)
        except AttributeError as error:
            if error.obj is mean:
                raise AttributeError(not_sent(str(error.name))) from error
            raise
        for name in names:
            value = getattr(load, name)
            try:
                if name in untraced and isinstance(value, list):
                    math.fsum(value)
                elif value is not None or name in sends:  # a trace shows None as missing
                    math.isnan(value)
            except TypeError:
                use = "sent to its neighbours" if name in sends else "kept in its trace"
                raise ValueError(
                    f"load.{name} is {reprlib.repr(value)}, but it is {use} and must be a number: "
                    "keep other things in load.memory"
                ) from None
        return wanted_mw

    return guarded
