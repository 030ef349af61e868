"""What a test, a response and a rule are, whatever the product, and the rules that need no test."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from loadside.basics.arrays import Flags, Floats

NOMINAL_HZ = 50.0
AT_LEAST: Literal["at least"] = "at least"
AT_MOST: Literal["at most"] = "at most"
Bound = Literal["at least", "at most"]
Points = list[tuple[float, float]]  # time and frequency, as for an upward product
Window = tuple[float, float]  # from and to, in seconds

_ROUNDING = 1e-9
_UNLIMITED_S = 7200  # a store that lasts this long does not count as limited (§3.5)


@dataclass(frozen=True, eq=False)
class MeteredResponse:
    """A fleet's metered answer to a signal, in the direction of its product.

    Each value is the mean over a tick, less the mean before the signal first moves.
    """

    step_s: float
    frequency_hz: Floats  # as played, so mirrored for a downward product
    mw: Floats
    switched: bool = False  # whether some loads gave all or nothing, if they were watched

    @property
    def time_s(self) -> Floats:
        """The middle of each tick."""
        return (np.arange(len(self.mw)) + 0.5) * self.step_s

    def at(self, time_s: float) -> float:
        return float(np.interp(time_s, self.time_s, self.mw))

    def during(self, window: Window) -> Floats:
        """Return the values of the ticks that lie within a window."""
        first, last = (round(time_s / self.step_s) for time_s in window)
        return self.mw[first:last]

    def mean(self, window: Window) -> float:
        return float(self.during(window).mean())

    def moving_mean(self, window: Window, width_s: float) -> Floats:
        """Return the mean over the last `width_s`, at each tick of a window."""
        ticks = round(width_s / self.step_s)
        total = np.cumsum(self.during((window[0] - width_s, window[1])))
        return (total[ticks:] - total[:-ticks]) / ticks

    def largest_fall(self, window: Window, over_s: float) -> float:
        """Return the most by which it falls in any `over_s` of a window."""
        mw, ticks = self.during(window), round(over_s / self.step_s)
        return float((mw[:-ticks] - mw[ticks:]).max()) * over_s / (ticks * self.step_s)

    def energy(self, from_s: float, to_s: Floats | float) -> Floats:
        """Return the integral from one time to others, in MW s."""
        edges_s = np.arange(len(self.mw) + 1) * self.step_s
        total = np.r_[0, np.cumsum(self.mw)] * self.step_s
        return np.asarray(np.interp(to_s, edges_s, total) - np.interp(from_s, edges_s, total))


class LimitLine(NamedTuple):
    """A limit as it is drawn: `mw` + `share` of the declared response, over a window."""

    window: Window
    share: float
    mw: float = 0.0
    most_mw: float = np.inf


@dataclass(frozen=True, eq=False)
class Rule:
    """A requirement on what was measured. Its value depends on how many MW are declared."""

    name: str
    source: str  # the section of the operators' text
    value: Callable[[Floats], Floats]
    bound: Bound
    limit: float
    unit: str = "× declared"
    reducible: bool = False  # whether it may be met by selling less than is declared
    applies: Callable[[Floats], Flags] | None = None
    lines: Sequence[LimitLine] = ()
    option: str = ""  # the provider's choice under which it applies, if not under all

    def excess(self, declared_mw: Floats) -> Floats:
        """Return how far the value lies on the wrong side of the limit."""
        excess = self.value(declared_mw) - self.limit
        return -excess if self.bound == AT_LEAST else excess

    def holds(self, declared_mw: Floats) -> Flags:
        holds = self.excess(declared_mw) <= _ROUNDING
        return holds | ~self.applies(declared_mw) if self.applies else holds


def per_declared(amount: float) -> Callable[[Floats], Floats]:
    """Return the value of a rule that compares an amount with the declared response."""
    return lambda declared_mw: amount / declared_mw


def power_rule(
    name: str,
    source: str,
    mw: float,
    bound: Bound,
    share: float,
    window: Window,
    *,
    from_mw: float = 0.0,
    sign: int = 1,
    reducible: bool = False,
) -> Rule:
    """Return the rule that a power, counted from `from_mw`, is bound by a share of the declared."""
    value = per_declared(sign * (mw - from_mw))
    line = LimitLine(window, sign * share, from_mw)
    return Rule(name, source, value, bound, share, reducible=reducible, lines=[line])


class View(NamedTuple):
    """A part of a test that is worth a figure."""

    title: str
    window: Window
    signal: int = 0
    meaning: str = ""
    option: str = ""  # as for a rule


@dataclass(frozen=True, eq=False)
class Test:
    """Signals that are each played to a fleet at rest, and the rules on its responses."""

    name: str
    signals: Sequence[Points]
    judge: Callable[[Sequence[MeteredResponse]], list[Rule]]
    views: Sequence[View]
    watches_loads: bool = False


def ramps(start_hz: float, moves: Sequence[tuple[float, float, float]], end_s: float) -> Points:
    """Return a signal from its moves: when each starts, its goal, and its rate in Hz/s."""
    points = [(0.0, start_hz)]
    for start_s, to_hz, hz_per_s in moves:
        from_hz = points[-1][1]
        points += [(start_s, from_hz), (start_s + abs(to_hz - from_hz) / hz_per_s, to_hz)]
    return [*points, (end_s, points[-1][1])]


def steps(start_hz: float, moves: Sequence[tuple[float, float]], end_s: float) -> Points:
    """Return a signal from its steps: when each comes, and its frequency."""
    return ramps(start_hz, [(time_s, to_hz, np.inf) for time_s, to_hz in moves], end_s)


@dataclass(frozen=True, eq=False)
class Side:
    """What each load can do one way, as a test starts."""

    name: str  # "upwards" or "downwards"
    power_mw: Floats
    energy_mws: Floats  # infinite without a store

    @property
    def total_mw(self) -> float:
        return float(self.power_mw.sum())

    def lasting_mw(self, duration_s: float) -> float:
        """Return the most that the loads could give steadily for some time."""
        return float(np.minimum(self.power_mw, self.energy_mws / duration_s).sum())


class StoreNeeds(NamedTuple):
    """What a limited store must have for each MW (table 10)."""

    power: float
    opposite_power: float
    endurance_s: float


NORMAL_STORE, DISTURBANCE_STORE = StoreNeeds(1.34, 1.34, 3600), StoreNeeds(1, 0.2, 1200)


def headroom_rules(sides: list[Side], source: str) -> list[Rule]:
    return [
        Rule(f"Headroom {side.name}", source, per_declared(side.total_mw), AT_LEAST, 1)
        for side in sides
    ]


def is_limited(sides: list[Side], declared_mw: Floats) -> Flags:
    """Say whether the stores count as limited, were so much declared on these sides."""
    lasting_mw = min(side.lasting_mw(_UNLIMITED_S) for side in sides)
    most_mw = min(side.total_mw for side in sides)
    return np.minimum(declared_mw, most_mw) > lasting_mw * (1 + 1e-9)


def store_rules(sides: list[Side], opposite: Side, needs: StoreNeeds) -> list[Rule]:
    """Return the rules on limited stores. `sides` are those on which the product acts."""

    def rule(name: str, mw: float, share: float) -> Rule:
        return Rule(
            f"A limited store's {name}",
            "§3.5, table 10",
            per_declared(mw),
            AT_LEAST,
            share,
            applies=lambda declared_mw: is_limited(sides, declared_mw),
        )

    own, minutes = sides[0], f"{needs.endurance_s / 60:g} minutes"
    return [
        rule(f"power {own.name}", own.total_mw, needs.power),
        rule(f"power {opposite.name}", opposite.total_mw, needs.opposite_power),
        *(rule(f"{minutes} {side.name}", side.lasting_mw(needs.endurance_s), 1) for side in sides),
    ]
