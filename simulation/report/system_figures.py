"""The figures of the whole system: over time, and as distributions."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from loadside.basics.arrays import Floats
from loadside.report.drawing import (
    BAND_ALPHA,
    BLUE,
    DASHES,
    GREY,
    INK,
    ORANGE,
    RED,
    SERIES,
    ResultLike,
    axes,
    band,
    has_optimum,
    is_one_event,
    legend,
    line,
    plain_text,
    shade,
    show_message,
)
from loadside.report.time_axis import over_time, trace
from loadside.results.summary import Excursion

_NEAR = 4  # a limit is drawn if frequency came within this factor of it
_LEAST_READABLE = 0.25  # of the shortfall: relief that is less could not be read beside it
_BEFORE_S, _AFTER_S, _LEAST_ROWS = 120, 180, 40  # a close-up's window
_BINS = 120


def frequency(result: ResultLike, ax: Axes) -> Axes:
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


def relief(result: ResultLike, ax: Axes) -> Axes:
    """Draw the fleet's relief: against the shortfall, unless it needs its own scale."""
    if not relief_has_its_own_scale(result):
        return balance(result, ax)
    over_time(result, ax, "Relief (MW)")
    _trace(result, ax, "relief_mw", label="Relief", colour=BLUE)
    legend(ax)
    return ax


def relief_has_its_own_scale(result: ResultLike) -> bool:
    """Say whether the shortfall would hide the relief, or there is none."""
    if not is_one_event(result):
        return True
    peak_mw = result.system[["relief_mw", "shortfall_mw"]].abs().max()
    return bool(0 < peak_mw["relief_mw"] < _LEAST_READABLE * peak_mw["shortfall_mw"])


def balance(result: ResultLike, ax: Axes) -> Axes:
    """Draw the shortfall, and what the generators and the loads do about it."""
    over_time(result, ax, "Power (MW)")
    _trace(result, ax, "generator_mw", label="Generators", colour=ORANGE, dashes="-.")
    _trace(result, ax, "relief_mw", label="Relief", colour=BLUE)
    _trace(result, ax, "shortfall_mw", label="Shortfall", colour=INK, dashes="--")
    legend(ax)
    return ax


def units(result: ResultLike, ax: Axes) -> Axes:
    """Draw the units that moved most, and the mean of any others within their range."""
    if result.units is None:
        return show_message(ax, "This run has no record of any generating unit.")
    over_time(result, ax, "Change in output (MW)")
    change_mw = result.units["change_mw"].to_numpy().reshape(len(result.system), -1)
    names = result.units["unit"].iloc[: change_mw.shape[1]].tolist()
    by_size = np.argsort(-abs(change_mw).max(axis=0), kind="stable")
    shown = len(names) if len(names) <= len(SERIES) else len(SERIES) - 1
    curves = {
        f"Unit {names[k]}" if str(names[k]).isdecimal() else names[k]: change_mw[:, k]
        for k in sorted(by_size[:shown])
    }
    if others := len(names) - shown:
        rest = change_mw[:, by_size[shown:]]
        curves[f"Mean of the other {others:,}"] = rest.mean(axis=1)
        low, high = rest.min(axis=1), rest.max(axis=1)
        shade(ax, result.system["time_s"], low, high, colour=SERIES[-1], meaning="Their range")
    for (name, mw), colour, dashes in zip(curves.items(), SERIES, DASHES, strict=False):
        trace(result, ax, mw, label=plain_text(name), colour=colour, dashes=dashes)
    legend(ax)
    return ax


def disutility(result: ResultLike, ax: Axes) -> Axes:
    """Draw the fleet's disutility, against the central optimum."""
    over_time(result, ax, "Disutility (units of cost)")
    _trace(result, ax, "disutility", label="The fleet", colour=BLUE)
    if has_optimum(result):
        _trace(result, ax, "optimal_disutility", label="Optimum", colour=INK, dashes="--")
    legend(ax)
    return ax


