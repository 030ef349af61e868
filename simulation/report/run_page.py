"""A run's report: the verdict in plain words, then the figures, then the scenario."""

from loadside.report import pages
from loadside.report.figures import FIGURES
from loadside.report.style import blank, png
from loadside.report.subject import Run
from loadside.results.summary import Excursion, Summary


def report_files(result: Run) -> dict[str, bytes]:
    """Return `report.html` and each figure, by relative path."""
    drawn = {draw: png(draw(result, blank())) for draw in FIGURES}
    settings = result.settings
    headline, details = verdict(result.summary, settings["summary"]["band_hz"])
    page = pages.render(
        "run.html",
        title=result.summary.heading(),
        headline=headline,
        details=details,
        summary=result.summary,
        figures=[(draw.__doc__, image) for draw, image in drawn.items()],
        events=[event for event in settings.get("events", []) if "at_s" in event][:30],
        settings=pages.listed(settings),
    )
    images = {f"figures/{draw.__name__}.png": image for draw, image in drawn.items()}
    return {"report.html": page.encode(), **images}


def verdict(summary: Summary, band_hz: float) -> tuple[str, str]:
    """Return a headline, and a few sentences that back it."""
    warned = " ".join(summary.warnings)
    if "The run diverges" in warned:
        return "Frequency collapsed.", "The figures below show how, and mean nothing after it."
    if "The run oscillates" in warned:
        headline = "The run oscillates, and does not settle."
    elif summary.shed_mw:
        headline = f"Frequency fell far enough to cut off {summary.shed_mw:,g} MW of demand."
    elif summary.time_outside_band_s:
        headline = (
            f"Frequency was outside ±{band_hz:g} Hz for {summary.time_outside_band_s:.10g} s."
        )
    else:
        headline = f"Frequency stayed within ±{band_hz:g} Hz."
    larger, smaller = summary.excursions()
    details = [f"It {_went(larger)}."]
    details.append(_rivals(larger) if summary.movement_mw_per_s else "The loads gave no relief.")
    if (smaller.mhz.run or 0) > (larger.mhz.run or 0):
        details.append(f"It also {_went(smaller)}.")
    details.append(_settling(summary))
    if summary.movement_mw_per_s:
        details.append(_cost(summary))
    return headline, " ".join(filter(None, details))


def _went(excursion: Excursion) -> str:
    verb = "dipped" if excursion.name == "dip" else "rose"
    return f"{verb} {excursion.mhz.run:,.0f} mHz, to {excursion.hz.run:.3f} Hz"


def _rivals(excursion: Excursion) -> str:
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
        return f"It settled {summary.settling_s:.10g} s after the last disturbance."
    return ""


def _cost(summary: Summary) -> str:
    if summary.allocation_ratio is None:
        return ""
    if abs((summary.disutility_ratio or 0) - summary.allocation_ratio) < 0.05:
        return f"The loads ended at {summary.disutility_ratio:.3f} times the least cost."
    return (
        "At the end, relief did not match the shortfall. What the loads gave cost "
        f"{summary.allocation_ratio:.3f} times the least that it could."
    )
