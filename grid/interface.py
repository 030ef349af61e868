"""All that the engines know of a grid, whatever its kind."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from loadside.basics.arrays import Floats
from loadside.grid.coasting import Coast
from loadside.grid.schema import GridSettings

# The signals that every grid gives first, in this order.
TRACES = ("frequency_hz", "shortfall_mw", "relief_mw", "generator_mw", "shed_mw", "agc_mw")


class SolutionLost(Exception):
    """A grid cannot be advanced any further. The run is kept up to its last whole tick."""


class Grid(ABC):
    """A power system in motion. Its places are the buses at which loads can be."""

    deviation_hz: Floats
    """Frequency less nominal at each place, now."""

    relief_mw: Floats
    """The loads' relief at each place. An engine writes into it, and it holds until then."""

    @abstractmethod
    def advance(self, to: int) -> None:
        """Integrate to an instant, and let the events due by then take effect."""

    @abstractmethod
    def sample(self) -> Floats:
        """Return the values of all its system's `signals` at this tick, end to end."""

    @abstractmethod
    def adopt(self, system: "PowerSystem") -> None:
        """Go on as a system that has more events than its own, none of them before now."""

    @abstractmethod
    def warnings(self) -> list[str]:
        """Return what has gone wrong so far."""

    def coast(self) -> Coast | None:
        """Return what lets compiled code take the coming ticks by itself, if it can."""
        return None

    def resume(self, coast: Coast, tick: int) -> None:
        """Take over again, at the tick to which compiled code has brought a coast."""
        raise NotImplementedError("a grid that offers a coast must also resume from it")


@dataclass(frozen=True, eq=False, kw_only=True)
class PowerSystem(ABC):
    """A grid with its events, checked and ready to be started any number of times."""

    settings: GridSettings
    """The grid of one frequency that it amounts to, from which loads take their model."""

    signals: Mapping[str, int]
    """How many numbers each signal has at a tick. Those of TRACES have one."""

    places: int = 1
    closed_loop: bool = True  # whether relief moves frequency
    start_hz: float = 0.0  # the deviation at which it has long been steady
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @abstractmethod
    def start(self, noise: np.random.Generator | None) -> Grid:
        """Return the grid at time 0. Without a generator, it has no noise."""

    @property
    def under_andes(self) -> bool:
        """Whether each run of it is one of ANDES, and so is slow and not linear."""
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
