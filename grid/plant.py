"""The swing equation, which joins units, secondary control and relays into one plant."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial
from itertools import compress, repeat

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
    Wiring,
)
from loadside.grid.schema import GridSettings
from loadside.grid.units import MOST_STATES, Governor


def wiring(grid: GridSettings, tripped: Mapping[int, float] | None = None) -> Wiring:
    """Return what writes the plant's equations, once some units have left."""
    return partial(wire, grid=grid, tripped=tripped or {})


def wire(c: Circuit, grid: GridSettings, tripped: Mapping[int, float]) -> Floats:
    """Write the plant's equations into a circuit, and return TRACES, and then each unit's power.

    `tripped` gives the stored energy, in MW·s, of each unit that has left.
    """
    deviation, relief = c.signal(FREQUENCY), c.signal(RELIEF)

    order = c.zero
    if grid.agc:
        c.subject = "AGC"
        error = -grid.bias_mw_per_hz() * deviation
        index, order = c.new_state()
        grid.agc.integrate(c, index, error + relief if grid.agc.replaces_relief else error)
    asked = setpoints(grid, order, [unit for unit in grid.regulating() if unit not in tripped])
    powers = units_mw(c, grid, repeat(deviation), asked, tripped)
    generated = sum(powers, c.zero)

    acted = list(compress(grid.shedding, relays(c, grid, repeat(deviation))))
    shed = sum(stage.shed_mw for stage in acted) * c.one
    disconnected = sum(stage.generation_mw for stage in acted) * c.one

    shortfall = disconnected - c.signal(IMBALANCE) - c.signal(INFERRED) - shed
    damping = grid.damping_pu * grid.base_mva / grid.nominal_hz * deviation
    surplus = generated + relief - shortfall + c.signal(NOISE) - damping
    stored_mws = grid.inertia_s * grid.base_mva - sum(tripped.values())
    c.integrate(FREQUENCY, surplus * (grid.nominal_hz / (2 * stored_mws)))
    c.integrate(IMBALANCE, c.signal(SLOPE))

    if grid.noise_memory_s:
        shortfall = shortfall - c.signal(NOISE)
    frequency = grid.nominal_hz * c.one + deviation
    return np.array([frequency, shortfall, relief, generated, shed, order, *powers])


def setpoints(grid: GridSettings, order: Signal, units: Sequence[int]) -> dict[int, Signal]:
    """Share an AGC's order among some units by rating, and return each one's part, per unit."""
    governed = grid.governed_units()
    rating = sum(grid.rating_mva(governed[unit]) for unit in units)
    return dict.fromkeys(units, order / rating) if units else {}


def units_mw(
    c: Circuit,
    grid: GridSettings,
    deviations: Iterable[Signal],
    asked: Mapping[int, Signal],
    tripped: Collection[int],
) -> list[Signal]:
    """Return each unit's change in power, from the frequency that it sees and its set point."""
    powers = []
    for index, (unit, deviation) in enumerate(zip(grid.governors, deviations, strict=False)):
        c.subject, remarks = grid.label(index), len(c.remarks)
        seen = c.zero if index in tripped else deviation
        if unit.has_governor:
            power = _governed_mw(c, grid, unit, seen, asked.get(index, c.zero))
        else:
            power = unit.power_mw(c, seen)
        if index in tripped:  # its states keep their indices, and run down unseen
            power = c.zero
            del c.remarks[remarks:]
        powers.append(power)
    return powers


def relays(c: Circuit, grid: GridSettings, deviations: Iterable[Signal]) -> list[bool]:
    """Return whether each shedding stage has acted, from the frequency that it sees."""
    acted = []
    for index, (stage, deviation) in enumerate(zip(grid.shedding, deviations, strict=False)):
        c.subject = f"shedding stage {index} ({stage.below_hz:g} Hz)"
        acted.append(stage.has_acted(c, deviation, grid.nominal_hz))
    return acted


def _governed_mw(
    c: Circuit, grid: GridSettings, unit: Governor, deviation: Signal, setpoint: Signal
) -> Signal:
    rating = grid.rating_mva(unit)
    drop = -c.dead_band(deviation, unit.deadband_hz) / grid.nominal_hz
    power = rating * unit.power(c, drop, setpoint, rating)
    if (start_mw := unit.start_mw()) is not None and not c.linear:
        output = power + start_mw * c.one
        low, high = unit.limits_mw(rating)
        if high is None:
            c.remark_if(output - rating * c.one, "had no upper limit and ran above its rating")
        if low is None and unit.is_turbine:
            c.remark_if(-output, "had no lower limit and ran below 0 MW")
        elif low is None:
            c.remark_if(-output - rating * c.one, "had no lower limit and took in over its rating")
    return power


def steady_state(grid: GridSettings, deviation_hz: float = 0) -> Floats:
    """Return the state in which the governors have long seen one frequency."""
    return at_rest(wiring(grid), grid, others=FIRST_FREE + 1, deviation_hz=deviation_hz)


def at_rest(write: Wiring, grid: GridSettings, others: int, deviation_hz: float = 0) -> Floats:
    """Return the settled state of a grid's units and relays, and of at most `others` states."""
    state = np.zeros(others + MOST_STATES * len(grid.governors) + len(grid.shedding))
    state[ONE], state[FREQUENCY] = 1, deviation_hz
    circuit = Circuit(state, settle=True)
    write(circuit)
    return state[: circuit.size].copy()
