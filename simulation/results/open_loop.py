"""The summary and tables of a recording that was played straight to the loads."""

import pandas as pd

from loadside.assembly.plan import Plan
from loadside.basics.arrays import Floats
from loadside.engines.recorder import Block, Ending
from loadside.results.measures.delivery import Slope
from loadside.results.observed import Observed
from loadside.results.summary import Summary

# What rests on a grid, or on its shortfall. A summary has None for each, and a table lacks it.
_FIGURES_OF_A_GRID = (
    "generator_alone_nadir_hz",
    "best_nadir_hz",
    "generator_alone_zenith_hz",
    "best_zenith_hz",
    "calm_s",
    "settling_s",
    "response_mw_per_0_1hz",
    "shed_mw",
    "share_covered",
    "disutility_ratio",
    "allocation_ratio",
)
_COLUMNS_OF_A_GRID = {
    "system": [
        "shortfall_mw",
        "residual_mw",
        "generator_mw",
        "shed_mw",
        "agc_mw",
        "optimal_disutility",
        "optimal_dual",
        "generator_alone_hz",
    ],
    "loads": ["estimate_mw"],
    "fleet": ["optimal_relief_mw"],
}


class OpenLoopDigest:
    """Folds such a run into its summary, as a `Digest` does any other."""

    generator_alone_hz: Floats

    def __init__(self, plan: Plan, band_hz: float) -> None:
        self._observed = Observed(plan, band_hz)
        self._slope = Slope(plan.grid.settings.nominal_hz + plan.grid.start_hz)

    def add(self, block: Block) -> None:
        """Take the next ticks."""
        self._observed.add(block)
        self._slope.add(block)
        self.generator_alone_hz = block.traces["frequency_hz"]

    def summary(self, ending: Ending) -> Summary:
        """Return the summary of the ticks so far."""
        figures = dict.fromkeys(_FIGURES_OF_A_GRID) | {"relief_mw_per_hz": self._slope.mw_per_hz()}
        return self._observed.summary(ending, figures, warnings=[], notes=[])


def drop_columns_of_a_grid(tables: dict[str, pd.DataFrame]) -> None:
    """Take out of a run's tables the columns that would hold zeros, and look like findings."""
    for name, columns in _COLUMNS_OF_A_GRID.items():
        for column in columns:
            del tables[name][column]
