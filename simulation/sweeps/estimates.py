"""Means over seeds, with confidence intervals."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from loadside.scenarios.errors import InputError
from loadside.scenarios.problems import suggest


def intervals(
    runs: pd.DataFrame,
    by: str | Sequence[str] | None = None,
    metrics: str | Sequence[str] | None = None,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """Return a row per variant of a sweep, with each metric's mean and Student-t interval.

    `by` defaults to the varied keys, which come before `seed`, and `metrics` to the numbers after
    it. `runs`, `failed` and `warned` count a variant's runs. Each metric has its mean, `_low`,
    `_high`, and `_n`: the number of runs that have a value, which alone the mean covers.
    """
    if not 0 < confidence < 1:
        raise InputError(f"confidence is {confidence}: give a share between 0 and 1, such as 0.95")
    runs, names = runs.reset_index(drop=True), list(runs.columns)
    if by is None and "seed" not in names:
        raise InputError("the table has no seed column to show what was varied: give `by`")
    place = names.index("seed") if "seed" in names else -1
    keys = names[:place] if by is None else _columns(runs, by)
    numbers = list(runs.select_dtypes(["number", "bool"]).columns)
    if metrics is None:
        metrics = [name for name in names[place + 1 :] if name in numbers and name not in keys]
    metrics = _columns(runs, metrics)
    if wrong := [name for name in metrics if name not in numbers or name in keys]:
        raise InputError(f"{wrong[0]} cannot be averaged: choose a column of figures")
    if "seed" in names and runs.duplicated([*keys, "seed"]).any():
        raise InputError(
            "a seed appears twice in one group, and an interval needs independent runs: "
            "add the other varied keys to `by`, or select rows first"
        )

    group = pd.Series(0, runs.index)
    if keys:
        codes = runs[keys].apply(lambda column: column.factorize()[0])  # a blank is a value too
        group = codes.groupby(keys, sort=False).ngroup()
    table = {key: runs.loc[~group.duplicated(), key].reset_index(drop=True) for key in keys}
    table["runs"] = group.groupby(group).size()
    for count, name in (("failed", "error"), ("warned", "warnings")):
        said = runs[name].astype("string").fillna("") != "" if name in names else group < 0
        table[count] = said.groupby(group).sum().astype(int)
    for name in metrics:
        values = runs[name].astype(float).groupby(group)
        mean, n = values.mean(), values.count()
        half = stdtrit(n - 1, (1 + confidence) / 2) * values.std() / np.sqrt(n)
        table |= {name: mean, f"{name}_low": mean - half, f"{name}_high": mean + half}
        table[f"{name}_n"] = n
    return pd.DataFrame(table).reset_index(drop=True)


def _columns(runs: pd.DataFrame, wanted: str | Sequence[str]) -> list[str]:
    names = [wanted] if isinstance(wanted, str) else list(wanted)
    for name in names:
        if name in runs:
            continue
        if "error" in runs and len(runs) and runs["error"].notna().all():
            raise InputError(f"there is no {name}, as every run failed: {runs['error'].iloc[0]}")
        hint = suggest(name, [str(column) for column in runs.columns]) or "see its columns"
        raise InputError(f"the table has no column {name}: {hint}")
    return names
