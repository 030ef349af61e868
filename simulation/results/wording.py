"""How quantities read in a warning."""


def megawatts(value: float) -> str:
    """Return a power to four digits, and never with an exponent for being large."""
    return f"{value:,.0f} MW" if value >= 1000 else f"{value:.4g} MW"


def seconds(value: float) -> str:
    """Return a time without the rounding error of counting ticks."""
    return f"{value:,.10g} s"


def amount(value: float) -> str:
    """Return a figure to one decimal, or to three digits if it is small, as a small fleet's is."""
    return f"{value:,.1f}" if abs(value) >= 10 else f"{round(value, 9):.3g}"
