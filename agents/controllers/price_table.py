"""The fleet's supply curve as a table, from which a load reads the price of any total relief."""

import numpy as np

from loadside.agents.controllers.base import Values
from loadside.agents.controllers.gains import Prepared
from loadside.agents.controllers.paper import Integrating
from loadside.agents.optimum import Optimum
from loadside.basics.arrays import Floats
from loadside.basics.rules import rule

_CELLS = 2048


class PriceTable(Integrating):
    """A controller whose loads are given the fleet's supply curve."""

    prices: Prepared[Floats] = np.empty(0)  # at the corners of the cells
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
        "prices": optimum.price((np.arange(_CELLS + 3) - below) * cell_mw),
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
    below, above = table.prices[cell], table.prices[cell + 1]
    return float(below + (place - cell) * (above - below))
