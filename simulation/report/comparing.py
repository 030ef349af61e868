"""Runs side by side, with the settings that differ."""

import hashlib
from collections.abc import Mapping

from matplotlib.axes import Axes

from loadside.basics.text import aligned
from loadside.report import definitions, pages
from loadside.report.drawing import (
    DASHES,
    SERIES,
    ResultLike,
    axes,
    band,
    legend,
    line,
    new_axes,
    page_style,
    plain_text,
)
from loadside.report.time_axis import TimeAxis

Rows = list[list[str]]
_TITLE = "runs, side by side"
_TRACES = {
    "frequency_hz": ("Frequency (Hz)", ""),
    "relief_mw": ("Relief (MW)", definitions.RELIEF),
    "disutility": ("Disutility (units of cost)", definitions.DISUTILITY),
    "dual_spread": ("Spread of the duals (cost per MW)", definitions.DUAL),
}


def figures_of_merit(results: Mapping[str, ResultLike]) -> dict[str, list[str]]:
    """Return, by its key, a row for each main figure: its label, and a cell for each run."""
    by_run = []
    for result in results.values():  # a dip is compared with a dip, whichever way each run went
        larger, smaller = result.summary.excursions()
        rows = [*larger.rows(), *smaller.rows(), *result.summary.rows()]
        by_run.append({row.key: row for row in rows})
    labels = {key: row.label for rows in by_run for key, row in rows.items()}
    return {
        key: [labels[key], *(rows[key].run if key in rows else "–" for rows in by_run)]
        for key in definitions.FIGURES
        if key in labels
    }


def differences(results: Mapping[str, ResultLike]) -> Rows:
    """Return a row for each setting, or input file, that is not the same in all runs."""
    columns = [dict(pages.dotted(result.settings)) for result in results.values()]
    for column, result in zip(columns, results.values(), strict=True):
        files = result._files()
        for key, value in column.items():
            content = files.get(str(value)) or files.get(f"{str(value).partition(':')[0]}.py")
            if content:
                name = str(value).rpartition("/")[2]
                column[key] = f"{name} ({hashlib.sha256(content).hexdigest()[:6]})"
    keys = dict.fromkeys(key for column in columns for key in column)
    return [
        [key, *(pages.show(column[key]) if key in column else "–" for column in columns)]
        for key in keys
        if any(column.get(key) != columns[0].get(key) for column in columns)
    ]


def as_text(results: Mapping[str, ResultLike]) -> str:
    """Return the comparison for a terminal."""
    differing = differences(results)
    merits = figures_of_merit(results).values()
    rows = [["", *results], *merits, [""] * (len(results) + 1), *differing]
    lines = aligned(rows)
    lines += [] if differing else ["No setting differs."]
    lines += [f"Warning, {name}: {w}" for name, r in results.items() for w in r.summary.warnings]
    return "\n".join(lines)


@page_style()
def as_page(results: Mapping[str, ResultLike], gallery: pages.Gallery) -> str:
    """Return the comparison as a page, with the runs' traces laid over each other."""
    merits = figures_of_merit(results)
    figures = [
        (label, meaning, gallery.add(column, _overlaid(results, column)))
        for column, (label, meaning) in _TRACES.items()
        if any(result.system[column].any() for result in results.values())
    ]
    return pages.render(
        "compare.html",
        title=f"{len(results)} {_TITLE}",
        names=list(results),
        merits=list(merits.values()),
        meanings=[definitions.FIGURES[key] for key in merits],
        differences=differences(results),
        warnings=[f"{name}: {w}" for name, r in results.items() for w in r.summary.warnings],
        figures=figures,
    )


def is_comparison(page: bytes) -> bool:
    """Say whether `as_page` made a page, which may then be replaced."""
    return f"{_TITLE}</title>".encode() in page


def _overlaid(results: Mapping[str, ResultLike], column: str) -> Axes:
    summaries = [result.summary for result in results.values()]
    ax = axes(new_axes(), "", _TRACES[column][0])
    TimeAxis.of(*summaries).mark(ax)
    draw = band if all(summary.is_long() for summary in summaries) else line
    for k, (name, result) in enumerate(results.items()):
        colour = SERIES[k % len(SERIES)]
        dashes = DASHES[(k + k // len(SERIES)) % len(DASHES)]  # others, when a colour comes again
        time_s, values = result.system["time_s"], result.system[column]
        draw(ax, time_s, values, label=plain_text(name), colour=colour, dashes=dashes)
    legend(ax)
    return ax
