"""A network as the engines know it, whichever solver moves it."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from loadside.basics.arrays import Floats
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.grid.circuit import FREE, Regime
from loadside.grid.events import Change, LineTrip, Trip
from loadside.grid.integrator import Integrator, substeps_per_tick
from loadside.grid.interface import TRACES, Grid, PowerSystem, SampledGrid, SolutionLost, UnitFacts
from loadside.grid.network.andes_solver import AndesSolver
from loadside.grid.network.case import Case
from loadside.grid.network.disturbances import Disturbances, Stage
from loadside.grid.network.model import Network
from loadside.grid.network.parts import OperationSettings
from loadside.grid.network.plant import SwingPlant, sampled
from loadside.grid.network.solver import BusValues, Injection, Solver
from loadside.grid.network.swing import SwingSolver
from loadside.grid.schedule import Noise, too_late

_MOST_LOSSES = 0.1
# Each load's switching moves the angle that its meter reads. Unfiltered, the fleet chatters.
_METER_FILTER_S = 0.3


@dataclass(frozen=True, eq=False, kw_only=True)
class NetworkSystem(PowerSystem):
    """A network and its events. Its frequency is that of the centre of inertia.

    Its signals `bus_hz` and `line_mw` are each bus's frequency and each line's change in flow, as
    a tick finds them, before its own events and relief. `between_hz` is as for one frequency.
    """

    network: Network
    operation: OperationSettings
    disturbances: Disturbances
    step_s: float
    ticks: int
    period_s: float  # of the loads, over which their meters count cycles
    case: Case | None  # whose full models run it, in place of the swing network

    def start(self, noise: np.random.Generator | None) -> "NetworkRun":
        return NetworkRun(self, self._solver(), noise)

    @property
    def has_full_models(self) -> bool:
        return self.case is not None

    @property
    def under_andes(self) -> bool:
        return self.case is not None and self.operation.solver == "andes"

    def without_andes(self) -> "NetworkSystem":
        return replace(self, case=None) if self.under_andes else self

    @cached_property
    def at_rest(self) -> Integrator:
        """The swing network before the first tick, of which each run takes a copy."""
        plant = self.plant(self.disturbances.stages[0])
        integrator = Integrator(plant.wire, plant.at_rest(), self.step_s / INSTANTS_PER_TICK)
        integrator.step(integrator.substep)  # worked out once, for every run to share
        return integrator

    def plant(self, stage: Stage) -> SwingPlant:
        """Return the swing network's equations in a stage."""
        return SwingPlant(self.network, self.settings, self.operation.damper_s, stage.reduction)

    def metered_rad_per_mw(self) -> Floats:
        rad_per_mw = self.disturbances.stages[0].reduction.rad_per_mw
        return rad_per_mw if self.operation.meter == "angle" else np.zeros_like(rad_per_mw)

    def linear_models(self, period_s: float, regime: Regime = FREE) -> list[SampledGrid]:
        meter, stages = self.operation.meter, self.stages_by_start_s()
        if self.case is None:
            return [
                sampled(self.plant(stage), regime, meter=meter, period_s=period_s, from_s=from_s)
                for from_s, stage in stages
            ]
        from loadside.grid.network.linearised.case import linearised  # SciPy's sparse is slow

        return linearised(self.case).sampled(stages, meter, period_s)

    def stages_by_start_s(self) -> list[tuple[float, Stage]]:
        """Return the stages that the run reaches, each with the time from which it holds."""
        return [
            (max(stage.instant, 0) * self.step_s / INSTANTS_PER_TICK, stage)
            for stage in self.disturbances.stages
            if stage.instant < self.ticks * INSTANTS_PER_TICK
        ]

    def _solver(self) -> Solver:
        if self.case is None:
            return SwingSolver(self.plant, self.disturbances, self.at_rest.copy())
        whole, instant_s = self.disturbances.stages[0], self.step_s / INSTANTS_PER_TICK
        if self.under_andes:
            return AndesSolver(self.case, whole, instant_s, self.ticks * INSTANTS_PER_TICK)
        from loadside.grid.network.linearised.solver import LinearSolver

        substep = INSTANTS_PER_TICK // substeps_per_tick(self.step_s)
        return LinearSolver(self.case, whole, instant_s, substep)


