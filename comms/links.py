"""A run's links: the settings of their faults, what becomes of each message, and rewiring."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from loadside.basics.arrays import Indices
from loadside.basics.draws import stream, uniform
from loadside.basics.rules import rule
from loadside.basics.settings import Settings, changed_keys
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.comms.graph import Band, Graph

LOST = -1
MAX_DELAY_TICKS = 10_000
STEADY_KEYS = ("weights", "trim", "burst_length", "delay_s", "every", "quantum")


class LinkSettings(Settings):
    """How loads average, and how their links fail. The faults all combine."""

    weights: Literal["mean", "metropolis"] = Field(
        "mean", description="The paper's plain mean, or Metropolis weights, which keep the mean."
    )
    trim: int = Field(
        0, ge=0, description="How many highest and lowest values a load leaves out of its mean."
    )
    loss: float = Field(0, ge=0, le=1, description="Share of messages lost, each independently.")
    burst_loss: float = Field(
        0, ge=0, lt=1, description="Share of messages lost in bursts (Gilbert-Elliott)."
    )
    burst_length: float = Field(10, ge=1, description="Mean length of a burst, in messages.")
    delay_s: float = Field(0, ge=0, description="Delay of each link that has none of its own.")
    jitter_s: float = Field(
        0, ge=0, description="A further delay of each message, uniform from 0 to this."
    )
    every: int = Field(1, ge=1, le=10**9, description="Loads send on every m-th tick.")
    quantum: dict[str, float] = Field(
        {}, description="The step to which a sent value is rounded, such as `{ dual = 0.001 }`."
    )

    @model_validator(mode="after")
    def _faults_are_possible(self) -> Self:
        if self.trim and self.weights != "mean":
            raise ValueError('a trimmed mean has no weights: set weights = "mean" or trim = 0')
        if self.burst_loss > self.burst_length / (1 + self.burst_length):
            least = self.burst_loss / (1 - self.burst_loss)
            raise ValueError(f"this burst_loss needs a burst_length of at least {least:.4g}")
        for name, step in self.quantum.items():
            if step < 0:
                raise ValueError(f"quantum.{name} is {step}: it must be 0 or more")
        return self

    def changed(self, ignoring: Collection[str] = ()) -> list[str]:
        """Return the keys that make links or averaging other than the paper's."""
        keys = changed_keys(self, LinkSettings, ignoring)
        return [key for key in keys if key != "quantum" or any(self.quantum.values())]

    @property
    def steady(self) -> bool:
        """Whether every message is sure to arrive, once and after a fixed delay."""
        return not self.changed(ignoring=STEADY_KEYS)


def detail_needed(
    settings: LinkSettings, band: Band | None, count: int, *, irregular: bool, grouped: bool
) -> Literal["messages", "links", "band"]:
    """Say what the loads' means must be made from: each message, each link, or sums over a band.

    Args:
        band: that of the whole topology, if it is one.
        irregular: something outside the settings stops, delays or logs single messages.
        grouped: the links between loads of different controllers are left out.
    """
    if irregular or settings.trim or not settings.steady:
        return "messages"
    # Sliding sums can follow the Metropolis weights of a whole band, or of complete groups.
    if band is None or (grouped and settings.weights != "mean" and band.reach < count - 1):
        return "links"
    return "band"


class Faults(NamedTuple):
    """The random faults of every link, each with a stream of its own."""

    loss_key: int
    burst_loss: float
    burst_starts: float
    burst_ends: float
    burst_key: int
    jitter: int  # instants
    jitter_key: int


@rule
def bursting(faults: Faults, message: int, link: int, was_bursting: bool) -> bool:
    """Step a link's Gilbert-Elliott chain, which starts in its steady state."""
    chance = 1.0 - faults.burst_ends if was_bursting else faults.burst_starts
    if message == 0:
        chance = faults.burst_loss
    return chance > 0 and uniform(faults.burst_key, message, link) < chance


@rule
def fate(faults: Faults, message: int, link: int, in_burst: bool, delay: int, loss: float) -> int:
    """Return the instants that a link's n-th message travels for, or LOST."""
    if faults.jitter:
        delay += int(np.int32(uniform(faults.jitter_key, message, link) * (faults.jitter + 1)))
    dropped = loss > 0 and uniform(faults.loss_key, message, link) < loss
    return LOST if dropped | in_burst else delay


@dataclass
class Traffic:
    """The count of messages, one per link and direction."""

    sent: int = 0
    delivered: int = 0
    lost: int = 0
    in_flight: int = 0


