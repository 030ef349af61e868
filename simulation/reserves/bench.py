"""Plays a product's tests to a scenario's fleet, each signal as one run of `simulate`."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from loadside.agents.controllers.base import Controller, traits_of
from loadside.assembly.control import controllers_of
from loadside.assembly.plan import Plan
from loadside.basics.arrays import Floats
from loadside.basics.errors import InputError
from loadside.basics.text import progress_bar
from loadside.planning import assemble
from loadside.reserves.products import CHARGE_MANAGEMENT, UNKNOWN_STORE, Product
from loadside.reserves.rules import (
    AT_LEAST,
    NOMINAL_HZ,
    MeteredResponse,
    Points,
    Rule,
    Side,
    Test,
    headroom_rules,
    is_limited,
    per_declared,
    store_rules,
)
from loadside.reserves.trials import OFFER, OfferTrial, PlayedTest, candidate_sizes
from loadside.run import simulate, undisturbed_mw
from loadside.scenarios.schema.scenario import Scenario

_LONGEST_STEP_S = 0.1  # §4.3 asks for ten samples a second
_BASELINE_S = 60
_WATCHED_LOADS = 24
REPLACED = ("grid", "events", "duration_s", "estimator", "record", "summary")


@dataclass(eq=False)
class _TestedFleet:
    """The fleet of one seed, as the tests find it."""

    plan: Plan
    sides: list[Side]  # on which the product acts
    opposite: Side
    unknown_store: bool
    share_present: float  # of its range: those that are away take their part of an offer with them
    played: dict[tuple[float | None, str], PlayedTest] = field(default_factory=dict)
    _alone_mw: Floats = field(default_factory=lambda: np.empty(0))

    def metered_mw(self, relief_mw: Floats) -> Floats:
        """Return what the loads draw as they give some relief, but for a constant."""
        alone_mw, loads = self._alone_mw, self.plan.loads
        if len(alone_mw) < len(relief_mw):
            self._alone_mw = alone_mw = undisturbed_mw(loads.devices, loads.fleet, len(relief_mw))
        return alone_mw[: len(relief_mw)] - relief_mw


class Bench:
    """A scenario under test for one product. No test is played twice for one offer and seed."""

    def __init__(
        self,
        scenario: Scenario,
        name: str,
        product: Product,
        seeds: Sequence[int],
        pool: Executor,
        progress: bool,
    ) -> None:
        self.product, self.seeds, self._pool, self._progress = product, seeds, pool, progress
        self.scenario = _as_tested(scenario, name)
        self._fleets = {seed: self._fleet(seed) for seed in seeds}
        first = self._fleets[seeds[0]]
        controllers = [control.given for control in first.plan.controls]
        offers_mw = [getattr(each, traits_of(each).offer or "", None) for each in controllers]
        mixed = len(controllers) > 1
        self.own_offer_mw: float | None = None if mixed else offers_mw[0]
        self._offer_keys = [] if mixed else _offer_keys(self.scenario, controllers[0])

        self.range_mw = min(side.total_mw for side in first.sides)
        widest_mw = max(first.sides[0].total_mw, first.opposite.total_mw)
        if not widest_mw:
            raise InputError("the fleet can give nothing as the tests start: check fleet.max_mw")
        self.share_present = first.share_present
        most_mw = self.range_mw or widest_mw
        least_mw = min([most_mw, *filter(None, offers_mw)])
        self.sizes_mw = candidate_sizes(least_mw, most_mw / self.share_present)
        self.warnings = list(first.plan.remarks.warnings)
        equipment = first.plan.loads.fleet.equipment
        if equipment and (equipment.column("staggered") == 1).any():
            self.warnings.append(
                "With staggered = true, thermostats start evenly spread, so their demand wanders "
                "less than a real fleet's and the result is too good: leave that key out."
            )
        self.notes = list(first.plan.remarks.notes)
        if unused := [key for key in REPLACED if key in scenario.model_fields_set]:
            self.notes.append(f"The tests take the place of the scenario's {', '.join(unused)}.")
        if mixed:
            self.notes.append("Classes have their own controllers, so no offer is searched for.")

    @property
    def searches(self) -> bool:
        """Whether the controller has an offer, and leaves it open."""
        return bool(self._offer_keys) and self.own_offer_mw is None

    def limited(self, declared_mw: float) -> bool:
        """Say whether the stores count as limited on any seed, were so much declared."""
        size = np.array([declared_mw])
        return any(is_limited(fleet.sides, size) for fleet in self._fleets.values())

    def untested(self, declared_mw: float) -> list[tuple[str, str]]:
        """Return the rules that apply and are not tested, each with its section."""
        untested = list(self.product.untested)
        if self.product.store and self.limited(declared_mw):
            untested.insert(0, CHARGE_MANAGEMENT)
        if self.product.store and self._fleets[self.seeds[0]].unknown_store:
            untested.insert(0, UNKNOWN_STORE)
        return untested

    def tests(self, offer_mw: float | None) -> list[Test]:
        return self.product.tests(self.scenario.step_s, self.limited(offer_mw or self.range_mw))

    def trial(
        self,
        offer_mw: float | None,
        seeds: Sequence[int],
        tests: Sequence[Test],
        *,
        whole_on: Sequence[int] = (),
    ) -> OfferTrial:
        """Play tests in turn. A seed stops at the first that it fails, unless it is `whole_on`."""
        outcomes = [PlayedTest(seed, None, (), self._ratings(seed, offer_mw)) for seed in seeds]
        for test in tests:
            so_far = OfferTrial(offer_mw, outcomes, self.sizes_mw, self.product.least_reduction)
            going = [seed for seed in seeds if seed in whole_on or so_far.on(seed).passed]
            self._play(test, offer_mw, going)
            outcomes += [self._fleets[seed].played[offer_mw, test.name] for seed in going]
        trial = OfferTrial(offer_mw, outcomes, self.sizes_mw, self.product.least_reduction)
        return trial.best_option()

    def _fleet(self, seed: int) -> _TestedFleet:
        plan = assemble(Scenario.load(self.scenario, {"seed": seed}))
        fleet, present = plan.loads.fleet, plan.script.present(0, plan.script.present_at_first)
        energy_mws = np.full((2, len(fleet)), np.inf)
        if plan.loads.devices:
            energy_mws = np.array(plan.loads.devices.first_energy_mw_s())
        unknown = np.isnan(energy_mws)
        energy_mws[unknown] = np.inf
        up = Side("upwards", fleet.max_mw * present, energy_mws[0])
        down = Side("downwards", -fleet.min_mw * present, energy_mws[1])
        own, opposite = (up, down) if self.product.sign > 0 else (down, up)
        sides = [own, opposite] if self.product.symmetric else [own]
        whole_mw = fleet.max_mw.sum() if self.product.sign > 0 else -fleet.min_mw.sum()
        share_present = own.total_mw / whole_mw if own.total_mw else 1.0
        return _TestedFleet(plan, sides, opposite, bool(unknown.any()), share_present)

    def _ratings(self, seed: int, offer_mw: float | None) -> list[Rule]:
        fleet, product = self._fleets[seed], self.product
        rules = headroom_rules(fleet.sides, product.headroom_source)
        if product.store:
            rules += store_rules(fleet.sides, fleet.opposite, product.store)
        if offer_mw:
            rules.append(Rule(OFFER, "", per_declared(offer_mw), AT_LEAST, 1))
        return rules

    def _play(self, test: Test, offer_mw: float | None, seeds: Sequence[int]) -> None:
        new = [seed for seed in seeds if (offer_mw, test.name) not in self._fleets[seed].played]
        runs = [(seed, points) for seed in new for points in test.signals]
        label = f"{test.name}, for {offer_mw:g} MW" if offer_mw else test.name
        responses: dict[int, list[MeteredResponse]] = {seed: [] for seed in new}
        with progress_bar(label, len(runs), show=self._progress) as advance:
            answers = self._pool.map(lambda run: self._respond(test, offer_mw, *run), runs)
            for (seed, _), response in zip(runs, answers, strict=True):
                responses[seed].append(response)
                advance()
        for seed, own in responses.items():
            outcome = PlayedTest(seed, test, own, test.judge(own))
            self._fleets[seed].played[offer_mw, test.name] = outcome

    def _respond(
        self, test: Test, offer_mw: float | None, seed: int, points: Points
    ) -> MeteredResponse:
        sign, scenario = self.product.sign, self.scenario
        mirrored = [(time_s, NOMINAL_HZ + sign * (hz - NOMINAL_HZ)) for time_s, hz in points]
        settings: dict[str, Any] = {
            "seed": seed,
            "events": [{"kind": "signal", "points": mirrored}],
            "record.loads": _WATCHED_LOADS if test.watches_loads else "none",
        }
        settings |= dict.fromkeys(self._offer_keys, offer_mw)
        result = simulate(Scenario.load(scenario, settings), threads=1, progress=False)

        metered_mw = self._fleets[seed].metered_mw(result.system["relief_mw"].to_numpy())
        frequency_hz = result.system["frequency_hz"].to_numpy()
        before_mw = metered_mw[: np.argmax(frequency_hz != frequency_hz[0])]
        baseline_mw = before_mw[-round(_BASELINE_S / scenario.step_s) :].mean()
        return MeteredResponse(
            step_s=scenario.step_s,
            frequency_hz=frequency_hz,
            mw=sign * (baseline_mw - metered_mw),
            switched=test.watches_loads and _any_is_switched(result.loads, sign),
        )


def _as_tested(scenario: Scenario, product: str) -> Scenario:
    """Return a scenario in open loop, with its controllers set up for a product."""
    if scenario.step_s > _LONGEST_STEP_S:
        raise InputError(
            f"step_s is {scenario.step_s:g}, and the operators need ten samples a second: "
            f"make it {_LONGEST_STEP_S} or less"
        )
    settings: dict[str, Any] = dict.fromkeys(REPLACED)
    at_rest = [(0, NOMINAL_HZ), (_BASELINE_S, NOMINAL_HZ)]  # long enough for any real delay
    settings["events"] = [{"kind": "signal", "points": at_rest}]
    for key, controller in controllers_of(scenario).items():
        if (name := traits_of(controller).product) and getattr(controller, name) is None:
            settings[f"{key}.{name}"] = product
    # An even start would hide the wander that limits a real fleet of thermostats.
    for number, device in enumerate(scenario.fleet.classes):
        if "staggered" in type(device).model_fields.keys() - device.model_fields_set:
            settings[f"fleet.classes.{number}.staggered"] = False
    return Scenario.load(scenario, settings)


def _offer_keys(scenario: Scenario, controller: Controller) -> list[str]:
    """Return the keys of the offer of the fleet's one controller, which classes may each state."""
    offer = traits_of(controller).offer
    stated = controllers_of(scenario).items()
    return [f"{key}.{offer}" for key, own in stated if offer and type(own) is type(controller)]


def _any_is_switched(loads: pd.DataFrame, sign: int) -> bool:
    """Say whether some load, on a staircase, mostly gave its own peak whenever it gave anything."""
    for _, relief_mw in (sign * loads["relief_mw"]).groupby(loads["load"], observed=True):
        peak_mw = relief_mw.max()
        if peak_mw > 0 and relief_mw[relief_mw > 0.01 * peak_mw].median() > 0.9 * peak_mw:
            return True
    return False
