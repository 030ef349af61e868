"""The array engine's network: every load's messages and means, a chunk of loads at a time."""

import numpy as np
from numpy.typing import NDArray

from loadside.agents.conditions import Conditions
from loadside.assembly.plan import Plan
from loadside.basics.arrays import Floats
from loadside.comms.links import Traffic
from loadside.engines.array import link_kernels as kernels


class Exchange:
    """Loads with no links, and the base of the ways to serve those that have them."""

    def __init__(
        self, plan: Plan, conditions: Conditions, chunks: list[slice], columns: dict[str, Floats]
    ) -> None:
        self.plan, self.links, self.settings = plan, plan.comms.links, plan.comms.links.settings
        self.conditions = conditions
        self.fields = plan.control.controller.sends
        self.values = [columns[name] for name in self.fields]
        self._ones = np.ones(chunks[0].stop)

    def send(self, tick: int, chunk: slice) -> None:
        """Put a chunk's values on the wire."""

    def all_have_sent(self, tick: int) -> None:
        """Do what needs the whole fleet's messages at once."""

    def means(self, tick: int, chunk: slice, scratch: Floats) -> tuple[Floats, ...]:
        """Return each field's mean, and then the count of values in it."""
        for values, copy in zip(self.values, scratch, strict=False):
            copy[: chunk.stop - chunk.start] = values[chunk]
        return (*scratch[: len(self.fields)], self._ones)

    def traffic(self) -> Traffic:
        """Return the count of the run's messages, on links that lose none."""
        every, rows = self.settings.every, self.plan.timing.ticks + 1
        sent = len(range(0, rows, every)) * self.links.count
        delivered = len(range(0, rows - self.links.oldest, every)) * self.links.count
        return Traffic(sent, delivered, 0, sent - delivered)

    def log(self) -> NDArray[np.int64]:
        """Return rows of [link, instant sent, instant of arrival or LOST]."""
        return np.empty((0, 3), dtype=np.int64)


class LineExchange(Exchange):
    """Ideal links to one neighbour on each side. Only the values at a chunk's ends are copied."""

    def __init__(
        self, plan: Plan, conditions: Conditions, chunks: list[slice], columns: dict[str, Floats]
    ) -> None:
        super().__init__(plan, conditions, chunks, columns)
        self.counts = plan.comms.graph.degrees + 1.0
        self._ends = np.array([[chunk.start, chunk.stop - 1] for chunk in chunks])
        self._held = held = np.empty((len(chunks), 2, len(self.fields)))
        wraps, self._views = self.counts[0] > 2, {}
        for k, chunk in enumerate(chunks):
            before, after = held[k - 1, 1:], held[(k + 1) % len(chunks), :1]
            self._views[chunk.start] = (
                tuple(values[chunk] for values in self.values),
                before if k > 0 or wraps else before[:0],
                after if k < len(chunks) - 1 or wraps else after[:0],
            )

    def all_have_sent(self, tick: int) -> None:
        for k, values in enumerate(self.values):
            self._held[:, :, k] = values[self._ends]

    def means(self, tick: int, chunk: slice, scratch: Floats) -> tuple[Floats, ...]:
        kernels.average_line(*self._views[chunk.start], scratch)
        return (*scratch[: len(self.fields)], self.counts[chunk])


class RememberingExchange(Exchange):
    """Keeps rings of [tick, field, load]: what loads held, and what they put on the wire."""

    def __init__(
        self, plan: Plan, conditions: Conditions, chunks: list[slice], columns: dict[str, Floats]
    ) -> None:
        super().__init__(plan, conditions, chunks, columns)
        self.same_age = plan.control.controller.same_age
        self.own = np.zeros((self.links.oldest + 1, len(self.fields), len(plan.loads.fleet)))
        altered = self.settings.quantum or conditions.lies
        self.sent = np.zeros_like(self.own) if altered else self.own
        self._truth = np.full(chunks[0].stop, np.nan)

    def send(self, tick: int, chunk: slice) -> None:
        now, lies = tick % len(self.own), self.conditions.lies
        for k, (name, values) in enumerate(zip(self.fields, self.values, strict=True)):
            self.own[now, k, chunk] = values[chunk]
            if self.sent is not self.own:
                lie = lies[name][chunk] if name in lies else self._truth
                quantum = float(self.settings.quantum.get(name, 0))
                kernels.encode(values[chunk], lie, quantum, self.sent[now, k, chunk])
