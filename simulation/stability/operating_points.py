"""The linear loops that a run passes through: one for each stage and each side of zero."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self
from weakref import WeakKeyDictionary

import numpy as np

from loadside.agents.controllers.base import Controller, chooses_when_to_send, traits_of
from loadside.agents.script import Script
from loadside.assembly.control import Controls
from loadside.assembly.loads import Loads
from loadside.assembly.plan import Plan
from loadside.assembly.sensing import Sensing
from loadside.assembly.timing import Timing
from loadside.basics.arrays import Floats
from loadside.comms.links import Links
from loadside.grid.circuit import FREE
from loadside.grid.interface import PowerSystem, SampledGrid
from loadside.stability.aggregates import (
    Aggregate,
    Configuration,
    Members,
    aggregate_loads,
    configurations,
    delays,
    members,
)
from loadside.stability.linear_system import CannotTell, Eigenmode, Modes
from loadside.stability.loop import LinearRule, disagreement_matrix, loop_matrix
from loadside.stability.mixing import MeanLinks, Mixing
from loadside.stability.plants import (
    Plant,
    growing_modes,
    in_force,
    linear_models,
    plant_of,
    zones_of,
)
from loadside.stability.slopes import NoSlope, Probe, Probed, Situation

CHANGING_GRAPH = "the graph keeps changing, and each one is judged only as if it stayed"
_SMALL_SHARE = 0.01  # of the fleet's range: an imbalance that takes loads just off their bounds


@dataclass(frozen=True, eq=False)
class Subfleet:
    """The aggregates that run one controller."""

    key: str  # of that controller in the scenario
    controller: Controller
    aggregates: list[Aggregate]
    mixing: Mixing
    situation: Situation
    stand_in: int = 0  # which of `stand_ins` is judged

    @cached_property
    def stand_ins(self) -> list[Probed]:
        """The controller, or else one with fixed gains for each of its states, from rest on."""
        if chooses_when_to_send(self.controller):
            raise CannotTell("the controller chooses when to send, which has no linear model")
        if not (with_fixed_gains := traits_of(self.controller).with_fixed_gains):
            return [self.controller]
        fixed: list[Probed] = with_fixed_gains(
            self.controller,
            shortfall_mw=self.situation.imbalance_mw,
            period_s=self.situation.period_s,
            meters=self.mixing.neighbourhood,
        )
        if not fixed:
            raise CannotTell("the controller's gain depends on what the loads learn as they run")
        return fixed

    @cached_property
    def rule(self) -> LinearRule:
        """The controller's linearisation."""
        probed = self.stand_ins[self.stand_in]
        with np.errstate(all="ignore"):
            slopes = [
                Probe(probed, aggregate, self.situation, self.mixing.neighbourhood).slopes()
                for aggregate in self.aggregates
            ]
        return LinearRule(probed, self.aggregates, np.array(slopes), self.mixing.weights)

    def states(self) -> list[Self]:
        """Return it with each of its stand-ins."""
        return [self, *(replace(self, stand_in=k) for k in range(1, len(self.stand_ins)))]

    @property
    def may_disagree(self) -> bool:
        """Whether there are links, and a rule that could amplify a gap between neighbours."""
        return not traits_of(self.rule.controller).integrates and bool(self.mixing.weights.any())

    def disagreement_modes(self, half_spread: complex) -> Modes:
        """Return the modes in which neighbours differ, for a value of `MeanLinks.half_spread`."""
        ages = self.mixing.weights.sum(axis=(1, 2))
        opposite = np.multiply.outer(-half_spread * ages / ages.sum(), np.eye(len(self.aggregates)))
        matrix = disagreement_matrix(self.rule._replace(weights=opposite))
        return Modes(matrix, self.situation.period_s)


class Failure(NamedTuple):
    """Where and how a loop is unstable."""

    point: "OperatingPoint"
    cause: Literal["loop", "chatter", "disagreement", "grid"]
    mode: Eigenmode


