"""How large a controller's main gain may be, and what "auto" gives in view of that."""

import math
from collections.abc import Callable, Mapping
from functools import cache

from loadside.agents.controllers.base import AUTO, Controller, has_auto, prepared, traits_of
from loadside.assembly.control import Control
from loadside.stability.linear_system import CannotTell
from loadside.stability.operating_points import Loop

AUTO_SHARE = 0.8  # the most of its limit that "auto" keeps, where it is checked
_LOWERED_SHARE = 0.7  # what it gets if it is over that, as the limit may itself be a little high
_RESOLUTION = 1.002  # a limit is found to within this ratio
_WIDEST = 1e4  # the search gives up at this multiple of the usual gain


def gain_key(control: Control) -> str:
    """Return the dotted key of a controller's main gain."""
    return f"{control.key}.{traits_of(control.given).main_gain}"


def gain_of(controller: Controller) -> float | None:
    """Return the value of a controller's main gain, if it has one and it is a number."""
    name = traits_of(controller).main_gain
    return None if name is None or (gain := getattr(controller, name)) == AUTO else float(gain)


def with_gain(controller: Controller, gain: float) -> Controller:
    """Return a controller with another value of its main gain."""
    return controller.model_copy(update={str(traits_of(controller).main_gain): gain})


def largest_stable_gain(loop: Loop, control: Control) -> float | None:
    """Return the limit of one main gain: 0 if none is stable, and None if none is unstable."""
    if (gain := gain_of(control.controller)) is None or gain <= 0:  # the search is by ratios
        return None
    usual = _by_formula(control) or gain
    return _search(lambda gain: _holds(loop, {control: gain}), gain, usual, _RESOLUTION)


def auto_gain(loop: Loop, control: Control) -> float | None:
    """Return what "auto" would give one controller, with the others as they are."""
    gain = _by_formula(control)
    return gain and gain * _safe_share(loop, {control: gain})


def lowered_gains(loop: Loop) -> dict[Control, float]:
    """Return lower values for the gains that are "auto", if those of their formulas are unsafe."""
    automatic = {
        control: gain
        for control in loop.controls
        if gain_of(control.given) is None and (gain := gain_of(control.controller))
    }
    share = _safe_share(loop, automatic) if automatic else 1.0
    return {control: share * gain for control, gain in automatic.items() if share < 1}


def _checks_auto(loop: Loop) -> bool:
    """Say whether a formula may be far out: it knows neither a network nor other controllers."""
    return loop.grid.network is not None or len(loop.controls) > 1


def _by_formula(control: Control) -> float | None:
    if not has_auto(control.given, str(traits_of(control.given).main_gain)):
        return None
    try:
        return gain_of(prepared(with_gain(control.given, AUTO), control.setup))
    except ValueError:
        return None


def _safe_share(loop: Loop, gains: Mapping[Control, float]) -> float:
    """Return the share of some gains, at most 1, that keeps them clear of their limit."""

    @cache
    def holds(share: float) -> bool:
        return _holds(loop, {control: share * gain for control, gain in gains.items()})

    needed = _RESOLUTION / AUTO_SHARE
    if not _checks_auto(loop) or (holds(needed) and holds(1)):
        return 1.0
    start = 1.0 if holds(needed) else needed
    limit = _search(holds, start, usual=start, resolution=1.05)  # coarse, as each run pays for it
    return _LOWERED_SHARE * limit if limit else 1.0


def _holds(loop: Loop, gains: Mapping[Control, float]) -> bool:
    """Say whether the loads cause no instability with some gains."""
    try:
        # Each is prepared anew, since it may work out other values from its gain.
        controllers = {
            control.key: prepared(with_gain(control.given, gain), control.setup)
            for control, gain in gains.items()
            if gain != gain_of(control.controller)
        }
        failure = loop.first_failure(controllers) if controllers else loop.failure
    except (CannotTell, ValueError):
        return False
    return failure is None or failure.cause == "grid"


def _search(
    holds: Callable[[float], bool], start: float, usual: float, resolution: float
) -> float | None:
    """Bisect for the edge. It is above `start` only if that holds, so it never belies a verdict."""
    low = high = start
    if holds(start):
        while holds(high := max(2 * high, usual)):
            if (low := high) > _WIDEST * usual:
                return None
    else:
        while not holds(low := min(low / 2, usual)):
            if (high := low) < usual / _WIDEST:
                return 0.0
    while high > resolution * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if holds(middle) else (low, middle)
    return float(low)
