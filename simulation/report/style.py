"""What all figures share: the style sheet and its colours, axes, legends, and rendering."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

SHEET: Any = matplotlib.rc_params_from_file(
    Path(__file__).with_suffix(".mplstyle"), use_default_template=False
)
SERIES: list[str] = SHEET["axes.prop_cycle"].by_key()["color"]
BLUE, ORANGE, GREEN, PINK, RED, SKY = SERIES
GREY, INK = "#8A8F98", "#1F2328"
SIZE: list[float] = SHEET["figure.figsize"]
# Each series has its own dashes too, which tell it apart in grey.
DASHES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (8, 2)))
_LEGEND_LETTERS = 72  # that fit across a figure
_NO_STAMPS = {"png": {"Software": None}, "pdf": {"Creator": None, "CreationDate": None}}


@contextmanager
def page_style() -> Iterator[None]:
    """Draw in the style sheet alone, so that a page looks the same whatever a user has set."""
    with matplotlib.style.context(SHEET, after_reset=True):
        yield


def axes(ax: Axes, xlabel: str, ylabel: str) -> Axes:
    """Label some axes, whose ticks then show whole values whatever their style."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.ticklabel_format(style="plain", useOffset=False)  # a factor would hide under the legend
    return ax


def blank() -> Axes:
    """Return axes on a figure that needs no backend, and that pyplot does not keep."""
    with page_style():
        return Figure().subplots()


def legend(ax: Axes, title: str | None = None) -> None:
    """Put the legend above the axes, where it hides no data, in as many columns as will fit."""
    entries = zip(*ax.get_legend_handles_labels(), strict=True)
    handles, labels = zip(
        *sorted(entries, key=lambda entry: not isinstance(entry[0], Line2D)), strict=True
    )
    longest = max(map(len, labels))
    ax.legend(
        handles,
        labels,
        title=title,
        alignment="left",
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=max(_LEGEND_LETTERS // (longest + 6), 1),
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


@page_style()
def rendered(ax: Axes, *kinds: str) -> dict[str, bytes]:
    """Return the figure that some axes are on as "png" or "pdf", the same bytes every time."""
    figure: Any = ax.figure
    files = {}
    with warnings.catch_warnings():  # a name in a script that the font lacks shows as boxes
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        for kind in kinds:
            figure.savefig(buffer := io.BytesIO(), format=kind, metadata=_NO_STAMPS[kind])
            figure.set_layout_engine("none")  # laying out is half of the work, and is now done
            files[kind] = buffer.getvalue()
    return files


def png(ax: Axes) -> bytes:
    """Render the figure that some axes are on, for a page."""
    return rendered(ax, "png")["png"]
