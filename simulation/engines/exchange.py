"""The array engine's network: every load's messages and means, a chunk of loads at a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loadside.agents.fleet import Floats
from loadside.comms.averaging import same_age_damping
from loadside.comms.links import LOST, Traffic
from loadside.engines import link_kernels as kernels
from loadside.engines.link_kernels import NOT_SENT
from loadside.grid.settings import INSTANTS_PER_TICK
from loadside.plan import Plan


class Exchange:
    """Loads with no links, and the base of the two ways to serve those that have them."""

    def __init__(self, plan: Plan, chunks: list[slice]) -> None:
        self.plan, self.links, self.settings = plan, plan.links, plan.links.settings
        self.fields, self.same_age = plan.controller.sends, plan.controller.same_age
        self.own = np.zeros((self.links.oldest + 1, len(self.fields), len(plan.fleet)))
        altered = self.settings.quantum or plan.conditions.lies
        self.sent = np.zeros_like(self.own) if altered else self.own
        self._truth = np.full(chunks[0].stop, np.nan)
        self._alone = np.ones(chunks[0].stop)

    def outbox(self, tick: int, field: str) -> Floats:
        """Return the column into which loads put a value at this tick."""
        return self.own[tick % len(self.own), self.fields.index(field)]  # type: ignore[no-any-return]

    def send(self, tick: int, chunk: slice) -> None:
        """Put the outboxes on the wire."""
        if self.sent is self.own:
            return
        now, lies = tick % len(self.own), self.plan.conditions.lies
        for k, name in enumerate(self.fields):
            lie = lies[name][chunk] if name in lies else self._truth
            quantum = float(self.settings.quantum.get(name, 0))
            kernels.encode(self.own[now, k, chunk], lie, quantum, self.sent[now, k, chunk])

    def all_have_sent(self, tick: int) -> None:
        """Do what needs the whole fleet's messages at once."""

    def means(self, tick: int, chunk: slice, scratch: Floats) -> tuple[Floats, ...]:
        """Return each field's mean, and then the count of values in it."""
        return (*self.own[tick % len(self.own), :, chunk], self._alone)

    def traffic(self) -> Traffic:
        """Return the count of the run's messages."""
        return Traffic()

    def log(self) -> NDArray[np.int64]:
        """Return rows of [link, instant sent, instant of arrival or LOST]."""
        return np.empty((0, 3), dtype=np.int64)


class BandExchange(Exchange):
    """A 1D grid, ring or complete graph with steady links: O(n) a tick, and no list of links."""

    def __init__(self, plan: Plan, chunks: list[slice]) -> None:
        super().__init__(plan, chunks)
        assert plan.graph.band is not None
        self.reach, self.wraps = plan.graph.band
        self.age = self.links.oldest
        self.damping = same_age_damping(self.age) if self.same_age else 1.0
        self.counts = plan.graph.degrees + 1.0
        # Where all degrees are equal, Metropolis weights are the plain mean.
        uneven = self.links.metropolis and np.ptp(self.counts) > 0
        self.metropolis = _MetropolisLine(self.counts, self.reach) if uneven else None
        self.wide = np.empty_like(self.own[0]) if self.reach > 1 or uneven else None

    def _columns(self, tick: int) -> Any:
        """Return, for each field, what arrives, what it is compared with, and the own value."""
        now, then = tick % len(self.own), (tick - self.age) % len(self.own)
        base = self.own[then if self.same_age else now]
        return zip(self.sent[then], base, self.own[now], strict=True)

    def _arrives(self, tick: int) -> bool:
        return tick >= self.age and (tick - self.age) % self.settings.every == 0

    def all_have_sent(self, tick: int) -> None:
        if self.wide is not None and self._arrives(tick):
            for columns, mean in zip(self._columns(tick), self.wide, strict=True):
                if self.metropolis:
                    sent, base, own = columns
                    mean[:] = own + self.damping * self.metropolis.pull(sent, base)
                else:
                    kernels.average_band(*columns, self.reach, self.wraps, self.damping, mean)

    def means(self, tick: int, chunk: slice, scratch: Floats) -> tuple[Floats, ...]:
        if not self._arrives(tick):
            return super().means(tick, chunk, scratch)
        if self.wide is not None:
            return (*self.wide[:, chunk], self.counts[chunk])
        means = scratch[: len(self.fields), : chunk.stop - chunk.start]
        for (sent, base, own), mean in zip(self._columns(tick), means, strict=True):
            kernels.average_line(
                sent, base[chunk], own[chunk], chunk.start, self.wraps, self.damping, mean
            )
        return (*means, self.counts[chunk])

    def traffic(self) -> Traffic:
        sendings = range(0, self.plan.ticks + 1, self.settings.every)
        arrivals = range(0, self.plan.ticks + 1 - self.age, self.settings.every)
        sent, delivered = len(sendings) * self.links.count, len(arrivals) * self.links.count
        return Traffic(sent, delivered, 0, sent - delivered)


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


