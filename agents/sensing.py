"""How a load senses the grid: its frequency meter, and the filter that infers the mismatch."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from loadside.basics.arrays import Floats
from loadside.basics.rules import round_to, rule
from loadside.basics.settings import Settings, changed_keys
from loadside.grid.linear import LinearModel, linear_model, with_scaled_governors
from loadside.grid.schema import GridSettings


class SensorSettings(Settings):
    """The faults of each load's frequency meter."""

    noise_hz: float = Field(0.01, ge=0, le=10, description="Standard deviation of its white noise.")
    bias_hz: float = Field(
        0, ge=0, le=10, description="Standard deviation of each load's fixed offset."
    )
    resolution_hz: float = Field(0, ge=0, le=10, description="The step to which it rounds.")
    delay_s: float = Field(0, ge=0, description="Age of each reading: whole ticks.")
    filter_s: float | None = Field(
        None,
        ge=0,
        le=3600,
        description="Time constant of its low-pass filter. If left out, it has none on a grid of "
        "one frequency, and one of 0.3 s on a network.",
    )
    dropout: float = Field(
        0, ge=0, le=1, description="Share of readings missed. The meter repeats its last one."
    )

    @property
    def linear(self) -> bool:
        """Whether `reading` changes nothing."""
        handled = ("noise_hz", "bias_hz", "delay_s", "filter_s")
        return not changed_keys(self, SensorSettings, ignoring=handled)


def low_pass_memory(filter_s: float, interval_s: float) -> float:
    """Return the share of its last output that a low-pass still holds after an interval."""
    return math.exp(-interval_s / filter_s) if filter_s else 0.0


@rule
def low_pass(sensed_hz: float, last_hz: float, memory: float) -> float:
    """Return the next output of a first-order filter."""
    return sensed_hz + memory * (last_hz - sensed_hz)


@rule
def reading(sensed_hz: float, resolution_hz: float, missed: bool, last_hz: float) -> float:
    """Return what a meter shows, as a deviation from the nominal frequency."""
    if missed:
        return last_hz
    return round_to(sensed_hz, resolution_hz) if resolution_hz else sensed_hz


@dataclass(slots=True)
class Sensor:
    """One load's meter, which takes the next of its draws at each tick."""

    noise_hz: float
    bias_hz: float
    resolution_hz: float
    dropout: float
    filter_s: float
    linear: bool
    bus_index: int  # where on the grid it is
    normals: Iterator[float]
    uniforms: Iterator[float]
    last_hz: float
    filtered_hz: float

    def measure(self, deviations_hz: Sequence[float], interval_s: float) -> float:
        """Take a reading, given the frequency at each of the grid's buses."""
        error_hz = self.bias_hz + self.noise_hz * next(self.normals)
        sensed_hz = deviations_hz[self.bus_index] + error_hz
        if self.filter_s:
            memory = low_pass_memory(self.filter_s, interval_s)
            self.filtered_hz = sensed_hz = low_pass(sensed_hz, self.filtered_hz, memory)
        if self.linear:  # the usual meter is spared a call
            return sensed_hz
        missed = self.dropout > 0 and next(self.uniforms) < self.dropout
        self.last_hz = hz = reading(sensed_hz, self.resolution_hz, missed, self.last_hz)
        return hz


class EstimatorSettings(Settings):
    """The loads' model of the grid. It is the true one, without limits or AGC, unless set here."""

    inertia_s: float | None = Field(None, gt=0, description="The inertia that the loads assume.")
    damping_pu: float | None = Field(None, ge=0, description="The damping that the loads assume.")
    governors: bool = Field(True, description="False leaves them a swing equation alone.")
    governor_gain_scale: float = Field(
        1,
        ge=0.01,
        le=100,
        description="The governors' response that the loads assume, as a multiple of the true: "
        "2 is half the droop.",
    )
    governor_time_scale: float = Field(
        1,
        ge=0.01,
        le=100,
        description="The governors' time constants that they assume, as a multiple of the true.",
    )

    def model(self, grid: GridSettings) -> LinearModel:
        """Return the model that the loads invert."""
        stated = self.model_dump(include={"inertia_s", "damping_pu"}, exclude_none=True)
        assumed = grid.model_copy(update=stated if self.governors else stated | {"governors": []})
        if self.governor_gain_scale == self.governor_time_scale == 1:
            return linear_model(assumed)
        if not assumed.governed_units():
            raise ValueError(
                "the loads' model has no governors to scale: leave out governor_gain_scale and "
                "governor_time_scale"
            )
        return with_scaled_governors(
            linear_model(assumed),
            swing=linear_model(assumed.model_copy(update={"governors": []})),
            gain=self.governor_gain_scale,
            time=self.governor_time_scale,
        )


class Filters(dict[int, Floats]):
    """The filter's matrix for each interval, in instants: it takes [ŝ, measured] to [ŝ, r̂].

    The filter infers the mismatch from frequency alone. With one unknown input and one
    measurement, Kitanidis's filter (1987) is

        r̂ = (measured − C A ŝ) / (C B)        ŝ ← A ŝ + B r̂

    Without noise, r̂ is exactly the residual of the interval that just ended.
    """

    def __init__(self, model: LinearModel, instant_s: float) -> None:
        self.model, self.instant_s = model, instant_s

    def __missing__(self, interval: int) -> Floats:
        a, b = self.model.discretise(interval * self.instant_s)
        with np.errstate(all="ignore"):
            estimate = np.append(-a[0], 1.0) / b[0]
            state = np.column_stack([a, np.zeros(len(b))]) + np.outer(b, estimate)
        # The first state is the measurement itself; rounding must not blur that.
        state[0] = np.append(np.zeros(len(b)), 1.0)
        if not np.isfinite(state).all() or abs(np.linalg.eigvals(state[:, :-1])).max() >= 1:
            raise ValueError(
                f"at {interval * self.instant_s:g} s a step, the loads' model of the grid has no "
                "stable inverse: shorten the step, or set estimator.governors = false"
            )
        self[interval] = np.vstack([state, estimate])
        return self[interval]

    def first_state(self, deviation_hz: float) -> Floats:
        """Return [ŝ, r̂] for a grid that has long been steady at a frequency."""
        return np.append(self.model.steady_state(deviation_hz), 0.0)


class NoEstimates(Filters):
    """Filters for a frequency that no grid stands behind, so that r̂ is not a number."""

    def __missing__(self, interval: int) -> Floats:
        matrix = super().__missing__(interval)
        matrix[-1] = np.nan
        return matrix


def filter_step(matrix: Floats, vector: Floats, measured_hz: float) -> float:
    """Take [ŝ, r̂], which is the first half of a vector, one reading further, and return r̂."""
    size = len(matrix)
    vector[size - 1] = measured_hz
    for row in range(size):
        total = 0.0
        for column in range(size):
            total += matrix[row, column] * vector[column]
        vector[size + row] = total
    for row in range(size):
        vector[row] = vector[size + row]
    estimate_mw: float = vector[size - 1]
    return estimate_mw


class Estimator:
    """One load's filter. `step` is `filter_step` compiled, which takes half the time of NumPy."""

    __slots__ = ("_filters", "_step", "_vector")

    def __init__(
        self, filters: Filters, state: Floats, step: Callable[[Floats, Floats, float], float]
    ) -> None:
        self._filters, self._step = filters, step
        self._vector = np.concatenate([state, state])

    def update(self, deviation_hz: float, interval: int) -> float:
        """Return the residual, in MW, that explains a new reading."""
        step = self._step
        return step(self._filters[interval], self._vector, deviation_hz)
