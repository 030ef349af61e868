"""`qualify`, its search for the largest offer that passes, and what it found."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from loadside.basics.arrays import Floats
from loadside.basics.errors import InputError
from loadside.basics.text import aligned, counted, listed
from loadside.reserves.bench import Bench
from loadside.reserves.products import PRODUCTS, product_named
from loadside.reserves.trials import OfferTrial
from loadside.results.saving import files_in, replacing, write_manifest
from loadside.run import check_threads
from loadside.scenarios.schema.scenario import Scenario

MANIFEST = "qualification.json"
_TABLES = ("rules", "search")
_MOST_SEEDS = 1000
_HALVINGS = 5  # of the largest offer, before the search gives up
_BISECTIONS = 4  # which leave it within 5%
_FIRST_SEEDS = 2  # most offers that fail do so on these


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Qualification:
    """What `qualify` found. It prints as a verdict and a table, and is only an estimate.

    Attributes:
        product, passed: the reserve, and whether the fleet passes its tests on every seed.
        capacity_mw: the most that may be sold, after any reduction; 0 if it fails.
        declared_mw: the response to declare for that, or the one that came closest if it fails.
        reduction_factor: `capacity_mw` / `declared_mw`, so 1 means no reduction; None if it fails.
        stopped_by: the rules that keep it from selling more, or from passing, the worst first.
        range_mw, range_limited_by: the least and the most that could be declared, and the rule
            that binds at each end; None if it fails.
        seeds, share_passing: how many seeds were tried, and the share that pass with `declared_mw`.
        offer_mw: the controller's offer, as given or as found; None if it has none.
        rules: a row per rule, with its `value` on the worst seed, its `limit`, and whether it
            `holds`. All three are empty for a rule that was not `tested`.
        search: a row per offer that was tried, with the rule that stopped it.
        interpretations: how we read the operators' text, where we had to choose.
        warnings, notes: reasons for doubt, and what was assumed.
    """

    product: str
    passed: bool
    capacity_mw: float
    declared_mw: float
    reduction_factor: float | None
    stopped_by: list[str]
    range_mw: tuple[float, float] | None
    range_limited_by: tuple[str, str] | None
    share_passing: float
    seeds: int
    offer_mw: float | None
    rules: pd.DataFrame
    search: pd.DataFrame
    interpretations: list[str]
    warnings: list[str]
    notes: list[str]
    _trial: OfferTrial = field(compare=False)
    _scenario: Scenario = field(compare=False)

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write `report.html` and `qualification.json`, and return the folder.

        The folder must be new, empty or an earlier qualification, which is then replaced.
        """
        from loadside.reserves.page import page  # Matplotlib is slow to import

        html = page(
            PRODUCTS[self.product],
            self._trial,
            self._scenario,
            found=self,
            headline=_headline(self),
            details=" ".join(_details(self)),
            rules=_rule_cells(self),
            search=[(f"{mw:,g}", rule) for mw, rule in self.search.fillna("none").to_numpy()],
            untested=self.rules.query("not tested")[["rule", "section"]].to_numpy(),
        )
        with replacing(folder, MANIFEST) as draft:
            (draft / "report.html").write_text(html, encoding="utf-8")
            write_manifest(draft / MANIFEST, as_plain_values(self), files_in(draft))
        return Path(folder)

    def __repr__(self) -> str:
        rows = [("rule", "value", "limit", "")]
        rows += [(*cells[:1], *cells[2:]) for cells in _rule_cells(self)]
        untested = self.rules.query("not tested")["rule"]
        lines = [_headline(self), *_details(self), "", *aligned(rows), ""]
        lines.append(f"Not tested: {'; '.join(name[0].lower() + name[1:] for name in untested)}.")
        lines += [f"Warning: {text}" for text in self.warnings]
        lines += [f"Note: {text}" for text in self.notes]
        return "\n".join([*lines, "This is an estimate, and not a certificate."])


def qualify(
    scenario: Scenario | str | PathLike[str],
    product: str,
    *,
    seeds: int = 4,
    threads: int | None = None,
    progress: bool = True,
) -> Qualification:
    """Play the Nordic operators' tests of a reserve to a fleet, and say how much it could sell.

    The tests take the place of the scenario's grid and events. If the controller is `curve` and
    has no `offer_mw`, this searches for the largest offer that passes.

    Args:
        scenario: whatever `simulate` takes. Its controller must work in open loop.
        product: "fcr-n", "fcr-d-up", "fcr-d-down", "static-fcr-d-up", "static-fcr-d-down" or
            "ffr".
        seeds: on how many seeds the fleet must pass, counting from the scenario's own.
        threads: how many signals are played at once; one for each core by default.
        progress: whether to show a progress bar on a terminal.
    """
    if not (isinstance(seeds, int | np.integer) and 1 <= seeds <= _MOST_SEEDS):
        raise InputError(f"seeds is {seeds!r}: give a whole number from 1 to {_MOST_SEEDS:,}")
    check_threads(threads)
    reserve = product_named(product)
    scenario = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
    chosen = range(scenario.seed, scenario.seed + seeds)
    pool = ThreadPoolExecutor(threads or os.cpu_count())
    try:
        bench = Bench(scenario, product, reserve, chosen, pool, progress)
        offer_mw, tried = _search(bench) if bench.searches else (bench.own_offer_mw, [])
        trial = bench.trial(offer_mw, chosen, bench.tests(offer_mw), whole_on=chosen[:1])
    finally:
        pool.shutdown(cancel_futures=True)
    return _conclude(product, bench, trial, tried)


