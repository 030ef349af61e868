"""Turns what a user wants varied into checked scenarios, each with its labels in the table."""

import itertools
import json
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from os import PathLike
from typing import Any

from loadside.agents.controllers.base import Controller
from loadside.assembly.limits import Demands, needs_simpy, repays_compiling, to_compile, work_of
from loadside.assembly.plan import build_plan
from loadside.assembly.reuse import BuildCache
from loadside.basics.errors import InputError
from loadside.scenarios.schema import layout
from loadside.scenarios.schema.scenario import Scenario, table_of
from loadside.scenarios.schema.tables import is_data, override, plain
from loadside.sweeps.batch import thread_pools

MAX_RUNS = 1_000_000
MAX_VARIANTS = 100_000
_CACHE_BYTES = 200e6

Vary = Mapping[str, Iterable[Any]] | Sequence[Mapping[str, Any]] | None


@dataclass(frozen=True)
class Variant:
    """One scenario of a sweep, and its value in each varied column."""

    labels: dict[str, Any]
    scenario: Scenario
    work: int  # of one run, in load-ticks
    engine: str  # that of a run by itself

    @cached_property
    def to_compile(self) -> frozenset[type]:
        """Its classes whose compiled code is not kept on disk."""
        return to_compile(Demands.of(self.scenario))


def replicates(base: Scenario, seeds: int | Iterable[int]) -> Sequence[int]:
    """Return the seeds: so many from the scenario's own, or those given."""
    if not isinstance(seeds, Iterable | Integral):
        raise InputError(f"seeds is {seeds!r}: give a whole number, or a list of them")
    chosen = list(seeds) if isinstance(seeds, Iterable) else range(base.seed, base.seed + seeds)
    if not len(chosen) or len(chosen) > MAX_RUNS:
        raise InputError(f"seeds gives {len(chosen):,} replicates: ask for 1 to {MAX_RUNS:,}")
    valid = all(isinstance(seed, Integral) and 0 <= int(seed) < 2**63 for seed in chosen)
    if not valid or len(set(chosen)) < len(chosen):
        raise InputError("seeds must be a count, or whole numbers from 0 that all differ")
    return [int(seed) for seed in chosen]


def expand(base: Scenario, vary: Vary, seeds: Sequence[int]) -> list[Variant]:
    """Return every variant, having checked each one in full."""
    with thread_pools().limit(limits=1):  # BLAS's threads would only spin, on matrices so small
        return _checked(base, vary, seeds)


def _checked(base: Scenario, vary: Vary, seeds: Sequence[int]) -> list[Variant]:
    changes = _combinations(vary, len(seeds))
    if any("seed" in change for change in changes):
        raise InputError("seed cannot be varied, since the variants share it: use seeds")
    keys = list(dict.fromkeys(key for change in changes for key in change))
    columns = {key: _labels([change.get(key) for change in changes]) for key in keys}
    # If only one table varies, no value of it comes back, and so no earlier part does.
    cache = BuildCache(_CACHE_BYTES if len({*map(_table_name, keys)} - {"variant"}) > 1 else 0)
    derivation = _Derivation(base.model_copy(update={"seed": seeds[0]}), cache)
    variants, seen = [], set()
    for number, change in enumerate(changes):
        labels = {key: column[number] for key, column in columns.items()}
        name = ", ".join(f"{key}={label}" for key, label in labels.items() if label is not None)
        if name in seen:
            raise InputError(f"the variant {name} comes twice, and would count twice: drop one")
        seen.add(name)
        overrides = {key: value for key, value in change.items() if key != "variant"}
        try:
            scenario = derivation.scenario({"record.loads": "none"} | overrides)  # rows need none
            plan = build_plan(scenario, cache)
        except InputError as error:
            raise InputError(f"with {name}: {error}" if name else str(error)) from None
        work = work_of(len(plan.loads.fleet), plan.timing.ticks)
        variants.append(Variant(labels, scenario, work, plan.engine))
    return variants


def worth_compiling(variants: Sequence[Variant], seeds: int) -> list[bool]:
    """Say which variants "auto" runs on SimPy alone, but on the array engine in this sweep.

    A worker compiles once for all its runs, so the work that counts is the whole sweep's.
    """
    work: Counter[frozenset[type]] = Counter()
    could = [
        each.engine == "simpy"
        and each.scenario.engine == "auto"
        and not needs_simpy(Demands.of(each.scenario))
        for each in variants
    ]
    for each, able in zip(variants, could, strict=True):
        if able or each.engine == "array":
            work[each.to_compile] += each.work * seeds
    return [
        able and repays_compiling(work[each.to_compile], each.to_compile)
        for each, able in zip(variants, could, strict=True)
    ]


