"""All that the rest of the program knows of a grid, whatever its kind."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

import numpy as np

from loadside.basics.arrays import Floats
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.grid.circuit import FREE, Regime
from loadside.grid.integrator import LinearSegment
from loadside.grid.network.model import Network
from loadside.grid.schema import GridSettings

# The signals that every grid gives first, in this order.
TRACES = ("frequency_hz", "shortfall_mw", "relief_mw", "generator_mw", "shed_mw", "agc_mw")


class SolutionLost(Exception):
    """A grid cannot be advanced any further. The run is kept up to its last whole tick."""


class UnitFacts(NamedTuple):
    """What a result says of a generating unit, beside its change in power."""

    name: int | str
    dispatch_mw: float | None
    trip_s: float = inf


@dataclass(frozen=True, eq=False, kw_only=True)
class SampledGrid:
    """From relief u at each bus, in MW and held for a period, to what is read there, in Hz:

        state[k + 1]   = a state[k] + b u[k]
        reading[k + 1] = c state[k] + d u[k] + jump (u[k] − u[k − 1])

    AGC is in it, and shedding is not.
    """

    from_s: float  # 0, or the time of the trip after which it holds
    a: Floats
    b: Floats
    c: Floats
    d: Floats
    jump: Floats  # a change in relief turns the voltage angles at once
    centre: Floats  # the centre of inertia's deviation at k is centre · state[k]
    state_names: Sequence[str] = ()  # if given, they serve to name a mode that grows


class Grid(ABC):
    """A power system in motion. A grid of one frequency counts as a single bus."""

    deviation_hz: Floats
    """Frequency less nominal at each bus, now."""

    relief_mw: Floats
    """The loads' relief at each bus. An engine writes into it, and it holds until then."""

    @abstractmethod
    def advance(self, to: int) -> None:
        """Integrate to an instant, and let the events due by then take effect."""

    @abstractmethod
    def sample(self) -> Floats:
        """Return the values of all its system's `signals` at this tick, end to end."""

    @abstractmethod
    def adopt(self, system: Any) -> None:
        """Go on as a system like its own, but with more events, none of them before now."""

    @abstractmethod
    def warnings(self) -> list[str]:
        """Return what has gone wrong so far."""

    def linear_segment(self) -> LinearSegment | None:
        """Return what lets compiled code take the coming ticks by itself, if it can."""
        return None

    def resume(self, segment: LinearSegment, tick: int) -> None:
        """Take over again, at the tick to which compiled code has brought a segment."""
        raise NotImplementedError("a grid that offers a segment must also resume from it")


@dataclass(frozen=True, eq=False, kw_only=True)
class PowerSystem(ABC):
    """A grid with its events, checked and ready to be started any number of times.

    A new kind needs only `settings`, `signals` and `start`. The rest has defaults.
    """

    settings: GridSettings
    """The grid of one frequency that it amounts to, from which loads take their model."""

    signals: Mapping[str, int]
    """How many numbers each signal has at a tick. Those of TRACES have one."""

    network: Network | None = None
    """Its buses and lines. It then gives `bus_hz` and `line_mw`."""

    units: Sequence[UnitFacts] = ()
    """If it names any, it gives each one's part of `generator_mw` as `unit_mw`."""

    bus_count: int = 1
    meter_filter_s: float = 0.0  # the meters' low-pass, where a scenario gives none
    closed_loop: bool = True  # whether relief moves frequency
    start_hz: float = 0.0  # the deviation at which it has long been steady
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @abstractmethod
    def start(self, noise: np.random.Generator | None) -> Grid:
        """Return the grid at time 0. Without a generator, it has no noise."""

    def linear_models(self, period_s: float, regime: Regime = FREE) -> list[SampledGrid]:
        """Return it for small changes over the loads' period, at the start and after each trip.

        With none, stability cannot be judged.
        """
        return []

    def metered_rad_per_mw(self) -> Floats | None:
        """Return how far relief at each bus at once turns the angle that each meter reads.

        It is None for a grid that has no angles.
        """
        return None

    @property
    def has_full_models(self) -> bool:
        """Whether it has voltages and losses, so that no bound on its dip can be proved."""
        return False

    @property
    def under_andes(self) -> bool:
        """Whether each run of it is one of ANDES, and so is slow and cannot be copied."""
        return False

    def without_andes(self) -> "PowerSystem":
        """Return it as it is, or with the swing network in the place of ANDES."""
        return self

    @property
    def width(self) -> int:
        """How many numbers a sample has."""
        return sum(self.signals.values())

    def named(self, samples: Floats) -> dict[str, Floats]:
        """Split samples, a column for each tick. A signal outside TRACES has a row per tick."""
        traces, first = {}, 0
        for name, width in self.signals.items():
            traces[name] = samples[first] if name in TRACES else samples[first : first + width].T
            first += width
        return traces


class FrequencyHistory:
    """The last few ticks, for meters that are late: a ring with a row for each tick."""

    def __init__(self, grid: Grid, delay_ticks: int) -> None:
        self._grid, self.delay_ticks = grid, delay_ticks
        self.deviation_hz = np.tile(grid.deviation_hz, (delay_ticks + 1, 1))

    def keep(self, tick: int) -> None:
        """Remember the grid's present frequency as that of a tick."""
        self.deviation_hz[tick % len(self.deviation_hz)] = self._grid.deviation_hz

    def sensed_hz(self, instant: int) -> Floats:
        """Return the deviation that reaches the meters at each bus at the present instant."""
        if not self.delay_ticks:
            return self._grid.deviation_hz
        now, rest = divmod(instant, INSTANTS_PER_TICK)
        tick, ring = now - self.delay_ticks, self.deviation_hz
        earlier: Floats = ring[tick % len(ring)]
        later: Floats = ring[(tick + 1) % len(ring)]
        return earlier + (later - earlier) * (rest / INSTANTS_PER_TICK) if rest else earlier
