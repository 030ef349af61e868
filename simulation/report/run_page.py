"""A run's report: the verdict in plain words, then the figures, then the scenario."""

from loadside.report import pages
from loadside.report.figures import FIGURES
from loadside.report.style import blank, png
from loadside.report.subject import Run
from loadside.results.summary import Summary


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

    def dip_mhz(nadir_hz: float) -> float:
        return float(max(summary.nominal_hz - nadir_hz, 0) * 1e3)

    dip = dip_mhz(summary.nadir_hz)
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
    details = [f"It dipped {dip:,.0f} mHz, to {summary.nadir_hz:.3f} Hz."]
    if summary.movement_mw_per_s:
        rivals = f"The generator alone dips {dip_mhz(summary.generator_alone_nadir_hz):,.0f} mHz"
        if (best_hz := summary.best_nadir_hz) is not None:
            rivals += f", and an ideal fleet of this capacity {dip_mhz(best_hz):,.0f} mHz"
        details.append(f"{rivals}.")
    else:
        details.append("The loads gave no relief.")
    if (rise := (summary.zenith_hz - summary.nominal_hz) * 1e3) > dip:
        details.append(f"It also rose {rise:,.0f} mHz, to {summary.zenith_hz:.3f} Hz.")
    if summary.settling_s is None:
        details.append("It had not settled by the end.")
    elif summary.settling_s:
        details.append(f"It settled {summary.settling_s:.10g} s after the last disturbance.")
    if summary.movement_mw_per_s and summary.allocation_ratio is not None:
        if abs((summary.disutility_ratio or 0) - summary.allocation_ratio) < 0.05:
            details.append(
                f"The loads ended at {summary.disutility_ratio:.3f} times the least cost."
            )
        else:
            details.append(
                "At the end, relief did not match the shortfall. What the loads gave cost "
                f"{summary.allocation_ratio:.3f} times the least that it could."
            )
    return headline, " ".join(details)
