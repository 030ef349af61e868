"""What the SimPy engine's radios share: the links, and the count of what travels on them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loadside.comms.links import LOST, Links, Traffic

Values = tuple[float, ...]
Packet = tuple[int, int, "Link", Values]  # instant of arrival, instant sent, link, values
# A plain tuple is several times quicker to make than a named one.
ARRIVAL: Final = 0
LINK: Final = 2
VALUES: Final = 3


@dataclass(slots=True)
class Link:
    """One direction of an edge. `fates` yields each message's time of travel, or LOST."""

    number: int
    sender: int
    receiver: int
    weight: float
    fates: Iterator[int]
    mailbox: list[Packet]  # the receiver's
    up: bool = True


class Account(NamedTuple):
    """The messages so far. The log's rows are link, instant sent, and instant of arrival."""

    traffic: Traffic
    log: NDArray[np.int64] | None


@dataclass(eq=False)
class Channel:
    """While it is `direct`, nothing can befall a message, so each is read where it lies."""

    links: Links
    fields: tuple[str, ...]
    same_age: bool
    memory_ticks: int  # how many of its own messages a load remembers
    instants_per_s: float
    direct: bool
    log: dict[tuple[int, int], int] | None  # by link and instant sent: the arrival, or LOST
    traffic: Traffic = field(default_factory=Traffic)

    def lose(self, link: Link, sent: int) -> None:
        """Count a message that will never be read."""
        self.traffic.lost += 1
        if self.log is not None:
            self.log[link.number, sent] = LOST