@dataclass
class _Post:
    """The links that lead to one chunk, and room to list what arrives on them."""

    links: slice
    arrived: NDArray[np.int32]
    ages: NDArray[np.int32]
    gaps: Floats
    traffic: Traffic


class LinkExchange(Exchange):
    """Any graph, with any faults. A ring of [tick, link] keeps each message's time of travel."""

    def __init__(self, plan: Plan, chunks: list[slice]) -> None:
        super().__init__(plan, chunks)
        links, start = self.links, plan.graph.adjacency.start
        depth = plan.ticks + 1 if plan.scenario.record.messages else 0
        self.travel = np.full((max(depth, links.oldest + 1), links.count), NOT_SENT, np.int32)
        self.in_burst = np.zeros(links.count, dtype=bool)
        self.spread = -(-links.faults.jitter // INSTANTS_PER_TICK)
        self.ends = links.source, links.target
        self.delay, self.weight = links.delay, links.weight if links.metropolis else np.ones(1)
        self.posts = {}
        for chunk in chunks:
            span = slice(int(start[chunk.start]), int(start[chunk.stop]))
            room = (span.stop - span.start) * (self.spread + 1) + 1
            gaps = np.empty(int(plan.graph.degrees[chunk].max()) * (self.spread + 1) + 1)
            arrived, ages = np.empty((2, room), dtype=np.int32)
            self.posts[chunk.start] = _Post(span, arrived, ages, gaps, Traffic())

    def means(self, tick: int, chunk: slice, scratch: Floats) -> tuple[Floats, ...]:
        post, size = self.posts[chunk.start], chunk.stop - chunk.start
        self._transmit(tick, post)
        arrivals = self._collect(tick, post)
        if trim := self.settings.trim:
            order = np.argsort(arrivals[0], kind="stable")
            arrivals = arrivals[0][order], arrivals[1][order]
            average, extra, how = kernels.average_trimmed, post.gaps, trim
        else:
            average, extra, how = (
                kernels.averaging(len(self.fields)),
                self.weight,
                self.links.metropolis,
            )
        links, options = (*self.ends, extra), (self.same_age, how, size)
        average(self.own, self.sent, tick, chunk.start, arrivals, links, options, scratch)
        return tuple(scratch[:-1])

    def _transmit(self, tick: int, post: _Post) -> None:
        span, conditions = post.links, self.plan.conditions
        travel = self.travel[tick % len(self.travel), span]
        message, between = divmod(tick, self.settings.every)
        if between:
            travel[:] = NOT_SENT
            return
        sent, faults = len(travel), self.links.faults
        lost = kernels.transmit(
            faults, message, span.start, self.in_burst[span], self.delay[span], travel
        )
        if conditions.edge_up is not None:
            travel[~conditions.edge_up[self.plan.graph.adjacency.edge[span]]] = LOST
            travel[~conditions.present[self.links.source[span]]] = NOT_SENT
            sent, lost = int((travel != NOT_SENT).sum()), (travel == LOST).sum()
        post.traffic.sent += sent
        post.traffic.lost += int(lost)

    def _collect(self, tick: int, post: _Post) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        span, conditions = post.links, self.plan.conditions
        count = kernels.gather(
            self.travel, tick, span.start, self.delay[span], self.spread, post.arrived, post.ages
        )
        arrived, ages = post.arrived[:count], post.ages[:count]
        if conditions.edge_up is not None:
            heard = conditions.present[self.links.target[arrived]]
            self.travel[(tick - ages[~heard]) % len(self.travel), arrived[~heard]] = LOST
            arrived, ages = arrived[heard], ages[heard]
            post.traffic.lost += count - len(arrived)
        post.traffic.delivered += len(arrived)
        return arrived, ages

    def traffic(self) -> Traffic:
        counts = [post.traffic for post in self.posts.values()]
        in_flight = sum(
            np.count_nonzero(
                self.travel[(self.plan.ticks - age) % len(self.travel)] > age * INSTANTS_PER_TICK
            )
            for age in range(self.links.oldest)
        )
        sent, delivered = sum(c.sent for c in counts), sum(c.delivered for c in counts)
        return Traffic(sent, delivered, sum(c.lost for c in counts), int(in_flight))

    def log(self) -> NDArray[np.int64]:
        tick, link = np.nonzero(self.travel != NOT_SENT)
        travel, sent = self.travel[tick, link], tick * INSTANTS_PER_TICK
        return np.column_stack([link, sent, np.where(travel == LOST, LOST, sent + travel)])


def exchange_for(plan: Plan, chunks: list[slice]) -> Exchange:
    """Return the cheapest exchange that serves a plan."""
    if not plan.links.count:
        return Exchange(plan, chunks)
    return (BandExchange if plan.banded else LinkExchange)(plan, chunks)
