"""The loads' radios in the SimPy engine, and the channel that they share."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import attrgetter
from types import SimpleNamespace
from typing import Any, Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loadside.basics.errors import InputError
from loadside.basics.rules import round_to
from loadside.comms.averaging import (
    Mean,
    message_fields,
    normaliser,
    same_age_damping,
    trimmed_mean,
)
from loadside.comms.links import LOST, Links, Traffic

Numbers = tuple[float, ...]
Log = dict[tuple[int, int, int], int]  # by receiver, sender and instant sent: the arrival, or LOST
Packet = tuple[int, int, "Link", Numbers]  # instant of arrival, instant sent, link, values
# A plain tuple is several times quicker to make than a named one.
ARRIVAL: Final = 0
LINK: Final = 2
VALUES: Final = 3


@dataclass(slots=True)
class Link:
    """One direction of an edge. `fates` yields each message's time of travel, or LOST."""

    number: int  # among those of its own graph
    sender: int
    receiver: int
    weight: float
    fates: Iterator[int]
    mailbox: list[Packet]  # the receiver's
    up: bool = True


class MessageTotals(NamedTuple):
    """The messages so far. The log's rows are link, instant sent, and instant of arrival."""

    traffic: Traffic
    log: NDArray[np.int64] | None


@dataclass(eq=False)
class Channel:
    """While it is `direct`, links are ideal, so receivers read a sender's values in place."""

    links: Links
    fields: tuple[str, ...]
    same_age: bool
    memory_ticks: int  # how many of its own messages a load remembers
    instants_per_s: float
    direct: bool
    log: Log | None
    lists: Mapping[str, int] = field(default_factory=dict)  # each sent list's length
    traffic: Traffic = field(default_factory=Traffic)

    @cached_property
    def entries(self) -> list[tuple[int, str]]:
        """The place and the name of each number in a message."""
        return list(enumerate(self.names))

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The name of each number in a message."""
        return message_fields(self.fields, self.lists)

    @cached_property
    def reader(self) -> Callable[[object], Numbers]:
        """A function that reads a message's numbers off a load. All radios share it."""
        if any(self.lists.values()):
            return self.flattened
        # attrgetter gives a tuple only for two names or more.
        return attrgetter(*self.names, *("index",) * (2 - len(self.names)))

    def flattened(self, load: object) -> Numbers:
        """Return the numbers that a load sends, with its lists spelt out."""
        numbers: list[float] = []
        for name in self.fields:
            numbers += getattr(load, name) if name in self.lists else [getattr(load, name)]
        if len(numbers) != len(self.entries):
            raise InputError(f"controller: a list in sends must keep its length: {self.lists}")
        return tuple(numbers)

    def named(self, numbers: Sequence[float]) -> dict[str, Any]:
        """Undo `flattened`."""
        values: dict[str, Any] = {name: [] for name in self.lists}
        for k, name in self.entries:
            if name in self.lists:
                values[name].append(numbers[k])
            else:
                values[name] = numbers[k]
        return values

    def lose(self, link: Link, sent: int) -> None:
        """Count a message that will never be read."""
        self.traffic.lost += 1
        if self.log is not None:
            self.log[link.receiver, link.sender, sent] = LOST


class Message(SimpleNamespace):
    """What a neighbour sent: its `sender`, its `age_s`, and each value under its own name."""


