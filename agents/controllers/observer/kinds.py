"""Sorts a fleet's devices into the few kinds that the observer's model has."""

from typing import NamedTuple

import numpy as np

from loadside.agents.fleet import Fleet
from loadside.basics.arrays import Floats, Places

MOST_KINDS = 6


class Kinds(NamedTuple):
    """An entry for each kind of device. A share is of the fleet's range."""

    share: Floats
    dead_time_s: Floats
    lag_s: Floats
    ramp_s: Floats

    @property
    def late_s(self) -> Floats:
        # A ramp of a quarter of the range, at full rate, is as slow as a lag of that length.
        return self.dead_time_s + self.lag_s + self.ramp_s / 4


class Switches(NamedTuple):
    """The shares of the fleet's range that switch and that have minimum times, and those times."""

    share: float
    waiting_share: float = 0.0
    min_on_s: float = 0.0
    min_off_s: float = 0.0


def kinds_of(fleet: Fleet) -> Kinds:
    """Return the fleet's own kinds or, if it has too many, the means of equal parts of it."""
    share = _shares(fleet)
    each = Kinds(
        share=share,
        dead_time_s=_column(fleet, "dead_time_s"),
        lag_s=_column(fleet, "lag_s"),
        ramp_s=_column(fleet, "ramp_s"),
    )
    kind = _labels(each)
    total = np.bincount(kind, share).astype(float)

    def mean(column: Floats) -> Floats:
        return np.asarray(np.bincount(kind, share * column)[total > 0] / total[total > 0])

    return Kinds(
        share=total[total > 0],
        dead_time_s=mean(each.dead_time_s),
        lag_s=mean(each.lag_s),
        ramp_s=mean(each.ramp_s),
    )


def switches_of(fleet: Fleet) -> Switches:
    """Return what the fleet has of switches, with the means of their minimum times."""
    min_on_s, min_off_s = _column(fleet, "min_on_s"), _column(fleet, "min_off_s")
    share, waits = _shares(fleet), min_on_s + min_off_s > 0
    switching = float(share[waits | (_column(fleet, "on_off") > 0)].sum())
    if not (waiting := share * waits).any():
        return Switches(switching)
    return Switches(
        share=switching,
        waiting_share=float(waiting.sum()),
        min_on_s=float(np.average(min_on_s, weights=waiting)),
        min_off_s=float(np.average(min_off_s, weights=waiting)),
    )


def _labels(each: Kinds) -> Places:
    """Number each load's kind."""
    kind = np.zeros(len(each.share), dtype=np.intp)
    for column in (each.dead_time_s, each.lag_s, each.ramp_s):
        values, own = np.unique(column, return_inverse=True)
        kind = np.unique(kind * len(values) + own, return_inverse=True)[1]
    if kind.max() >= MOST_KINDS:
        order = np.argsort(each.late_s, kind="stable")
        kind[order] = np.minimum(each.share[order].cumsum() * MOST_KINDS, MOST_KINDS - 1)
    return kind


def _shares(fleet: Fleet) -> Floats:
    range_mw = fleet.max_mw - fleet.min_mw
    return range_mw / range_mw.sum() if range_mw.any() else np.full(len(fleet), 1 / len(fleet))


def _column(fleet: Fleet, name: str) -> Floats:
    return fleet.equipment.column(name, missing=0) if fleet.equipment else np.zeros(len(fleet))