class Links:
    """Each direction of every edge, numbered in the order of the loads that receive."""

    def __init__(self, graph: Graph, settings: LinkSettings, seed: int, step_s: float) -> None:
        self.graph, self.settings, tick = graph, settings, INSTANTS_PER_TICK
        self.count = graph.link_count
        self.metropolis = settings.weights == "metropolis"
        delay_s = np.array([settings.delay_s])
        if graph.delay_s is not None:
            delay_s = np.where(np.isnan(graph.delay_s), settings.delay_s, graph.delay_s)
        if (longest := delay_s.max() + settings.jitter_s) > MAX_DELAY_TICKS * step_s:
            raise ValueError(
                f"a delay of {longest:.10g} s is past the limit of {MAX_DELAY_TICKS:,} ticks: "
                "lower delay_s, jitter_s or the delays of the graph's edges"
            )
        self._edge_delay: NDArray[np.int32] = np.rint(delay_s / step_s * tick).astype(np.int32)
        ends = 1 / settings.burst_length
        self.faults = Faults(
            loss_key=stream(seed, "loss"),
            burst_loss=float(settings.burst_loss),
            burst_starts=ends * settings.burst_loss / (1 - settings.burst_loss),
            burst_ends=ends,
            burst_key=stream(seed, "bursts"),
            jitter=round(settings.jitter_s / step_s * tick),
            jitter_key=stream(seed, "link jitter"),
        )
        # The ages, in whole ticks, at which a message can be used.
        delays, jitter = set(self._edge_delay.tolist()), self.faults.jitter
        spans = {(math.ceil(delay / tick), math.ceil((delay + jitter) / tick)) for delay in delays}
        self.ages: list[int] = sorted({age for low, high in spans for age in range(low, high + 1)})
        self.oldest = self.ages[-1]
        self.between_ticks = any(delay % tick for delay in delays)

    @cached_property
    def ideal(self) -> bool:
        """Whether every message arrives at once and unchanged, and goes into the plain mean."""
        faults = self.settings.changed(ignoring=["burst_length"])
        return not (faults or self.oldest or self.graph.loss is not None)

    @property
    def steady(self) -> bool:
        """Whether the settings are steady, and the graph gives no edge a loss of its own."""
        return self.settings.steady and not self.mean_loss

    def stage(self, number: int) -> "Links":
        """Return the links that exist after so many rewirings."""
        return self

    @cached_property
    def draw_numbers(self) -> NDArray[np.int64]:
        """What tells each link's random draws apart. It is empty if that is the link's number."""
        return np.empty(0, dtype=np.int64)

    @property
    def start(self) -> NDArray[np.int64]:
        """The links that lead to load i are those from `start[i]` up to `start[i + 1]`."""
        return self.graph.adjacency.start

    @property
    def edge(self) -> NDArray[np.int32]:
        """The row of the graph's edges that each link comes from."""
        return self.graph.adjacency.edge

    @cached_property
    def target(self) -> NDArray[np.int32]:
        """The load that each link leads to."""
        return self.graph.receivers()

    @property
    def source(self) -> NDArray[np.int32]:
        """The load that each link comes from."""
        return self.graph.adjacency.neighbour

    @cached_property
    def delay(self) -> NDArray[np.int32]:
        """Each link's fixed delay, in instants."""
        if self.graph.delay_s is None:
            return np.full(self.count, self._edge_delay[0])
        return self._edge_delay[self.edge]

    @cached_property
    def loss(self) -> NDArray[np.float64]:
        """The share of each link's messages that are lost, each independently."""
        if (own := self.graph.loss) is None:
            return np.full(self.count, float(self.settings.loss))
        return np.where(np.isnan(own), float(self.settings.loss), own)[self.edge]

    @property
    def mean_loss(self) -> float:
        """The mean of `loss`, without listing the links of a graph that gives none."""
        return self.settings.loss if self.graph.loss is None else float(self.loss.mean())

    @cached_property
    def weight(self) -> NDArray[np.float64]:
        """What each link's messages weigh in the mean."""
        return self.graph.metropolis() if self.metropolis else np.ones(self.count)


class GraphSequence:
    """A run's graphs, in order. Each is a stage, and most runs have only one."""

    def __init__(self, graphs: Sequence[Graph]) -> None:
        self.graphs = list(graphs)

    @cached_property
    def union(self) -> Graph:
        """The graph of every link that ever exists. Of several graphs, it is a directed one."""
        if len(self.graphs) == 1:
            return self.graphs[0]
        count = self.graphs[0].count
        keys = np.unique(np.concatenate([graph.link_keys for graph in self.graphs]))
        receiver, sender = np.divmod(keys, count)
        return Graph(count, np.column_stack([sender, receiver]), directed=True)

    def links_of(self, stage: int) -> Indices:
        """Return the number in the union of each of a stage's links."""
        return np.searchsorted(self.union.link_keys, self.graphs[stage].link_keys)


class RewiredLinks(Links):
    """The links of the union. Their delays, losses and weights are those of each `stage`."""

    def __init__(
        self, sequence: GraphSequence, stages: Sequence[Links], seed: int, step_s: float
    ) -> None:
        super().__init__(sequence.union, stages[0].settings, seed, step_s)
        self._sequence, self._stages = sequence, stages
        self.ages = sorted({age for stage in stages for age in stage.ages})
        self.oldest = self.ages[-1]
        self.between_ticks = any(stage.between_ticks for stage in stages)

    @cached_property
    def ideal(self) -> bool:
        return all(stage.ideal for stage in self._stages)

    @property
    def steady(self) -> bool:
        return False

    def stage(self, number: int) -> Links:
        return self._stages[number]

    @cached_property
    def draw_numbers(self) -> NDArray[np.int64]:
        """They depend on no later graph, so that a rewiring leaves the run's past as it was."""
        numbers = self._stages[0].count + self.graph.link_keys
        numbers[self._sequence.links_of(0)] = np.arange(self._stages[0].count)
        return numbers