class Radio:
    """Sends a load's values to its neighbours, and averages those that have arrived."""

    def __init__(self, channel: Channel, should_send: Callable[[Any], bool] | None) -> None:
        self.channel, self.should_send = channel, should_send
        self.links: list[Link] = []  # those that lead from it
        self.mailbox: list[Packet] = []  # what is on its way here, or has yet to be read
        self.present = True
        self.lies: dict[int, float] = {}
        self.mean = Mean()
        self._fields, self._read = channel.entries, channel.reader
        settings = channel.links.settings
        self._every, self._quantum = settings.every, settings.quantum
        self._at_once = channel.links.oldest == 0  # no message is ever on its way
        weighted = channel.same_age or settings.trim or channel.links.metropolis
        self._plain = not (weighted or channel.lists)
        self._own: Numbers = ()
        self._history: deque[tuple[int, Numbers]] = deque(maxlen=channel.memory_ticks)
        self._names = channel.names
        self._means = vars(self.mean)
        self._means.update({name: [] for name in channel.lists})
        self._arrived: list[Any] = []  # the packets of its last mean
        self._looked = 0  # the instant at which it took them
        self._scale = 1.0  # what each of them weighs in a plain mean
        # On a direct channel it has one packet, which it refills and its neighbours keep.
        self._packet: list[Any] = [0, 0, None, ()]
        self._rounds = 0

    def connect(self, link: Link, receiver: "Radio") -> None:
        """Add a link that leads from this radio to another."""
        self.links.append(link)
        if self.channel.direct:
            self._packet[LINK] = link  # any of them names the sender
            receiver._arrived.append(self._packet)
            receiver.mean.count = len(receiver._arrived) + 1
            receiver._scale = normaliser(len(receiver._arrived), False)

    def disconnect(self) -> None:
        """Drop its links, for those of a graph that may have longer delays than any before it."""
        channel = self.channel
        channel.traffic.sent += self._rounds * len(self.links)
        channel.traffic.delivered += self._rounds * len(self.links)
        self.links, self._rounds, self._at_once = [], 0, channel.links.oldest == 0
        self._history = deque(self._history, maxlen=channel.memory_ticks)

    def send(self, load: object, tick: int, now: int) -> None:
        """Send the load's present values down each link, if it is a tick for sending."""
        if self.channel.direct:
            self._own = self._packet[VALUES] = self._read(load)
            self._rounds += 1
            return
        due = tick % self._every == 0
        willing = due and (self.should_send is None or self.should_send(load))
        self._own = values = self._read(load)
        if self.channel.same_age:
            self._history.appendleft((now, values))
        if willing and self.present:
            self._transmit(values, now)
        elif due:  # the draws go on, so that a message's fate depends on its tick alone
            for link in self.links:
                next(link.fates)

    def _transmit(self, values: Numbers, now: int) -> None:
        channel, log = self.channel, self.channel.log
        if self._quantum or self.lies:
            values = tuple(
                round_to(self.lies.get(k, values[k]), self._quantum.get(name, 0.0))
                for k, name in self._fields
            )
        channel.traffic.sent += len(self.links)
        for link in self.links:
            travel = next(link.fates)
            if travel == LOST or not link.up:
                channel.lose(link, now)
                continue
            link.mailbox.append((now + travel, now, link, values))
            if log is not None:
                log[link.receiver, link.sender, now] = now + travel

    def average(self, now: int) -> Mean:
        """Return the mean of the load's own values and those that arrived since it last looked."""
        if not self.channel.direct:
            self._collect(now)
            if not self._plain:
                return self._blend()
            self.mean.count = len(self._arrived) + 1
            self._scale = normaliser(len(self._arrived), False)
        own, means, scale = self._own, self._means, self._scale
        if len(self._fields) == 2:  # as most controllers send, and a good part of a run's time
            one, other = own
            one_total = other_total = 0.0
            for packet in self._arrived:
                their_one, their_other = packet[VALUES]
                one_total += their_one - one
                other_total += their_other - other
            one_name, other_name = self._names
            means[one_name] = one + one_total * scale
            means[other_name] = other + other_total * scale
            return self.mean
        for k, name in self._fields:
            value, total = own[k], 0.0
            for packet in self._arrived:
                total += packet[VALUES][k] - value
            means[name] = value + total * scale
        return self.mean

    def inbox(self) -> list[Message]:
        """Return the messages that went into the last mean, in the order of their sending."""
        if not self._own:  # its first tick is yet to come
            return []
        messages = []
        for _, sent, link, values in self._arrived:
            age_s = (self._looked - sent) / self.channel.instants_per_s
            message = Message(sender=link.sender, age_s=age_s)
            vars(message).update(self.channel.named(values))
            messages.append(message)
        return messages

    def _collect(self, now: int) -> None:
        """Take what has arrived out of the mailbox. To a load that is away, it is lost."""
        mailbox = self.mailbox
        if self._at_once:
            arrived = mailbox.copy()
            mailbox.clear()
        else:
            arrived, waiting = [], list[Packet]()
            for packet in mailbox:
                (waiting if packet[ARRIVAL] > now else arrived).append(packet)
            mailbox[:] = waiting
        if not self.present:
            for _, sent, link, _ in arrived:
                self.channel.lose(link, sent)
            arrived = []
        self._arrived, self._looked = arrived, now
        self.channel.traffic.delivered += len(arrived)

    def _blend(self) -> Mean:
        links, same_age, mean = self.channel.links, self.channel.same_age, self.mean
        terms, total_weight = [], 0.0
        own, damping = self._own, 1.0
        for _, sent, link, theirs in self._arrived:
            if same_age:
                age = self._age(sent)
                own, damping = self._history[age][1], same_age_damping(age)
            terms.append((link.weight, theirs, own, damping))
            total_weight += link.weight
        mean.count = len(terms) + 1
        scale, trim = normaliser(total_weight, links.metropolis), links.settings.trim
        means = []
        for k in range(len(self._fields)):
            total = 0.0
            if trim:
                gaps = [(theirs[k] - own[k]) * damping for _, theirs, own, damping in terms]
                total = trimmed_mean([0.0, *gaps], mean.count, trim)
            else:
                for weight, theirs, own, damping in terms:
                    total += weight * damping * (theirs[k] - own[k])
                total *= scale
            means.append(self._own[k] + total)
        self._means.update(self.channel.named(means))
        return mean

    def _age(self, sent: int) -> int:
        """Count the load's own ticks back to the one nearest to an instant."""
        age, history = 0, self._history
        while age + 1 < len(history) and history[age][0] - sent > sent - history[age + 1][0]:
            age += 1
        return age


def message_totals(channel: Channel, radios: Sequence[Radio], now: int) -> MessageTotals:
    """Count the messages as if the run ended now, and change nothing."""
    log = None if channel.log is None else dict(channel.log)
    final = replace(channel, traffic=replace(channel.traffic), log=log)
    traffic = final.traffic
    for radio in radios:
        direct = radio._rounds * len(radio.links)
        traffic.sent += direct
        traffic.delivered += direct
        for arrival, sent, link, _ in radio.mailbox:
            if arrival > now:
                traffic.in_flight += 1
            elif radio.present:
                traffic.delivered += 1
            else:
                final.lose(link, sent)
    if log is None:
        return MessageTotals(traffic, None)
    receiver, sender, sent_at = np.array(list(log), dtype=np.int64).reshape(-1, 3).T
    graph = channel.links.graph
    numbers = np.searchsorted(graph.link_keys, receiver * graph.count + sender)
    arrivals = np.fromiter(log.values(), np.int64)
    return MessageTotals(traffic, np.column_stack([numbers, sent_at, arrivals]))
