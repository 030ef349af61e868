"""A run's load and link events, each with the loads or links that it strikes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from loadside.agents.events import Cut, Heal, Join, Leave, Lie, LinkEvent, LoadEvent, Name, Stuck
from loadside.agents.fleet import Fleet
from loadside.basics.arrays import Flags, Floats, Places
from loadside.basics.draws import generator
from loadside.comms.graph import Graph


class Mishap(NamedTuple):
    """An event, and its rows of the fleet or of the graph's edges."""

    event: LoadEvent | LinkEvent
    rows: Places


class Script:
    """What is due at each tick. It is written before the run, which then only reads it."""

    def __init__(self, fleet: Fleet, graph: Graph, seed: int) -> None:
        self.fleet, self.graph, self._seed = fleet, graph, seed
        self.due: dict[int, list[Mishap]] = {}
        self.present_at_first = np.ones(len(fleet), dtype=bool)
        self.forces_relief = False  # some load is away or stuck
        self.blocks_messages = False  # some load is away, or some link is cut
        self.lied_about: set[str] = set()
        self._has_moved = np.zeros(len(fleet), dtype=bool)
        # Whom the events added so far have left away, stuck or lying, and which links cut.
        self._struck: dict[str, Flags] = {}

    def add(self, tick: int, event: LoadEvent | LinkEvent) -> bool:
        """Schedule an event, and say whether it changes anything. Add them in order of time."""
        rows = self._edges(event) if isinstance(event, LinkEvent) else self._loads(event)
        self.due.setdefault(tick, []).append(Mishap(event, rows))
        struck, undoes = self._so_far(event), isinstance(event, Join | Heal)
        if isinstance(event, Join):
            if not (len(rows) or event.share == 0):
                raise ValueError("nobody has left before this join: give loads or share")
            newcomers = rows[~self._has_moved[rows]]
            struck[newcomers] = True
            self.present_at_first[newcomers] = False
        if isinstance(event, Leave | Join):
            self._has_moved[rows] = True
        if isinstance(event, Lie):
            self.lied_about |= set(event.sends)
        self.forces_relief |= isinstance(event, Leave | Join | Stuck)
        self.blocks_messages |= isinstance(event, Leave | Join | LinkEvent)
        changes = (struck[rows] == undoes).any() or (isinstance(event, Lie) and len(rows))
        struck[rows] = not undoes
        return bool(changes)

    def memberships(self, rows: int) -> Iterator[tuple[slice, Flags]]:
        """Yield each stretch of ticks with the loads that are present throughout it."""
        start, present = 0, self.present_at_first.copy()
        for tick, mishaps in sorted(self.due.items()):
            for event, loads in mishaps:
                if isinstance(event, Leave | Join) and tick < rows:
                    if tick > start:
                        yield slice(start, tick), present.copy()
                    start, present[loads] = tick, isinstance(event, Join)
        yield slice(start, rows), present

    def range_mw(self, rows: int) -> tuple[Floats, Floats]:
        """Return, for each tick, the least and the most relief of the loads that are present."""
        low, high = np.zeros((2, rows))
        for ticks, present in self.memberships(rows):
            low[ticks], high[ticks] = self.fleet.min_mw @ present, self.fleet.max_mw @ present
        return low, high

    def _so_far(self, event: LoadEvent | LinkEvent) -> Flags:
        size = self.graph.edge_count if isinstance(event, LinkEvent) else len(self.fleet)
        return self._struck.setdefault(_source(event), np.zeros(size, dtype=bool))

    def _loads(self, event: LoadEvent) -> Places:
        if event.loads is not None:
            return self.fleet.find(event.loads)
        struck = self._so_far(event)
        if event.share is None:
            return np.flatnonzero(struck)
        if not isinstance(event, Join):
            return self._pick(event, ~struck)
        return self._pick(event, struck if struck.any() else ~self._has_moved)

    def _edges(self, event: LinkEvent) -> Places:
        edges = self.graph.edges
        if not isinstance(event, Cut | Heal):
            inside = np.zeros(len(self.fleet), dtype=bool)
            inside[self.fleet.find(event.loads) if event.loads else slice(len(inside) // 2)] = True
            return np.flatnonzero(inside[edges[:, 0]] != inside[edges[:, 1]])
        if event.links is not None:
            return np.array([self._edge(pair) for pair in event.links])
        if isinstance(event, Cut):
            return self._pick(event, ~self._so_far(event))
        return np.arange(len(edges))

    def _edge(self, pair: Sequence[Name]) -> int:
        one, other = self.fleet.find(pair)
        start, neighbour, edge = self.graph.adjacency
        links = start[other] + np.flatnonzero(neighbour[start[other] : start[other + 1]] == one)
        if not len(links) and self.graph.directed:
            raise ValueError(f"no link leads from {pair[0]!r} to {pair[1]!r}: name the sender first")
        if not len(links):
            raise ValueError(f"loads {pair[0]!r} and {pair[1]!r} have no link: name two neighbours")
        return int(edge[links[0]])

    def _pick(self, event: LoadEvent | Cut, free: Flags) -> Places:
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
