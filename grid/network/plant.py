"""The swing network's equations: a swing equation for each machine, joined by the lines."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from loadside.basics.arrays import Flags, Floats
from loadside.grid.circuit import FIRST_FREE, Circuit, LinearCircuit, Regime, Signal
from loadside.grid.interface import SampledGrid
from loadside.grid.network.model import Network
from loadside.grid.network.reduction import Reduction
from loadside.grid.network.solver import SystemTotals
from loadside.grid.plant import at_rest, relays, setpoints, units_mw
from loadside.grid.schema import GridSettings


class ControlArea(NamedTuple):
    """What one AGC looks after: an area, or the whole network."""

    label: str
    buses: Flags
    units: list[int]  # those that follow it, by their index among the governors
    bias_mw_per_hz: float


class SwingPlant:
    """A network's equations, between two trips. With δ in rad and f in Hz, for each machine:

        δ' = 2π f
        2 H S f' / nominal = turbine − D f − output − damper × stiffness × δ'

    Power at the buses reaches the equations as a few `inputs`: each machine's share of it, and
    its part in each AGC's error. Those are states that move only at their `slopes`.
    A plant without a rotor reads the weighted mean of the rotors' speeds at its bus, and its power
    is put in there.
    """

    def __init__(
        self, network: Network, grid: GridSettings, damper_s: float, reduction: Reduction
    ) -> None:
        self.network, self.grid, self.reduction = network, grid, reduction
        self._damper_s, self._areas = damper_s, _control_areas(network, grid)
        self._by_area = bool(grid.agc and grid.agc.by_area)

        machines, inputs = len(network.machines), len(network.machines) + len(self._areas)
        self.speeds = slice(FIRST_FREE, FIRST_FREE + machines)
        self.angles = slice(self.speeds.stop, self.speeds.stop + machines)
        self.inputs = slice(self.angles.stop, self.angles.stop + inputs)
        self.slopes = slice(self.inputs.stop, self.inputs.stop + inputs)

        in_area = np.reshape([area.buses for area in self._areas], (-1, len(network.buses))) * 1.0
        self.from_power = np.vstack([reduction.weights.T, -in_area * self._by_area])
        self.from_relief = self.from_power.copy()
        if grid.agc and grid.agc.replaces_relief:
            self.from_relief[machines:] += in_area

        # What each shedding stage puts in at the buses, once it has acted.
        freed = [(s.shed_mw - s.generation_mw) * network.shares(s.bus) for s in grid.shedding]
        freed_mw = np.reshape(freed, (-1, len(network.buses)))
        fed_mw = np.zeros((machines, len(network.buses)))
        fed_mw[np.arange(machines), network.machine_bus] = ~network.has_rotor

        # What `wire` returns after the totals, and what that puts in at the buses.
        self.turbines = slice(len(SystemTotals._fields), len(SystemTotals._fields) + machines)
        self.injecting = slice(self.turbines.start, None)
        self.injected_mw = np.vstack([fed_mw, freed_mw])
        self.injects = bool(self.injected_mw.any())
        self.turning = reduction.running & network.has_rotor

    def at_rest(self) -> Floats:
        """Return the state at the start."""
        return at_rest(self.wire, self.grid, others=self.slopes.stop + len(self._areas))

    def centre(self, among: Flags | None = None) -> Floats:
        """Return each machine's weight in the centre of inertia, of all or of some."""
        stored_mws = self.network.stored_mws * self.reduction.running
        if among is not None and stored_mws[among].any():
            stored_mws = stored_mws * among
        weights: Floats = stored_mws / stored_mws.sum()
        return weights

    def wire(self, c: Circuit) -> Floats:
        """Write the equations, and return the signals of `SystemTotals`.

        Each machine's change in power follows, and then 1 for each relay that has acted.
        """
        network, grid, running = self.network, self.grid, self.reduction.running
        states = np.array([c.new_state()[1] for _ in range(FIRST_FREE, self.slopes.stop)])
        speeds, angles, inputs, slopes = (
            states[part.start - FIRST_FREE : part.stop - FIRST_FREE]
            for part in (self.speeds, self.angles, self.inputs, self.slopes)
        )
        for index, slope in enumerate(slopes, self.inputs.start):
            c.integrate(index, slope)

        centre = self.centre() @ speeds
        seen = [
            centre if s.bus is None else network.shares(s.bus) @ self.reduction.weights @ speeds
            for s in grid.shedding
        ]
        acted = np.array(relays(c, grid, seen), dtype=float)

        orders = [c.new_state() for _ in self._areas]
        turbines = self._turbines_mw(c, speeds, [order for _, order in orders])
        injecting = np.vstack([turbines, np.outer(acted, c.one)])
        if self.injects:
            inputs = inputs + self.from_power @ self.injected_mw.T @ injecting
        outputs = self.reduction.stiffness @ angles - inputs[: len(running)]
        for area, (index, _), given in zip(
            self._areas, orders, inputs[len(running) :], strict=True
        ):
            assert grid.agc is not None
            c.subject = area.label
            grid.agc.integrate(c, index, given + self._control_error(area, speeds, outputs))

        damper = self._damper_s * math.tau * self.reduction.stiffness
        surplus = turbines - outputs - (damper + np.diag(network.damping_mw_per_hz)) @ speeds
        for machine in np.flatnonzero(self.turning).tolist():
            hz_per_mws = network.nominal_hz / (2 * network.stored_mws[machine])
            c.integrate(self.speeds.start + machine, surplus[machine] * hz_per_mws)
            c.integrate(self.angles.start + machine, math.tau * speeds[machine])

        signals = {
            "centre_hz": centre,
            "generator_mw": turbines.sum(axis=0),
            "shed_mw": acted @ [stage.shed_mw for stage in grid.shedding] * c.one,
            "disconnected_mw": acted @ [stage.generation_mw for stage in grid.shedding] * c.one,
            "agc_mw": sum((order for _, order in orders), c.zero),
        }
        return np.vstack([*(signals[name] for name in SystemTotals._fields), injecting])

    def _turbines_mw(self, c: Circuit, speeds: Floats, orders: Sequence[Signal]) -> Floats:
        """Return each machine's change in power, from its speed and its AGC's order."""
        network, running = self.network, self.reduction.running
        tripped = {unit for unit, machine in enumerate(network.governed) if not running[machine]}
        asked: dict[int, Signal] = {}
        for area, order in zip(self._areas, orders, strict=True):
            asked |= setpoints(self.grid, order, [u for u in area.units if u not in tripped])
        seen = speeds.copy()
        at_buses = self.reduction.weights[network.machine_bus[~network.has_rotor]]
        seen[~network.has_rotor] = at_buses @ speeds
        turbines = np.zeros_like(speeds)
        powers = units_mw(c, self.grid, seen[network.governed], asked, tripped)
        for machine, power in zip(network.governed, powers, strict=True):
            turbines[machine] = power
        return turbines

    def _control_error(self, area: ControlArea, speeds: Floats, outputs: Floats) -> Signal:
        """Return an AGC's error, but for the power put in at its buses.

        With tie-line bias it includes the area's exports: that power, and its machines' outputs.
        """
        machines = area.buses[self.network.machine_bus]
        error: Signal = -area.bias_mw_per_hz * (self.centre(machines) @ speeds)
        return error - outputs[machines].sum(axis=0) if self._by_area else error


