"""A linearised case between two trips, with its inputs, its limits and its correction.

The forcing is  w = E p + L e + r.  The power p is put in at the buses, and e is the limiters'
excess. The correction r is all that the rest leaves out of the case's true equations.
"""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from loadside.basics.arrays import Floats, Indices
from loadside.grid.network.case import Case
from loadside.grid.network.linearised.equations import Equations, Outages, Sparse
from loadside.grid.network.linearised.limits import Bounds, Latches, Limiters, StateLimits, all_of
from loadside.grid.network.linearised.model import LinearisedModel, Response, rebalanced
from loadside.grid.network.linearised.products import Entries
from loadside.grid.network.reduction import Reduction


class Readout:
    """The outputs, as changes from rest. Its slices and indices say which are which.

    `rows` has their slopes with z, where the equations had last been evaluated when it was made.
    """

    def __init__(self, case: Case, equations: Equations, reduction: Reduction) -> None:
        self._case, self._equations = case, equations
        system, network, picks = equations.system, case.network, equations.picks

        def of_machines(name: str) -> Indices:
            return np.asarray(system.SynGen.get(name, case.machines, "a"), dtype=np.intp)

        # A bus's balance of active power has the same address among the equations.
        self.angle_addresses = equations.address(system.Bus.a)[case.buses]
        self.voltage_addresses = equations.address(system.Bus.v)[case.buses]
        self.bus_addresses = np.append(self.angle_addresses, self.voltage_addresses)
        self.rotor_addresses = of_machines("delta")[reduction.running]
        speeds_hz = picks(of_machines("omega")) * network.nominal_hz
        turbines_mw = picks(system.dae.n + of_machines("tm")) * case.base_mva
        stored_mws = network.stored_mws * reduction.running
        parts = [
            picks(self.angle_addresses),
            picks(self.voltage_addresses),
            speeds_hz,
            self._flow_slopes() * case.base_mva,
            sparse.csr_array([stored_mws / stored_mws.sum()]) @ speeds_hz,
            sparse.diags_array(reduction.running * 1.0) @ turbines_mw,
        ]
        self.rows: Sparse = sparse.vstack(parts, format="csr")
        spans = [slice(*ends) for ends in pairwise([0, *accumulate(p.shape[0] for p in parts)])]
        self.angles_rad, self.voltages_pu, self.speeds_hz, self.flows_mw = spans[:4]
        self.centre_hz, self.turbines_mw = spans[4].start, spans[5]
        self.linear = Entries(self.rows)

    def true_outputs(self, z: Floats) -> Floats:
        """Return the outputs at z, where the equations must have last been evaluated."""
        outputs = self.linear @ (z - self._equations.rest)
        outputs[self.flows_mw] = self._case.flow_changes_mw(self._equations.system)
        return outputs

    def _flow_slopes(self) -> Sparse:
        """Return the slopes of the mean of what enters each line and what leaves it."""
        equations, system = self._equations, self._equations.system
        line, jumper = system.Line, system.Jumper
        midway = (equations.slopes(line, line.a1) - equations.slopes(line, line.a2)) / 2
        both = sparse.vstack([midway, equations.picks(equations.address(jumper.p))], format="csr")
        first = {"Line": 0, "Jumper": line.n}
        return both[[first[m] + system.models[m].idx2uid(idx) for m, idx in self._case.lines]]


class FullModels:
    """A case's equations and switches, which all its plants share."""

    def __init__(self, case: Case) -> None:
        self.case, self.equations = case, Equations(case.unused_system())
        with self.equations.without(frozenset()):
            self.limiters = Limiters(self.equations)
            self.state_limits = StateLimits(self.equations)
            self.latches = Latches(self.equations)


class Correction(NamedTuple):
    """What was learnt from one evaluation of the true equations. Bounds are on changes in x."""

    response: Response
    offset: Floats  # the outputs, less what is due to x, the power and the limiters
    limits: Bounds  # on the limiters' inputs, and then on the held states
    rates_per_s: Bounds | None  # of the held states, if any has a rate limit
    latched: str  # the switch with a memory that has acted, if any has

    def bounds(self, held: Floats, span_s: float) -> Bounds:
        """Return the limits, narrowed to what the held states can reach in a span."""
        if self.rates_per_s is None:
            return self.limits
        low, high = self.limits.low.copy(), self.limits.high.copy()
        own = Bounds(low[-len(held) :], high[-len(held) :])
        own.low[:], own.high[:] = [own.clip(held + rate * span_s) for rate in self.rates_per_s]
        return Bounds(low, high)


class CasePlant:
    """It holds no state of a run, so any number of runs can share it."""

    def __init__(self, full: FullModels, outages: Outages, reduction: Reduction) -> None:
        """It is linearised about rest, or about the point that the trips would leave from rest."""
        self.full, self.outages, self.reduction = full, outages, reduction
        equations = full.equations
        with equations.without(outages):
            point = rebalanced(equations) if outages else equations.rest
            equations.residual(point)
            self.readout = readout = Readout(full.case, equations, reduction)
            self.model = model = LinearisedModel(equations, full.limiters, point)

        self.per_mw = -equations.picks(readout.angle_addresses).T / full.case.base_mva
        self.per_excess = model.of_each(model.limiter_columns)
        self.limited_at_point: Floats = full.limiters.inputs @ model.point
        self._forcing_per_mw, self._inputs = Entries(self.per_mw), Entries(full.limiters.inputs)
        self._columns, self._jacobian = Entries(model.limiter_columns), Entries(model.jacobian)
        self._outputs_per_excess = Entries(readout.rows @ self.per_excess.change.T)
        self.centre_per_state = readout.rows[[readout.centre_hz]].toarray()[0, model.states]

        self._holdable = np.isin(full.state_limits.addresses, model.states)
        self._held_addresses = full.state_limits.addresses[self._holdable]
        self.held = np.searchsorted(model.states, self._held_addresses)
        self.first_correction = self.correction(model.point)

    def of_power(self, power_mw: Floats) -> Response:
        """Return the response to power put in at the buses."""
        return self.model.of_forcing(self._forcing_per_mw @ power_mw)

    def outputs(self, change: Floats, excess: Floats) -> Floats:
        """Return the part of the outputs that is due to a change and to the limiters."""
        return self._outputs_per_excess.add_product(excess, self.readout.linear @ change)

    def variables(self, change: Floats, excess: Floats) -> Floats:
        """Return z, given all of its change but what the limiters cause."""
        z = self.model.point + change
        if len(self.limited_at_point):
            z += self.model.of_forcing(self._columns @ excess).change
        return z

    def correction(self, z: Floats) -> Correction:
        """Evaluate the true equations at z."""
        full, model = self.full, self.model
        with full.equations.without(self.outages):
            residual = full.equations.residual(z)
            true_outputs = self.readout.true_outputs(z)
            limiters, latched = full.limiters.bounds(), full.latches.acted()
            states, rates = full.state_limits.bounds(), full.state_limits.rate_bounds()
        excess, change = full.limiters.excess(self._inputs @ z, limiters), z - model.point
        forcing = residual - self._jacobian @ change - self._columns @ excess
        response = model.of_forcing(forcing)
        start, time_constants = model.point[self._held_addresses], model.time_constants[self.held]
        states = Bounds(*(bound[self._holdable] - start for bound in states))
        rates = Bounds(*(bound[self._holdable] / time_constants for bound in rates))
        return Correction(
            response=response,
            offset=true_outputs + self.readout.linear @ (response.change - change),
            limits=all_of([limiters, states]),
            rates_per_s=rates if np.isfinite(rates).any() else None,
            latched=latched,
        )
