"""Any graph with any faults, link by link, in the array engine."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from loadside.agents.conditions import Conditions
from loadside.assembly.plan import Plan
from loadside.basics.arrays import Floats
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.comms.averaging import same_age_damping
from loadside.comms.links import LOST, Traffic
from loadside.engines.array import link_kernels as kernels
from loadside.engines.array.exchange import RememberingExchange

NOT_SENT = -2


@dataclass
class _Post:
    """The links that lead to one chunk, room to list those that bring a message, and counts."""

    links: slice
    arrived: NDArray[np.int32]
    traffic: Traffic


class LinkExchange(RememberingExchange):
    """A ring of [tick, link] keeps each message's time of travel."""

    def __init__(
        self, plan: Plan, conditions: Conditions, chunks: list[slice], columns: dict[str, Floats]
    ) -> None:
        super().__init__(plan, conditions, chunks, columns)
        links, start = self.links, plan.comms.graph.adjacency.start
        depth = plan.timing.ticks + 1 if plan.tracing.messages else 0
        self.travel = np.full((max(depth, links.oldest + 1), links.count), NOT_SENT, np.int32)
        self.in_burst, self.delay = np.zeros(links.count, dtype=bool), links.delay
        self.ends = links.source, links.target, links.weight if links.metropolis else np.ones(1)
        self.accumulate = kernels.accumulating(len(self.fields))
        self.posts = {}
        for chunk in chunks:
            span = slice(int(start[chunk.start]), int(start[chunk.stop]))
            arrived = np.empty(span.stop - span.start + 1, dtype=np.int32)
            self.posts[chunk.start] = _Post(span, arrived, Traffic())

    def means(self, tick: int, chunk: slice, scratch: Floats) -> tuple[Floats, ...]:
        post, now, metropolis = self.posts[chunk.start], tick % len(self.own), self.links.metropolis
        self._transmit(tick, post)
        if self.settings.trim:
            self._trim(tick, chunk, post, scratch)
            return tuple(scratch[:-1])
        scratch[: len(self.fields) + 1 + metropolis] = 0.0
        for age, arrived in self._arrivals(tick, post):
            base = self.own[now - age if self.same_age else now]
            how = chunk.start, same_age_damping(age) if self.same_age else 1.0, metropolis
            self.accumulate(arrived, self.ends, self.sent[now - age], base, how, scratch)
        size = chunk.stop - chunk.start
        kernels.finish_means(self.own[now], chunk.start, size, metropolis, scratch)
        return tuple(scratch[:-1])

    def _trim(self, tick: int, chunk: slice, post: _Post, scratch: Floats) -> None:
        lists = {age: arrived.copy() for age, arrived in self._arrivals(tick, post)}
        arrived = np.concatenate(list(lists.values()))
        ages = np.repeat(list(lists), [len(links) for links in lists.values()])
        order = np.argsort(arrived, kind="stable")
        links = *self.ends[:2], np.empty(len(arrived) + 1)
        how = self.same_age, self.settings.trim, chunk.stop - chunk.start
        arrivals = arrived[order], ages[order]
        kernels.average_trimmed(
            self.own, self.sent, tick, chunk.start, arrivals, links, how, scratch
        )

    def _transmit(self, tick: int, post: _Post) -> None:
        span, conditions = post.links, self.conditions
        travel = self.travel[tick % len(self.travel), span]
        message, between = divmod(tick, self.settings.every)
        if between:
            travel[:] = NOT_SENT
            return
        sent, faults = len(travel), self.links.faults
        lost = kernels.transmit(
            faults,
            message,
            span.start,
            self.in_burst[span],
            self.delay[span],
            self.links.loss[span],
            travel,
        )
        if conditions.script.blocks_messages:
            travel[~conditions.edge_up[self.plan.comms.graph.adjacency.edge[span]]] = LOST
            travel[~conditions.present[self.links.source[span]]] = NOT_SENT
            sent, lost = int((travel != NOT_SENT).sum()), (travel == LOST).sum()
        post.traffic.sent += sent
        post.traffic.lost += int(lost)

    def _arrivals(self, tick: int, post: _Post) -> Iterator[tuple[int, NDArray[np.int32]]]:
        """Yield each age, and the links on which a message of that age reaches its load now."""
        conditions = self.conditions
        for age in self.links.ages:
            travel = self.travel[(tick - age) % len(self.travel)]
            count = kernels.gather(travel[post.links], age, post.links.start, post.arrived)
            arrived = post.arrived[:count]
            if conditions.script.blocks_messages:
                heard = conditions.present[self.links.target[arrived]]
                travel[arrived[~heard]], arrived = LOST, arrived[heard]
                post.traffic.lost += count - len(arrived)
            post.traffic.delivered += len(arrived)
            yield age, arrived

    def traffic(self) -> Traffic:
        counts = [post.traffic for post in self.posts.values()]
        in_flight = sum(
            np.count_nonzero(
                self.travel[(self.plan.timing.ticks - age) % len(self.travel)]
                > age * INSTANTS_PER_TICK
            )
            for age in range(self.links.oldest)
        )
        sent, delivered = sum(c.sent for c in counts), sum(c.delivered for c in counts)
        return Traffic(sent, delivered, sum(c.lost for c in counts), int(in_flight))

    def log(self) -> NDArray[np.int64]:
        tick, link = np.nonzero(self.travel != NOT_SENT)
        travel, sent = self.travel[tick, link], tick * INSTANTS_PER_TICK
        return np.column_stack([link, sent, np.where(travel == LOST, LOST, sent + travel)])
