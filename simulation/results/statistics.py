"""Means over seeds, with confidence intervals."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from loadside.basics.errors import InputError
from loadside.results.migration import upgrade_runs
from loadside.scenarios.schema.problems import suggest

HEADLINE = ("nadir_hz", "settling_s", "disutility_ratio", "dual_spread")


def intervals(
    runs: pd.DataFrame,
    by: Sequence[str] | None = None,
    metrics: Sequence[str] | None = None,
    confidence: float = 0.95,
    *,
    differences: bool = False,
    within: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Return a row per variant of a sweep, with each metric's mean, `_low` and `_high`.

    The variants are told apart `by` the varied keys, unless you name other columns. A metric is
    any numeric column. The interval is Student's t over the `runs` that completed; `failed` counts
    the rest, and `warned` those with warnings. A metric that one of them lacks, as `settling_s`
    does when it never settles, has no mean: the rest would flatter it.

    With `differences`, each metric also has `_diff`, `_diff_low` and `_diff_high`: the variant
    less the first one, paired on the seeds on which both succeeded. `within` names keys that make
    groups, and each variant is then less the first of its own group. It implies `differences`.
    """
    if not 0 < confidence < 1:
        raise InputError(f"confidence is {confidence}: it must be between 0 and 1, such as 0.95")
    runs = upgrade_runs(runs).reset_index(drop=True)
    if by is None and "seed" not in runs:
        raise InputError("the runs have no column seed: name those that tell variants apart in by")
    keys = _listed(runs.columns[: runs.columns.get_loc("seed")] if by is None else by)
    names = _listed(metrics or [name for name in HEADLINE if name in runs])
    groups, differences = _listed(within or []), differences or within is not None
    for name in (*keys, *groups, *names, *(["seed"] if differences else [])):
        if name not in runs:
            raise InputError(f"the runs have no column {name}: {suggest(name, runs) or 'check it'}")
    if groups and not {*groups} < {*keys}:
        raise InputError(
            f"within is {', '.join(groups)}, and the variants differ by {', '.join(keys)}: "
            "name some of those keys, and leave out the one whose effect you want"
        )
    if "seed" in runs and runs.duplicated([*keys, "seed"]).any():
        raise InputError(
            "a group has two runs on one seed, which would make its interval too narrow: "
            "put every varied key in `by`, or select rows first"
        )
    variant = variant_numbers(runs, keys)
    table = runs.loc[~variant.duplicated(), keys].reset_index(drop=True)
    good = runs["error"].isna() if "error" in runs else pd.Series(True, runs.index)
    if "completed" in runs:  # a table that is made of summaries has no errors
        good &= runs["completed"].ne(False)
    warned = good & (runs["warnings"].fillna("") != "") if "warnings" in runs else good & False
    for name, counted in (("runs", good), ("failed", ~good), ("warned", warned)):
        table[name] = counted.groupby(variant).sum().astype(int)

    try:
        values = runs.loc[good, names].astype(float)
    except (ValueError, TypeError) as error:
        raise InputError(f"metrics must name columns of numbers ({error})") from None
    parts = [table, _means(values, variant[good], confidence)]
    if differences:
        seed, own = runs.loc[good, "seed"], variant[good]
        by_run = values.set_axis(pd.MultiIndex.from_arrays([own, seed]))
        partners = pd.MultiIndex.from_arrays([own.map(references(table, groups)), seed])
        paired = partners.isin(by_run.index)
        changes = values[paired] - by_run.reindex(partners[paired]).to_numpy()
        parts.append(_means(changes.add_suffix("_diff"), own[paired], confidence))
    return pd.concat(parts, axis=1)


def references(table: pd.DataFrame, within: list[str]) -> pd.Series:
    """Return, for each row of `intervals`, the first row that has the same values of some keys."""
    return table.index.to_series().groupby(variant_numbers(table, within)).transform("first")


def variant_numbers(runs: pd.DataFrame, keys: list[str]) -> pd.Series:
    """Return, for each run, its variant's row in the table of `intervals`."""
    if not keys:
        return pd.Series(0, runs.index)
    groups = runs.groupby(keys, sort=False, dropna=False, observed=True).ngroup()
    return pd.Series(pd.factorize(groups)[0], runs.index)


def _listed(names: Iterable[str]) -> list[str]:
    if not isinstance(names, Iterable):
        raise InputError(f"{names!r} names no column of the runs: give a name, or a list of names")
    return [names] if isinstance(names, str) else list(dict.fromkeys(names))


def _means(values: pd.DataFrame, variant: pd.Series, confidence: float) -> pd.DataFrame:
    """Return each column's mean in each variant, with the ends of its interval."""
    groups = values.groupby(variant)
    columns: dict[str, pd.Series] = {}
    sizes = groups.size()
    quantile = stdtrit(sizes - 1, (1 + confidence) / 2)  # NaN for one run
    for name in values:
        mean = groups[name].mean().where(groups[name].count() == sizes)
        half = quantile * groups[name].std() / np.sqrt(sizes)
        columns |= {name: mean, f"{name}_low": mean - half, f"{name}_high": mean + half}
    return pd.DataFrame(columns)


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table of `intervals` with each metric as "mean ± half-width"."""
    keys = list(table.columns[: table.columns.get_loc("runs")])
    shown = table[
        [*keys, "runs", *(name for name in ("failed", "warned") if table[name].any())]
    ].astype(object)
    shown = shown.where(shown.notna(), "").astype(str)
    for name in (name for name in table if f"{name}_high" in table):
        shown[name] = list(map(plus_minus, table[name], table[f"{name}_high"] - table[name]))
    return shown


def plus_minus(mean: float, half: float) -> str:
    """Return a mean with as many digits as its interval supports."""
    if math.isnan(mean):
        return "n/a"
    if not half > 1e-9 * max(abs(mean), 1e-3):
        return f"{mean:,.0f}" if abs(mean) >= 1e4 else f"{round(mean, 12):z.6g}"
    digits = max(0, 1 - math.floor(math.log10(half)))
    return f"{mean:z,.{digits}f} ± {half:,.{digits}f}"
