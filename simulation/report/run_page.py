"""A run's report: the verdict in plain words, then the figures, then the scenario."""

import math
from typing import NamedTuple

import pandas as pd

from loadside.basics.text import amount, seconds
from loadside.report import definitions, figures, pages
from loadside.report.drawing import ResultLike, is_one_event, new_axes, page_style
from loadside.report.time_axis import TimeAxis, timed_events
from loadside.results.final import FINAL_S
from loadside.results.summary import Excursion, Summary

_LISTED_EVENTS = 30

_EXCURSIONS_ALIKE = 0.5  # the smaller is told too if it is more than this share of the larger
_LEAST_REBOUND = 0.05  # of the energy that was given
_BUS_EXTREMES = ("bus_nadir_hz", "bus_zenith_hz")


@page_style()
def report_files(result: ResultLike) -> dict[str, bytes]:
    """Return `report.html`, and each figure as PNG and PDF, by relative path."""
    gallery = pages.Gallery()
    sections: dict[str, list[tuple[str, str, bytes]]] = {}
    for heading, panels in figures.sections(result).items():
        for panel in panels:
            image = gallery.add(f"figures/{panel.name}", panel.draw(result, new_axes()))
            sections.setdefault(heading, []).append((panel.caption, panel.meaning, image))
    summary, settings = result.summary, result.settings
    merits, classes = summary.table(), _class_columns(result.classes)
    page = pages.render(
        "run.html",
        title=summary.heading(),
        verdict=verdict(summary, settings["summary"]["band_hz"], one_event=is_one_event(result)),
        warnings=summary.warnings,
        rebound=rebound(result),
        merits=merits,
        meanings=[definitions.FIGURES[row.key] for row in summary.rows()],
        baselines=[text for name, text in definitions.BASELINES.items() if name in merits[0]],
        classes=[list(row) for row in zip(*classes.values(), strict=True)],
        class_terms=[term for key in classes if (term := definitions.CLASSES[key])[1]],
        guide=_guide(result),
        sections=sections,
        notes=summary.notes,
        settings=pages.scenario_rows(settings),
    )
    return {"report.html": page.encode(), **gallery.files}


def _class_columns(classes: pd.DataFrame | None) -> dict[str, list[str]]:
    """Return each column of the classes that is not all zeros, as its heading and its cells."""

    def cell(value: object) -> str:
        if isinstance(value, float):
            return "–" if math.isnan(value) else amount(value)
        return f"{value:,}" if isinstance(value, int) else str(value)

    return {
        key: [heading, *map(cell, classes[key])]
        for key, (heading, _) in definitions.CLASSES.items()
        if classes is not None and key in classes and classes[key].fillna(0).astype(bool).any()
    }


def _guide(result: ResultLike) -> list[str]:
    """Say how to read the figures."""
    guide = []
    if result.summary.is_long():
        guide.append(
            "Over the whole run, a line is the mean of a short stretch of time, and its shading "
            "spans the lowest and the highest value in that stretch."
        )
    if every_s := result.settings["record"].get("every_s"):
        guide.append(
            f"The figures are drawn from one row in {seconds(every_s)}, so they can miss a short "
            "peak. The marked nadir and zenith, and the tables above, come from every tick."
        )
    if events := timed_events(result):
        listed = []
        for event in events[:_LISTED_EVENTS]:
            size = f" {event['change_mw']:+,g} MW" if "change_mw" in event else ""
            listed.append(f"{event['kind']}{size} at {seconds(event['at_s'])}")
        listed += [f"and {len(events) - len(listed):,} more"] * (len(events) > len(listed))
        guide.append(f"Dotted upright lines mark events: {'; '.join(listed)}.")
    return guide


class Verdict(NamedTuple):
    """A headline, and a few sentences that back it."""

    headline: str
    details: str


def verdict(summary: Summary, band_hz: float, *, one_event: bool = True) -> Verdict:
    """Judge the answer to an event, or else sum up a long run or a replay."""
    if not summary.is_closed_loop():
        return _open_loop_verdict(summary, band_hz)
    if summary.diverges:
        return Verdict(
            "Frequency collapsed.", "The figures below show how, and mean nothing after it."
        )
    if not summary.completed:
        return Verdict(
            f"The run ended early, at {seconds(summary.duration_s)}.",
            "The figures below stop there, so they do not show how far frequency would have gone.",
        )
    larger, smaller = summary.excursions()
    subject = "The centre of inertia" if summary.is_network() else "It"
    details = [f"{subject} {_went(summary, larger)}."]
    details.append(
        _against_baselines(larger) if summary.movement_mw_per_s else "The loads gave no relief."
    )
    if (smaller.mhz.run or 0) > (larger.mhz.run or 0) * (1 if one_event else _EXCURSIONS_ALIKE):
        details.append(f"It also {_went(summary, smaller)}.")
    headline = _headline(summary, band_hz)
    if summary.is_network() and (worst := _worst_bus(summary)) not in headline:
        details.append(f"At the worst, {worst}.")
    if one_event or (summary.settling_s and summary.had_time_to_settle()):
        details.append(_settling(summary))
    if summary.movement_mw_per_s:
        details.append(_cost(summary) if one_event else _energy(summary))
    return Verdict(headline, " ".join(filter(None, details)))


