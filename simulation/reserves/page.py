"""The page of a qualification: the verdict, each test inside its limits, and what was assumed."""

from collections.abc import Iterator, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.patches import Circle

from loadside.basics.arrays import Floats
from loadside.report import pages
from loadside.report.drawing import (
    BLUE,
    GREY,
    INK,
    RED,
    axes,
    legend,
    new_axes,
    page_style,
    rendered,
)
from loadside.reserves.bench import REPLACED
from loadside.reserves.products import Product
from loadside.reserves.rules import View
from loadside.reserves.sines import MARGIN, RADIUS, Complexes, Sines
from loadside.reserves.trials import OfferTrial, PlayedTest
from loadside.scenarios.schema.scenario import Scenario, resolved

_NYQUIST = (
    "The operators' loop, were all of their reserve like this fleet. The curve must pass to the "
    "right of the circle."
)
_PERFORMANCE = "How far that loop lets a disturbance move frequency, as a share of what is allowed."


@page_style()
def page(product: Product, trial: OfferTrial, scenario: Scenario, **findings: Any) -> str:
    """Return the page, with the figures of a trial set among the words of its `findings`."""
    sections = {
        f"{outcome.test.name}, on seed {outcome.seed}": [
            (caption, meaning, rendered(ax, "png")["png"])
            for caption, meaning, ax in draw_outcome(product, trial, outcome)
        ]
        for outcome in _worst_of_each_test(trial)
        if outcome.test and outcome.rules
    }
    return pages.render(
        "qualification.html",
        product=product,
        sections=sections,
        settings=pages.scenario_rows(resolved(scenario)[0], hidden=REPLACED),
        **findings,
    )


def _worst_of_each_test(trial: OfferTrial) -> Sequence[PlayedTest]:
    """Return, for each test, the first of the seeds on which the most rules fail."""

    def failures(outcome: PlayedTest) -> int:
        return sum(not trial.holds(rule) for rule in outcome.rules)

    by_test: dict[str, list[PlayedTest]] = {}
    for outcome in trial.outcomes:
        if outcome.test:
            by_test.setdefault(outcome.test.name, []).append(outcome)
    return [max(outcomes, key=failures) for outcomes in by_test.values()]


def draw_outcome(
    product: Product, trial: OfferTrial, outcome: PlayedTest
) -> Iterator[tuple[str, str, Axes]]:
    """Yield the figures of one test, each after its caption and what it means."""
    if outcome.test is None:
        return
    for view in outcome.test.views:
        if view.option == trial.option:
            yield view.title, view.meaning, _response(product, trial, outcome, view)
    if (sines := product.sines) and outcome.test.name == sines.name:
        response_mw, _ = sines.fit(outcome.responses)
        declared_mw, sold_mw = trial.judged_mw(reducible=False), trial.judged_mw(reducible=True)
        yield "Stability: the Nyquist curve", _NYQUIST, _nyquist(sines, response_mw, declared_mw)
        yield "Performance", _PERFORMANCE, _performance(sines, response_mw, sold_mw)


def _response(product: Product, trial: OfferTrial, outcome: PlayedTest, view: View) -> Axes:
    response, (from_s, to_s) = outcome.responses[view.signal], view.window
    shown = (response.time_s >= from_s) & (response.time_s <= to_s)
    ax = axes(new_axes(), "Time (s)", f"{'Relief' if product.sign > 0 else 'Extra demand'} (MW)")
    ax.plot(response.time_s[shown], response.mw[shown], color=BLUE, label="Metered response")

    labelled = set()
    for rule in outcome.rules:
        size = trial.judged_mw(reducible=rule.reducible)
        label, colour = ("Limit", INK) if trial.holds(rule) else ("Limit that fails", RED)
        for line in rule.lines:
            start_s, end_s = max(line.window[0], from_s), min(line.window[1], to_s)
            if end_s - start_s > (to_s - from_s) / 200:
                level_mw = min(line.mw + line.share * size.item(), line.most_mw)
                name = "_nolegend_" if label in labelled else label
                ax.hlines(
                    level_mw, start_s, end_s, color=colour, linewidth=1.5, label=name, zorder=3
                )
                labelled.add(label)

    # The scale of frequency is turned round for relief, so that the two curves move together.
    signal = ax.twinx()
    signal.plot(response.time_s[shown], response.frequency_hz[shown], "--", color=GREY, lw=0.9)
    signal.set_ylabel("Frequency (Hz)")
    signal.yaxis.set_inverted(product.sign > 0)
    signal.spines["right"].set_visible(True)
    ax.plot([], [], "--", color=GREY, lw=0.9, label="Signal")
    ax.set(xlim=view.window, zorder=signal.get_zorder() + 1, facecolor="none")
    legend(ax)
    return ax


def _nyquist(sines: Sines, response_mw: Complexes, declared_mw: Floats) -> Axes:
    curve = sines.nyquist(response_mw, declared_mw)[0]
    ax = axes(new_axes(), "Real part of FG", "Imaginary part")
    ax.axhline(0, color=GREY, linewidth=0.5)
    ax.axvline(0, color=GREY, linewidth=0.5)
    ax.plot(curve.real, curve.imag, "o-", color=BLUE, label="Tested periods")
    ax.plot([0, curve[0].real], [0, curve[0].imag], ":", color=BLUE, label="To the origin")
    ax.add_patch(Circle((-1, 0), MARGIN * RADIUS, color=RED, alpha=0.25, lw=0, label="Keep out"))
    ax.plot(-1, 0, "+", color=RED)
    for period_s, point in zip(sines.periods_s[:3], curve, strict=False):
        place = (point.real, point.imag)
        ax.annotate(f"{period_s:g} s", place, xytext=(6, 0), textcoords="offset points")
    ax.set(xlim=(-5, 3), ylim=(-3.7, 1), aspect="equal")
    legend(ax)
    return ax


def _performance(sines: Sines, response_mw: Complexes, sold_mw: Floats) -> Axes:
    ax = axes(new_axes(), "Period (s)", "Closed-loop gain ÷ its limit")
    share = sines.performance(response_mw, sold_mw)[0]
    ax.plot(sines.periods_s, share, "o-", color=BLUE, label="Tested periods")
    ax.axhline(1, color=INK if share.max() <= 1 else RED, label="Limit")
    ax.set_ylim(bottom=0)
    legend(ax)
    return ax
