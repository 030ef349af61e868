"""The stretches of a run between which its loop changes: at a trip, or as loads and links go."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from loadside.agents.conditions import Conditions
from loadside.agents.script import Script
from loadside.assembly.timing import Timing
from loadside.basics.arrays import Flags

_MOST_LINE_UPS = 8


class LineUp(NamedTuple):
    """Who takes part, from some time on. None stands for all."""

    from_s: float
    answering: Flags | None = None  # the loads that are present and not stuck
    present: Flags | None = None
    edge_up: Flags | None = None


def line_ups(script: Script, timing: Timing) -> list[LineUp]:
    """Return the run's line-ups in order. Of many, return a spread that includes the largest."""
    if not (script.forces_relief or script.blocks_messages):
        return [LineUp(from_s=0.0)]
    ticks = sorted({0} | {tick for tick in script.due if tick < timing.ticks})
    spread = set(np.linspace(0, len(ticks) - 1, _MOST_LINE_UPS).round().tolist())
    chosen, largest, most = {}, LineUp(from_s=0.0), -1
    for number, line_up in enumerate(_play(script, ticks, timing.step_s)):
        if number in spread:
            chosen[line_up.from_s] = line_up
        count = 0 if line_up.answering is None else int(line_up.answering.sum())
        if count > most:
            largest, most = line_up, count
    chosen[largest.from_s] = largest
    return [chosen[from_s] for from_s in sorted(chosen)]


def _play(script: Script, ticks: list[int], step_s: float) -> Iterator[LineUp]:
    conditions, at_rest_mw = Conditions(script), np.zeros(len(script.fleet))
    for tick in ticks:
        if tick in script.due:
            conditions.apply(tick, at_rest_mw)
        yield LineUp(
            from_s=tick * step_s,
            answering=np.isnan(conditions.forced_mw) if script.forces_relief else None,
            present=conditions.present.copy() if script.blocks_messages else None,
            edge_up=conditions.edge_up.copy() if script.blocks_messages else None,
        )
