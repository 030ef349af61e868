"""Checks that a user's controller leaves numbers in its load."""

import math
import reprlib
from collections.abc import Callable

from loadside.agents.controllers.base import Controller
from loadside.agents.controllers.builtin import CONTROLLERS
from loadside.agents.load import Load
from loadside.comms.averaging import Mean


def guarded_update(controller: Controller) -> Callable[[Load, Mean], float]:
    """Return a controller's `update`, followed by that check unless it is built in.

    Anything but a number would fail far from its cause: in a neighbour's mean, or in a trace.
    """
    update, sends = controller.update, controller.sends
    if type(controller) in CONTROLLERS.values():
        return update
    names = dict.fromkeys([*sends, "dual", *controller.state])

    def guarded(load: Load, mean: Mean) -> float:
        wanted_mw = update(load, mean)
        for name in names:
            value = getattr(load, name)
            try:
                if value is not None or name in sends:  # a trace shows None as missing
                    math.isnan(value)
            except TypeError:
                use = "sent to its neighbours" if name in sends else "kept in its trace"
                raise ValueError(
                    f"load.{name} is {reprlib.repr(value)}, but it is {use} and must be a number: "
                    "keep other things in load.memory"
                ) from None
        return wanted_mw

    return guarded
