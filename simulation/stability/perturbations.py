"""The perturbed models: linear loops that stand in for a run's while a limit or a fault acts.

Each row of `PERTURBATIONS` says when a run may get there. A row costs false alarms, which only
trial runs can clear, so measure a new one with benchmarks/bench_verdicts.py.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from loadside.grid.circuit import FREE, Regime
from loadside.stability.aggregates import Aggregate, members, members_at
from loadside.stability.linear_system import Modes
from loadside.stability.loop import has_integral_action
from loadside.stability.mixing import Mixing
from loadside.stability.operating_points import Loop, OperatingPoint, Subfleet
from loadside.stability.plants import MOST_ZONES, in_force, linear_models

NEGLIGIBLE = 3e-3  # a jump of this share of the worst imbalance does not show in a run
_FEW_LOADS = 10


class Imbalance(NamedTuple):
    """What a run's events do. Its sizes are in MW, and a shortfall is positive."""

    shortfall_mw: float
    surplus_mw: float
    turns: bool  # it moves both up and down
    settles: bool  # it stands still for the second half of the run
    overloads: bool  # it is at times more than the fleet can cover

    @property
    def worst_mw(self) -> float:
        return max(self.shortfall_mw, self.surplus_mw)


@dataclass(frozen=True, eq=False)
class Exposure:
    """An operating point, with what the run's imbalance may do to it."""

    loop: Loop
    point: OperatingPoint
    imbalance: Imbalance

    @cached_property
    def integrates(self) -> bool:
        """Whether every load goes on moving for as long as there is a residual."""
        return all(has_integral_action(subfleet.rule) for subfleet in self.point.subfleets)

    @property
    def negligible_mw(self) -> float:
        return NEGLIGIBLE * self.imbalance.worst_mw

    def rounding_mw(self) -> dict[str, float]:
        """Return how far the fleet jumps as each rounded value steps, if a run would show that.

        The key is "meters", or the name of a value that is sent.
        """
        sensing, jumps_mw = self.loop.sensing, defaultdict[str, float](float)
        for subfleet in self.point.subfleets:
            mw_per = subfleet.states()[-1].rule.mw_per  # gains that adapt are highest in an event
            mw_per_hz = mw_per("deviation_hz") + mw_per("estimate_mw") / sensing.hz_per_mw
            jumps_mw["meters"] += sensing.sensor.resolution_hz * mw_per_hz
            if subfleet.mixing.weights.any():
                for name, step in self.loop.links.settings.quantum.items():
                    jumps_mw[name] += step * mw_per(name)
        return {name: mw for name, mw in jumps_mw.items() if mw > self.negligible_mw}


# When a run may get to a perturbed model.


def _always(exposure: Exposure) -> bool:
    return True


def _may_idle(exposure: Exposure) -> bool:
    """Say whether the whole fleet may come to rest at a bound or in a dead band."""
    agc, imbalance = exposure.loop.grid.settings.agc, exposure.imbalance
    holds_its_relief = exposure.integrates and not (agc and agc.replaces_relief)
    return imbalance.turns or imbalance.overloads or not holds_its_relief


def _averaged(exposure: Exposure) -> bool:
    point = exposure.point
    faults = point.links.stale or point.sensing.sensor.dropout
    return bool(faults or len(point.zones) == MOST_ZONES)


def _own_clocks(exposure: Exposure) -> bool:
    return exposure.point.timing.own_clocks


def _few_and_staggered(exposure: Exposure) -> bool:
    return bool(exposure.point.stagger) and len(exposure.loop.loads.fleet) < _FEW_LOADS


def _may_not_listen(exposure: Exposure) -> bool:
    """Say whether some loads may lead over one-way links, or trim away all that they hear."""
    return bool(exposure.point.links.directed or exposure.loop.links.settings.trim)


def _rounded(exposure: Exposure) -> bool:
    return bool(exposure.rounding_mw())


# The models.


