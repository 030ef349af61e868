"""A sweep's page, with a figure for each metric: against a numeric key, or else by variant."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import MaxNLocator

from loadside.basics.text import counted
from loadside.report import pages
from loadside.report.definitions import FIGURES
from loadside.report.drawing import BLUE, SERIES, SIZE, axes, new_axes, page_style, plain_text
from loadside.report.sweep_tables import METRICS, Overview, TextTable
from loadside.results.statistics import variant_numbers

_LISTED = 500
_MOST_ROWS = 80  # variants that each get a row, with their name
_MOST_SHADED = 40  # curves that a colour bar tells apart
_MOST_POINTS = 2000
_MARKERS = "os^Dv>"
_LINE_INCHES = 0.15


@page_style()
def sweep_files(runs: pd.DataFrame, vary: list[str], settings: dict[str, Any]) -> dict[str, bytes]:
    """Return `report.html`, and each figure as PNG and PDF, by relative path."""
    gallery = pages.Gallery()
    overview = Overview(runs, vary)
    variants, seeds = len(overview.means), overview.seeds
    drawn = [
        name
        for name in overview.metrics  # the dip's figure is the nadir's
        if name != "nadir_hz" and variants > 1 and overview.means[name].notna().any()
    ]
    tables = overview.tables(_LISTED)
    figures = [
        (METRICS[name], FIGURES[name], gallery.add(f"figures/{name}", draw(overview, name)))
        for name in drawn
    ]
    page = pages.render(
        "sweep.html",
        title=f"A sweep of {counted(variants, 'variant')} on {counted(seeds, 'seed')}",
        failed=int(runs["error"].notna().sum()),
        total=len(runs),
        guide=overview.guide(),
        warnings=overview.remarks,
        tables=tables,
        terms=[_terms(table) for table in tables],
        metrics=METRICS,
        unlisted=max(variants - _LISTED, 0),
        figures=figures,
        settings=pages.scenario_rows(settings, hidden=vary),
    )
    return {"report.html": page.encode(), **gallery.files}


def _terms(table: TextTable) -> list[tuple[str, str]]:
    """Return the meaning of each metric in a table of means. Its differences then need none."""
    names = [name for name in table.headings[table.labels :] if name in METRICS]
    return [] if table.paired else [(name, FIGURES[name]) for name in names]


def draw(overview: Overview, metric: str) -> Axes:
    """Draw each variant's mean, with its interval."""
    means = overview.means
    keys = [key for key in overview.keys if means[key].nunique(dropna=False) > 1]
    if numeric := [key for key in keys if _is_numeric(means[key])]:
        along = max(numeric, key=lambda key: means[key].nunique())
        others = [key for key in keys if key != along]
        curves = [
            rows.sort_values(along) for _, rows in means.groupby(variant_numbers(means, others))
        ]
        if len(curves) <= len(SERIES):
            return _named_curves(overview, curves, along, others, metric)
        if len(others) == 1 and others[0] in numeric and len(curves) <= _MOST_SHADED:
            return _shaded_curves(curves, along, others[0], metric)
    if len(means) <= _MOST_ROWS:
        return _rows(overview, keys, metric)
    if numeric:
        return _scatter(means, means[along], _folded(along), metric)
    return _scatter(means, means.index.to_series() + 1, "Variant (#)", metric)


