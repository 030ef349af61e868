"""Whether a plan's loop is stable, and how large its main gain may be."""

import math
from functools import cached_property

from loadside.agents.controllers.builtin import CONTROLLERS
from loadside.assembly.plan import Plan
from loadside.stability.loop import Loop, NotLinear

_GAINS = ("rho", "step", "gain", "gain_per_hz")


class Stability:
    """`stable` is None, with a `reason`, where a linearisation cannot tell."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._loop, kind = plan, Loop(plan), type(plan.control.controller)
        fields = kind.model_fields if kind in CONTROLLERS.values() else {}
        self.key = next((name for name in _GAINS if name in fields), None)
        self.stable: bool | None = None
        self.reason = ""
        try:
            self.stable = self._loop.is_stable(plan.control.controller)
        except NotLinear as error:
            self.reason = str(error)

    @cached_property
    def auto(self) -> float | None:
        """The gain that "auto" gives."""
        if self.key is None:
            return None
        automatic = self._plan.control.given.model_copy(update={self.key: "auto"})
        try:
            return float(automatic.prepare(self._plan.control.setup)[self.key])
        except ValueError:
            return None

    @cached_property
    def limit(self) -> float | None:
        """The largest stable gain: 0 if none is stable, and None if none is found unstable."""
        if self.key is None or self.stable is None:
            return None
        low = high = self.auto or getattr(self._plan.control.controller, self.key)
        floor, ceiling = low / 1e4, high * 1e4
        while not self._holds(low):
            if (low := low / 3) < floor:
                return 0.0
        while self._holds(high):
            if (high := high * 2) > ceiling:
                return None
        while high > 1.002 * low:
            middle = math.sqrt(low * high)
            low, high = (middle, high) if self._holds(middle) else (low, middle)
        return float(low)

    @cached_property
    def advised(self) -> float | None:
        """The gain to use: that of "auto", unless a wrong model takes it near the limit."""
        if not self.limit:
            return self.auto if self.limit is None else None
        return self.auto if self.auto and self.auto < 0.85 * self.limit else self.limit / 2

    def _holds(self, gain: float) -> bool:
        try:
            return self._loop.is_stable(
                self._plan.control.controller.model_copy(update={str(self.key): gain})
            )
        except NotLinear:
            return False

    def warnings(self) -> list[str]:
        """Return the warning for an unstable loop, with the value to use."""
        if self.stable is not False:
            return []
        mend = "Lower the controller's gain or the delays, and check the governors."
        if self.key and self.limit and self.advised:
            gain = getattr(self._plan.control.controller, self.key)
            same = ', which is what "auto" gives' if self.advised == self.auto else ""
            mend = (
                f"controller.{self.key} is {gain:.3g}, and the "
                f"largest stable value is {self.limit:.3g}: use {self.advised:.3g}{same}."
            )
        return [f"The loop is unstable, unless enough loads sit at their bounds. {mend}"]
