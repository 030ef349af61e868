"""The fleet's supply curve as a table of prices, and the controller that needs nothing more."""

from collections.abc import Mapping
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from loadside.agents.controllers.base import AUTO, Gain, Prepared, Setup, Traits, Values
from loadside.agents.controllers.literature import DualBased
from loadside.agents.load import Load
from loadside.agents.optimum import Optimum
from loadside.basics.arrays import Floats
from loadside.basics.rules import clip, rule
from loadside.comms.averaging import Mean

_CELLS = 2048


class PriceTable(DualBased):
    """A controller whose loads are given the fleet's supply curve."""

    corner_prices: Prepared[Floats] = np.empty(0)  # of the cells
    cell_mw: Prepared[float] = 1.0
    cells_below: Prepared[float] = 0.0  # how many lie below zero relief
    low_mw: Prepared[float] = 0.0
    high_mw: Prepared[float] = 0.0


def tabulate(optimum: Optimum, scale: float = 1.0) -> Values:
    """Return a `PriceTable`'s attributes, for a curve that is `scale` times the true one."""
    low, high = optimum.min_mw, optimum.max_mw
    # Cells of one width make a look-up O(1); zero is a corner, so that rest is exact.
    cell_mw = (high - low) / _CELLS or 1.0
    below = int(np.ceil(-low / cell_mw))
    return {
        "corner_prices": optimum.price((np.arange(_CELLS + 3) - below) * cell_mw),
        "cells_below": float(below),
        "cell_mw": cell_mw * scale,
        "low_mw": -below * cell_mw * scale,
        "high_mw": np.ceil(high / cell_mw) * cell_mw * scale,
    }


@rule
def price_of(table: PriceTable, relief_mw: float) -> float:
    """Return the price at which the fleet gives a total, between `low_mw` and `high_mw`."""
    place = relief_mw / table.cell_mw + table.cells_below
    cell = min(max(int(place), 0), _CELLS + 1)
    below, above = table.corner_prices[cell], table.corner_prices[cell + 1]
    return float(below + (place - cell) * (above - below))


def tangent(table: PriceTable, relief_mw: float) -> Values:
    """Return the attributes that make a table the endless straight line that touches it."""
    place = relief_mw / table.cell_mw + table.cells_below
    cell = min(max(int(place), 0), _CELLS + 1)
    below, above = table.corner_prices[cell : cell + 2]
    prices = below + (np.arange(len(table.corner_prices)) - cell) * (above - below)
    return {"corner_prices": prices, "low_mw": -np.inf, "high_mw": np.inf}


class SupplyCurve(PriceTable):
    """Each load keeps z, its estimate of the relief needed, and reads the price off one curve.

        z = z̄ − gain · r̄        y = −S⁻¹(z)        x = argmin f(x) + y x

    S(p) is the whole fleet's relief at price p. With gain 1, the residual is gone in one tick.
    An error in S only changes the loop's gain, so the loads still end at the optimum.
    """

    state: ClassVar[Mapping[str, float]] = {"needed_mw": 0.0}
    sends: ClassVar[tuple[str, ...]] = ("estimate_mw", "needed_mw")
    same_age: ClassVar[bool] = True
    compiled: ClassVar[bool] = True
    traits: ClassVar[Traits] = Traits(main_gain="gain", integrates=True)

    name: Literal["supply-curve"] = "supply-curve"
    gain: Gain = Field(AUTO, description='"auto" is 1, or less if the loads have delay or lag.')
    curve_scale: float = Field(
        1, ge=0.01, le=100, description="The curve that loads are given, as a multiple of the true."
    )

    def prepare(self, setup: Setup) -> Values:
        gain = 1 / (1 + 2 * setup.late_ticks) if self.gain == AUTO else self.gain
        return {"gain": gain} | tabulate(setup.optimum, self.curve_scale)

    def start(self, setup: Setup) -> Values:
        dual = super().start(setup)["dual"]
        return {"dual": dual, "needed_mw": self.curve_scale * setup.optimum.supply(-dual)}

    def warnings(self, setup: Setup) -> list[str]:
        noise_mw = self.gain * setup.sensor.noise_hz / setup.hz_per_mw
        if not 0 < self.high_mw - self.low_mw < 6 * noise_mw:
            return []
        return [
            f"Sensor noise moves each load's needed_mw by {noise_mw:.3g} MW, which the fleet's "
            "range clips, so relief will be biased: lower controller.gain, or lengthen step_s."
        ]

    @rule
    def update(self, load: Load, mean: Mean) -> float:
        needed_mw = mean.needed_mw - self.gain * mean.estimate_mw
        load.needed_mw = needed_mw = clip(needed_mw, self.low_mw, self.high_mw)  # no wind-up
        load.dual = dual = -price_of(self, needed_mw)
        return load.prox(dual)
