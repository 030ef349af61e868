"""The mark of a rule: a function written once, for both engines."""

from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

RULES: list[Callable[..., Any]] = []
_LISTENERS: list[Callable[[Callable[..., Any]], None]] = []


def when_marked(listener: Callable[[Callable[..., Any]], None]) -> None:
    """Call a function on every rule, whether it is marked already or later."""
    _LISTENERS.append(listener)
    for function in RULES:
        listener(function)


def rule(function: Function) -> Function:
    """Mark plain Python about one load or link, which SimPy calls and the array engine compiles."""
    RULES.append(function)
    for listener in _LISTENERS:
        listener(function)
    return function


@rule
def clip(value: float, low: float, high: float) -> float:
    """Hold a value within bounds. Unlike `min` and `max`, this lets a NaN show."""
    value = low if value < low else value
    return high if value > high else value


@rule
def round_to(value: float, step: float) -> float:
    """Round to the nearest multiple of a step; a step of 0 leaves the value alone."""
    # Ties sit just off the half, where round numbers cannot put the engines on opposite sides.
    return (value / step + 0.5000001) // 1.0 * step if step else value
