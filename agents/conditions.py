"""Which loads are present, stuck or lying, and which links are up, as a run goes on."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from loadside.agents.events import Cut, Heal, Join, Leave, Lie, LinkEvent, LoadEvent, Name, Stuck
from loadside.agents.fleet import Fleet, Floats
from loadside.comms.draws import generator
from loadside.comms.graph import Graph

Rows = NDArray[np.intp]


class Conditions:
    """Plays a run's load and link events. Both engines read its arrays."""

    def __init__(self, fleet: Fleet, graph: Graph, seed: int) -> None:
        self._fleet, self._graph, self._seed = fleet, graph, seed
        self._due: dict[int, list[tuple[LoadEvent | LinkEvent, Rows]]] = defaultdict(list)
        self._present_at_first = np.ones(len(fleet), dtype=bool)
        self._has_moved = np.zeros(len(fleet), dtype=bool)
        self.present = self._present_at_first.copy()
        self.forced_mw: Floats | None = None  # NaN where a load's controller has its way
        self.lies: dict[str, Floats] = {}  # NaN where a load tells the truth
        self.edge_up: NDArray[np.bool_] | None = None  # None while every message has a way
        self._stuck_mw = np.empty(0)

    def add(self, tick: int, event: LoadEvent | LinkEvent) -> None:
        """Schedule an event. They must be added in order of time."""
        count = len(self._fleet)
        rows = self._edges(event) if isinstance(event, LinkEvent) else self._loads(event)
        self._due[tick].append((event, rows))
        if isinstance(event, Join):
            if not (len(rows) or event.share == 0):
                raise ValueError("nobody has left before this join: give loads or share")
            self._present_at_first[rows[~self._has_moved[rows]]] = False
            self.present[:] = self._present_at_first
        if isinstance(event, Leave | Join):
            self._has_moved[rows] = True
        if isinstance(event, Leave | Join | Stuck):
            self._stuck_mw = np.full(count, np.nan)
            self.forced_mw = np.where(self.present, np.nan, 0.0)
        if isinstance(event, Lie):
            self.lies |= {name: np.full(count, np.nan) for name in event.sends}
        elif not isinstance(event, Stuck):
            self.edge_up = np.ones(self._graph.edge_count, dtype=bool)

    def changes_at(self, tick: int) -> bool:
        """Say whether `apply` has work to do."""
        return tick in self._due

    def apply(self, tick: int, command_mw: Floats) -> Rows:
        """Play a tick's events, and return the loads that have just joined."""
        was_present = self.present.copy()
        for event, rows in self._due[tick]:
            if isinstance(event, Leave | Join):
                self.present[rows] = isinstance(event, Join)
            elif isinstance(event, Stuck):
                self._stuck_mw[rows] = command_mw[rows]
            elif isinstance(event, Lie):
                for name, value in event.sends.items():
                    self.lies[name][rows] = value
            elif self.edge_up is not None:
                self.edge_up[rows] = isinstance(event, Heal)
        if self.forced_mw is not None:
            self.forced_mw[:] = np.where(self.present, self._stuck_mw, 0.0)
        return np.flatnonzero(self.present & ~was_present)

    def memberships(self, rows: int) -> Iterator[tuple[slice, NDArray[np.bool_]]]:
        """Yield each stretch of ticks with the loads that are present throughout it."""
        start, present = 0, self._present_at_first.copy()
        for tick, events in sorted(self._due.items()):
            for event, loads in events:
                if isinstance(event, Leave | Join) and tick < rows:
                    if tick > start:
                        yield slice(start, tick), present.copy()
                    start, present[loads] = tick, isinstance(event, Join)
        yield slice(start, rows), present

    def _loads(self, event: LoadEvent) -> Rows:
        if event.loads is not None:
            return self._fleet.find(event.loads)
        if event.share is None:
            return np.flatnonzero(self._has_moved)
        # One order serves both, so that the share that joins is the share that left.
        source = "leave" if isinstance(event, Join) else event.kind
        return self._pick(source, len(self._fleet), event.share)

    def _edges(self, event: LinkEvent) -> Rows:
        edges = self._graph.edges
        if not isinstance(event, Cut | Heal):
            inside = np.zeros(len(self._fleet), dtype=bool)
            inside[self._fleet.find(event.loads) if event.loads else slice(len(inside) // 2)] = True
            return np.flatnonzero(inside[edges[:, 0]] != inside[edges[:, 1]])
        if event.links is not None:
            return np.array([self._edge(pair) for pair in event.links])
        if isinstance(event, Cut):
            return self._pick("cut", len(edges), event.share or 0)
        return np.arange(len(edges))

    def _edge(self, pair: Sequence[Name]) -> int:
        one, other = self._fleet.find(pair)
        start, neighbour, edge = self._graph.adjacency
        links = start[one] + np.flatnonzero(neighbour[start[one] : start[one + 1]] == other)
        if not len(links):
            raise ValueError(f"loads {pair[0]!r} and {pair[1]!r} have no link: name two neighbours")
        return int(edge[links[0]])

    def _pick(self, source: str, count: int, share: float) -> Rows:
        picked = round(share * count)
        if share and count and not picked:
            raise ValueError(f"a share of {share:g} is none of the {count:,}: raise it")
        return generator(self._seed, source).permutation(count)[:picked]
