"""Which loads are present, stuck or lying, and which links are up, as a run goes on."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from loadside.agents.events import Cut, Heal, Join, Leave, Lie, LinkEvent, LoadEvent, Name, Stuck
from loadside.agents.fleet import Fleet
from loadside.basics.arrays import Floats
from loadside.basics.draws import generator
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
        # Whom the events added so far have left away, stuck or lying, and which links cut.
        self._struck: dict[str, NDArray[np.bool_]] = {}

    def add(self, tick: int, event: LoadEvent | LinkEvent) -> bool:
        """Schedule an event, and say whether it changes anything. Add them in order of time."""
        count = len(self._fleet)
        rows = self._edges(event) if isinstance(event, LinkEvent) else self._loads(event)
        self._due[tick].append((event, rows))
        struck, undoes = self._so_far(event), isinstance(event, Join | Heal)
        if isinstance(event, Join):
            struck[rows] |= ~self._has_moved[rows]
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
        changes = (struck[rows] == undoes).any() or (isinstance(event, Lie) and len(rows))
        struck[rows] = not undoes
        return bool(changes)

    def _so_far(self, event: LoadEvent | LinkEvent) -> NDArray[np.bool_]:
        links = isinstance(event, LinkEvent)
        size = self._graph.edge_count if links else len(self._fleet)
        return self._struck.setdefault(_source(event), np.zeros(size, dtype=bool))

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

    def range_mw(self, rows: int) -> tuple[Floats, Floats]:
        """Return, for each tick, the least and the most relief of the loads that are present."""
        low, high = np.zeros((2, rows))
        for ticks, present in self.memberships(rows):
            low[ticks], high[ticks] = self._fleet.min_mw @ present, self._fleet.max_mw @ present
        return low, high

    def _loads(self, event: LoadEvent) -> Rows:
        if event.loads is not None:
            return self._fleet.find(event.loads)
        struck = self._so_far(event)
        if event.share is None:
            return np.flatnonzero(struck)
        if not isinstance(event, Join):
            return self._pick(event, ~struck)
        return self._pick(event, struck if struck.any() else ~self._has_moved)

    def _edges(self, event: LinkEvent) -> Rows:
        edges = self._graph.edges
        if not isinstance(event, Cut | Heal):
            inside = np.zeros(len(self._fleet), dtype=bool)
            inside[self._fleet.find(event.loads) if event.loads else slice(len(inside) // 2)] = True
            return np.flatnonzero(inside[edges[:, 0]] != inside[edges[:, 1]])
        if event.links is not None:
            return np.array([self._edge(pair) for pair in event.links])
        if isinstance(event, Cut):
            return self._pick(event, ~self._so_far(event))
        return np.arange(len(edges))

    def _edge(self, pair: Sequence[Name]) -> int:
        one, other = self._fleet.find(pair)
        start, neighbour, edge = self._graph.adjacency
        links = start[one] + np.flatnonzero(neighbour[start[one] : start[one + 1]] == other)
        if not len(links):
            raise ValueError(f"loads {pair[0]!r} and {pair[1]!r} have no link: name two neighbours")
        return int(edge[links[0]])

    def _pick(self, event: LoadEvent | Cut, free: NDArray[np.bool_]) -> Rows:
        """Take a share of all, from among those that are free to be taken."""
        count, share = len(free), event.share or 0
        picked = round(share * count)
        if share and count and not picked:
            raise ValueError(f"a share of {share:g} is none of the {count:,}: raise it")
        order = generator(self._seed, _source(event)).permutation(count)
        return order[free[order]][:picked]


def _source(event: LoadEvent | LinkEvent) -> str:
    """An event and the one that undoes it share a name."""
    return "cut" if isinstance(event, LinkEvent) else event.kind.replace("join", "leave")
