"""Searches a controller's parameters on some seeds, and judges the best on others."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import qmc

from loadside.advice import check
from loadside.agents.controllers.base import AUTO, has_auto, traits_of
from loadside.assembly.control import Control, for_equal_controllers
from loadside.basics.arrays import Floats
from loadside.basics.errors import InputError
from loadside.planning import assemble
from loadside.results.statistics import HEADLINE, as_text, intervals
from loadside.scenarios.schema.scenario import Scenario
from loadside.sweeps.sweeping import sweep

Objective = str | Callable[[pd.DataFrame], Any]
Ranges = Mapping[str, tuple[float, float]]

_STEPS = (0.12, 0.06, 0.03)  # of a range, in each round that closes in


@dataclass(frozen=True)
class Tuning:
    """What `tune` found.

    Attributes:
        best: the overrides that did best on the search's seeds; empty if none beat the scenario.
        search: every candidate, with its mean objective there.
        test: a row per run of the scenario "as given" and "tuned", on other seeds.
    """

    best: dict[str, float]
    search: pd.DataFrame
    test: pd.DataFrame

    def __repr__(self) -> str:
        found = " ".join(f"--set {key}={value}" for key, value in self.best.items())
        table = intervals(self.test, ["variant"], ["objective", *HEADLINE[:3]])
        scores = self.search["objective"][np.isfinite(self.search["objective"])]
        if len(scores) > 1 and scores.nunique() == 1:
            found = "none, since these parameters did not move the objective at all"
        return (
            f"Best of {len(self.search)} candidates: {found or 'the scenario as given'}\n\n"
            f"On other seeds, with 95% intervals:\n{as_text(table).to_string(index=False)}"
        )


def tune(
    scenario: Scenario | str | PathLike[str],
    parameters: Ranges | None = None,
    *,
    objective: Objective,
    budget: int = 24,
    seeds: int = 3,
    test_seeds: int = 10,
    workers: int | None = None,
    progress: bool = True,
) -> Tuning:
    """Search for the parameters that minimise an objective, and test them on other seeds.

    A candidate that `check` calls unstable, or that fails, ends early, oscillates or diverges on
    any seed, cannot win.

    Args:
        scenario: whatever `simulate` takes.
        parameters: a `(low, high)` for each dotted key. By default, those that the
            controller's `traits` declare.
        objective: an expression in a sweep's columns, such as `dip_hz`, or a function
            that takes a sweep's table and returns a number for each run.
        budget: how many candidates to try.
        seeds: on how many seeds each candidate is tried. Its score is the mean.
        test_seeds: on how many other seeds the winner is compared with the scenario as given.
        workers, progress: as in `sweep`.
    """
    base = Scenario.load(scenario)
    ranges = _checked(base, _default_ranges(base) if parameters is None else parameters)
    if objective in ("nadir_hz", "final_hz"):
        raise InputError(f"the objective is minimised, and a low {objective} is bad: use dip_hz")
    if min(budget - 1, seeds, test_seeds) < 1:
        raise InputError("budget must be 2 or more, and seeds and test_seeds 1 or more")
    options: dict[str, Any] = {"workers": workers, "progress": progress}
    search_seeds = range(base.seed, base.seed + seeds)
    tried: list[dict[str, float]] = []
    results: list[float] = []

    def score(candidates: list[dict[str, float]]) -> list[float]:
        usable = [
            {"variant": number, **candidate}
            for number, candidate in enumerate(candidates)
            if _passes_check(base, candidate, search_seeds)
        ]
        means = pd.Series(dtype=float)
        if usable:
            runs = _judged(sweep(base, usable, seeds=search_seeds, **options), objective)
            sound = runs["completed"] & ~runs["oscillates"] & ~runs["diverges"]
            values = runs["objective"].where(sound).fillna(math.inf)
            means = values.groupby(runs["variant"]).mean()
        scores = [float(means.get(number, math.inf)) for number in range(len(candidates))]
        tried.extend(candidates)
        results.extend(scores)
        return scores

    def candidate_at(point: Floats) -> dict[str, float]:
        values = _at(point, ranges)
        return for_equal_controllers(base, values) if parameters is None else values

    score([{}])  # first, so that a bad objective is refused at once
    _search(
        lambda points: score([candidate_at(point) for point in points]),
        dimensions=len(ranges),
        budget=budget - 1,
        rng=np.random.default_rng(base.seed),
    )
    if math.isinf(min(results)):
        raise InputError(
            "every candidate was unstable, failed, ended early, oscillated or had no value of the "
            "objective: search lower gains, or choose another objective"
        )
    best = tried[int(np.argmin(results))]
    variants: list[dict[str, Any]] = [{"variant": "as given"}, {"variant": "tuned", **best}]
    others = range(base.seed + seeds, base.seed + seeds + test_seeds)
    test = _judged(sweep(base, variants, seeds=others, **options), objective)
    return Tuning(best, pd.DataFrame(tried, columns=list(ranges)).assign(objective=results), test)


def _search(
    score: Callable[[Floats], list[float]], dimensions: int, budget: int, rng: np.random.Generator
) -> None:
    """Cover the unit cube with half of the budget, and close in on the best with the rest."""
    points = qmc.LatinHypercube(dimensions, seed=rng).random((budget + 1) // 2)
    scores = score(points)
    rounds = np.array_split(range(budget - len(points)), len(_STEPS))
    for length, count in zip(_STEPS, map(len, rounds), strict=True):
        # Steps of one length, in opposite pairs: one of each pair goes downhill.
        directions = rng.choice([-1, 1], (count, dimensions))
        steps = length * directions * rng.uniform(0.7, 1.3, (count, 1))
        steps[1::2] = -steps[: count - 1 : 2]
        near = points[np.argmin(scores)] + steps
        near = 1 - abs(1 - abs(near)).clip(0, 1)  # reflected at the bounds
        points = np.vstack([points, near])
        scores += score(near)


def _default_ranges(base: Scenario) -> Ranges:
    """Return the ranges that each controller declares."""
    controls = assemble(base).controls
    return {key: span for own in controls for key, span in _declared_ranges(base, own).items()}


def _declared_ranges(base: Scenario, control: Control) -> Ranges:
    """A gain's range goes mostly above "auto", which is cautious."""
    traits, key = traits_of(control.given), control.key
    declared = {traits.main_gain: None} if traits.main_gain else {}
    ranges = {**declared, **traits.tuning_ranges}
    gains = [name for name, span in ranges.items() if span is None]
    auto = {f"{key}.{name}": AUTO for name in gains if has_auto(control.given, name)}
    # Set to "auto", it may equal another class's controller, and then goes by that one's key.
    automatic = Scenario.load(base, for_equal_controllers(base, auto))
    with_auto = {own.key: own for own in assemble(automatic).controls}
    usual = with_auto.get(key, control).controller
    return {
        f"{key}.{name}": span or (getattr(usual, name) / 2, getattr(usual, name) * 8)
        for name, span in ranges.items()
    }


