"""A sweep's report: each variant's means with their intervals, and what went wrong."""

import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from loadside.report import pages
from loadside.report.style import BLUE, axes, blank, literal, png
from loadside.results import storage
from loadside.results.statistics import as_text, intervals

_METRICS = {
    "nadir_hz": "Nadir (Hz)",
    "settling_s": "Settling time (s)",
    "disutility_ratio": "Disutility / optimal",
    "dual_spread": "Spread of the duals (cost per MW)",
}
_LISTED, _NAMED, _DRAWN, _REMARKS = 500, 30, 2000, 10


def write_sweep_page(
    runs: pd.DataFrame, vary: list[str], settings: dict[str, Any], file: Path
) -> None:
    """Write the page whole, or not at all."""
    keys = ["variant"] if "variant" in vary and not runs["variant"].isna().any() else vary
    table = intervals(runs, vary, [metric for metric in _METRICS if metric in runs])
    shown = as_text(table.head(_LISTED)).drop(columns=[key for key in vary if key not in keys])
    warnings = runs["warnings"].dropna() if "warnings" in runs else []
    remarks = [
        *_counted("failed", runs["error"].dropna()),
        *_counted("warned", (line for text in warnings for line in text.splitlines())),
    ]
    page = pages.render(
        "sweep.html",
        title=f"A sweep of {len(table):,} variants on {runs['seed'].nunique():,} seeds",
        failed=int(runs["error"].notna().sum()),
        total=len(runs),
        warnings=remarks,
        headings=[_METRICS.get(name, name) for name in shown],
        rows=shown.to_numpy().tolist(),
        unlisted=len(table) - len(shown),
        figures=[
            (label, _figure(table, shown[keys], metric, label))
            for metric, label in _METRICS.items()
            if metric in table and table[metric].notna().any()
        ],
        settings=pages.listed(settings),
    )
    with storage.replacing_file(file) as draft:
        draft.write_text(page, encoding="utf-8")


def _counted(verb: str, texts: Iterable[str]) -> list[str]:
    """Return one example of each kind of message, however its numbers vary."""
    kinds = defaultdict(list)
    for text in texts:
        kinds[re.sub(r"\d[\d.,e+-]*", "", text)].append(text)
    common = sorted(kinds.values(), key=len, reverse=True)[:_REMARKS]
    return [f"{len(kind):,} {verb}, such as: {kind[0][:600]}" for kind in common]


def _figure(table: pd.DataFrame, labels: pd.DataFrame, metric: str, label: str) -> bytes:
    ax = axes(blank(), label, literal(", ".join(labels)) if len(table) <= _NAMED else "Variant")
    table = table.iloc[:: -(-len(table) // _DRAWN)]
    errors = (table[f"{metric}_high"] - table[metric]).fillna(0)
    ax.errorbar(table[metric], table.index, xerr=errors, fmt="o", color=BLUE, ms=4, capsize=2)
    if len(table) <= _NAMED:
        names = [literal(", ".join(row)) for row in labels.to_numpy()]
        ax.set_yticks(np.arange(len(table)), names, fontsize=9 if len(table) < 16 else 6)
    ax.set_ylim(table.index[-1] + 0.5, -0.5)
    ax.locator_params(axis="x", nbins=5)
    ax.grid(axis="y", color="0.92")
    return png(ax)