def _search(bench: Bench) -> tuple[float, list[OfferTrial]]:
    """Return the largest offer that passes, or else the one that came furthest, and all tried."""
    tried: dict[float, OfferTrial] = {}

    def passes(offer_mw: float, tests: slice) -> bool:
        for seeds in (bench.seeds[:_FIRST_SEEDS], bench.seeds):
            tried[offer_mw] = bench.trial(offer_mw, seeds, bench.tests(offer_mw)[tests])
            if not tried[offer_mw].passed:
                return False
        return True

    allowed_mw = bench.trial(None, bench.seeds, tests=()).capacity_mw
    if not allowed_mw:
        return _rounded(bench.range_mw or bench.sizes_mw[-1] / 2, bench.sizes_mw), []
    top_mw = allowed_mw / bench.share_present
    # Size matters most to the first test, so that one alone narrows the search.
    promising_mw = _largest(partial(passes, tests=slice(1)), top_mw, bench.sizes_mw)
    if promising_mw is None:
        closest_mw = min(tried, key=lambda mw: len(tried[mw].broken(tried[mw].declared_mw)))
        return closest_mw, list(tried.values())
    found_mw = _largest(partial(passes, tests=slice(None)), promising_mw, bench.sizes_mw)
    return found_mw or promising_mw, list(tried.values())


def _largest(passes: Callable[[float], bool], top_mw: float, sizes_mw: Floats) -> float | None:
    """Halve an offer until it passes, and then bisect. Small offers may fail as well as large."""
    if passes(top_mw):
        return top_mw
    low_mw = top_mw
    for _ in range(_HALVINGS):
        low_mw, high_mw = _rounded(low_mw / 2, sizes_mw), low_mw
        if passes(low_mw):
            break
    else:
        return None
    for _ in range(_BISECTIONS):
        middle_mw = _rounded(np.sqrt(low_mw * high_mw), sizes_mw)
        low_mw, high_mw = (middle_mw, high_mw) if passes(middle_mw) else (low_mw, middle_mw)
    return low_mw


def _rounded(mw: float, sizes_mw: Floats) -> float:
    return float(sizes_mw[max(int(np.searchsorted(sizes_mw, mw * (1 + 1e-9))) - 1, 0)])


def _conclude(
    product: str, bench: Bench, trial: OfferTrial, tried: Sequence[OfferTrial]
) -> Qualification:
    """Sum up the trial of the final offer, and those that led to it."""
    sizes_mw, declared_mw = trial.sizes_mw, trial.declared_mw
    capacity_mw = trial.capacity_mw
    index = min(int(np.searchsorted(sizes_mw, declared_mw)), len(sizes_mw) - 1)
    range_mw = range_limited_by = None
    stopped_by = trial.broken(declared_mw)
    if trial.passed:
        failing = np.flatnonzero(trial.sold_mw == 0)
        below, above = failing[failing < index].max(initial=0), failing[failing > index].min()
        range_mw = float(sizes_mw[below + 1]), float(sizes_mw[above - 1])
        range_limited_by = _first(trial.broken(sizes_mw[below])), trial.broken(sizes_mw[above])[0]
        stopped_by = _what_stops_more(trial, tried)

    return Qualification(
        product=product,
        passed=trial.passed,
        capacity_mw=capacity_mw,
        declared_mw=declared_mw,
        reduction_factor=capacity_mw / declared_mw if trial.passed else None,
        stopped_by=stopped_by,
        range_mw=range_mw,
        range_limited_by=range_limited_by,
        share_passing=float(np.mean([trial.on(s).sold_mw[index] > 0 for s in bench.seeds])),
        seeds=len(bench.seeds),
        offer_mw=trial.offer_mw,
        rules=_rules_table(trial, bench.untested(declared_mw)),
        search=_search_table(tried),
        interpretations=list(bench.product.interpretations),
        warnings=bench.warnings,
        notes=bench.notes,
        _trial=trial,
        _scenario=bench.scenario,
    )


