"""The running totals that every device keeps, from which `result.classes` is made."""

from typing import Any

from loadside.basics.rules import rule

# Each model counts the last three itself, where they happen.
TOTALS = (
    "given_mw_ticks",
    "taken_mw_ticks",
    "empty_ticks",
    "switchings",
    "uncontrolled_switchings",
)


@rule
def booked(device: Any, relief_mw: float) -> float:
    """Add a tick's relief to the energy given or taken, and return it."""
    given_mw = (relief_mw + abs(relief_mw)) / 2  # max(relief, 0), with no branch
    device.given_mw_ticks += given_mw
    device.taken_mw_ticks += given_mw - relief_mw
    return relief_mw