def duals(result: ResultLike, ax: Axes) -> Axes:
    """Draw the band in which the loads' duals lie."""
    over_time(result, ax, "Dual (cost per MW)")
    time_s, mean, spread = (result.system[name] for name in ("time_s", "dual_mean", "dual_spread"))
    shade(ax, time_s, mean - 2 * spread, mean + 2 * spread, colour=BLUE, meaning="±2 s.d.")
    _trace(result, ax, "dual_mean", label="Mean over loads", colour=BLUE)
    if has_optimum(result):
        _trace(result, ax, "optimal_dual", label="Optimum", colour=INK, dashes="--")
    legend(ax)
    return ax


def total_disutility(result: ResultLike, ax: Axes) -> Axes:
    """Draw disutility summed over time, which stays smooth however often the shortfall turns."""
    over_time(result, ax, "Disutility so far (units of cost × h)")
    system = result.system
    hours = system["time_s"].diff() / 3600
    for column, label, colour, dashes in (
        ("disutility", "The fleet", BLUE, "-"),
        ("optimal_disutility", "Optimum", INK, "--"),
    ):
        if column == "disutility" or has_optimum(result):
            total = (system[column].shift() * hours).fillna(0).cumsum()
            line(ax, system["time_s"], total, label=label, colour=colour, dashes=dashes)
    legend(ax)
    return ax


def dual_spread(result: ResultLike, ax: Axes) -> Axes:
    """Draw how far the loads are from agreeing."""
    over_time(result, ax, "Spread of the duals (cost per MW)")
    _trace(result, ax, "dual_spread", label="Standard deviation over loads", colour=BLUE)
    legend(ax)
    return ax


def frequency_close_up(result: ResultLike, ax: Axes) -> Axes:
    """Draw frequency in the minutes round its furthest excursion."""
    over_time(result, ax, "Frequency (Hz)", close_up=True)
    _frequencies(result, ax, _close_up(result, ax), line)
    _mark(result, ax, furthest(result))
    legend(ax)
    return ax


def relief_close_up(result: ResultLike, ax: Axes) -> Axes:
    """Draw relief in the same minutes."""
    over_time(result, ax, "Relief (MW)", close_up=True)
    rows = _close_up(result, ax)
    line(ax, rows["time_s"], rows["relief_mw"], label="Relief", colour=BLUE)
    legend(ax)
    return ax


def furthest(result: ResultLike) -> Excursion:
    """Return the dip, or else a rise that went further: much further, if no load answered it."""
    mhz = {excursion: excursion.mhz.run or 0 for excursion in result.summary.excursions()}
    dip, rise = sorted(mhz, key=lambda excursion: excursion.name)
    factor = 1 if (result.system["relief_mw"] < 0).any() else 2
    return rise if mhz[rise] > factor * mhz[dip] else dip


def _peak_time_s(result: ResultLike, excursion: Excursion) -> float:
    """Return when an excursion peaked. The summary saw every tick, and the table may not have."""
    if (time_s := result.summary.get(f"{excursion.point}_time_s")) is None:  # saved by 0.1.0
        time_s = result.system["time_s"][result.system["frequency_hz"].idxmax()]
    return float(time_s)


def _close_up(result: ResultLike, ax: Axes) -> pd.DataFrame:
    """Narrow some axes to the furthest excursion, and return the rows that they show."""
    system, peak_s = result.system, _peak_time_s(result, furthest(result))
    row_s = result.summary.duration_s / max(len(system) - 1, 1)
    widened = max(_LEAST_ROWS * row_s / (_BEFORE_S + _AFTER_S), 1)
    first_s = max(peak_s - widened * _BEFORE_S, 0)
    last_s = min(peak_s + widened * _AFTER_S, result.summary.duration_s)
    ax.set_xlim(first_s, last_s)
    return system[system["time_s"].between(first_s - row_s, last_s + row_s)]


def _trace(result: ResultLike, ax: Axes, column: str, **look: Any) -> None:
    """Draw a column if the run has it. In open loop there is no shortfall, and so no optimum."""
    if column in result.system:
        trace(result, ax, result.system[column], **look)


def _frequencies(result: ResultLike, ax: Axes, rows: pd.DataFrame, draw: Any) -> None:
    for column, (label, colour, dashes) in _frequency_curves(result).items():
        draw(ax, rows["time_s"], rows[column], label=label, colour=colour, dashes=dashes)