def network_system(
    network: Network,
    operation: OperationSettings,
    events: Sequence[Change | Trip | LineTrip],
    *,
    step_s: float,
    ticks: int,
    period_s: float,
    case: Case | None = None,
) -> NetworkSystem:
    """Schedule a network's events, and check that it can be run."""
    disturbances = Disturbances(network, events, step_s / INSTANTS_PER_TICK)
    wide = {"bus_hz": len(network.buses), "line_mw": len(network.lines)}
    wide["unit_mw"] = len(network.machines)
    system = NetworkSystem(
        settings=network.equivalent(operation),
        signals=dict.fromkeys(TRACES, 1) | {"between_hz": substeps_per_tick(step_s) - 1} | wide,
        units=_units(network, disturbances, step_s),
        bus_count=len(network.buses),
        meter_filter_s=_METER_FILTER_S,
        network=network,
        operation=operation,
        disturbances=disturbances,
        step_s=step_s,
        ticks=ticks,
        period_s=period_s,
        case=case,
    )
    system.plant(disturbances.stages[0])  # which checks the AGC's areas and the relays' buses
    if case and operation.solver == "linear":
        from loadside.grid.network.linearised.scope import check_scope

        check_scope(case, system.stages_by_start_s())
    warnings = _warnings(network, disturbances, step_s, ticks)
    return replace(system, warnings=(*too_late(events, step_s, ticks), *warnings))


def _units(network: Network, disturbances: Disturbances, step_s: float) -> list[UnitFacts]:
    trips_s = np.full(len(network.machines), np.inf)
    for stage in reversed(disturbances.stages):
        trips_s[~stage.reduction.running] = stage.instant * step_s / INSTANTS_PER_TICK
    columns = network.machines.labels, network.dispatch_mw.tolist(), trips_s.tolist()
    return [UnitFacts(*facts) for facts in zip(*columns, strict=True)]


def _warnings(network: Network, disturbances: Disturbances, step_s: float, ticks: int) -> list[str]:
    warnings = []
    stages = [s for s in disturbances.stages if s.instant <= ticks * INSTANTS_PER_TICK]
    if split := next((stage for stage in stages if stage.reduction.island.any()), None):
        warnings.append(
            f"From {max(split.instant, 0) * step_s / INSTANTS_PER_TICK:.10g} s the network is in "
            "islands, each with its own frequency. The summary describes their mean, weighted by "
            "inertia: see result.buses for each one."
        )
    dispatch_mw, demand_mw = network.dispatch_mw.sum(), network.demand_mw.sum()
    unbalanced = abs(dispatch_mw - demand_mw) > _MOST_LOSSES * abs(dispatch_mw)
    if unbalanced and network.flow_mw is None and not stages[-1].reduction.closed.all():
        warnings.append(
            f"The machines' dispatch is {dispatch_mw:,.6g} MW and demand is {demand_mw:,.6g} MW. "
            "The difference was spread by demand, to find what a line carries when it trips."
        )
    return warnings