def _checked(base: Scenario, ranges: Ranges) -> Ranges:
    if not ranges:
        raise InputError("there is nothing to tune: give parameters, as in --param KEY=LOW:HIGH")
    for key, (low, high) in ranges.items():
        if not -math.inf < low < high < math.inf:
            raise InputError(f"the range of {key} is {low:g} to {high:g}: the first must be lower")
    Scenario.load(base, _at(np.full(len(ranges), 0.4321), ranges))
    return ranges


def _at(point: Any, ranges: Ranges) -> dict[str, float]:
    """Map the unit cube onto the ranges: on a log scale where they are positive."""
    return {
        key: float(f"{low * (high / low) ** u if low > 0 else low + (high - low) * u:.4g}")
        for u, (key, (low, high)) in zip(point, ranges.items(), strict=True)
    }


def _passes_check(base: Scenario, overrides: dict[str, float], seeds: range) -> bool:
    """A run may look calm while loads at their bounds hide an unstable loop."""
    try:
        scenarios = (Scenario.load(base, {**overrides, "seed": seed}) for seed in seeds)
        return all(check(scenario, trials=False).stable is not False for scenario in scenarios)
    except InputError:
        if not overrides:
            raise
        return False


def _judged(runs: pd.DataFrame, objective: Objective) -> pd.DataFrame:
    if "duration_s" not in runs:  # a run that only ended early has one, and a gain may save it
        raise InputError(f"every run failed. The first: {runs['error'].iloc[0]}")
    try:
        values = objective(runs) if callable(objective) else runs.eval(objective, engine="python")
        return runs.assign(objective=pd.Series(values, index=runs.index).astype(float))
    except Exception as error:
        raise InputError(
            f"the objective cannot be worked out ({error}): write it in the summary's keys, "
            "as in 'dip_hz + 0.5 * allocation_ratio'"
        ) from error