def _frequency_curves(result: ResultLike) -> dict[str, tuple[str, str, str]]:
    """Return the label, colour and dashes of each column of frequency."""
    if not result.summary.is_closed_loop():
        return {"frequency_hz": ("Played", BLUE, "-")}
    return {
        "frequency_hz": ("With the loads", BLUE, "-"),
        # On top, so that its dashes show where a small fleet makes no difference.
        "generator_alone_hz": ("Generator alone", GREY, "--"),
    }


def _mark(result: ResultLike, ax: Axes, excursion: Excursion) -> None:
    ax.plot(
        [_peak_time_s(result, excursion)],
        [result.summary[f"{excursion.point}_hz"]],
        "v" if excursion.name == "dip" else "^",
        color=INK,
        markersize=5,
        clip_on=False,
        label=f"{excursion.point.title()}, {excursion.hz.run:.3f} Hz",
    )


def _limits(result: ResultLike, ax: Axes) -> None:
    """Draw the band and the relays, but none so far off that it would flatten the traces."""
    summary, band_hz = result.summary, result.settings["summary"]["band_hz"]
    reach_hz = {
        excursion.name: _NEAR * max(excursion.mhz.run or 0, excursion.mhz.alone or 0) / 1e3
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


def frequency_distribution(result: ResultLike, ax: Axes) -> Axes:
    """Draw the share of the time that frequency spends at each value."""
    system, curves = result.system, _frequency_curves(result)
    edges_hz = _edges(system[list(curves)].to_numpy())
    width_mhz = 1e3 * (edges_hz[1] - edges_hz[0])
    axes(ax, "Frequency (Hz)", f"Share of the time (% per {width_mhz:g} mHz)")
    for column, (label, colour, dashes) in curves.items():
        percent = 100 * np.histogram(system[column], edges_hz)[0] / len(system)
        ax.stairs(percent, edges_hz, label=label, color=colour, linestyle=dashes, linewidth=1.2)
    ax.set_yscale("log")  # so that the rare excursions show
    ax.yaxis.set_major_formatter("{x:g}")
    ax.locator_params(axis="x", nbins=6)
    legend(ax)
    return ax


def relief_duration(result: ResultLike, ax: Axes) -> Axes:
    """Draw the duration curve: the relief that is exceeded for each share of the time."""
    axes(ax, "Share of the time for which it is exceeded (%)", "Relief (MW)")
    shares = np.linspace(0, 1, 1001)
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.plot(100 * shares, np.quantile(result.system["relief_mw"], 1 - shares), color=BLUE)
    return ax


def response(result: ResultLike, ax: Axes) -> Axes:
    """Draw the fleet's relief against frequency: its mean and its range at each."""
    axes(ax, "Frequency (Hz)", "Relief (MW)")
    system = result.system[["frequency_hz", "relief_mw"]]
    frequency_hz = system["frequency_hz"].to_numpy()
    bins = system.groupby(np.digitize(frequency_hz, _edges(frequency_hz)))
    middles_hz, relief_mw = bins["frequency_hz"].mean(), bins["relief_mw"]
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.plot(middles_hz, relief_mw.mean(), "o", markersize=2.5, color=BLUE, label="Mean")
    ax.fill_between(
        middles_hz,
        relief_mw.min(),
        relief_mw.max(),
        color=BLUE,
        alpha=BAND_ALPHA,
        linewidth=0,
        label="Range",
    )
    ax.locator_params(axis="x", nbins=6)
    legend(ax)
    return ax


def _edges(frequency_hz: Floats) -> Floats:
    """Return bins of a round width, with their edges between the round values that meters show."""
    lowest_hz, highest_hz = np.nanmin(frequency_hz), np.nanmax(frequency_hz)
    widths_hz = (digit * 10.0**power for power in range(-3, 9) for digit in (1, 2, 5))
    width_hz = next(width for width in widths_hz if highest_hz - lowest_hz <= _BINS * width)
    first, last = np.round([lowest_hz / width_hz, highest_hz / width_hz])
    return (np.arange(first, last + 2) - 0.5) * width_hz
