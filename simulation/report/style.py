"""What all figures share: the style sheet and its colours, thinning, and rendering."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

SHEET: Any = matplotlib.rc_params_from_file(
    Path(__file__).with_suffix(".mplstyle"), use_default_template=False
)
SERIES: list[str] = SHEET["axes.prop_cycle"].by_key()["color"]
BLUE, ORANGE, GREEN, PINK, RED, SKY = SERIES
GREY, INK = "#8A8F98", "#1F2328"
SIZE: list[float] = SHEET["figure.figsize"]
_BUCKETS = 1000


@contextmanager
def page_style() -> Iterator[None]:
    """Draw in the style sheet alone, so that a page looks the same whatever a user has set."""
    with matplotlib.style.context(SHEET, after_reset=True):
        yield


def axes(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    """Return labelled axes: those given, or a new pyplot figure's."""
    if ax is None:
        import matplotlib.pyplot as plt

        with plt.style.context(SHEET):
            ax = plt.subplots()[1]
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.ticklabel_format(style="plain", useOffset=False)  # a factor would hide under the legend
    return ax


def blank() -> Axes:
    """Return axes on a figure that needs no backend, and that pyplot does not keep."""
    with page_style():
        return Figure().subplots()


def legend(ax: Axes) -> None:
    """Put the legend above the axes, where it hides no data."""
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=3,
        frameon=False,
        fontsize=9,
        borderaxespad=0.2,
        columnspacing=1.2,
    )


def say(ax: Axes, text: str) -> Axes:
    """Show why there is nothing to draw."""
    ax.set_axis_off()
    ax.text(0.5, 0.5, text, ha="center", va="center", color=GREY, transform=ax.transAxes)
    return ax


def literal(text: object, longest: int = 28) -> str:
    """Return a user's text so that matplotlib reads no mathematics in it, and can fit it."""
    shown = "".join(c if c.isprintable() else " " for c in str(text))
    if len(shown) > longest:
        shown = f"{shown[: longest // 2 - 1]}…{shown[-(longest // 2) :]}"
    return ("\N{ZERO WIDTH SPACE}" * shown.startswith("_") + shown).replace("$", r"\$")


def thin(time_s: Any, values: Any) -> tuple[Any, Any]:
    """Keep the lowest and highest point of each stretch, so that no nadir is ever lost."""
    time_s, values = np.asarray(time_s), np.asarray(values)
    if (width := -(-len(values) // _BUCKETS)) <= 2:
        return time_s, values
    rows = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    starts = np.arange(len(rows)) * width
    kept = np.r_[0, starts + rows.argmin(axis=1), starts + rows.argmax(axis=1), len(values)]
    kept = np.unique(kept.clip(max=len(values) - 1))
    return time_s[kept], values[kept]


@page_style()
def png(ax: Axes) -> bytes:
    """Render the figure that some axes are on."""
    buffer = io.BytesIO()
    figure: Any = ax.figure
    with warnings.catch_warnings():  # a name in a script that the font lacks shows as boxes
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format="png", metadata={"Software": None})
    return buffer.getvalue()
