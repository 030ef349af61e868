"""The figures that leave time out, and so suit a run of any length."""

import numpy as np
from matplotlib.axes import Axes

from loadside.basics.arrays import Floats
from loadside.report.curves import BAND_ALPHA
from loadside.report.style import BLUE, GREY, axes, legend
from loadside.report.subject import Run

_BINS = 120


def frequency_distribution(result: Run, ax: Axes) -> Axes:
    """Draw the share of the time that frequency spends at each value."""
    system = result.system
    curves = {"frequency_hz": ("Recorded", BLUE, "-")}
    if result.summary.is_closed_loop():
        curves = {
            "generator_alone_hz": ("Generator alone", GREY, "--"),
            "frequency_hz": ("With the loads", BLUE, "-"),
        }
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


def relief_duration(result: Run, ax: Axes) -> Axes:
    """Draw the duration curve: the relief that is exceeded for each share of the time."""
    axes(ax, "Share of the time for which it is exceeded (%)", "Relief (MW)")
    shares = np.linspace(0, 1, 1001)
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.plot(100 * shares, np.quantile(result.system["relief_mw"], 1 - shares), color=BLUE)
    return ax


def response(result: Run, ax: Axes) -> Axes:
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
