"""A sweep's report: each variant's means and differences, and what went wrong."""

from pathlib import Path
from typing import Any

import pandas as pd

from loadside.basics.text import counted
from loadside.report import pages
from loadside.report.style import page_style, png
from loadside.report.sweep_figures import draw
from loadside.report.sweep_tables import METRICS, Overview
from loadside.results.saving.drafts import replacing_file

_LISTED = 500


@page_style()
def write_sweep_page(
    runs: pd.DataFrame, vary: list[str], settings: dict[str, Any], file: Path
) -> None:
    """Write the page whole, or not at all."""
    overview = Overview(runs, vary)
    variants, seeds = len(overview.means), overview.seeds
    drawn = [
        name
        for name in overview.metrics  # the dip's figure is the nadir's
        if name != "nadir_hz" and variants > 1 and overview.means[name].notna().any()
    ]
    page = pages.render(
        "sweep.html",
        title=f"A sweep of {counted(variants, 'variant')} on {counted(seeds, 'seed')}",
        failed=int(runs["error"].notna().sum()),
        total=len(runs),
        guide=overview.guide(),
        warnings=overview.remarks,
        tables=overview.tables(_LISTED),
        metrics=METRICS,
        unlisted=max(variants - _LISTED, 0),
        figures=[(METRICS[name], png(draw(overview, name))) for name in drawn],
        settings=pages.listed(settings),
    )
    with replacing_file(file) as draft:
        draft.write_text(page, encoding="utf-8")