class NetworkRun(Grid):
    """One run of a network: it plays the events, and reads the meters."""

    def __init__(
        self, system: NetworkSystem, solver: Solver, noise: np.random.Generator | None
    ) -> None:
        self._system, self._solver = system, solver
        self._instant_s = system.step_s / INSTANTS_PER_TICK
        self._substep = INSTANTS_PER_TICK // substeps_per_tick(system.step_s)
        window = round(system.period_s / self._instant_s)
        self._counter = CycleCounter(system.bus_count, window, self._instant_s)
        self._noise = Noise(system.settings, noise, system.ticks, system.step_s)
        self._by_demand = system.network.shares()

        self.deviation_hz, self.relief_mw = np.zeros((2, system.bus_count))
        self._between_hz = np.full(system.signals["between_hz"], system.settings.nominal_hz, float)
        self._flow_mw = np.zeros(system.signals["line_mw"])
        self._now, self._stage = 0, system.disturbances.stages[0]
        self._lost = ""  # why there is no solution from now on
        self._take_events()

    def advance(self, to: int) -> None:
        if to < self._now:
            raise ValueError(f"the grid is at instant {self._now} and cannot go back to {to}")
        while self._now < to:
            next_substep = (self._now // self._substep + 1) * self._substep
            stop = min(to, next_substep, self._next_event)
            self._arrive(stop, self._run(stop))

    def sample(self) -> Floats:
        totals, nominal_hz = self._solver.totals(), self._system.settings.nominal_hz
        lost_mw = self._tripped_mw + totals.disconnected_mw
        if self._system.settings.noise_memory_s:
            lost_mw -= self._noise_mw()
        traces = {
            "frequency_hz": nominal_hz + totals.centre_hz,
            "shortfall_mw": lost_mw - self._events_total_mw - totals.shed_mw,
            "relief_mw": self.relief_mw.sum(),
            "generator_mw": totals.generator_mw,
            "shed_mw": totals.shed_mw,
            "agc_mw": totals.agc_mw,
        }
        wide = self._between_hz, nominal_hz + self.deviation_hz, self._flow_mw
        units_mw = self._solver.turbines_mw()
        return np.concatenate([[traces[name] for name in TRACES], *wide, units_mw])

    def adopt(self, system: NetworkSystem) -> None:
        self._system = system
        self._take_events()

    def warnings(self) -> list[str]:
        kept_s = self._now // INSTANTS_PER_TICK * self._system.step_s
        early = [f"The run ends early, at {kept_s:.10g} s: {self._lost}."] if self._lost else []
        return [*early, *self._solver.warnings()]

    def _noise_mw(self) -> float:
        return self._noise.ahead_mw(self._now // INSTANTS_PER_TICK).item(0)

    def _run(self, to: int) -> BusValues:
        if self._lost:
            raise SolutionLost(self._lost)
        events_mw = self._events_mw + self._noise_mw() * self._by_demand
        try:
            return self._solver.run(to, Injection(events_mw, self._slope, self.relief_mw))
        except SolutionLost as reason:
            self._lost = str(reason)
            raise

    def _arrive(self, instant: int, values: BusValues) -> None:
        self._now, self._flow_mw = instant, values.flow_mw
        if self._system.operation.meter == "angle":
            self.deviation_hz[:] = self._counter.read(instant, values)
        else:
            self.deviation_hz[:] = values.rotors_hz
        substeps, rest = divmod(instant % INSTANTS_PER_TICK, self._substep)
        if substeps and not rest:
            centre_hz = self._solver.totals().centre_hz
            self._between_hz[substeps - 1] = self._system.settings.nominal_hz + centre_hz
        if instant == self._next_event or self._ramping:
            self._take_events()

    def _take_events(self) -> None:
        disturbances = self._system.disturbances
        self._events_mw, self._slope = disturbances.power_at(self._now)
        self._ramping = bool(self._slope.any())
        self._next_event = disturbances.next_after(self._now)
        if (stage := disturbances.stage_at(self._now)) is not self._stage:
            self._stage = stage
            self._solver.switch(stage)
        self._events_total_mw, self._tripped_mw = self._events_mw.sum(), stage.lost_mw.sum()


class _Reading(NamedTuple):
    instant: int
    angle_rad: Floats
    rotors_hz: Floats


class CycleCounter:
    """The advance of each bus's angle over a window of so many instants, in Hz."""

    def __init__(self, buses: int, window: int, instant_s: float) -> None:
        self._window, self._rad_per_hz = window, math.tau * instant_s
        rest = np.zeros(buses)
        self._readings = deque([_Reading(-window, rest, rest), _Reading(0, rest, rest)])

    def read(self, instant: int, values: BusValues) -> Floats:
        """Return the deviations now. It must be told of every instant at which power changes."""
        self._readings.append(_Reading(instant, values.angle_rad, values.rotors_hz))
        advance_rad = values.angle_rad - self._angle_at(instant - self._window)
        return advance_rad / (self._rad_per_hz * self._window)

    def _angle_at(self, instant: int) -> Floats:
        readings = self._readings
        while readings[1].instant < instant:
            readings.popleft()
        before, after = readings[0], readings[1]
        back = after.instant - instant
        if not back:
            return after.angle_rad
        # Angles jump only just after a reading. From then to the next, the rotors turn them.
        midway = back / 2 / (after.instant - before.instant)
        mean_hz = after.rotors_hz + midway * (before.rotors_hz - after.rotors_hz)
        return after.angle_rad - self._rad_per_hz * back * mean_hz
