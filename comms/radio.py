"""One load's end of the network, in the SimPy engine."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from operator import attrgetter
from types import SimpleNamespace
from typing import Any

from loadside.comms.averaging import normaliser, same_age_damping, trimmed_mean
from loadside.comms.links import LOST, Links, Traffic
from loadside.comms.rules import round_to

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
    direct: bool  # nothing can befall a message, so it goes straight into the plain mean
    traffic: Traffic
    log: list[list[int]] | None


class Radio:
    """Sends a load's values to its neighbours, and averages those that have arrived."""

    def __init__(self, channel: Channel, memory_ticks: int) -> None:
        self.channel = channel
        self.links: list[Link] = []
        self.inbox: list[Any] = []
        self.present = True
        self.lies: dict[int, float] = {}
        self.mean = SimpleNamespace(count=1)
        self._fields = list(enumerate(channel.fields))
        # With a field to spare, attrgetter gives a tuple for one field or none, too.
        spare = ("index",) * max(0, 2 - len(channel.fields))
        self._read = attrgetter(*channel.fields, *spare)
        self._own: Message = ()
        self._history: deque[tuple[int, Message]] = deque(maxlen=memory_ticks)

    def send(self, load: object, tick: int, now: int) -> None:
        """Send the load's present values down each link, if it is a tick for sending."""
        self._own = message = self._read(load)
        channel = self.channel
        if channel.direct:
            for link in self.links:
                link.to.inbox.append(message)
            channel.traffic.sent += len(self.links)
            return
        self._history.appendleft((now, message))
        if tick % channel.links.settings.every == 0:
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

    def average(self, now: int) -> SimpleNamespace:
        """Return the mean of the load's own values and those that arrived since it last looked."""
        if not self.channel.direct:
            return self._blend(self._collect(now))
        inbox, mean, own = self.inbox, self.mean, self._own
        mean.count = len(inbox) + 1
        scale = normaliser(len(inbox), False)
        for k, name in self._fields:
            value, pull = own[k], 0.0
            for message in inbox:
                pull += message[k] - value
            setattr(mean, name, value + pull * scale)
        self.channel.traffic.delivered += len(inbox)
        inbox.clear()
        return mean

    def close(self, now: int) -> None:
        """Count what is left at the end: it has arrived unread, or is still in flight."""
        self._collect(now)
        self.channel.traffic.in_flight += len(self.inbox)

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

    def _blend(self, arrived: list[tuple[float, Message, Message, float]]) -> SimpleNamespace:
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
            setattr(mean, name, self._own[k] + pull)
        return mean
