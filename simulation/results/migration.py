"""Adds the newer figures to the runs and sweeps that releases 0.1.0 and 0.2.0 saved.

Those releases gave their verdicts only as warnings. This is the one place that reads a warning's
wording, and the phrases are those of the old releases, whatever today's warnings say.
"""

from typing import Any

import pandas as pd

_ENDS_EARLY, _OSCILLATES, _DIVERGES = "The run ends early", "The run oscillates", "The run diverges"


def upgrade_summary(summary: dict[str, Any], buses: pd.DataFrame | None) -> dict[str, Any]:
    """Return a saved summary with the verdicts, the dip and rise, and a network's worst buses."""
    if "completed" in summary:
        return summary
    added = _verdicts(" ".join(summary["warnings"])) | _excursions(summary)
    if buses is not None:
        lowest, highest = (buses.loc[[row]] for row in buses.frequency_hz.agg(["idxmin", "idxmax"]))
        added |= {
            "bus_nadir_hz": lowest.frequency_hz.item(),
            "nadir_bus": lowest.bus.item(),
            "bus_zenith_hz": highest.frequency_hz.item(),
            "zenith_bus": highest.bus.item(),
        }
    return summary | added


def upgrade_runs(runs: pd.DataFrame) -> pd.DataFrame:
    """Return a sweep's table with the dip, the rise and the verdicts, where it lacks them."""
    runs = runs.assign(**_excursions(runs))
    if "completed" in runs or not {"warnings", "error"} <= {*runs}:
        return runs
    verdicts = pd.DataFrame(list(map(_verdicts, runs["warnings"].fillna(""))), index=runs.index)
    error = runs["error"].mask(~verdicts["completed"], "the run ended early: its warnings say why")
    return runs.assign(**verdicts.assign(completed=error.isna()), error=error)


def _verdicts(warnings: str) -> dict[str, Any]:
    return {
        "completed": _ENDS_EARLY not in warnings,
        "oscillates": _OSCILLATES in warnings,
        "diverges": _DIVERGES in warnings,
    }


def _excursions(figures: Any) -> dict[str, Any]:
    """Return the dip and the rise of a summary, or of each row of a table."""
    return {
        name: sign * (figures[extreme] - figures["nominal_hz"])
        for name, extreme, sign in (("dip_hz", "nadir_hz", -1), ("rise_hz", "zenith_hz", 1))
        if name not in figures and "nominal_hz" in figures and figures.get(extreme) is not None
    }