@dataclass(frozen=True, eq=False, kw_only=True)
class OperatingPoint:
    """The grid, loads and links of one stage of a run, for small changes to one side."""

    from_s: float
    surplus: bool
    grid: SampledGrid
    zones: Floats  # each zone's share of its loads at each bus
    configuration: Configuration
    subfleets: list[Subfleet]
    links: MeanLinks
    sensing: Sensing
    timing: Timing
    stagger: float  # as in `timing`, unless it is perturbed

    def with_controllers(self, controllers: Mapping[str, Controller]) -> Self:
        """Return the same with other controllers under some keys."""
        subfleets = [
            replace(each, controller=controllers[each.key]) if each.key in controllers else each
            for each in self.subfleets
        ]
        return replace(self, subfleets=subfleets) if controllers else self

    def modes(self, gain: float = 1.0) -> Modes:
        """Return the modes of the loop, but for the grid's own drifts. `gain` scales all relief."""
        rules = [subfleet.rule for subfleet in self.subfleets] if gain else []
        plant = plant_of(self.grid, self.zones, self.timing.period_s)
        scaled = Plant(plant.a, gain * plant.b, plant.c)
        with np.errstate(all="ignore"):
            matrix = loop_matrix(scaled, rules, self.sensing, self.timing, stagger=self.stagger)
        modes = Modes(matrix, self.timing.period_s)
        if modes.stable:
            return modes
        return modes.apart_from(mode for mode in self.grid_modes() if mode.drifts)

    def grid_modes(self) -> Sequence[Eigenmode]:
        """Return the modes that grow without the loads, with the fastest last."""
        return growing_modes(self.grid, self.timing.period_s)

    def failure(self) -> Failure | None:
        """Return how the loop fails, if it does. The grid is blamed only if the loads are not."""
        modes = self.modes()
        if modes.growing and (added := modes.apart_from(self.grid_modes())).growing:
            chatters = added.chatters and self.grid.jump.any()
            return Failure(self, "chatter" if chatters else "loop", added.growing[-1])
        for subfleet in self.subfleets:
            if self.links.directed or not subfleet.may_disagree:
                continue
            # The bound costs nothing to find, and nearly always settles it.
            if subfleet.disagreement_modes(self.links.half_spread_bound()).stable:
                continue
            if growing := subfleet.disagreement_modes(self.links.half_spread).growing:
                return Failure(self, "disagreement", growing[-1])
        return Failure(self, "grid", self.grid_modes()[-1]) if modes.growing else None


