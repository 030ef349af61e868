"""A case's plants, steps and sampled models, worked out once for all the runs of a sweep."""

import math
from collections.abc import Sequence
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from loadside.grid.interface import SampledGrid
from loadside.grid.network.case import Case
from loadside.grid.network.disturbances import Stage
from loadside.grid.network.linearised.equations import Outages
from loadside.grid.network.linearised.model import solve_span
from loadside.grid.network.linearised.plant import CasePlant, FullModels
from loadside.grid.network.linearised.step import TimeStep

# The matrices are dense, so setting up grows with the cube of this, and a tick with its square.
MAX_STATES = 2000
_KEPT_STAGES = 6


class LinearisedStage:
    """A plant, with what has been asked of it so far."""

    def __init__(self, plant: CasePlant, stage: Stage) -> None:
        self.plant, self._stage = plant, stage
        self.step = cache(partial(TimeStep, plant))
        self.sampled = lru_cache(maxsize=4)(partial(_sampled, plant))

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy of a run shares it, since it never changes and holds ANDES's system."""
        return _shared, (self.plant.full.case, self._stage)


class LinearisedCase:
    """A case, linearised at rest and after whatever trips its runs have."""

    def __init__(self, case: Case) -> None:
        self.full = FullModels(case)
        self.states = int(np.count_nonzero(self.full.equations.time_constants))
        self._stages: dict[Outages, LinearisedStage] = {}  # the least recently used is first

    def during(self, stage: Stage) -> LinearisedStage:
        """Return the case as some trips leave it, or say in an `ArithmeticError` why it cannot."""
        outages = self.outages(stage)
        with self.full.equations.without(outages):
            found = self._stages.pop(outages, None)
            found = found or LinearisedStage(CasePlant(self.full, outages, stage.reduction), stage)
            self._stages[outages] = found
            if len(self._stages) > _KEPT_STAGES:
                del self._stages[next(iter(self._stages))]
        return found

    def sampled(
        self, stages: Sequence[tuple[float, Stage]], meter: str, period_s: float
    ) -> list[SampledGrid]:
        """Return a model for each stage and its start, or none unless all can be linearised."""
        if self.states > MAX_STATES:
            return []
        try:
            return [
                self.during(stage).sampled(meter=meter, period_s=period_s, from_s=from_s)
                for from_s, stage in stages
            ]
        except ArithmeticError:
            return []

    def outages(self, stage: Stage) -> Outages:
        """Return what has tripped by a stage, by ANDES's names."""
        case, reduction = self.full.case, stage.reduction
        machines = [("SynGen", case.machines[k]) for k in np.flatnonzero(~reduction.running)]
        return frozenset([*machines, *(case.lines[k] for k in np.flatnonzero(~reduction.closed))])


@lru_cache(maxsize=4)
def linearised(case: Case) -> LinearisedCase:
    """Return a case's linearisations, which all its runs share."""
    return LinearisedCase(case)


def _shared(case: Case, stage: Stage) -> LinearisedStage:
    return linearised(case).during(stage)


def _sampled(plant: CasePlant, *, meter: str, period_s: float, from_s: float) -> SampledGrid:
    """Return a plant for small changes. Its modes include the common angle, and any that grow."""
    model, readout, full = plant.model, plant.readout, plant.full
    free = ~np.isin(model.states, full.state_limits.pegged)
    if free.all():
        phi, psi, *_ = model.transition(period_s)
    else:
        phi, psi, *_ = solve_span(model.a[np.ix_(free, free)], period_s, np.zeros((0, free.sum())))
    power = model.of_each(plant.per_mw)
    b = psi @ power.motion[:, np.flatnonzero(free)].T
    outputs = readout.rows @ model.per_state.change[free].T

    if meter == "angle":
        hz_per_rad = 1 / (math.tau * period_s)
        read = hz_per_rad * outputs[readout.angles_rad]
        c, jump = read @ phi - read, hz_per_rad * power.change[:, readout.angle_addresses].T
    else:
        read = plant.reduction.weights @ outputs[readout.speeds_hz]
        c, jump = read @ phi, np.zeros((len(read), len(read)))
    return SampledGrid(
        from_s=from_s,
        a=phi,
        b=b,
        c=c,
        d=read @ b,
        jump=jump,
        centre=outputs[readout.centre_hz],
        state_names=[full.equations.names[address] for address in model.states[free]],
    )
