"""How a run's loads measure frequency, and estimate the residual from it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from loadside.agents.sensing import EstimatorSettings, Filters, NoEstimates, SensorSettings
from loadside.assembly.timing import Timing, whole_ticks
from loadside.basics.arrays import Floats
from loadside.basics.draws import generator
from loadside.basics.errors import error_context
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.grid.interface import PowerSystem
from loadside.grid.linear import LinearModel
from loadside.grid.schema import GridSettings


@dataclass(frozen=True, eq=False)
class Sensing:
    """Every load's meter and filter."""

    sensor: SensorSettings
    delay_ticks: int
    filter_s: float
    bias_hz: Floats
    filters: Filters
    first_state: Floats
    hz_per_mw: float  # how far 1 MW moves frequency in a load's tick, in its own model


def build_filters(estimator: EstimatorSettings, grid: GridSettings, step_s: float) -> Filters:
    """Return what inverts the loads' model of the grid."""
    with error_context("estimator"):
        return _filters(estimator.model(grid), step_s / INSTANTS_PER_TICK)


def build_sensing(
    sensor: SensorSettings,
    filters: Filters,
    grid: PowerSystem,
    timing: Timing,
    count: int,
    seed: int,
) -> Sensing:
    """Draw the meters' offsets, and start each filter."""
    period = round(timing.period_s / timing.step_s * INSTANTS_PER_TICK)
    with error_context("estimator"):
        first_state = filters.first_state(grid.start_hz)
        hz_per_mw = 1 / filters[period].item(-1)
    if not grid.closed_loop:
        filters = NoEstimates(filters.model, filters.instant_s)
    bias_hz = np.zeros(count)
    if sensor.bias_hz:
        bias_hz = generator(seed, "sensor bias").normal(0, sensor.bias_hz, count)
    return Sensing(
        sensor=sensor,
        delay_ticks=whole_ticks("sensor.delay_s", sensor.delay_s, timing.step_s),
        filter_s=grid.meter_filter_s if sensor.filter_s is None else sensor.filter_s,
        bias_hz=bias_hz,
        filters=filters,
        first_state=first_state,
        hz_per_mw=hz_per_mw,
    )


@lru_cache(maxsize=8)
def _filters(model: LinearModel, instant_s: float) -> Filters:
    """Scenarios that have one model can share the matrices that invert it."""
    return Filters(model, instant_s)