def _scaled(exposure: Exposure, gain: float = 1.0, governors: Regime = FREE) -> Iterator[Modes]:
    """Yield the loop with a multiple of its relief. `governors` is per worst imbalance."""
    point, grid = exposure.point, exposure.loop.grid
    if governors != FREE:
        units = grid.settings.governed_units().values()
        worst_pu = exposure.imbalance.worst_mw / (sum(map(grid.settings.rating_mva, units)) or 1)
        regime = governors._replace(
            blocked_pu=governors.blocked_pu * worst_pu, swing_pu=governors.swing_pu * worst_pu
        )
        model = in_force(linear_models(grid, point.timing.period_s, regime), point.from_s)
        if np.array_equal(model.a, point.grid.a):
            return
        point = replace(point, grid=model)
    yield point.modes(gain)


def _changed(point: OperatingPoint, change: Callable[[Subfleet], Subfleet]) -> OperatingPoint:
    return replace(point, subfleets=[change(subfleet) for subfleet in point.subfleets])


def _in_step(exposure: Exposure) -> Iterator[Modes]:
    yield replace(exposure.point, stagger=0).modes()


def _adapted(exposure: Exposure) -> Iterator[Modes]:
    point = exposure.point
    for subfleet in point.subfleets:
        others = [other for other in point.subfleets if other is not subfleet]
        for adapted in subfleet.states()[1:]:
            yield replace(point, subfleets=[adapted, *others]).modes()


def _ramping(exposure: Exposure) -> Iterator[Modes]:
    """Model a rate limit as a lag, which grows with the swing's share of the fleet's range."""
    point = exposure.point
    aggregates = [each for subfleet in point.subfleets for each in subfleet.aggregates]
    if not any(aggregate.ramp_s for aggregate in aggregates):
        return
    range_mw = sum(each.loads * (each.max_mw - each.min_mw) for each in aggregates)
    for swing in (0.003, 0.01, 0.03, 0.1, 0.3, 1.0):
        yield _changed(point, partial(_lagging, swing=swing, step_s=point.timing.step_s)).modes()
        if swing * range_mw > exposure.imbalance.worst_mw:  # a wider one is out of reach
            break


def _lagging(subfleet: Subfleet, swing: float, step_s: float) -> Subfleet:
    def slowed(aggregate: Aggregate) -> Aggregate:
        lag_s = swing * aggregate.ramp_s
        sampling_s = min(lag_s, step_s) / 2  # a ramp turns round only at a tick
        return aggregate._replace(
            lag_s=aggregate.lag_s + lag_s, dead_time_s=aggregate.dead_time_s + sampling_s
        )

    return replace(subfleet, aggregates=list(map(slowed, subfleet.aggregates)))


def _off_their_bounds(exposure: Exposure) -> Iterator[Modes]:
    """The loads that are left when others reach their bounds may be the slow ones."""
    point, loads, imbalance = exposure.point, exposure.loop.loads, exposure.imbalance
    kinds = {
        (subfleet.key, each.dead_time_s, each.lag_s, each.zone)
        for subfleet in point.subfleets
        for each in subfleet.aggregates
    }
    worst_mw = -imbalance.surplus_mw if point.surplus else imbalance.shortfall_mw
    for level_mw in (worst_mw / 2, worst_mw) if worst_mw and len(kinds) > 1 else ():
        relief_mw, price = loads.optimum.allocation(level_mw), float(loads.optimum.price(level_mw))
        who = members_at(loads.fleet, relief_mw, point.configuration.answering)
        yield exposure.loop.restricted(point, who, imbalance_mw=level_mw, price=price).modes()


def _stores_empty(exposure: Exposure) -> Iterator[Modes]:
    point, fleet = exposure.point, exposure.loop.loads.fleet
    if fleet.equipment is None:
        return
    lasts = fleet.equipment.traits.store_s > 2 * point.timing.duration_s  # it may start half full
    if not lasts.all():
        who = members(fleet, point.configuration.answering, surplus=point.surplus)
        yield exposure.loop.restricted(point, who.among(lasts)).modes()


def _unheard(exposure: Exposure) -> Iterator[Modes]:
    def deaf(subfleet: Subfleet) -> Subfleet:
        mixing = subfleet.mixing
        return replace(subfleet, mixing=mixing._replace(weights=0 * mixing.weights[:1]))

    yield _changed(exposure.point, deaf).modes()


