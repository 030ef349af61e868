"""Keeps a run's correction up to date, and finds where the method can go no further."""

import math

import numpy as np

from loadside.basics.arrays import Floats
from loadside.grid.network.linearised.case import LinearisedStage
from loadside.grid.network.linearised.model import Response
from loadside.grid.network.linearised.plant import Correction
from loadside.grid.network.linearised.step import State

FAR_PU = 0.1  # a voltage that has moved this far

_LONGEST_GAP_S = 4.0
_FORESEEN = 8  # sub-steps of a gap; it is longer only while the correction barely changes
_SUDDEN = 0.005  # a change in power that moves an angle (rad) or a voltage (pu) so far at once
_DRIFT_PU = 0.01  # a voltage that moves so far ends a gap early

# A correction has come too late if it shifts a voltage, or a share of the dip, by this much.
_STALE_PU, _STALE_SHARE, _LEAST_DIP_HZ = 0.002, 0.02, 0.01
_MEMORY_S = 3.0

# The network is solved roughly, until a voltage is far out or this far from the linear model's.
_STRAINED_PU, _ROUGHLY_PU, _CLOSELY_PU = 0.01, 0.003, 0.0005
_SLOWEST_CONVERGENCE, _MOST_ITERATIONS = 0.65, 12
_MOST_APART_RAD = math.pi / 2


class Corrector:
    """It corrects at once after a shock, and then at gaps that widen for as long as that is safe.

    Times are in instants, and gaps in sub-steps. An `ArithmeticError` says why a run must stop.
    """

    def __init__(self, stage: LinearisedStage, instant_s: float, substep: int) -> None:
        self._stage, self._instant_s, self._substep = stage, instant_s, substep
        self._correction = stage.plant.first_correction
        self._offset = self._correction.offset
        self._longest_gap = max(round(_LONGEST_GAP_S / (substep * instant_s)), 1)
        self._gap, self._due = self._longest_gap, self._longest_gap * substep
        self._last_at_once = np.zeros(len(stage.plant.readout.bus_addresses))
        self._last_outputs = np.zeros_like(self._offset)
        self._last, self._dip_hz = 0, _LEAST_DIP_HZ
        self._pace_pu = 0.0  # how far the correction has lately moved a voltage in a sub-step

    def hurry(self, now: int) -> None:
        """Correct now, and often for a while."""
        self._due, self._last, self._gap = now, now, 1

    def update(self, now: int, state: State, power: Response, outputs: Floats) -> None:
        """Renew the correction if it is due."""
        readout = self._stage.plant.readout
        voltages, at_once = readout.voltages_pu, power.change[readout.bus_addresses]
        if peak(at_once - self._last_at_once) > _SUDDEN:
            self.hurry(now)
        if now < self._due and peak((outputs - self._last_outputs)[voltages]) < _DRIFT_PU:
            return
        since = (now - self._last) / self._substep
        if now < self._due:
            self._gap = max(int(since), 1)
        last, far_out = self._correction, peak(outputs[voltages]) > FAR_PU
        try:
            self._solve_network(state, power, far_out)
        except ArithmeticError:
            if self._gap == 1:
                raise
            # That was only foreseen, and relief may yet avert it.
            self._correction = last
            self._gap = 1
            self._solve_network(state, power, far_out)
        self._due = now + self._gap * self._substep
        self._last_at_once, self._last_outputs = at_once, outputs
        self._dip_hz = max(self._dip_hz, abs(outputs[readout.centre_hz]))
        self._gap = self._next_gap(last, since)
        self._last = now

    def stepped(self, state: State, power: Response, instants: int) -> State:
        """Return the state after one step, under the present correction."""
        return self._stage.step(instants * self._instant_s).take(state, power, self._correction)

    def offset(self, now: int, to: int) -> Floats:
        """Return the correction's part of the outputs at the end of a span.

        They take it up over the gap, or meters would read each new one as a jump in angle.
        """
        share = min((to - now) / (self._due - now), 1)
        self._offset = self._offset + share * (self._correction.offset - self._offset)
        return self._offset

    def variables(self, state: State, power: Response) -> Floats:
        """Return all of the case's variables at a state."""
        change = state.response.change + power.change + self._correction.response.change
        return self._stage.plant.variables(change, state.excess)

    def _solve_network(self, state: State, power: Response, far_out: bool) -> None:
        """Correct until the network's true equations hold in the middle of the next gap.

        This is Newton's method with a fixed Jacobian. Each shift in voltage is a share of the last
        one, and that share would reach 1 at the point of voltage collapse.
        """
        plant, last_pu = self._stage.plant, math.inf
        for _ in range(_MOST_ITERATIONS):
            z = self._midway(state, power)
            correction = plant.correction(z)
            shift_pu = self._shift_pu(correction, self._correction)
            if not shift_pu < _SLOWEST_CONVERGENCE * last_pu:
                break
            self._correction = correction
            nonlinear_pu = peak(correction.response.change[plant.readout.voltage_addresses])
            if shift_pu < (_CLOSELY_PU if far_out or nonlinear_pu > _STRAINED_PU else _ROUGHLY_PU):
                self._watch(z)
                return
            last_pu = shift_pu
        raise ArithmeticError("the network was at or near voltage collapse")

    def _midway(self, state: State, power: Response) -> Floats:
        """Return the variables in the middle of the next gap, if the power stayed as it is."""
        span = min(self._gap, _FORESEEN)
        for _ in range(span // 2):
            state = self.stepped(state, power, self._substep)
        if span % 2 == 0:
            return self.variables(state, power)
        after = self.stepped(state, power, self._substep)
        back = (state.response.change - after.response.change) / 2
        return self.variables(after, power) + back

    def _watch(self, z: Floats) -> None:
        plant = self._stage.plant
        if latched := self._correction.latched:
            raise ArithmeticError(f"{latched} changed its mode, as for a dip or rise in voltage")
        rotors = plant.readout.rotor_addresses
        if np.ptp(z[rotors] - plant.full.equations.rest[rotors]) > _MOST_APART_RAD:
            raise ArithmeticError(f"rotors had moved {math.degrees(_MOST_APART_RAD):.0f}° apart")

    def _next_gap(self, last: Correction, since: float) -> int:
        """Return a gap in which a correction will not go stale. The last is `since` sub-steps old.

        Its pace is remembered for a while, or a slow swing would be missed between its peaks, and
        one that grows might seem to die away.
        """
        plant, new, substep_s = self._stage.plant, self._correction, self._substep * self._instant_s
        self._pace_pu *= 0.5 ** (since * substep_s / _MEMORY_S)
        if since:
            self._pace_pu = max(self._pace_pu, self._shift_pu(new, last) / since)
        rate = (new.response.motion - last.response.motion)[: len(plant.centre_per_state)]
        drift_hz = abs(plant.centre_per_state @ rate) * self._gap * substep_s
        gap = math.ceil(self._gap * (0.5 if drift_hz > _STALE_SHARE * self._dip_hz else 1.3))
        if gap * self._pace_pu > _STALE_PU:
            gap = max(int(_STALE_PU / self._pace_pu), 1)
        return min(gap, self._longest_gap)

    def _shift_pu(self, new: Correction, old: Correction) -> float:
        voltages = self._stage.plant.readout.voltage_addresses
        return peak(new.response.change[voltages] - old.response.change[voltages])


def peak(values: Floats) -> float:
    """Return the largest magnitude, or NaN if there is one. It is quicker than `max`."""
    sizes = abs(values)
    return float(sizes[sizes.argmax()])
