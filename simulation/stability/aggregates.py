"""The loads that take part in each stage of a run, reduced to aggregates that move as one."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from loadside.agents.fleet import Fleet
from loadside.agents.script import Conditions, Script
from loadside.assembly.timing import Timing
from loadside.basics.arrays import Flags, Floats, Indices
from loadside.stability.linear_system import CannotTell

_MOST_CONFIGURATIONS = 8


class Configuration(NamedTuple):
    """Who takes part, from some time on. None stands for all."""

    from_s: float
    answering: Flags | None = None  # the loads that are present and not stuck
    present: Flags | None = None
    edge_up: Flags | None = None
    stage: int = 0  # how many rewirings there have been


def configurations(script: Script, timing: Timing) -> list[Configuration]:
    """Return them in order. Of many, return a spread that includes the largest."""
    if not (script.forces_relief or script.blocks_messages):
        return [Configuration(from_s=0.0)]
    ticks = sorted({0} | {tick for tick in script.due if tick < timing.ticks})
    spread = set(np.linspace(0, len(ticks) - 1, _MOST_CONFIGURATIONS).round().tolist())
    chosen, largest, most = {}, Configuration(from_s=0.0), -1
    for number, configuration in enumerate(_play(script, ticks, timing.step_s)):
        if number in spread:
            chosen[configuration.from_s] = configuration
        count = 0 if configuration.answering is None else int(configuration.answering.sum())
        if count > most:
            largest, most = configuration, count
    chosen[largest.from_s] = largest
    return [chosen[from_s] for from_s in sorted(chosen)]


def _play(script: Script, ticks: list[int], step_s: float) -> Iterator[Configuration]:
    conditions, at_rest_mw = Conditions(script), np.zeros(len(script.fleet))
    for tick in ticks:
        if tick in script.due:
            conditions.apply(tick, at_rest_mw)
        yield Configuration(
            from_s=tick * step_s,
            answering=np.isnan(conditions.forced_mw) if script.forces_relief else None,
            present=conditions.present.copy() if script.blocks_messages else None,
            edge_up=conditions.edge_up if script.blocks_messages else None,
            stage=conditions.stage,
        )


class Members(NamedTuple):
    """The loads that answer a small change: each field has a value for each of them."""

    rows: Indices  # in the fleet
    curvature: Floats

    def among(self, chosen: Flags) -> "Members":
        """Return those that are chosen, by a flag for each load in the fleet."""
        kept = chosen[self.rows]
        return Members(self.rows[kept], self.curvature[kept])


class Delays(NamedTuple):
    """How late each load's device is."""

    dead_time_s: Floats
    lag_s: Floats
    ramp_s: Floats


class Aggregate(NamedTuple):
    """Some loads, and the mean load among them."""

    loads: float
    curvature: float
    min_mw: float
    max_mw: float
    dead_time_s: float = 0.0
    lag_s: float = 0.0
    ramp_s: float = 0.0
    zone: int = 0


class Aggregation(NamedTuple):
    """The aggregates, and the one that each member is in."""

    aggregates: list[Aggregate]
    aggregate_of: Indices


def members(fleet: Fleet, answering: Flags | None, *, surplus: bool) -> Members:
    """Return the loads that can move to one side, each where its cost bends least."""
    able = fleet.min_mw < 0 if surplus else fleet.max_mw > 0
    rows = np.flatnonzero(able if answering is None else able & answering)
    if fleet.columns:
        curvature = fleet.columns.inner * (fleet.q_down if surplus else fleet.q)
    else:
        curvature = fleet.curvature
    return Members(rows=rows, curvature=np.maximum(curvature[rows], 1e-12))


def members_at(fleet: Fleet, relief_mw: Floats, answering: Flags | None) -> Members:
    """Return the loads that are off their bounds at some relief, with their curvatures there."""
    step_mw = 1e-4 * (fleet.max_mw - fleet.min_mw)
    below_mw, above_mw = relief_mw - step_mw, relief_mw + step_mw
    able = (fleet.min_mw < below_mw) & (above_mw < fleet.max_mw)
    rows = np.flatnonzero(able if answering is None else able & answering)
    rise = (fleet.marginal(above_mw) - fleet.marginal(below_mw))[rows]
    return Members(rows=rows, curvature=np.maximum(rise / step_mw[rows] / 2, 1e-12))


def delays(fleet: Fleet) -> Delays | None:
    """Return the devices' dead times and time constants, unless all act at once."""
    if fleet.equipment is None:
        return None
    if undeclared := fleet.equipment.undeclared:
        raise CannotTell(f"the device {undeclared[0]} does not declare how it responds")
    traits = fleet.equipment.traits
    return Delays(fleet.equipment.column("dead_time_s"), traits.lag_s, traits.ramp_s)


def aggregate_loads(
    fleet: Fleet,
    who: Members,
    *,
    late: Delays | None,
    zone: Indices | None,
    stale_share: Floats | None,
    period_s: float,
) -> Aggregation:
    """Group loads by zone, by delay, by how much of their mean is stale, and by curvature."""
    rows = who.rows
    label = np.zeros(len(rows), dtype=np.intp) if zone is None else zone[rows]
    if late is not None:
        label = _split(label, _bands(late.dead_time_s[rows] + period_s, ratio=1.15, most=4))
        label = _split(label, _bands(late.lag_s[rows] + period_s / 2, ratio=1.5, most=4))
        label = _split(label, (late.ramp_s[rows] > 0).astype(np.intp))
    if stale_share is not None and zone is None:
        label = _split(label, np.ceil(3 * stale_share[rows] - 0.01).astype(np.intp))
    # Curvature matters least, since an aggregate's mean slope stands in well for its spread.
    label = _split(label, _bands(who.curvature, ratio=2, most=max(6 // (label.max() + 1), 1)))

    counts = np.bincount(label)

    def means(column: Floats | Indices) -> Floats:
        return np.asarray(np.bincount(label, column) / counts)

    columns: dict[str, Any] = {
        "loads": counts,
        "curvature": 1 / means(1 / who.curvature),
        "min_mw": means(fleet.min_mw[rows]),
        "max_mw": means(fleet.max_mw[rows]),
    }
    if late is not None:
        columns |= {name: means(column[rows]) for name, column in late._asdict().items()}
    if zone is not None:
        columns["zone"] = means(zone[rows]).round().astype(np.intp)
    aggregates = [
        Aggregate(**{name: column.item(k) for name, column in columns.items()})
        for k in range(len(counts))
    ]
    return Aggregation(aggregates=aggregates, aggregate_of=label)


def _bands(values: Floats, *, ratio: float, most: int) -> Indices:
    """Number bands that are a ratio wide, or wider if there would be too many."""
    height = np.log(values / values.min())
    width = max(math.log(ratio), float(height.max()) / most * 1.001)
    return np.asarray(height / width, dtype=np.intp)


def _split(label: Indices, band: Indices) -> Indices:
    """Split each aggregate by band, and number those that result without gaps."""
    both = label * (band.max() + 1) + band
    return np.asarray((np.bincount(both) > 0).cumsum()[both] - 1)
