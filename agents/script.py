"""A run's load and link events: whom each one strikes, and the conditions that they leave."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from loadside.agents.events import (
    BlockingEvent,
    Cut,
    Heal,
    Join,
    Leave,
    Lie,
    LinkEvent,
    LoadEvent,
    Name,
    Partition,
    Rewire,
    Stuck,
)
from loadside.agents.fleet import Fleet
from loadside.basics.arrays import Flags, Floats, Indices
from loadside.basics.draws import generator
from loadside.comms.graph import Graph
from loadside.comms.links import GraphSequence


class ScheduledEvent(NamedTuple):
    """An event, its loads or its links in the graphs' union, and the tick at which it ends."""

    event: LoadEvent | LinkEvent
    rows: Indices
    end: float


class Script:
    """What is due at each tick. It is written before the run, which then only reads it.

    A tick at which something merely ends, or a session begins, is in `due` too, with no events.
    """

    def __init__(self, fleet: Fleet, graphs: GraphSequence, seed: int) -> None:
        self.fleet, self.graphs, self._seed = fleet, graphs, seed
        self._stage = 0  # the graph that the events added so far leave
        self._session_ticks = set(fleet.sessions.change_ticks() if fleet.sessions else ())
        self.due: dict[int, list[ScheduledEvent]] = {tick: [] for tick in self._session_ticks}
        self.present_at_first = np.ones(len(fleet), dtype=bool)  # by events, whatever the sessions
        self.forces_relief = bool(fleet.sessions)  # some load is away or stuck
        self.blocks_messages = bool(fleet.sessions)  # some load is away, or some link is cut
        self.lied_about: set[str] = set()
        self._has_moved = np.zeros(len(fleet), dtype=bool)
        # Until which tick the events added so far leave each load away, stuck or lying, and
        # each link cut.
        self._struck_until: dict[str, Floats] = {}

    @property
    def touches_messages(self) -> bool:
        """Whether any event can stop a message or change it."""
        return self.blocks_messages or bool(self.lied_about)

    def add(self, tick: int, event: LoadEvent | LinkEvent, end: float = math.inf) -> bool:
        """Schedule an event, and say whether it changes anything. Add them in order of time."""
        self.blocks_messages |= isinstance(event, BlockingEvent)
        if isinstance(event, Rewire):
            return self._rewire(tick, event)
        until = self._until(event)
        if isinstance(event, LinkEvent):
            rows = self._links(event, struck=until > tick)
        else:
            rows = self._loads(event, struck=until > tick)
        self.due.setdefault(tick, []).append(ScheduledEvent(event, rows, end))
        if math.isfinite(end):
            self.due.setdefault(int(end), [])
        if isinstance(event, Join):
            if not (len(rows) or event.share == 0):
                raise ValueError("nobody has left before this join: give loads or share")
            newcomers = rows[~self._has_moved[rows]]
            until[newcomers] = math.inf
            self.present_at_first[newcomers] = False
        if isinstance(event, Leave | Join):
            self._has_moved[rows] = True
        if isinstance(event, Lie):
            self.lied_about |= set(event.sends)
        self.forces_relief |= isinstance(event, Leave | Join | Stuck)
        before = until[rows]
        until[rows] = 0 if isinstance(event, Join | Heal) else np.maximum(before, end)
        return bool((until[rows] != before).any() or (isinstance(event, Lie) and len(rows)))

    def present(self, tick: int, joined: Flags) -> Flags:
        """Return those of the loads that events have left in which are within their session."""
        return joined & self.fleet.sessions.there(tick) if self.fleet.sessions else joined.copy()

    def memberships(self, rows: int) -> Iterator[tuple[slice, Flags]]:
        """Yield each stretch of ticks with the loads that are present throughout it."""
        start, joined = 0, self.present_at_first.copy()
        for tick in sorted(tick for tick in self.due if tick < rows):
            moves = [due for due in self.due[tick] if isinstance(due.event, Leave | Join)]
            if tick > start and (moves or tick in self._session_ticks):
                yield slice(start, tick), self.present(start, joined)
                start = tick
            for move in moves:
                joined[move.rows] = isinstance(move.event, Join)
        yield slice(start, rows), self.present(start, joined)

    def range_mw(self, rows: int) -> tuple[Floats, Floats]:
        """Return, for each tick, the least and the most relief of the loads that are present."""
        low, high = np.zeros((2, rows))
        for ticks, present in self.memberships(rows):
            low[ticks], high[ticks] = self.fleet.min_mw @ present, self.fleet.max_mw @ present
        return low, high

    def _until(self, event: LoadEvent | LinkEvent) -> Floats:
        size = self.graphs.union.link_count if isinstance(event, LinkEvent) else len(self.fleet)
        return self._struck_until.setdefault(_source(event), np.zeros(size))

    def _loads(self, event: LoadEvent, struck: Flags) -> Indices:
        if event.loads is not None:
            return self.fleet.find(event.loads)
        if event.share is None:
            return np.flatnonzero(struck)
        if not isinstance(event, Join):
            return self._pick(event, ~struck)
        return self._pick(event, struck if struck.any() else ~self._has_moved)

    def _rewire(self, tick: int, event: Rewire) -> bool:
        old, new = self.graphs.graphs[self._stage : self._stage + 2]
        self._stage += 1
        self.due.setdefault(tick, []).append(ScheduledEvent(event, np.empty(0, np.intp), math.inf))
        return bool(old.attributes or new.attributes) or not np.array_equal(
            old.link_keys, new.link_keys
        )

    def _links(self, event: Cut | Partition | Heal, struck: Flags) -> Indices:
        """A cut strikes the present graph. A partition or a healing holds for later ones too."""
        union = self.graphs.union
        if isinstance(event, Partition):
            inside = np.zeros(len(self.fleet), dtype=bool)
            inside[self.fleet.find(event.loads) if event.loads else slice(len(inside) // 2)] = True
            return np.flatnonzero(inside[union.receivers()] != inside[union.adjacency.neighbour])
        if isinstance(event, Heal) and event.links is None:
            return np.arange(union.link_count)
        graph, links = self.graphs.graphs[self._stage], self.graphs.links_of(self._stage)
        if event.links is not None:
            among = graph if isinstance(event, Cut) else union
            keys = [key for pair in event.links for key in self._keys(pair, among, graph.directed)]
            return np.flatnonzero(np.isin(union.link_keys, keys))
        assert isinstance(event, Cut)
        free = np.ones(graph.edge_count, dtype=bool)
        free[graph.adjacency.edge[struck[links]]] = False
        return links[np.isin(graph.adjacency.edge, self._pick(event, free))]

    def _keys(self, pair: Sequence[Name], among: Graph, one_way: bool) -> list[int]:
        """Return the `link_keys` of the links between two loads."""
        one, other = self.fleet.find(pair).tolist()
        start, neighbour, _ = among.adjacency
        if one not in neighbour[start[other] : start[other + 1]]:
            if one_way:
                raise ValueError(
                    f"no link leads from {pair[0]!r} to {pair[1]!r}: name the sender first"
                )
            raise ValueError(
                f"loads {pair[0]!r} and {pair[1]!r} have no link: "
                "name two neighbours that exchange messages"
            )
        forth, back = other * among.count + one, one * among.count + other
        return [forth] if one_way else [forth, back]

    def _pick(self, event: LoadEvent | Cut, free: Flags) -> Indices:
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


class _StuckLoads(NamedTuple):
    """The commands at which some loads stuck, and the tick at which they come free."""

    rows: Indices
    command_mw: Floats
    end: float


class _ActiveLie(NamedTuple):
    """What some loads send in place of the truth, and the tick at which they stop."""

    rows: Indices
    sends: dict[str, float]
    end: float


class Conditions:
    """Plays a script. Both engines read its arrays, which are changed in place.

    An array that no event of the script would change is left empty. Where faults overlap, the
    latest holds, and when that ends the one before it holds again.
    """

    def __init__(self, script: Script) -> None:
        self._joined = script.present_at_first.copy()
        self.present = script.present(0, self._joined)
        self._played = -1  # the latest tick whose events have struck
        self._stuck: list[_StuckLoads] = []
        self._lying: list[_ActiveLie] = []
        self.adopt(script)

    @property
    def present_if_it_varies(self) -> Flags:
        """`present`, but empty in a run where nobody is ever away and no link is cut."""
        return self.present if self.script.blocks_messages else self.present[:0]

    @property
    def edge_up(self) -> Flags:
        """Which edges of the present graph are not cut. `link_up` is of the graphs' union."""
        graphs = self.script.graphs
        graph, cut = graphs.graphs[self.stage], ~self.link_up[graphs.links_of(self.stage)]
        return ~np.isin(np.arange(graph.edge_count), graph.adjacency.edge[cut])

    def adopt(self, script: Script) -> None:
        """Go on with a script that has the same past. This makes the arrays anew."""
        self.script, count = script, len(script.fleet)
        self.lies = {name: np.empty(count) for name in script.lied_about}  # NaN: the truth
        self.forced_mw = np.empty(count if script.forces_relief else 0)  # NaN: not forced
        # A later graph may have given the links other numbers, so their past is played again.
        self.stage = 0  # how many rewirings there have been
        self.link_up = np.ones(
            script.graphs.union.link_count if script.blocks_messages else 0, bool
        )
        for tick in sorted(tick for tick in script.due if tick <= self._played):
            for event, rows, _ in script.due[tick]:
                if isinstance(event, LinkEvent):
                    self._change_links(event, rows)
        self._refresh()

    def apply(self, tick: int, command_mw: Floats) -> Indices:
        """Play a tick's events, and return the loads that have just joined."""
        was_present = self.present.copy()
        self._stuck = [stuck for stuck in self._stuck if stuck.end > tick]
        self._lying = [lie for lie in self._lying if lie.end > tick]
        for event, rows, end in self.script.due[tick]:
            if isinstance(event, Leave | Join):
                self._joined[rows] = isinstance(event, Join)
            elif isinstance(event, Stuck):
                self._stuck.append(_StuckLoads(rows, command_mw[rows], end))
            elif isinstance(event, Lie):
                self._lying.append(_ActiveLie(rows, event.sends, end))
            else:
                self._change_links(event, rows)
        self._played = tick
        self.present[:] = self.script.present(tick, self._joined)
        self._refresh()
        return np.flatnonzero(self.present & ~was_present)

    def _change_links(self, event: LinkEvent, rows: Indices) -> None:
        if isinstance(event, Rewire):
            self.stage += 1
        else:
            self.link_up[rows] = isinstance(event, Heal)

    def _refresh(self) -> None:
        for sent in self.lies.values():
            sent[:] = np.nan
        for lie in self._lying:
            for name, value in lie.sends.items():
                self.lies[name][lie.rows] = value
        if self.script.forces_relief:
            self.forced_mw[:] = np.nan
            for stuck in self._stuck:
                self.forced_mw[stuck.rows] = stuck.command_mw
            self.forced_mw[~self.present] = 0.0
