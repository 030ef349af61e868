"""The figures of the whole system over time. In a long run, each trace is a band."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from loadside.report.curves import band, line, shade
from loadside.report.style import BLUE, GREY, INK, ORANGE, RED, legend
from loadside.report.subject import Run, is_one_event
from loadside.report.timeline import over_time
from loadside.results.summary import Excursion

_REACH = 4  # a limit is drawn if frequency came within this factor of it
_DWARFED = 0.25  # of the shortfall: relief that is less could not be read beside it
_BEFORE_S, _AFTER_S, _LEAST_ROWS = 120, 180, 40  # a close-up's window


def frequency(result: Run, ax: Axes) -> Axes:
    """Draw frequency, against the generator alone and the limits."""
    over_time(result, ax, "Frequency (Hz)")
    _frequencies(result, ax, result.system, band if result.summary.is_long() else line)
    larger, smaller = result.summary.excursions()
    _mark(result, ax, larger)
    if (smaller.mhz.run or 0) > (larger.mhz.run or 0) / 2:
        _mark(result, ax, smaller)
    _limits(result, ax)
    legend(ax)
    return ax


def relief(result: Run, ax: Axes) -> Axes:
    """Draw the fleet's relief: against the shortfall, unless it needs its own scale."""
    if not relief_has_its_own_scale(result):
        return balance(result, ax)
    over_time(result, ax, "Relief (MW)")
    _trace(result, ax, "relief_mw", label="Relief", colour=BLUE)
    legend(ax)
    return ax


def relief_has_its_own_scale(result: Run) -> bool:
    """Say whether the shortfall would hide the relief, or there is none."""
    if not is_one_event(result):
        return True
    peak_mw = result.system[["relief_mw", "shortfall_mw"]].abs().max()
    return bool(0 < peak_mw["relief_mw"] < _DWARFED * peak_mw["shortfall_mw"])


def balance(result: Run, ax: Axes) -> Axes:
    """Draw the shortfall, and what the generators and the loads do about it."""
    over_time(result, ax, "Power (MW)")
    _trace(result, ax, "generator_mw", label="Generators", colour=ORANGE, dashes="-.")
    _trace(result, ax, "relief_mw", label="Relief", colour=BLUE)
    _trace(result, ax, "shortfall_mw", label="Shortfall", colour=INK, dashes="--")
    legend(ax)
    return ax


def disutility(result: Run, ax: Axes) -> Axes:
    """Draw the fleet's disutility, against the central optimum."""
    over_time(result, ax, "Disutility (units of cost)")
    _trace(result, ax, "disutility", label="The fleet", colour=BLUE)
    _trace(result, ax, "optimal_disutility", label="Optimum", colour=INK, dashes="--")
    legend(ax)
    return ax


def duals(result: Run, ax: Axes) -> Axes:
    """Draw the band in which the loads' duals lie."""
    over_time(result, ax, "Dual (cost per MW)")
    time_s, mean, spread = (result.system[name] for name in ("time_s", "dual_mean", "dual_spread"))
    shade(ax, time_s, mean - 2 * spread, mean + 2 * spread, colour=BLUE, meaning="±2 s.d.")
    _trace(result, ax, "dual_mean", label="Mean over loads", colour=BLUE)
    _trace(result, ax, "optimal_dual", label="Optimum", colour=INK, dashes="--")
    legend(ax)
    return ax


def total_disutility(result: Run, ax: Axes) -> Axes:
    """Draw disutility summed over time, which stays smooth however often the shortfall turns."""
    over_time(result, ax, "Disutility so far (units of cost × h)")
    system = result.system
    hours = system["time_s"].diff() / 3600
    for column, label, colour, dashes in (
        ("disutility", "The fleet", BLUE, "-"),
        ("optimal_disutility", "Optimum", INK, "--"),
    ):
        if column in system:
            total = (system[column].shift() * hours).fillna(0).cumsum()
            line(ax, system["time_s"], total, label=label, colour=colour, dashes=dashes)
    legend(ax)
    return ax


def dual_spread(result: Run, ax: Axes) -> Axes:
    """Draw how far the loads are from agreeing."""
    over_time(result, ax, "Spread of the duals (cost per MW)")
    _trace(result, ax, "dual_spread", label="Standard deviation over loads", colour=BLUE)
    legend(ax)
    return ax


