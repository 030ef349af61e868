"""Where on a network each load is."""

from dataclasses import replace

import numpy as np

from loadside.assembly.loads import Loads
from loadside.basics.arrays import Floats, Places
from loadside.comms.along_lines import Geography
from loadside.grid.interface import PowerSystem
from loadside.grid.network.system import NetworkSystem


def place_loads(loads: Loads, grid: PowerSystem) -> Loads:
    """Spread the loads by demand."""
    if not isinstance(grid, NetworkSystem):
        return loads
    return replace(loads, place=_spread(loads.fleet.max_mw, grid.network.shares()))


def geography(loads: Loads, grid: PowerSystem) -> Geography | None:
    """Return what a topology needs to follow the grid, if that is a network."""
    if not isinstance(grid, NetworkSystem):
        return None
    network = grid.network
    lines = np.column_stack([network.from_bus, network.to_bus])
    return Geography(bus=loads.place, lines=lines, area=network.area)


def _spread(size_mw: Floats, shares: Floats) -> Places:
    """Fill the buses in turn, each with its share of the loads' capacity."""
    size_mw = size_mw if size_mw.any() else np.ones(len(size_mw))
    middles = (size_mw.cumsum() - size_mw / 2) / size_mw.sum()
    buses = np.flatnonzero(shares)
    place: Places = buses[shares[buses].cumsum()[:-1].searchsorted(middles, side="right")]
    return place
