"""Whether a run's loop is stable for small changes, and what to say if it is not."""

from functools import cached_property
from itertools import groupby

from loadside.assembly.plan import Plan
from loadside.basics.text import listed, seconds
from loadside.stability.limits import auto_gain, gain_key, gain_of, largest_stable_gain
from loadside.stability.linear_system import CannotTell, Eigenmode
from loadside.stability.operating_points import OperatingPoint, loop_of
from loadside.stability.plants import chief_states

_WORST_CASE = (
    '"Unstable" is the worst case. A run looks calm if it stays out of that case: its imbalance '
    "may have the other sign, or keep the loads at their bounds or past a knee in their cost, or "
    "frequency may stay in a dead band."
)


class Stability:
    """The verdict of the linear loops. `stable` is None, with a `reason`, where there is none.

    The gain that is judged is that of the first controller that has a main gain.
    """

    def __init__(self, plan: Plan) -> None:
        self.loop = loop_of(plan)
        self._control = next((c for c in plan.controls if gain_of(c.controller) is not None), None)
        self.gain_key = gain_key(self._control) if self._control else None
        self.gain = gain_of(self._control.controller) if self._control else None
        self.stable: bool | None = None
        self.switching: list[str] = []
        self.reason, self._failure, self._is_modelled = "", None, False
        try:
            self._failure, self.switching = self.loop.failure, self.loop.switching
        except CannotTell as error:
            self.reason = str(error)
            return
        self._is_modelled = True
        if self.switching and not self._failure:
            name = "the controller" if self.switching[0] == "controller" else self.switching[0]
            self.reason = f"{name} switches, or does not answer small changes"
        else:
            self.stable = self._failure is None

    @cached_property
    def limit(self) -> float | None:
        """The largest stable gain: 0 if none is stable, and None if none is found unstable."""
        if self._control and self._is_modelled and self._control.key not in self.loop.switching:
            return largest_stable_gain(self.loop, self._control)
        return None

    @cached_property
    def auto(self) -> float | None:
        """The gain that "auto" gives."""
        return auto_gain(self.loop, self._control) if self._control else None

    @property
    def advised(self) -> float | None:
        """The gain to use: that of "auto", unless a wrong model takes it near the limit."""
        if not self.limit:
            return self.auto if self.limit is None else None
        return self.auto if self.auto and self.auto < 0.85 * self.limit else self.limit / 2

    def notes(self) -> list[str]:
        """Name the fastest mode that grows without the loads, and say what "unstable" assumes."""
        if not self._is_modelled or (self._failure and self._failure.cause == "grid"):
            return []
        notes = [_WORST_CASE] if self._failure else []
        for point in self.loop.points:
            if modes := point.grid_modes():
                blameless = "The loads do not cause it, so it sets no limit on their gain."
                return [*notes, f"{_growth(point, modes[-1])} {blameless}"]
        return notes

    def warnings(self) -> list[str]:
        """Return the warning for an unstable loop, with the value to use."""
        if self._failure is None:
            return []
        point, cause, mode = self._failure
        if cause == "grid":
            return [
                f"The grid is unstable by itself. {_growth(point, mode)} The loads do not cause "
                "it: check the grid's governors, AGC and other controls."
            ]
        when = self._side(point) + _after(point) + self._until(point)
        finding = f"The loop is unstable{when}, unless enough loads sit at their bounds."
        fix = self._fix()
        if cause == "disagreement":
            finding += " Neighbours swing against each other, which frequency may not show."
        if cause == "chatter":
            finding += (
                " The fleet chatters from tick to tick, since its own switching moves the angles "
                "that its meters read. That can make the dip look small."
            )
            fix += " A longer sensor.filter_s helps too."
        return [f"{finding} {fix}"]

    def _side(self, point: OperatingPoint) -> str:
        """Name the side that fails, unless both do. A shortfall is judged first."""
        if point.surplus:
            return " under a surplus"
        others = (each for each in self.loop.points if each.surplus and each.from_s == point.from_s)
        return " under a shortfall" if any(map(_holds, others)) else ""

    def _until(self, point: OperatingPoint) -> str:
        """Name the first later stage that holds on both sides."""
        later = (each for each in self.loop.points if each.from_s > point.from_s)
        for from_s, sides in groupby(later, key=lambda each: each.from_s):
            if all(map(_holds, sides)):
                return f" until {seconds(from_s)}"
        return ""

    def _fix(self) -> str:
        if not (self.limit and self.advised):
            return "Lower the controller's gain or the delays, and check the governors."
        same = ', which is what "auto" gives' if self.advised == self.auto else ""
        return (
            f"{self.gain_key} is {self.gain:.3g}, and the "
            f"largest stable value is {self.limit:.3g}: use {self.advised:.3g}{same}."
        )


def _holds(point: OperatingPoint) -> bool:
    try:
        return point.failure() is None
    except CannotTell:
        return False


def _after(point: OperatingPoint) -> str:
    cause = "trip" if point.from_s == point.grid.from_s else "event"
    return f" after the {cause} at {point.from_s:.10g} s" if point.from_s else ""


def _growth(point: OperatingPoint, mode: Eigenmode) -> str:
    kind = f"a swing at {mode.hz:.2g} Hz" if mode.hz else "a drift"
    states = chief_states(point.grid, point.timing.period_s, mode)
    where = f", mostly in {listed(states)}," if states else ""
    return (
        f"Without the loads, the grid has a mode that grows{_after(point)}: "
        f"{kind}{where} which doubles every {mode.doubling_s:.3g} s."
    )
