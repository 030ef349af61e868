"""Any graph with any faults, message by message."""

import numpy as np
from numpy.typing import NDArray

from loadside.agents.conditions import Conditions
from loadside.agents.controllers.base import Controller
from loadside.basics.arrays import Flags, Floats
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.comms.links import LOST, Links, Traffic
from loadside.engines.array.columns import Columns
from loadside.engines.array.exchange.link_steps import (
    COUNTS,
    NOT_SENT,
    Arrivals,
    Departures,
    average_trimmed,
    averaging,
    transmit,
)
from loadside.engines.array.exchange.wire import WiredExchange
from loadside.engines.array.steps import Bound


class LinkExchange(WiredExchange):
    """A ring by tick and link keeps each message's time of travel."""

    def __init__(
        self,
        links: Links,
        controller: Controller,
        conditions: Conditions,
        columns: Columns,
        speaking: Flags,
        logged_ticks: int,
    ) -> None:
        super().__init__(links, controller, conditions, columns)
        self._speaking = speaking
        depth = max(logged_ticks, links.oldest + 1)
        self._travel = np.full((depth, links.count), NOT_SENT, dtype=np.int32)
        self._counts = np.zeros(len(columns.chunks), COUNTS)
        self._in_burst = np.zeros(links.count, dtype=bool)

    @property
    def listed_links(self) -> int:
        return self.links.count * len(self.links.ages)

    def averaging(self, means: Floats) -> list[Bound]:
        links, conditions, chunks = self.links, self.conditions, self.columns.chunks
        present = conditions.present_if_it_varies
        departures = Departures(
            faults=links.faults,
            every=links.settings.every,
            start=links.start,
            source=links.source,
            edge=links.edge,
            delay=links.delay,
            loss=links.loss,
            in_burst=self._in_burst,
            present=present,
            edge_up=conditions.edge_up,
            speaking=self._speaking,
            travel=self._travel,
            counts=self._counts,
            chunk=self.columns.chunk,
        )
        most_links = max(links.start[chunk.stop] - links.start[chunk.start] for chunk in chunks)
        most_heard = int(np.diff(links.start).max()) * len(links.ages) if links.settings.trim else 0
        arrivals = Arrivals(
            wire=self.wire,
            ages=np.array(links.ages, dtype=np.intp),
            start=links.start,
            source=links.source,
            target=links.target,
            weight=links.weight if links.metropolis else np.empty(0),
            trim=links.settings.trim,
            present=present,
            travel=self._travel,
            counts=self._counts,
            chunk=self.columns.chunk,
            arrived=np.empty(most_links + 1, dtype=np.int32),
            gaps=np.empty(most_heard + 1),
            means=means,
        )
        average = average_trimmed if links.settings.trim else averaging(len(self.sends))
        return [transmit.bind(departures), average.bind(arrivals)]

    def traffic(self, last_tick: int) -> Traffic:
        sent, delivered, lost = (int(self._counts[n].sum()) for n in ("sent", "delivered", "lost"))
        in_flight = 0
        for age in range(self.links.oldest):
            travel = self._travel[(last_tick - age) % len(self._travel)]
            in_flight += int(np.count_nonzero(travel > age * INSTANTS_PER_TICK))
        return Traffic(sent=sent, delivered=delivered, lost=lost, in_flight=in_flight)

    def log(self) -> NDArray[np.int64]:
        tick, link = np.nonzero(self._travel != NOT_SENT)
        travel, sent = self._travel[tick, link], tick * INSTANTS_PER_TICK
        return np.column_stack([link, sent, np.where(travel == LOST, LOST, sent + travel)])