def _worst_neighbours(exposure: Exposure) -> Iterator[Modes]:
    """Yield the disagreement modes of the stiffest, best linked loads, in any state of gains."""
    fleet, links = exposure.loop.loads.fleet, exposure.point.links
    stiffening = fleet.columns.outer / fleet.columns.inner if fleet.columns else 1.0
    stiffest = float(np.max(fleet.curvature, where=np.isfinite(fleet.curvature), initial=0))
    most_heard = 1 + exposure.loop.links.graph.max_degree
    for subfleet in exposure.point.subfleets:
        if not subfleet.may_disagree:
            continue
        if links.directed:  # its mixing matrix has complex eigenvalues, anywhere within a circle
            for turn in np.exp(1j * np.linspace(0, np.pi, 6, endpoint=False)):
                yield subfleet.disagreement_modes(links.half_spread_bound() * turn)
            continue
        stiff = [each._replace(curvature=stiffening * stiffest) for each in subfleet.aggregates]
        mixing = Mixing(subfleet.mixing.weights, neighbourhood=most_heard)
        for worst in replace(subfleet, aggregates=stiff, mixing=mixing).states():
            yield worst.disagreement_modes(links.half_spread)


class Perturbation(NamedTuple):
    """A row of the table. `state` ends the sentence "the loop would swing"."""

    state: str
    reached: Callable[[Exposure], bool]
    models: Callable[[Exposure], Iterable[Modes]]
    must_fade: bool = False  # the run may rest there, so a swing that fades slowly counts too


def _with_governors(governors: Regime, state: str) -> list[Perturbation]:
    """Return the rows for the whole fleet, for none of it, and for a part."""
    models, also = partial(_scaled, governors=governors), state and f"{state}, and "
    # A swing that fades soon leaves a rate limit behind, however slowly it does so.
    may_rest = not governors.swing_pu
    rows = [
        Perturbation(state, _always, models, may_rest),
        Perturbation(f"{also}with the loads idle", _may_idle, partial(models, gain=0), may_rest),
    ]
    for gain, how_many in ((0.5, "half"), (0.15, "most")) if may_rest else ():
        weakened = f"{also}with {how_many} of the loads at their bounds"
        rows.append(Perturbation(weakened, _always, partial(models, gain=gain)))
    return rows


def _margin(gain: float, reached: Callable[[Exposure], bool], cause: str) -> Perturbation:
    state = f"with {gain - 1:.0%} more gain, and {cause}"
    return Perturbation(state, reached, partial(_scaled, gain=gain))


_WITH = "with the governors"
PERTURBATIONS = (
    *_with_governors(FREE, ""),
    *_with_governors(Regime(in_dead_band=True), f"{_WITH} inside their dead bands"),
    *_with_governors(Regime(blocked_pu=2), f"{_WITH} at their limits"),
    *_with_governors(Regime(in_dead_band=True, blocked_pu=2), f"{_WITH} idle or at limits"),
    *_with_governors(Regime(swing_pu=1), f"{_WITH} at their rate limits"),
    *_with_governors(Regime(swing_pu=1.5), f"{_WITH} at their rate limits"),
    *_with_governors(Regime(swing_pu=1, blocked_pu=2), f"{_WITH} at their limits or rate limits"),
    Perturbation("if the few loads' clocks fell into step", _few_and_staggered, _in_step),
    _margin(1.15, _averaged, "its limit is approximate with faults or many buses"),
    _margin(1.4, _own_clocks, "its limit is rough with the loads' own clocks"),
    _margin(4 / math.pi, _rounded, "rounding can magnify a swing as much"),
    Perturbation("with the gains that the controller takes on in an event", _always, _adapted),
    Perturbation("with the loads at their ramp limits", _always, _ramping, must_fade=True),
    Perturbation(
        "with just the loads that stay off their bounds", _always, _off_their_bounds, True
    ),
    Perturbation("with just the loads whose stores outlast the run", _always, _stores_empty),
    Perturbation("if some loads did not listen to the others", _may_not_listen, _unheard),
    Perturbation("between the stiffest or the best linked neighbours", _always, _worst_neighbours),
)
