"""One load's end of the network, in the SimPy engine."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from operator import attrgetter
from typing import Any

from loadside.basics.rules import round_to
from loadside.comms.averaging import Mean, normaliser, same_age_damping, trimmed_mean
from loadside.comms.links import LOST, Links, Traffic

Message = tuple[float, ...]


@dataclass(slots=True)
class Link:
    """One direction of an edge. `fates` yields each message's time of travel, or LOST."""

    number: int
    to: "Radio"
    weight: float
    fates: Iterator[int]
    up: bool = True


@dataclass(frozen=True)
class Channel:
    """What all radios share. The log's rows are [link, instant sent, instant of arrival]."""

    links: Links
    fields: tuple[str, ...]
    same_age: bool
    memory_ticks: int  # how many of its own messages a load remembers
    direct: bool  # nothing can befall a message, so it goes straight into the plain mean
    traffic: Traffic
    log: list[list[int]] | None


@cache
def _readers(fields: tuple[str, ...]) -> tuple[list[tuple[int, str]], Callable[[object], Message]]:
    """Return the numbered fields, and a function that reads them off a load as a tuple."""
    # attrgetter gives a tuple only for two names or more.
    return list(enumerate(fields)), attrgetter(*fields, *("index",) * (2 - len(fields)))


class Radio:
    """Sends a load's values to its neighbours, and averages those that have arrived."""

    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self.links: list[Link] = []
        self.inbox: list[Any] = []
        self.present = True
        self.lies: dict[int, float] = {}
        self.mean = Mean()
        self._fields, self._read = _readers(channel.fields)
        self._own: Message = ()
        self._history: deque[tuple[int, Message]] = deque(maxlen=channel.memory_ticks)
        self._means = vars(self.mean)
        # The direct path is most of a typical run's time, so it has its own short cuts.
        self._direct, self._rounds, self._scale = channel.direct, 0, 1.0
        self._neighbours: list[Radio] = []

    def connect(self, link: Link) -> None:
        """Add a link to a neighbour, who has one back."""
        self.links.append(link)
        self._neighbours.append(link.to)
        self.mean.count, self._scale = len(self.links) + 1, normaliser(len(self.links), False)

    def send(self, load: object, tick: int, now: int) -> None:
        """Send the load's present values down each link, if it is a tick for sending."""
        self._own = message = self._read(load)
        if self._direct:
            self._rounds += 1  # its neighbours read the message where it lies
            return
        self._history.appendleft((now, message))
        if tick % self.channel.links.settings.every == 0:
            self._transmit(message, now)

    def _transmit(self, message: Message, now: int) -> None:
        channel, traffic = self.channel, self.channel.traffic
        if (quantum := channel.links.settings.quantum) or self.lies:
            message = tuple(
                round_to(self.lies.get(k, message[k]), quantum.get(name, 0.0))
                for k, name in self._fields
            )
        for link in self.links:
            travel = next(link.fates)  # drawn even for an absent load, to keep the stream in step
            if not self.present:
                continue
            traffic.sent += 1
            entry = [link.number, now, LOST]
            if travel == LOST or not link.up:
                traffic.lost += 1
            else:
                entry[2] = now + travel
                link.to.inbox.append((entry, link.weight, message))
            if channel.log is not None:
                channel.log.append(entry)

    def average(self, now: int) -> Mean:
        """Return the mean of the load's own values and those that arrived since it last looked."""
        if not self._direct:
            return self._blend(self._collect(now))
        own, means = self._own, self._means
        for k, name in self._fields:
            value, pull = own[k], 0.0
            for neighbour in self._neighbours:
                pull += neighbour._own[k] - value
            means[name] = value + pull * self._scale
        return self.mean

    def close(self, now: int) -> None:
        """Count what is left at the end: it has arrived unread, or is still in flight."""
        self._collect(now)
        traffic, direct = self.channel.traffic, self._rounds * len(self.links)
        traffic.sent, traffic.delivered = traffic.sent + direct, traffic.delivered + direct
        traffic.in_flight += len(self.inbox)

    def _collect(self, now: int) -> list[tuple[float, Message, Message, float]]:
        """Take what has arrived: its weight, its values, the own ones to compare, the damping."""
        arrived, waiting = [], []
        for packet in self.inbox:
            entry, weight, message = packet
            if entry[2] > now:
                waiting.append(packet)
            elif not self.present:
                entry[2] = LOST
                self.channel.traffic.lost += 1
            elif self.channel.same_age and self._history:
                age = self._age(entry[1])
                arrived.append((weight, message, self._history[age][1], same_age_damping(age)))
            else:
                arrived.append((weight, message, self._own, 1.0))
        self.inbox = waiting
        self.channel.traffic.delivered += len(arrived)
        return arrived

    def _age(self, sent: int) -> int:
        """Count the load's own ticks back to the one nearest to an instant."""
        age, history = 0, self._history
        while age + 1 < len(history) and history[age][0] - sent > sent - history[age + 1][0]:
            age += 1
        return age

    def _blend(self, arrived: list[tuple[float, Message, Message, float]]) -> Mean:
        links, mean, total_weight = self.channel.links, self.mean, 0.0
        mean.count = len(arrived) + 1
        for arrival in arrived:
            total_weight += arrival[0]
        scale, trim = normaliser(total_weight, links.metropolis), links.settings.trim
        for k, name in self._fields:
            pull = 0.0
            if trim:
                gaps = [(theirs[k] - own[k]) * damping for _, theirs, own, damping in arrived]
                pull = trimmed_mean([0.0, *gaps], mean.count, trim)
            else:
                for weight, theirs, own, damping in arrived:
                    pull += weight * damping * (theirs[k] - own[k])
                pull *= scale
            self._means[name] = self._own[k] + pull
        return mean