@dataclass(frozen=True, eq=False, kw_only=True)
class Loop:
    """The parts of a run that form its feedback loop."""

    grid: PowerSystem
    loads: Loads
    script: Script
    links: Links
    sensing: Sensing
    controls: Controls
    timing: Timing

    @cached_property
    def points(self) -> list[OperatingPoint]:
        """A point for each stage of the run, and each side to which the fleet can move."""
        return [self._without_switching(point) for point in self._whole_points]

    @cached_property
    def switching(self) -> list[str]:
        """The keys of the controllers that small changes do not move. Their loads are left out."""
        return [control.key for control in self.controls if self._switches(control.key)]

    @property
    def may_switch(self) -> bool:
        """Whether some controller switches, or cannot be probed to show that it does not."""
        for control in self.controls:
            try:
                if self._switches(control.key):
                    return True
            except CannotTell:
                if not traits_of(control.controller).with_fixed_gains:  # only its gain is unknown
                    return True
        return False

    @property
    def rewires_often(self) -> bool:
        """Whether the graphs take turns, so that what each would do if it stayed proves little."""
        return len(self.script.graphs.graphs) > 3

    @cached_property
    def failure(self) -> Failure | None:
        """The first failure with the controllers as they run."""
        return self.first_failure({})

    def first_failure(self, controllers: Mapping[str, Controller]) -> Failure | None:
        """Return the first failure that the loads cause, or else the first of the grid's own."""
        grids_own = None
        points = [point.with_controllers(controllers) for point in self.points]
        for point in points:
            failure = point.failure()
            if failure and failure.cause != "grid":
                alike = (other for other in points if other.surplus == point.surplus)
                if self.rewires_often and not all(other.failure() for other in alike):
                    raise CannotTell(CHANGING_GRAPH)
                return failure
            grids_own = grids_own or failure
        return grids_own

    def restricted(self, point: OperatingPoint, who: Members, **situation: float) -> OperatingPoint:
        """Return a point at which only some loads answer, perhaps in another `Situation`."""
        usual = self._situation(point.from_s, surplus=point.surplus)
        point = self._with_loads(point, who, replace(usual, **situation))
        return self._without_switching(point)

    def _switches(self, key: str) -> bool:
        own = [each for point in self._whole_points for each in point.subfleets if each.key == key]
        try:
            moved = [each.rule.answers or not traits_of(each.controller).responds for each in own]
        except NoSlope:
            return True
        return bool(own) and not any(moved)

    @cached_property
    def _whole_points(self) -> list[OperatingPoint]:
        timing, optimum = self.timing, self.loads.optimum
        grids = linear_models(self.grid, timing.period_s, FREE)
        fleets = configurations(self.script, timing)
        sides = [mw < 0 for mw in (optimum.max_mw, optimum.min_mw) if mw] or [False]
        starts_s = sorted({grid.from_s for grid in grids} | {fleet.from_s for fleet in fleets})
        points = []
        for from_s in starts_s:
            configuration = next(fleet for fleet in reversed(fleets) if fleet.from_s <= from_s)
            for surplus in sides:
                bare = OperatingPoint(
                    from_s=from_s,
                    surplus=surplus,
                    grid=in_force(grids, from_s),
                    zones=np.zeros((0, self.grid.bus_count)),
                    configuration=configuration,
                    subfleets=[],
                    links=MeanLinks(self.links.stage(configuration.stage), configuration, timing),
                    sensing=self.sensing,
                    timing=timing,
                    stagger=timing.stagger,
                )
                who = members(self.loads.fleet, configuration.answering, surplus=surplus)
                points.append(self._with_loads(bare, who, self._situation(from_s, surplus=surplus)))
        return points

    def _situation(self, from_s: float, *, surplus: bool) -> Situation:
        optimum = self.loads.optimum
        return Situation(
            imbalance_mw=_SMALL_SHARE * (optimum.min_mw if surplus else optimum.max_mw),
            time_s=max(from_s, min(self.timing.disturbed_s[1:], default=0.0)),
            period_s=self.timing.period_s,
            nominal_hz=self.grid.settings.nominal_hz,
        )

    def _with_loads(
        self, point: OperatingPoint, who: Members, situation: Situation
    ) -> OperatingPoint:
        fleet, bus_index, period_s = self.loads.fleet, self.loads.bus_index, self.timing.period_s
        loads_at = np.bincount(bus_index[who.rows], minlength=self.grid.bus_count)
        zones = zones_of(point.grid, loads_at, period_s)
        zone = zones.argmax(axis=0)[bus_index] if self.grid.bus_count > 1 else None
        graph = self.links.stage(point.configuration.stage).graph
        late, stale_share, subfleets = delays(fleet), point.links.stale_share(), []
        for number, control in enumerate(self.controls):
            own = who.among(self.controls.group_of == number) if len(self.controls) > 1 else who
            if not len(own.rows):
                continue
            aggregation = aggregate_loads(
                fleet, own, late=late, zone=zone, stale_share=stale_share, period_s=period_s
            )
            heard = float(graph.degrees[control.rows].mean())
            mixing = point.links.mixing(own.rows, aggregation, heard, one_zone=zone is None)
            subfleets.append(
                Subfleet(control.key, control.controller, aggregation.aggregates, mixing, situation)
            )
        return replace(point, zones=zones, subfleets=subfleets)

    def _without_switching(self, point: OperatingPoint) -> OperatingPoint:
        smooth = [each for each in point.subfleets if each.key not in self.switching]
        return replace(point, subfleets=smooth) if self.switching else point


_LOOPS: WeakKeyDictionary[Plan, Loop] = WeakKeyDictionary()


def loop_of(plan: Plan) -> Loop:
    """Return a plan's loop. It is kept, so that "auto" and the verdict linearise it only once."""
    if plan not in _LOOPS:
        _LOOPS[plan] = Loop(
            grid=plan.grid,
            loads=plan.loads,
            script=plan.script,
            links=plan.comms.links,
            sensing=plan.sensing,
            controls=plan.controls,
            timing=plan.timing,
        )
    return _LOOPS[plan]
