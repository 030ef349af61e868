"""Steps a linearised case exactly, with a correction from its true equations."""

import numpy as np

from loadside.basics.arrays import Floats
from loadside.grid.interface import SolutionLost
from loadside.grid.network.case import Case
from loadside.grid.network.disturbances import Stage
from loadside.grid.network.linearised.case import LinearisedStage, linearised
from loadside.grid.network.linearised.corrector import FAR_PU, Corrector, peak
from loadside.grid.network.linearised.model import Response
from loadside.grid.network.linearised.step import State
from loadside.grid.network.solver import BusValues, Injection, Solver, SystemTotals

_TOO_FAR_PU = 0.2
# A shorter span is made of steps of these many instants, so that few are ever worked out.
_SHORT_STEPS = (256, 64, 16, 4, 1)


class LinearSolver(Solver):
    """One run of a linearised case. Its usual span is `substep` instants."""

    _linearised: LinearisedStage
    _state: State
    _corrector: Corrector
    _power: Response
    _power_key: bytes

    def __init__(self, case: Case, whole: Stage, instant_s: float, substep: int) -> None:
        self._case, self._instant_s, self._substep = case, instant_s, substep
        self._stage = self._in_force = whole
        at_rest = linearised(case).during(whole)
        self._enter(at_rest, at_rest.plant.model.point)
        self._now = 0
        self._outputs = np.zeros_like(at_rest.plant.first_correction.offset)
        self._warnings: list[str] = []

    def run(self, to: int, injection: Injection) -> BusValues:
        try:
            if self._stage is not self._in_force:
                self._trip()
            outputs = self._outputs_at(to, injection)
            plant = self._linearised.plant
            self._watch_voltages(outputs[plant.readout.voltages_pu], to)
        except ArithmeticError as reason:
            raise SolutionLost(
                f"by {to * self._instant_s:.6g} s {reason}. That is beyond the linear solver: "
                'try a smaller event, or grid.solver = "andes"'
            ) from None
        self._now, self._outputs = to, outputs
        return BusValues(
            angle_rad=outputs[plant.readout.angles_rad],
            rotors_hz=plant.reduction.weights @ outputs[plant.readout.speeds_hz],
            flow_mw=outputs[plant.readout.flows_mw],
        )

    def switch(self, stage: Stage) -> None:
        self._stage = stage

    def totals(self) -> SystemTotals:
        centre_hz = self._outputs.item(self._linearised.plant.readout.centre_hz)
        return SystemTotals(centre_hz, float(self.turbines_mw().sum()))

    def turbines_mw(self) -> Floats:
        return self._outputs[self._linearised.plant.readout.turbines_mw]

    def warnings(self) -> list[str]:
        return self._warnings

    def _outputs_at(self, to: int, injection: Injection) -> Floats:
        """Step to an instant. A ramp acts as its mean over the span."""
        plant, corrector, span = self._linearised.plant, self._corrector, to - self._now
        half_rise_mw = injection.slope_mw_per_s * (span * self._instant_s / 2)
        power_mw = injection.events_mw + injection.relief_mw + half_rise_mw
        power = self._of_power(power_mw)
        corrector.update(self._now, self._state, power, self._outputs)
        for instants in self._cut(span):
            self._state = corrector.stepped(self._state, power, instants)
        change = self._state.response.change + self._of_power(power_mw + half_rise_mw).change
        return plant.outputs(change, self._state.excess) + corrector.offset(self._now, to)

    def _of_power(self, power_mw: Floats) -> Response:
        """Return the response to the power at the buses, which is often what it last was."""
        if (key := power_mw.tobytes()) != self._power_key:
            self._power_key, self._power = key, self._linearised.plant.of_power(power_mw)
        return self._power

    def _cut(self, span: int) -> list[int]:
        """Return the lengths of the steps that make up a span."""
        if span == self._substep:
            return [span]
        lengths = []
        for length in _SHORT_STEPS:
            count, span = divmod(span, length)
            lengths += [length] * count
        return lengths

    def _trip(self) -> None:
        """Carry the state over to the plant that the new stage has."""
        case, self._in_force = linearised(self._case), self._stage
        if case.outages(self._stage) == self._linearised.plant.outages:
            return  # a live event makes the same stages anew
        z = self._corrector.variables(self._state, self._power)
        try:
            self._enter(case.during(self._stage), z)
        except ArithmeticError as error:
            raise ArithmeticError(f"a trip had left no solution, since {error}") from None
        self._corrector.hurry(self._now)

    def _enter(self, stage: LinearisedStage, z: Floats) -> None:
        plant, self._linearised = stage.plant, stage
        limits = len(plant.limited_at_point) + len(plant.held)
        x = (z - plant.model.point)[plant.model.states]
        self._state = State(x, plant.model.of_states(x), np.zeros(limits))
        self._power_key, self._power = b"", plant.of_power(np.zeros(len(self._case.network.buses)))
        self._corrector = Corrector(stage, self._instant_s, self._substep)

    def _watch_voltages(self, moved_pu: Floats, now: int) -> None:
        furthest_pu = peak(moved_pu)
        if furthest_pu < FAR_PU:
            return
        voltage = f"the voltage at bus {self._case.network.buses[int(abs(moved_pu).argmax())]}"
        if not furthest_pu < _TOO_FAR_PU:
            raise ArithmeticError(f"{voltage} had moved by over {_TOO_FAR_PU} pu")
        if not self._warnings:
            self._warnings.append(
                f"By {now * self._instant_s:.6g} s {voltage} had moved by over {FAR_PU} pu. The "
                "linear solver is less exact so far from the start, above all at single buses: "
                'confirm this run with grid.solver = "andes".'
            )
