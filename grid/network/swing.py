"""Integrates the swing network, exactly."""

from collections.abc import Callable

import numpy as np

from loadside.basics.arrays import Floats
from loadside.grid.integrator import RUNAWAY_HZ, Integrator
from loadside.grid.interface import SolutionLost
from loadside.grid.network.disturbances import Disturbances, Stage
from loadside.grid.network.plant import SwingPlant
from loadside.grid.network.reduction import flows_mw
from loadside.grid.network.solver import BusValues, Injection, Solver, SystemTotals

# Here a line carries 16% less than its angle would say, and at π/2 it carries all that it can.
_STRAINED_RAD = 1.0


class SwingSolver(Solver):
    """`plant_of` gives the equations that hold in a stage, and `integrator` starts in the first."""

    def __init__(
        self,
        plant_of: Callable[[Stage], SwingPlant],
        disturbances: Disturbances,
        integrator: Integrator,
    ) -> None:
        self._plant_of, self._start_mw, self._integrator = (
            plant_of,
            disturbances.flow_mw,
            integrator,
        )
        self._enter(disturbances.stages[0])
        self._strained_mw = _STRAINED_RAD * abs(self._plant.network.line_mw_per_rad)
        self._strain: list[str] = []

    def run(self, to: int, injection: Injection) -> BusValues:
        plant, integrator, reduction = self._plant, self._integrator, self._plant.reduction
        span_s = (to - integrator.now) * integrator.instant_s
        inputs = plant.from_power @ injection.events_mw + plant.from_relief @ injection.relief_mw
        integrator.state[plant.inputs] = inputs + self._trips_inputs
        integrator.state[plant.slopes] = plant.from_power @ injection.slope_mw_per_s
        integrator.run(to)
        speeds_hz = integrator.state[plant.speeds]
        if not abs(speeds_hz).max() < RUNAWAY_HZ:
            raise SolutionLost(f"by {to * integrator.instant_s:.6g} s frequency had diverged")

        power_mw = injection.events_mw + injection.slope_mw_per_s * span_s
        power_mw += injection.relief_mw + self._trips_mw
        if plant.injects:
            power_mw += self._outputs(plant.injecting) @ plant.injected_mw
        angle_rad = (
            reduction.weights @ integrator.state[plant.angles] + reduction.rad_per_mw @ power_mw
        )
        flow_mw = flows_mw(plant.network, angle_rad) * reduction.closed - self._dropped_mw
        self._watch(flow_mw)
        return BusValues(angle_rad, reduction.weights @ speeds_hz, flow_mw)

    def switch(self, stage: Stage) -> None:
        self._enter(stage)
        self._integrator.rewire(self._plant.wire)

    def totals(self) -> SystemTotals:
        return SystemTotals(*self._outputs(slice(len(SystemTotals._fields))).tolist())

    def turbines_mw(self) -> Floats:
        return self._outputs(self._plant.turbines)

    def warnings(self) -> list[str]:
        return [*self._integrator.warnings(), *self._strain]

    def _enter(self, stage: Stage) -> None:
        self._plant = plant = self._plant_of(stage)
        self._dropped_mw, self._trips_mw = stage.dropped_mw, stage.rerouted_mw - stage.lost_mw
        self._trips_inputs = -plant.from_power @ stage.lost_mw
        # A rerouted flow moves the machines, but it is no part of an area's generation.
        machines = len(plant.network.machines)
        self._trips_inputs[:machines] += plant.from_power[:machines] @ stage.rerouted_mw

    def _outputs(self, rows: slice) -> Floats:
        return self._integrator.mode.outputs[rows] @ self._integrator.state

    def _watch(self, flow_mw: Floats) -> None:
        strained = abs(self._start_mw + flow_mw) > self._strained_mw
        if not self._strain and strained.any():
            line = self._plant.network.lines[int(strained.argmax())]
            time_s = self._integrator.now * self._integrator.instant_s
            self._strain.append(
                f"At {time_s:.6g} s the angle across line {line} passed "
                f"{np.degrees(_STRAINED_RAD):.0f}°. The swing network is linear, and "
                "cannot show machines falling out of step, as real ones might."
            )
