"""Means over seeds, with confidence intervals."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from loadside.basics.errors import InputError
from loadside.scenarios.schema.problems import suggest

HEADLINE = ("nadir_hz", "settling_s", "disutility_ratio", "dual_spread")


def intervals(
    runs: pd.DataFrame,
    by: Sequence[str] | None = None,
    metrics: Sequence[str] | None = None,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """Return a row per variant of a sweep, with each metric's mean, `_low` and `_high`.

    The variants are told apart `by` the varied keys, unless you name other columns. The interval
    is Student's t over the `runs` that succeeded; `failed` counts the rest, and
    `warned` those with warnings. A metric that one of
    them lacks, as `settling_s` does when it never settles, has no mean: the rest would flatter it.
    """
    if not 0 < confidence < 1:
        raise InputError(f"confidence is {confidence}: it must be between 0 and 1, such as 0.95")
    keys = (
        [by]
        if isinstance(by, str)
        else list(runs.columns[: runs.columns.get_loc("seed")] if by is None else by)
    )
    names = (
        [metrics]
        if isinstance(metrics, str)
        else list(metrics or [m for m in HEADLINE if m in runs])
    )
    for name in (*keys, *names):
        if name not in runs:
            raise InputError(f"the runs have no column {name}: {suggest(name, runs) or 'check it'}")
    if "seed" in runs and runs.duplicated([*keys, "seed"]).any():
        raise InputError(
            "a group has two runs on one seed, which would make its interval too narrow: "
            "put every varied key in `by`, or select rows first"
        )
    rows = []
    for labels, group in runs.groupby(keys, sort=False, dropna=False) if keys else [((), runs)]:
        good = group[group["error"].isna()] if "error" in group else group
        row = dict(zip(keys, labels, strict=True)) | {
            "runs": len(good),
            "failed": len(group) - len(good),
        }
        row["warned"] = int(good["warnings"].str.len().gt(0).sum()) if "warnings" in good else 0
        for name in names:
            values, mean, half = good[name].to_numpy(float, na_value=np.nan), math.nan, math.nan
            if len(values):
                mean = values.mean()
            if len(values) > 1:
                spread = values.std(ddof=1) / math.sqrt(len(values))
                half = stdtrit(len(values) - 1, (1 + confidence) / 2) * spread
            row |= {name: mean, f"{name}_low": mean - half, f"{name}_high": mean + half}
        rows.append(row)
    return pd.DataFrame(rows)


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
        return f"{mean:,.0f}" if abs(mean) >= 1e4 else f"{round(mean, 12):.6g}"
    digits = max(0, 1 - math.floor(math.log10(half)))
    return f"{mean:,.{digits}f} ± {half:,.{digits}f}"
