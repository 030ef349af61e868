"""What the loads that are present can give, for how long, and at what least cost."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from loadside.agents.controllers.base import Controller, traits_of
from loadside.agents.devices.interface import Devices
from loadside.agents.optimum import Optimum
from loadside.agents.script import Script
from loadside.basics.arrays import Flags, Floats
from loadside.basics.text import megawatts
from loadside.grid.schema import GridSettings
from loadside.results.measurements import DIP, RISE

_WANDER_DEVIATIONS = 5  # noise all but never goes further


class Stretch(NamedTuple):
    """Ticks through which the same loads are present, and the range of their relief."""

    ticks: range
    min_mw: float
    max_mw: float

    def headroom_mw(self, side: int) -> float:
        """Return how much of a shortfall, or of a surplus, they can cover."""
        return abs(self.max_mw if side == DIP else self.min_mw)


def stretches_of(script: Script, ticks: int) -> list[Stretch]:
    """Cut a run wherever loads leave or join."""
    fleet = script.fleet
    return [
        Stretch(
            ticks=range(rows.start, rows.stop),
            min_mw=float(fleet.min_mw @ present),
            max_mw=float(fleet.max_mw @ present),
        )
        for rows, present in script.memberships(ticks + 1)
    ]


def overlaps(stretches: list[Stretch], ticks: range) -> Iterator[tuple[slice, Stretch]]:
    """Yield each stretch that has some of a block's ticks, after the rows that those are."""
    for stretch in stretches:
        start, stop = max(stretch.ticks.start, ticks.start), min(stretch.ticks.stop, ticks.stop)
        if start < stop:
            yield slice(start - ticks.start, stop - ticks.start), stretch


def rounding_mw(grid: GridSettings) -> float:
    """Return the power below which a difference is only rounding."""
    return 1e-9 * grid.base_mva


class _Excess(NamedTuple):
    need_mw: float
    headroom_mw: float


class Overload:
    """The worst excess of the imbalance over the fleet's capacity, on each side that has one."""

    def __init__(self, stretches: list[Stretch], rounding_mw: float) -> None:
        self._stretches, self._rounding_mw = stretches, rounding_mw
        self._worst: dict[int, _Excess] = {}

    def __contains__(self, side: int) -> bool:
        return side in self._worst

    def add(self, ticks: range, shortfall_mw: Floats) -> None:
        """Take the next ticks."""
        for rows, stretch in overlaps(self._stretches, ticks):
            needs_mw = {DIP: shortfall_mw[rows].max(), RISE: -shortfall_mw[rows].min()}
            for side, need_mw in needs_mw.items():
                worst = self._worst.get(side, _Excess(need_mw=self._rounding_mw, headroom_mw=0.0))
                if need_mw - stretch.headroom_mw(side) > worst.need_mw - worst.headroom_mw:
                    self._worst[side] = _Excess(float(need_mw), stretch.headroom_mw(side))

    def warnings(self, grid: GridSettings) -> list[str]:
        """Say where the imbalance is more than the loads can cover.

        Noise wanders both ways, which is no news for a fleet that is meant to move only one way.
        """
        wander_mw = _WANDER_DEVIATIONS * (grid.noise_mw - grid.white_noise_mw)
        return [
            f"The {imbalance} reaches {megawatts(worst.need_mw)}, beyond the fleet's capacity: "
            f"the loads can {verb} {megawatts(worst.headroom_mw)}, and generators cover the rest."
            for side, imbalance, verb in ((DIP, "shortfall", "give"), (RISE, "surplus", "absorb"))
            if (worst := self._worst.get(side)) and (worst.headroom_mw or worst.need_mw > wander_mw)
        ]


def optima(whole: Optimum, script: Script, ticks: range) -> Iterator[tuple[slice, Flags, Optimum]]:
    """Yield the rows of `ticks` that share their loads, those loads, and their optimum.

    Rows at which no load is present are left out.
    """
    for stretch, present in script.memberships(ticks[-1] + 1):
        start, stop = (
            len(range(ticks.start, end, ticks.step)) for end in (stretch.start, stretch.stop)
        )
        if start < stop and np.any(present):
            optimum = whole if present.all() else Optimum(whole.fleet.subset(present))
            yield slice(start, stop), present, optimum


def has_thermostats(devices: Devices | None) -> bool:
    """Return whether some devices cycle by themselves."""
    return devices is not None and bool(devices.traits.cycles.any())


def has_stores(devices: Devices | None) -> bool:
    """Return whether some devices may run out of energy, and then take it back."""
    return devices is not None and (devices.may_run_out or has_thermostats(devices))


def relief_is_temporary(devices: Devices | None, controller: Controller) -> bool:
    """Return whether relief is limited in energy or time, and so ends by itself."""
    return has_stores(devices) or traits_of(controller).timed_release