def frequency_close_up(result: Run, ax: Axes) -> Axes:
    """Draw frequency in the minutes round its furthest excursion."""
    over_time(result, ax, "Frequency (Hz)", close_up=True)
    _frequencies(result, ax, _close_up(result, ax), line)
    _mark(result, ax, furthest(result))
    legend(ax)
    return ax


def relief_close_up(result: Run, ax: Axes) -> Axes:
    """Draw relief in the same minutes."""
    over_time(result, ax, "Relief (MW)", close_up=True)
    rows = _close_up(result, ax)
    line(ax, rows["time_s"], rows["relief_mw"], label="Relief", colour=BLUE)
    legend(ax)
    return ax


def furthest(result: Run) -> Excursion:
    """Return the dip, or else a rise that went further: much further, if no load answered it."""
    mhz = {excursion: excursion.mhz.run or 0 for excursion in result.summary.excursions()}
    dip, rise = sorted(mhz, key=lambda excursion: excursion.name)
    factor = 1 if (result.system["relief_mw"] < 0).any() else 2
    return rise if mhz[rise] > factor * mhz[dip] else dip


def time_of(result: Run, excursion: Excursion) -> float:
    """Return when an excursion peaked. The summary saw every tick, and the table may not have."""
    if (time_s := result.summary.get(f"{excursion.point}_time_s")) is None:  # saved by 0.1.0
        time_s = result.system["time_s"][result.system["frequency_hz"].idxmax()]
    return float(time_s)


def _close_up(result: Run, ax: Axes) -> pd.DataFrame:
    """Narrow some axes to the furthest excursion, and return the rows that they show."""
    system, peak_s = result.system, time_of(result, furthest(result))
    row_s = result.summary.duration_s / max(len(system) - 1, 1)
    widened = max(_LEAST_ROWS * row_s / (_BEFORE_S + _AFTER_S), 1)
    first_s = max(peak_s - widened * _BEFORE_S, 0)
    last_s = min(peak_s + widened * _AFTER_S, result.summary.duration_s)
    ax.set_xlim(first_s, last_s)
    return system[system["time_s"].between(first_s - row_s, last_s + row_s)]


def _trace(result: Run, ax: Axes, column: str, **look: Any) -> None:
    """Draw a column if the run has it. In open loop there is no shortfall, and so no optimum."""
    if column in result.system:
        draw = band if result.summary.is_long() else line
        draw(ax, result.system["time_s"], result.system[column], **look)


def _frequencies(result: Run, ax: Axes, rows: pd.DataFrame, draw: Any) -> None:
    time_s, closed = rows["time_s"], result.summary.is_closed_loop()
    draw(
        ax,
        time_s,
        rows["frequency_hz"],
        label="With the loads" if closed else "Recorded",
        colour=BLUE,
    )
    if closed:  # on top, so that its dashes show where a small fleet makes no difference
        alone_hz = rows["generator_alone_hz"]
        draw(ax, time_s, alone_hz, label="Generator alone", colour=GREY, dashes="--")


def _mark(result: Run, ax: Axes, excursion: Excursion) -> None:
    ax.plot(
        [time_of(result, excursion)],
        [result.summary[f"{excursion.point}_hz"]],
        "v" if excursion.name == "dip" else "^",
        color=INK,
        markersize=5,
        clip_on=False,
        label=f"{excursion.point.title()}, {excursion.hz.run:.3f} Hz",
    )


def _limits(result: Run, ax: Axes) -> None:
    """Draw the band and the relays, but none so far off that it would flatten the traces."""
    summary, band_hz = result.summary, result.settings["summary"]["band_hz"]
    reach_hz = {
        excursion.name: _REACH * max(excursion.mhz.run or 0, excursion.mhz.alone or 0) / 1e3
        for excursion in summary.excursions()
    }

    def draw(levels_hz: list[float], **look: Any) -> None:
        lowest_hz = summary.nominal_hz - reach_hz["dip"]
        highest_hz = summary.nominal_hz + reach_hz["rise"]
        if near_hz := [hz for hz in levels_hz if lowest_hz <= hz <= highest_hz]:
            ax.hlines(near_hz, 0, summary.duration_s, linewidth=0.9, **look)

    edges_hz = [summary.nominal_hz - band_hz, summary.nominal_hz + band_hz]
    draw(edges_hz, color=ORANGE, linestyle="-.", label=f"Band, ±{band_hz:g} Hz")
    if summary.is_closed_loop():
        stages_hz = [stage["below_hz"] for stage in result.settings["grid"]["shedding"]]
        draw(stages_hz, color=RED, linestyle=":", label="Relays trip")