def _control_areas(network: Network, grid: GridSettings) -> list[ControlArea]:
    if grid.agc is None:
        return []
    bias_mw_per_hz, regulating = grid.bias_mw_per_hz(), list(grid.regulating())
    if not grid.agc.by_area:
        return [
            ControlArea("AGC", np.ones(len(network.buses), dtype=bool), regulating, bias_mw_per_hz)
        ]
    if len(network.areas) == 1:
        raise ValueError("agc.by_area needs two areas or more: give the buses an area")

    response = network.damping_mw_per_hz.copy()
    for machine, unit in zip(network.governed, grid.governors, strict=True):
        if unit.has_governor:
            response[machine] += unit.gain_pu() * grid.rating_mva(unit) / grid.nominal_hz
    area_of = network.area[network.machine_bus]
    control_areas = []
    for area, name in enumerate(network.areas.labels):
        if units := [unit for unit in regulating if area_of[network.governed[unit]] == area]:
            bias = bias_mw_per_hz * response[area_of == area].sum() / (response.sum() or 1)
            control_areas.append(
                ControlArea(f"the AGC of area {name}", network.area == area, units, bias)
            )
    return control_areas


def sampled(
    plant: SwingPlant, regime: Regime, *, meter: str, period_s: float, from_s: float
) -> SampledGrid:
    """Return a plant's linear model over one of the loads' periods, for judging stability.

    It leaves out the angle that all of an island's rotors share, a mode at 1 that nothing feels.
    """
    reduction, size = plant.reduction, len(state := plant.at_rest())
    signals = plant.wire(circuit := LinearCircuit(state, regime))
    rates = circuit.matrix()
    step = expm(rates * period_s)
    if meter == "angle":
        hz_per_rad = 1 / (math.tau * period_s)
        moved = step - np.eye(size)
        read = hz_per_rad * reduction.weights @ moved[plant.angles]
        if plant.injects:
            injected = plant.injected_mw.T @ (signals[plant.injecting] @ moved)
            read += hz_per_rad * reduction.rad_per_mw @ injected
        jump = hz_per_rad * reduction.rad_per_mw
    else:
        read, jump = reduction.weights @ step[plant.speeds], np.zeros_like(reduction.rad_per_mw)

    kept = _felt_by_rotors(plant, rates)
    island = reduction.island[plant.network.machine_bus]
    for number in np.unique(island):
        angles = plant.angles.start + np.flatnonzero((island == number) & plant.turning)
        step[angles] -= step[angles[0]]
        kept[angles[0]] = False
    centre = np.zeros(size)
    centre[plant.speeds] = plant.centre()
    return SampledGrid(
        from_s=from_s,
        a=step[np.ix_(kept, kept)],
        b=step[kept, plant.inputs] @ plant.from_relief,
        c=read[:, kept],
        d=read[:, plant.inputs] @ plant.from_relief,
        jump=jump,
        centre=centre[kept],
    )


def _felt_by_rotors(plant: SwingPlant, rates: Floats) -> Flags:
    """Return the states, other than inputs, that can move a running machine."""
    felt = np.zeros(len(rates), dtype=bool)
    felt[plant.speeds] = plant.turning
    while not np.array_equal(felt, wider := felt | rates[felt].any(axis=0)):
        felt = wider
    felt[: plant.speeds.start] = felt[plant.inputs] = felt[plant.slopes] = False
    return felt