def _named_curves(
    overview: Overview, curves: list[pd.DataFrame], along: str, others: list[str], metric: str
) -> Axes:
    names = [_folded(_joined(overview, rows.index[0], others)) for rows in curves]
    title = _folded(", ".join(others))
    across = 3 if max(map(len, names)) <= 16 else 1
    legend_lines = _lines([title]) + -(-_lines(names) // across) if others else 0
    ax = new_axes(SIZE[1] + 1.3 * _LINE_INCHES * legend_lines)
    drawn = [
        _plot(ax, rows[along], rows, metric, color=colour, marker=marker, fillstyle="none")
        for rows, colour, marker in zip(curves, SERIES, _MARKERS, strict=False)
    ]
    _label(ax, overview.means[along], _folded(along), metric)
    if others:
        style: dict[str, Any] = {"frameon": False, "fontsize": 9, "title_fontsize": 9}
        ax.figure.legend(
            drawn, names, title=title, loc="outside upper center", ncols=across, **style
        )
    return ax


def _shaded_curves(curves: list[pd.DataFrame], along: str, other: str, metric: str) -> Axes:
    ax, means = new_axes(), pd.concat(curves)
    scale = LogNorm if _is_geometric(means[other]) else Normalize
    shades = ScalarMappable(scale(means[other].min(), means[other].max()), colormaps["viridis"])
    for rows in curves:
        _plot(ax, rows[along], rows, metric, color=shades.to_rgba(rows[other].iloc[0]), marker="o")
    ax.figure.colorbar(shades, ax=ax, label=_folded(other))
    return _label(ax, means[along], _folded(along), metric)


def _scatter(means: pd.DataFrame, x: pd.Series, xlabel: str, metric: str) -> Axes:
    """Too many variants to tell apart: every one is a point."""
    ax = new_axes()
    ax.plot(x, means[metric], ".", color=BLUE, markersize=3, alpha=0.6)
    return _label(ax, x, xlabel, metric)


def _rows(overview: Overview, keys: list[str], metric: str) -> Axes:
    means = overview.means
    names = [_folded(_joined(overview, number, keys), width=36) for number in means.index]
    tallest = max(_lines([name]) for name in names)
    title = _folded(", ".join(keys))
    height = 0.9 + _LINE_INCHES * (_lines([title]) + len(names) * (tallest + 0.3))
    ax = axes(new_axes(max(height, 1.8)), METRICS[metric], "")
    half = (means[f"{metric}_high"] - means[metric]).fillna(0)
    ax.errorbar(means[metric], means.index, xerr=half, fmt="o", color=BLUE, ms=4, capsize=2)
    for number in means.index[means[metric].isna()]:
        ax.text(0.02, number, "n/a", va="center", fontsize=8, transform=ax.get_yaxis_transform())
    ax.set_yticks(means.index, names, fontsize=8)
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.figure.suptitle(title, x=0.01, ha="left", fontsize=9)
    ax.locator_params(axis="x", nbins=5)
    ax.grid(axis="y", color="0.92")
    return ax


def _plot(ax: Axes, x: pd.Series, rows: pd.DataFrame, metric: str, **style: Any) -> Any:
    if len(rows) > _MOST_POINTS:  # bars and markers would only blot the line out
        return ax.plot(x, rows[metric], color=style["color"], linewidth=1)[0]
    half = (rows[f"{metric}_high"] - rows[metric]).fillna(0)
    size = 5 if len(rows) <= 20 else 2
    return ax.errorbar(x, rows[metric], half, ms=size, capsize=size / 2, linewidth=1, **style)


def _label(ax: Axes, x: pd.Series, xlabel: str, metric: str) -> Axes:
    axes(ax, xlabel, _folded(METRICS[metric], width=40))
    ax.update_datalim([(x.min(), 0), (x.max(), 0)], updatey=False)  # also where a figure is n/a
    if _is_geometric(x):
        ax.set_xscale("log")
    else:
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=x.dtype.kind == "i", steps=[1, 2, 5, 10]))
    ax.autoscale_view()
    return ax


def _is_numeric(values: pd.Series) -> bool:
    return values.dtype.kind in "if" and bool(values.notna().all())


def _is_geometric(values: pd.Series) -> bool:
    """Say whether values are spaced more evenly on a log scale, and span enough for one."""
    levels = np.unique(values)
    if len(levels) < 3 or levels[0] <= 0 or levels[-1] < 20 * levels[0]:
        return False
    gaps, log_gaps = np.diff(levels), np.diff(np.log(levels))
    return bool(log_gaps.max() / log_gaps.sum() < gaps.max() / gaps.sum())


def _joined(overview: Overview, number: int, keys: list[str]) -> str:
    return ", ".join(label or "–" for label in overview.labels(number, keys))


def _folded(text: str, width: int = 60) -> str:
    """Return a user's text on as many lines as it needs."""
    lines = textwrap.wrap(text, width, max_lines=8, placeholder=" …")
    return "\n".join(plain_text(line, longest=width) for line in lines)


def _lines(texts: list[str]) -> int:
    return sum(text.count("\n") + 1 for text in texts)