def _first(names: Sequence[str]) -> str:
    return names[0] if names else "none"


def _what_stops_more(trial: OfferTrial, tried: Sequence[OfferTrial]) -> list[str]:
    """Name what forces a reduction, or else fails the next offer, or else the next size."""
    more_mw = trial.sizes_mw[trial.sizes_mw > trial.capacity_mw][0]
    if trial.capacity_mw < trial.declared_mw:
        return trial.broken(trial.declared_mw, sold_mw=more_mw)
    larger = [t for t in tried if not t.passed and (t.offer_mw or 0) > (trial.offer_mw or 0)]
    if larger:
        nearest = min(larger, key=lambda t: t.offer_mw or 0)
        return nearest.broken(nearest.declared_mw)
    return trial.broken(more_mw, sold_mw=more_mw)


def _rules_table(trial: OfferTrial, untested: Sequence[tuple[str, str]]) -> pd.DataFrame:
    worst: dict[str, tuple[float, dict[str, Any]]] = {}
    for outcome, rule in trial.rules():
        size = trial.judged_mw(reducible=rule.reducible)
        excess = rule.excess(size).item()
        applies = rule.applies is None or rule.applies(size)
        if applies and (rule.name not in worst or excess > worst[rule.name][0]):
            row = {
                "rule": rule.name,
                "section": rule.source,
                "test": outcome.test.name if outcome.test else "Ratings",
                "value": rule.value(size).item(),
                "bound": rule.bound,
                "limit": rule.limit,
                "unit": rule.unit.replace("declared", "sold") if rule.reducible else rule.unit,
                "holds": trial.holds(rule),
                "tested": True,
            }
            worst[rule.name] = excess, row
    rows = [row for _, row in worst.values()]
    rows += [{"rule": name, "section": section, "tested": False} for name, section in untested]
    return pd.DataFrame(rows).astype({"holds": "boolean"})


def _search_table(tried: Sequence[OfferTrial]) -> pd.DataFrame:
    rows = [
        (trial.offer_mw, None if trial.passed else _first(trial.broken(trial.declared_mw)))
        for trial in tried
    ]
    table = pd.DataFrame(rows, columns=["offer_mw", "stopped_by"])
    return table.sort_values("offer_mw", ascending=False, ignore_index=True)


def _headline(found: Qualification) -> str:
    title = PRODUCTS[found.product].title
    if found.passed:
        return f"This fleet could sell {found.capacity_mw:,g} MW of {title}."
    return f"This fleet would fail the tests of {title}."


def _details(found: Qualification) -> list[str]:
    """Return the sentences that follow the headline."""
    rules = [f"“{name}”" for name in found.stopped_by]
    passing = round(found.share_passing * found.seeds)
    seeds = f"{passing} of {counted(found.seeds, 'seed')}"
    if not (found.range_mw and found.range_limited_by):
        sentences = [f"It comes closest when it declares {found.declared_mw:,g} MW."]
        sentences.append(f"It then passes on {seeds}, and is stopped by {listed(rules[:3])}.")
        if len(found.search) > 1:
            sentences.append(f"No offer passed, down to {found.search['offer_mw'].min():,g} MW.")
        return sentences
    (least_mw, most_mw), (low, high) = found.range_mw, found.range_limited_by
    offer = f"With an offer of {found.offer_mw:,g} MW, it" if found.offer_mw else "It"
    sentences = [
        f"What stops it from selling more is {rules[0]}.",
        f"{offer} passes on {seeds} if it declares from {least_mw:,g} to {most_mw:,g} MW.",
        f"The rules that bind there are “{low}” and “{high}”.",
    ]
    if found.capacity_mw < found.declared_mw:
        factor = f"a reduction factor of {found.reduction_factor:.3f}"
        sentences.append(f"It declares {found.declared_mw:,g} MW, with {factor}.")
    return sentences


def _rule_cells(found: Qualification) -> list[tuple[str, str, str, str, str]]:
    """Return each tested rule as it is shown: its name, section, value, limit and verdict."""
    return [
        (
            row.rule,
            row.section,
            f"{round(row.value, 3) + 0.0:,.3f}",
            f"{row.bound} {row.limit:g} {row.unit}".strip(),
            "holds" if row.holds else "FAILS",
        )
        for row in found.rules.query("tested").itertuples()
    ]


def as_plain_values(found: Qualification) -> dict[str, Any]:
    """Return all of a qualification as plain values, with None for what is no finite number."""
    content = {name: value for name, value in vars(found).items() if not name.startswith("_")}
    for name in _TABLES:
        table = content[name].replace([np.inf, -np.inf], np.nan).astype(object)
        content[name] = table.where(table.notna(), None).to_dict("records")
    return content
