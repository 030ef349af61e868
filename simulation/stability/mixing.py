"""The mean mixing matrix: how much each aggregate weighs the others' values, and at what age."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from loadside.assembly.timing import Timing
from loadside.basics.arrays import Floats, Indices
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.comms.links import Links
from loadside.stability.aggregates import Aggregation, Configuration

_SUBTICKS = 8  # links' delays are told apart to this fraction of a tick
_MOST_LINKS = 5_000_000  # more ideal links than this are not listed one by one
_POWER_STEPS = 100


class Mixing(NamedTuple):
    """`weights[age, i, j]` is what aggregate j's values of that age weigh in aggregate i's mean."""

    weights: Floats
    neighbourhood: float  # how many values go into a mean


class MeanLinks:
    """The links of one configuration, with their faults averaged."""

    def __init__(self, links: Links, configuration: Configuration, timing: Timing) -> None:
        self._links, self._configuration, self._timing = links, configuration, timing
        self.stale = bool(links.count and links.oldest)
        self.directed = links.graph.directed

    @cached_property
    def _weight(self) -> Floats:
        """What each link's messages weigh in their receiver's mean, in a tick of sending."""
        links, configuration = self._links, self._configuration
        chance = (1 - links.loss) * (1 - links.settings.burst_loss)
        if configuration.present is not None and configuration.edge_up is not None:
            both_there = configuration.present[links.source] & configuration.present[links.target]
            chance = chance * (both_there & configuration.edge_up[links.edge])
        if links.metropolis:
            return np.asarray(chance * links.weight)
        others = self._per_load(chance)[links.target] - chance
        if links.settings.trim:  # where the rest agree, a load's own value is what is trimmed
            return np.asarray(chance / np.maximum(1 + others, 2))
        return np.asarray(chance / (2 + others))

    def _per_load(self, per_link: Floats) -> Floats:
        return np.bincount(self._links.target, per_link, self._links.graph.count).astype(float)

    def stale_share(self) -> Floats | None:
        """Return the share of each load's mean that comes from earlier ticks, if any does."""
        return self._per_load(self._weight) if self.stale else None

    def mixing(
        self, rows: Indices, aggregation: Aggregation, heard: float, *, one_zone: bool
    ) -> Mixing:
        """Return the mixing of some aggregates, whose loads are `rows` and have `heard` links."""
        links, size = self._links, len(aggregation.aggregates)
        counts = np.array([aggregate.loads for aggregate in aggregation.aggregates])
        if not heard or (links.count > _MOST_LINKS and links.ideal):
            return Mixing(weights=np.zeros((1, size, size)), neighbourhood=1 + heard)
        if one_zone and not self.stale:  # all send alike, so the sender matters little
            share = heard / (1 + heard) * (1 - links.mean_loss) / links.settings.every
            weights = np.ones((1, size, 1)) * (share / counts.sum() * counts)
            return Mixing(weights=weights, neighbourhood=1 + heard)

        aggregate_of = np.full(links.graph.count, -1)
        aggregate_of[rows] = aggregation.aggregate_of
        receiver, sender = aggregate_of[links.target], aggregate_of[links.source]
        sender = np.where(sender < 0, receiver, sender)  # one that cannot move still relays values
        per_instant = self._timing.step_s / self._timing.period_s / INSTANTS_PER_TICK
        delay = np.ceil(links.delay * per_instant * _SUBTICKS - 1e-9).astype(np.intp)
        jitter = links.faults.jitter * per_instant
        oldest = math.ceil(delay.max() / _SUBTICKS + jitter + self._timing.stagger)
        weights = np.zeros((oldest + 1, size, size))
        for subticks in np.flatnonzero(np.bincount(delay)).tolist():
            these = (delay == subticks) & (receiver >= 0)
            pair = receiver[these] * size + sender[these]
            total = np.bincount(pair, self._weight[these], size * size).reshape(size, size)
            ages = self._ages(subticks / _SUBTICKS, jitter, oldest)
            weights += np.multiply.outer(ages, total / counts[:, None])
        return Mixing(weights=weights / links.settings.every, neighbourhood=1 + heard)

    def _ages(self, delay: float, jitter: float, oldest: int) -> Floats:
        """Return the share of a link's messages that are used at each age, all in ticks."""
        middle, width = delay + jitter / 2, jitter
        if self._timing.stagger:  # no message waits for a tick that all share
            middle, width = middle - 0.5, max(jitter, 1.0)
        used_by = 0.5 + (np.arange(oldest + 1) + 1e-6 - middle) / max(width, 1e-9)
        return np.asarray(np.diff(used_by.clip(0, 1), prepend=0))

    def half_spread_bound(self) -> float:
        """Return a bound on `half_spread` that costs nothing to find."""
        most = self._links.graph.max_degree
        return most / (1 + most)

    @cached_property
    def half_spread(self) -> float:
        """Return (1 − μ)/2, for the least eigenvalue μ of the mixing matrix: 2/3 on a line."""
        links = self._links
        if links.ideal and (band := links.graph.band) and links.graph.count > 100 * band.reach:
            angle = np.linspace(0, np.pi, 100 * band.reach)[1:]
            width = 2 * band.reach + 1
            return float(1 - np.min(np.sin(width * angle / 2) / np.sin(angle / 2)) / width) / 2
        if links.count > _MOST_LINKS:
            return 0.5  # so dense a graph averages almost perfectly
        values, size = np.random.default_rng(0).standard_normal(links.graph.count), 0.0
        for _ in range(_POWER_STEPS):
            values /= np.linalg.norm(values)
            values = self._per_load(self._weight * (values[links.target] - values[links.source]))
            if not (size := float(np.linalg.norm(values))):
                break
        return size / 2 / links.settings.every
