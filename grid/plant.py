"""The swing equation, which joins units, secondary control and relays into one plant."""

from collections.abc import Mapping

import numpy as np

from loadside.basics.arrays import Floats
from loadside.grid.circuit import (
    FIRST_FREE,
    FREQUENCY,
    IMBALANCE,
    INFERRED,
    NOISE,
    ONE,
    RELIEF,
    SLOPE,
    Circuit,
    Signal,
)
from loadside.grid.schema import GridSettings
from loadside.grid.units import Governor

_MOST_STATES_OF_A_UNIT = 8


def wire(c: Circuit, grid: GridSettings, tripped: Mapping[int, float]) -> Floats:
    """Write the plant's equations into a circuit, and return the signals named in TRACES.

    `tripped` gives the stored energy, in MW·s, of each unit that has left.
    """
    deviation, relief = c.signal(FREQUENCY), c.signal(RELIEF)

    c.subject = "AGC"
    order = grid.agc.order_mw(c, grid.response_mw_per_hz()) if grid.agc else c.zero
    regulating = {i: grid.rating_mva(u) for i, u in grid.regulating().items() if i not in tripped}
    setpoint = order / sum(regulating.values()) if regulating else c.zero

    generated = shed = disconnected = c.zero
    for index, unit in enumerate(grid.governors):
        c.subject = grid.label(index)
        if not isinstance(unit, Governor):
            generated = generated + unit.power_mw(c)
        elif index in tripped:
            # Its states keep their places, and run down unseen.
            remarks = len(c.remarks)
            unit.power(c, c.zero, c.zero, grid.rating_mva(unit))
            del c.remarks[remarks:]
        else:
            asked = setpoint if index in regulating else c.zero
            generated = generated + _turbine_mw(c, grid, unit, asked)

    for index, stage in enumerate(grid.shedding):
        c.subject = f"shedding stage {index} ({stage.below_hz:g} Hz)"
        if stage.has_acted(c, grid.nominal_hz):
            shed = shed + stage.shed_mw * c.one
            disconnected = disconnected + stage.generation_mw * c.one

    shortfall = disconnected - c.signal(IMBALANCE) - c.signal(INFERRED) - shed
    damping = grid.damping_pu * grid.base_mva / grid.nominal_hz * deviation
    surplus = generated + relief - shortfall + c.signal(NOISE) - damping
    stored_mws = grid.inertia_s * grid.base_mva - sum(tripped.values())
    c.integrate(FREQUENCY, surplus * (grid.nominal_hz / (2 * stored_mws)))
    c.integrate(IMBALANCE, c.signal(SLOPE))

    frequency = grid.nominal_hz * c.one + deviation
    return np.array([frequency, shortfall, relief, generated, shed, order])


def _turbine_mw(c: Circuit, grid: GridSettings, unit: Governor, setpoint: Signal) -> Signal:
    rating = grid.rating_mva(unit)
    drop = -c.dead_band(c.signal(FREQUENCY), unit.deadband_hz) / grid.nominal_hz
    power = rating * unit.power(c, drop, setpoint, rating)
    if unit.dispatch_mw is not None and not c.linear:
        output = power + unit.dispatch_mw * c.one
        low, high = unit.limits_mw(rating)
        if high is None and c.positive(output - rating * c.one):
            c.remark("had no upper limit and ran above its rating")
        if low is None and c.positive(-output):
            c.remark("had no lower limit and ran below 0 MW")
    return power


def steady_state(grid: GridSettings, deviation_hz: float = 0) -> Floats:
    """Return the state in which the governors have long seen one frequency."""
    room = FIRST_FREE + 1 + _MOST_STATES_OF_A_UNIT * len(grid.governors) + len(grid.shedding)
    state = np.zeros(room)
    state[ONE], state[FREQUENCY] = 1, deviation_hz
    circuit = Circuit(state, settle=True)
    wire(circuit, grid, {})
    return state[: circuit.size].copy()
