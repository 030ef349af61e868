"""The Kitanidis filter, by which a load infers the power mismatch from frequency alone."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from loadside.basics.settings import Settings
from loadside.grid.linear import LinearModel, linear_model
from loadside.grid.schema import GridSettings


class EstimatorSettings(Settings):
    """The loads' model of the grid. It is the true one, without limits or AGC, unless set here."""

    inertia_s: float | None = Field(None, gt=0, description="The inertia that the loads assume.")
    damping_pu: float | None = Field(None, ge=0, description="The damping that the loads assume.")
    governors: bool = Field(True, description="False leaves them a swing equation alone.")

    def model(self, grid: GridSettings) -> LinearModel:
        """Return the model that the loads invert."""
        beliefs = self.model_dump(exclude_none=True, exclude={"governors"})
        if not self.governors:
            beliefs["governors"] = []
        return linear_model(grid.model_copy(update=beliefs))


class Filters(dict[int, NDArray[np.float64]]):
    """The filter's matrix for each interval, in instants: it takes [ŝ, measured] to [ŝ, r̂].

    With one unknown input and one measurement, Kitanidis's filter (1987) is

        r̂ = (measured − C A ŝ) / (C B)        ŝ ← A ŝ + B r̂

    Without noise, r̂ is exactly the residual of the interval that just ended.
    """

    def __init__(self, model: LinearModel, instant_s: float) -> None:
        self.model, self.instant_s = model, instant_s

    def __missing__(self, interval: int) -> NDArray[np.float64]:
        a, b = self.model.discretise(interval * self.instant_s)
        with np.errstate(all="ignore"):
            estimate = np.append(-a[0], 1.0) / b[0]
            belief = np.column_stack([a, np.zeros(len(b))]) + np.outer(b, estimate)
        # The first state is the measurement itself; rounding must not blur that.
        belief[0] = np.append(np.zeros(len(b)), 1.0)
        if not np.isfinite(belief).all() or abs(np.linalg.eigvals(belief[:, :-1])).max() >= 1:
            raise ValueError(
                f"at {interval * self.instant_s:g} s a step, the loads' model of the grid has no "
                "stable inverse: shorten the step, or set estimator.governors = false"
            )
        self[interval] = np.vstack([belief, estimate])
        return self[interval]

    def first_belief(self, deviation_hz: float) -> NDArray[np.float64]:
        """Return [ŝ, r̂] for a grid that has long been steady at a frequency."""
        return np.append(self.model.steady_state(deviation_hz), 0.0)


class NoEstimates(Filters):
    """Filters for a frequency that no grid stands behind, so that r̂ is not a number."""

    def __missing__(self, interval: int) -> NDArray[np.float64]:
        matrix = super().__missing__(interval)
        matrix[-1] = np.nan
        return matrix


class Estimator:
    """One load's filter."""

    __slots__ = ("_cells", "_filters", "_spare", "_spare_cells", "_vector")

    def __init__(self, filters: Filters, belief: NDArray[np.float64]) -> None:
        self._filters = filters
        # Two vectors take turns; a memoryview reaches one number faster than NumPy does.
        self._vector, self._spare = belief.copy(), belief.copy()
        self._cells: Any = self._vector.data
        self._spare_cells: Any = self._spare.data

    def update(self, deviation_hz: float, interval: int) -> float:
        """Return the residual, in MW, that explains a new reading."""
        self._cells[-1] = deviation_hz
        self._filters[interval].dot(self._vector, self._spare)
        self._vector, self._spare = self._spare, self._vector
        self._cells, self._spare_cells = self._spare_cells, self._cells
        estimate_mw: float = self._cells[-1]
        return estimate_mw
