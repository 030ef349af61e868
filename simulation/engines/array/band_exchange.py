"""A 1D grid, ring or complete graph with steady links: O(n) a tick, and no list of links."""

import numpy as np

from loadside.agents.conditions import Conditions
from loadside.assembly.plan import Plan
from loadside.basics.arrays import Floats
from loadside.comms.averaging import same_age_damping
from loadside.engines.array import link_kernels as kernels
from loadside.engines.array.exchange import RememberingExchange


class BandExchange(RememberingExchange):
    """Averages the whole fleet at once, with sliding sums."""

    def __init__(
        self, plan: Plan, conditions: Conditions, chunks: list[slice], columns: dict[str, Floats]
    ) -> None:
        super().__init__(plan, conditions, chunks, columns)
        assert plan.comms.graph.band is not None
        self.band, self.age = plan.comms.graph.band, self.links.oldest
        self.damping = same_age_damping(self.age) if self.same_age else 1.0
        self.counts, self.mean = (
            plan.comms.graph.degrees.astype(float) + 1,
            np.empty_like(self.own[0]),
        )
        # Where all degrees are equal, Metropolis weights are the plain mean.
        uneven = self.links.metropolis and np.ptp(self.counts) > 0
        self.metropolis = _MetropolisLine(self.counts, self.band.reach) if uneven else None

    def _arrives(self, tick: int) -> bool:
        return tick >= self.age and (tick - self.age) % self.settings.every == 0

    def all_have_sent(self, tick: int) -> None:
        if not self._arrives(tick):
            return
        now = tick % len(self.own)
        bases = self.own[now - self.age if self.same_age else now]
        rows = zip(self.sent[now - self.age], bases, self.own[now], self.mean, strict=True)
        for sent, base, own, mean in rows:
            if self.metropolis:
                mean[:] = own + self.damping * self.metropolis.pull(sent, base)
            else:
                kernels.average_band(sent, base, own, *self.band, self.damping, mean)

    def means(self, tick: int, chunk: slice, scratch: Floats) -> tuple[Floats, ...]:
        if self._arrives(tick):
            return (*self.mean[:, chunk], self.counts[chunk])
        return super().means(tick, chunk, scratch)


class _MetropolisLine:
    """Metropolis sums on a 1D grid, from prefix sums.

    A link weighs 1/count of whichever end is nearer to the middle of the line.
    """

    def __init__(self, counts: Floats, reach: int) -> None:
        load, self.weight = np.arange(len(counts)), 1 / counts
        self.low, self.high = np.maximum(load - reach, 0), np.minimum(load + reach + 1, len(load))
        self.inner_low = np.maximum(self.low, np.minimum(load, load[::-1]))
        self.inner_high = np.minimum(self.high, np.maximum(load, load[::-1]) + 1)
        self.total_weight = self._sum(np.ones(len(load)))

    def pull(self, sent: Floats, base: Floats) -> Floats:
        """Return each load's Σ weight × (sent − base)."""
        return np.asarray(self._sum(sent - sent[0]) - self.total_weight * (base - sent[0]))

    def _sum(self, values: Floats) -> Floats:
        plain, weighted = (np.append(0, np.cumsum(v)) for v in (values, values * self.weight))
        outer = plain[self.high] - plain[self.inner_high] + plain[self.inner_low] - plain[self.low]
        inner = weighted[self.inner_high] - weighted[self.inner_low]
        return np.asarray(inner + self.weight * (outer - values))
