"""What the loads hear from one another, on average: how much, from which lump, and how old."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from loadside.assembly.timing import Timing
from loadside.basics.arrays import Floats, Places
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.comms.links import Links
from loadside.stability.lumps import Lumping
from loadside.stability.stages import LineUp

_SLIVERS = 8  # links' delays are told apart to this fraction of a tick
_MOST_LINKS = 5_000_000  # the engines do not list so many ideal links, so neither do we
_POWER_STEPS = 100


class Mixing(NamedTuple):
    """`weights[age, i, j]` is what lump j's values of that age weigh in lump i's mean."""

    weights: Floats
    voices: float  # how many values go into a mean


class Hearing:
    """The links of one line-up, with their faults averaged."""

    def __init__(self, links: Links, line_up: LineUp, timing: Timing) -> None:
        self._links, self._line_up, self._timing = links, line_up, timing
        self.stale = bool(links.count and links.oldest)
        self.directed = links.graph.directed

    @cached_property
    def _weight(self) -> Floats:
        """What each link's messages weigh in their receiver's mean, in a tick of sending."""
        links, line_up = self._links, self._line_up
        chance = (1 - links.loss) * (1 - links.settings.burst_loss)
        if line_up.present is not None and line_up.edge_up is not None:
            both_there = line_up.present[links.source] & line_up.present[links.target]
            chance = chance * (both_there & line_up.edge_up[links.edge])
        if links.metropolis:
            return np.asarray(chance * links.weight)
        others = self._per_load(chance)[links.target] - chance
        if links.settings.trim:  # where the rest agree, a load's own value is what is trimmed
            return np.asarray(chance / np.maximum(1 + others, 2))
        return np.asarray(chance / (2 + others))

    def _per_load(self, per_link: Floats) -> Floats:
        return np.bincount(self._links.target, per_link, self._links.graph.count).astype(float)

    def stale_share(self) -> Floats | None:
        """Return the share of each load's mean that is old news, if any is."""
        return self._per_load(self._weight) if self.stale else None

    def mixing(self, rows: Places, lumping: Lumping, *, one_zone: bool) -> Mixing:
        """Return how lumps hear each other. `rows` are the loads that are in them."""
        links, size = self._links, len(lumping.lumps)
        counts = np.array([lump.loads for lump in lumping.lumps])
        heard = links.count / links.graph.count
        if not (links.count and size) or (links.count > _MOST_LINKS and links.ideal):
            return Mixing(weights=np.zeros((1, size, size)), voices=1 + heard)
        if one_zone and not self.stale:  # all get the same news, so it matters little from whom
            share = heard / (1 + heard) * (1 - links.mean_loss) / links.settings.every
            weights = np.ones((1, size, 1)) * (share / counts.sum() * counts)
            return Mixing(weights=weights, voices=1 + heard)

        lump_of = np.full(links.graph.count, -1)
        lump_of[rows] = lumping.lump_of
        receiver, sender = lump_of[links.target], lump_of[links.source]
        sender = np.where(sender < 0, receiver, sender)  # one that cannot move still passes news on
        per_instant = self._timing.step_s / self._timing.period_s / INSTANTS_PER_TICK
        delay = np.ceil(links.delay * per_instant * _SLIVERS - 1e-9).astype(np.intp)
        jitter = links.faults.jitter * per_instant
        oldest = math.ceil(delay.max() / _SLIVERS + jitter + self._timing.stagger)
        weights = np.zeros((oldest + 1, size, size))
        for slivers in np.flatnonzero(np.bincount(delay)).tolist():
            these = (delay == slivers) & (receiver >= 0)
            pair = receiver[these] * size + sender[these]
            total = np.bincount(pair, self._weight[these], size * size).reshape(size, size)
            ages = self._ages(slivers / _SLIVERS, jitter, oldest)
            weights += np.multiply.outer(ages, total / counts[:, None])
        return Mixing(weights=weights / links.settings.every, voices=1 + heard)

    def _ages(self, delay: float, jitter: float, oldest: int) -> Floats:
        """Return the share of a link's messages that are used at each age, all in ticks."""
        middle, width = delay + jitter / 2, jitter
        if self._timing.stagger:  # no message waits for a tick that all share
            middle, width = middle - 0.5, max(jitter, 1.0)
        used_by = 0.5 + (np.arange(oldest + 1) + 1e-6 - middle) / max(width, 1e-9)
        return np.asarray(np.diff(used_by.clip(0, 1), prepend=0))

    def pull_bound(self) -> float:
        """Return a bound on `pull` that costs nothing to find."""
        most = int(self._links.graph.degrees.max())
        return most / (1 + most)

    @cached_property
    def pull(self) -> float:
        """Return how far the mean lies from a load's value towards its opposite, at the most.

        That is (1 − μ)/2, for the least eigenvalue μ of the averaging matrix: 2/3 on a line.
        """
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