def rebound(result: ResultLike) -> str:
    """Tell of devices that took back much of their relief, though no imbalance asked them to."""
    summary, system = result.summary, result.system
    if result.classes is None or summary.oscillates or summary.diverges:
        return ""
    side = 1 if summary.excursions()[0].name == "dip" else -1
    need = system.get("shortfall_mw", summary.nominal_hz - system["frequency_hz"])
    given_mw = side * system["relief_mw"]
    has_given = (given_mw > given_mw.max() / 2).cummax()
    back_mw = (-given_mw).clip(lower=0).where(has_given & (side * need >= -1e-9), 0)
    if not back_mw.sum() > _LEAST_REBOUND * given_mw.clip(lower=0).sum() > 0:
        return ""
    when = TimeAxis.of(summary).moment(system["time_s"][back_mw.idxmax()])
    return (
        f"The fleet rebounded: it drew up to {amount(back_mw.max())} MW "
        f"{'more' if side > 0 else 'less'} than usual, at {when}."
    )


def _open_loop_verdict(summary: Summary, band_hz: float) -> Verdict:
    larger, smaller = summary.excursions()
    details = [
        "The loop was open: the loads saw this frequency, and could not move it.",
        f"Frequency {_went(summary, larger)}.",
        f"It {_went(summary, smaller)}." if smaller.mhz.run else "",
        f"It {_in_band(summary, band_hz)}.",
    ]
    if not (summary.peak_relief_mw or summary.peak_extra_demand_mw):
        return Verdict("The loads gave no relief.", " ".join(filter(None, details)))
    details.append(f"Relief peaked at {amount(summary.peak_relief_mw)} MW.")
    return Verdict(_energy(summary), " ".join(filter(None, details)))


def _headline(summary: Summary, band_hz: float) -> str:
    if summary.oscillates:
        return "The run oscillates, and does not settle."
    if summary.shed_mw:
        return f"Frequency fell far enough to cut off {summary.shed_mw:,g} MW of demand."
    if not summary.is_network():
        return f"Frequency {_in_band(summary, band_hz)}."
    furthest_hz = max(abs(summary[key] - summary.nominal_hz) for key in _BUS_EXTREMES)
    if furthest_hz <= band_hz and not summary.time_outside_band_s:
        return f"Frequency {_in_band(summary, band_hz)} at every bus."
    joint = "and" if summary.time_outside_band_s else "but"
    return f"The centre of inertia {_in_band(summary, band_hz)}, {joint} {_worst_bus(summary)}."


def _worst_bus(summary: Summary) -> str:
    if summary.bus_zenith_hz - summary.nominal_hz > summary.nominal_hz - summary.bus_nadir_hz:
        return f"bus {summary.zenith_bus} rose to {summary.bus_zenith_hz:.3f} Hz"
    return f"bus {summary.nadir_bus} fell to {summary.bus_nadir_hz:.3f} Hz"


def _in_band(summary: Summary, band_hz: float) -> str:
    if summary.time_outside_band_s:
        return f"was outside ±{band_hz:g} Hz for {seconds(summary.time_outside_band_s)}"
    return f"stayed within ±{band_hz:g} Hz"


def _went(summary: Summary, excursion: Excursion) -> str:
    verb = "dipped" if excursion.name == "dip" else "rose"
    words = f"{verb} {excursion.mhz.run:,.0f} mHz, to {excursion.hz.run:.3f} Hz"
    time_s = summary.get(f"{excursion.point}_time_s")
    if time_s is not None and (summary.is_long() or summary.get("starts_at")):
        words += f", at {TimeAxis.of(summary).moment(time_s)}"
    return words


def _against_baselines(excursion: Excursion) -> str:
    if excursion.mhz.alone is None:
        return ""
    words = f"The generator alone {excursion.name}s {excursion.mhz.alone:,.0f} mHz"
    if excursion.mhz.best:
        words += f", and the best possible with this fleet is {excursion.mhz.best:,.0f} mHz"
    return f"{words}."


def _settling(summary: Summary) -> str:
    if not summary.had_time_to_settle():
        return "The imbalance was not steady for long enough to give a settling time."
    if summary.settling_s is None:
        return "It had not settled by the end."
    if summary.settling_s:
        return f"It settled {seconds(summary.settling_s)} after the last disturbance."
    return ""


def _cost(summary: Summary) -> str:
    if summary.allocation_ratio is None:
        return ""
    if abs((summary.disutility_ratio or 0) - summary.allocation_ratio) < 0.05:
        return f"The loads ended at {summary.disutility_ratio:.3f} times the least cost."
    when = "At the end" if summary.duration_s > FINAL_S else "Over the whole run"
    return (
        f"{when}, relief did not match the imbalance. What the loads gave cost "
        f"{summary.allocation_ratio:.3f} times the least that it could."
    )


def _energy(summary: Summary) -> str:
    if summary.get("relief_mwh") is None:
        return ""
    words = f"The loads gave {amount(summary.relief_mwh)} MWh of relief"
    if summary.extra_demand_mwh:
        words += f", and took {amount(summary.extra_demand_mwh)} MWh of extra demand"
    return f"{words}."