class _Derivation:
    """Gives what `Scenario.load(base, overrides)` does, from tables that the variants share."""

    def __init__(self, base: Scenario, cache: BuildCache) -> None:
        self._base, self._cache = base, cache

    def scenario(self, overrides: Mapping[str, Any]) -> Scenario:
        """Return the base with some dotted keys set, or raise `InputError`."""
        by_table: dict[str, dict[str, Any]] = defaultdict(dict)
        for key, value in overrides.items():
            by_table[_table_name(key)][key] = value
        if by_table.keys() <= vars(self._base).keys():
            with suppress(InputError):  # whose message may need the other overrides to make sense
                tables = {name: self._table(name, changes) for name, changes in by_table.items()}
                # A scenario has no rule across its tables: those are all in `build_plan`.
                return self._base.model_copy(update=tables)
        return Scenario.load(self._base, overrides)

    def _table(self, name: str, changes: dict[str, Any]) -> Any:
        key = tuple((dotted, _identity(value)) for dotted, value in changes.items())
        return self._cache.get(name, key, self._validated, (name, changes))

    def _validated(self, name: str, changes: dict[str, Any]) -> Any:
        given = name in self._base.model_fields_set
        alone = {name: plain(getattr(self._base, name))} if given else {}
        return table_of(name, override(alone, changes, Scenario))


def _table_name(key: object) -> str:
    return str(key).partition(".")[0].partition("[")[0]


def _identity(value: Any) -> object:
    """`true` is not 1 here, since only one of them is a number."""
    return (type(value), value) if isinstance(value, str | int | float) else id(value)


def share_out(fixed: dict[str, Any], vary: dict[str, list[Any]]) -> tuple[dict[str, Any], Vary]:
    """Move each fixed key that only some controllers or topologies have to the variants that do."""
    fixed, changes = dict(fixed), _combinations(vary, 1)
    for key in list(fixed):
        table, _, name = key.partition(".")
        options = layout.options_for(Scenario, table)
        tag = f"{table}.{layout.tag_key(options)}"
        if tag not in vary or all(name.partition(".")[0] in o.model_fields for o in options):
            continue
        value, takers = fixed.pop(key), 0
        for change in changes:
            kind = layout.choose(options, {tag.partition(".")[2]: change[tag]})
            if kind is None or name.partition(".")[0] in kind.model_fields:  # None: the user's own
                change[key], takers = value, takers + 1
        if not takers:
            raise InputError(f"{key} is not a setting of any {tag} in the sweep: leave it out")
    return fixed, changes


def _combinations(vary: Vary, seeds: int) -> list[dict[str, Any]]:
    if not isinstance(vary, Mapping):
        changes = [{}] if vary is None else list(vary)
        if not all(isinstance(change, Mapping) for change in changes):
            raise InputError("vary must be a dict of lists, or a list of dicts of overrides")
        _check_size(len(changes), seeds)
        return [dict(change) for change in changes]
    for key, values in vary.items():
        if isinstance(values, str | Mapping) or is_data(values) or not isinstance(values, Iterable):
            raise InputError(f"vary[{key!r}] must be a list of values")
    lists = [list(itertools.islice(values, MAX_VARIANTS + 1)) for values in vary.values()]
    _check_size(math.prod(map(len, lists)), seeds)
    return [dict(zip(vary, values, strict=True)) for values in itertools.product(*lists)]


def _check_size(variants: int, seeds: int) -> None:
    if not variants:
        raise InputError("the sweep has no variants: give each key at least one value")
    if variants > MAX_VARIANTS or variants * seeds > MAX_RUNS:
        raise InputError(
            f"this sweep has {variants:,} variants and {variants * seeds:,} runs, past the limit "
            f"of {MAX_VARIANTS:,} and {MAX_RUNS:,}: vary fewer values, or use fewer seeds"
        )


def _labels(values: list[Any]) -> list[Any]:
    """Return a column of one type: numbers or booleans if all values are, and otherwise text."""
    settings = [plain(value) for value in values]
    kinds = {type(value) for value in settings} - {type(None)}
    if kinds <= {int, float} or kinds == {bool}:
        return settings
    numbers: dict[int, int] = {}

    def name(thing: Any) -> str:
        if isinstance(thing, PathLike):
            return str(thing)
        if isinstance(thing, type):
            return thing.__name__
        title = getattr(thing, "name", None) if type(thing).__name__ != "DataFrame" else None
        title = title or getattr(thing, "__name__", type(thing).__name__)
        return f"{title} #{numbers.setdefault(id(thing), len(numbers) + 1)}"

    def text(value: Any) -> str:
        if isinstance(value, dict | list | int | float):
            return json.dumps(value, default=name, ensure_ascii=False)
        return value if isinstance(value, str) else name(value)

    def label(given: Any, value: Any) -> str:
        if not isinstance(given, Controller):
            return text(value)
        parameters = ", ".join(
            f"{key}={text(item)}" for key, item in value.items() if key != "name"
        )
        return text(value["name"]) + (f"({parameters})" if parameters else "")

    pairs = zip(values, settings, strict=True)
    return [None if value is None else label(given, value) for given, value in pairs]
