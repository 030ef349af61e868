"""A run's communication network: its graph, and the links that messages travel on."""

from bisect import bisect_right
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from loadside.agents.fleet import Fleet
from loadside.assembly.control import ControlGroups
from loadside.assembly.remarks import Remarks
from loadside.assembly.timing import Timing
from loadside.basics.draws import generator
from loadside.basics.errors import InputError, error_context
from loadside.basics.text import counted
from loadside.comms.graph import Graph
from loadside.comms.links import GraphSequence, Links, RewiredLinks
from loadside.comms.metrics import describe
from loadside.comms.topologies import Geography, Nodes, Topology
from loadside.scenarios.schema.from_files import RewireEvent
from loadside.scenarios.schema.scenario import Event

_SAME_CONTROLLER = "Loads exchange values only with neighbours that run the same controller"


@dataclass(frozen=True, eq=False)
class Comms:
    """There are no `links` if the controller sends nothing, whatever the graphs."""

    settings: Topology
    graphs: GraphSequence
    links: Links  # of all the graphs
    rewired_s: list[float]  # when each later graph takes over

    @property
    def graph(self) -> Graph:
        """The graph that the run starts with."""
        return self.graphs.graphs[0]

    def metrics(self, timing: Timing) -> dict[str, Any]:
        """Return the first graph's figures and notes. If others follow, those say until when."""
        figures = describe(self.graph, self.settings, timing.period_s)
        if len(graphs := self.within(timing).graphs) == 1:
            return figures
        until_s, parts = self.rewired_s[0], self.within(timing).union.components
        notes = [
            f"The graph's figures are of the first of {len(graphs):,} graphs, which lasts until "
            f"{until_s:.10g} s. Taken together, they have {counted(parts, 'component')}.",
            *(f"In that first graph: {n}" for n in figures["notes"] if n not in self.graph.notes),
        ]
        return figures | {"until_s": until_s, "joint_components": parts, "notes": notes}

    def within(self, timing: Timing) -> GraphSequence:
        """Return the graphs that take over before the run ends."""
        count = 1 + bisect_right(self.rewired_s, timing.duration_s + 1e-9)
        whole = count == len(self.graphs.graphs)
        return self.graphs if whole else GraphSequence(self.graphs.graphs[:count])


def rewirings(events: Sequence[Event]) -> list[tuple[int, RewireEvent]]:
    """Return the events that change the topology, with their numbers, in order of time."""
    found = [(number, e) for number, e in enumerate(events) if isinstance(e, RewireEvent)]
    return sorted(found, key=lambda pair: pair[1].at_s)


def build_comms(
    settings: Topology,
    rewired: Sequence[tuple[int, RewireEvent]],
    fleet: Fleet,
    geography: Geography | None,
    groups: ControlGroups,
    sends: Sequence[tuple[str, ...]],
    timing: Timing,
    seed: int,
    remarks: Remarks,
) -> Comms:
    """Link the loads, and say which settings have no effect. `sends` is by group."""
    sent, graphs, stages, on_groups = all_sent(sends), [], [], Remarks()
    nodes = Nodes(len(fleet), fleet.names, geography)
    sources = [("comms", settings, "topology")]
    for number, event in rewired:
        source = f"topology at {event.at_s:.10g} s"
        sources.append((f"events.{number}", event.graph_settings(settings.directed), source))
    for key, topology, source in sources:
        with error_context(key):
            graph = topology.graph_for(nodes, partial(generator, seed, source))
            if sent and len(sends) > 1:
                graph = _within_groups(graph, groups, sends, on_groups)
            graphs.append(graph)
            stages.append(
                Links(graph if sent else Graph(len(fleet)), settings, seed, timing.step_s)
            )
    sequence, links = GraphSequence(graphs), stages[0]
    if rewired and sent:
        with error_context("events"):
            links = RewiredLinks(sequence, stages, seed, timing.step_s)
    for (first, one), (second, other) in pairwise(rewired):
        if one.at_s == other.at_s:
            remarks.notes.append(
                f"events.{first} has no effect, since events.{second} rewires at the same time."
            )
    comms = Comms(settings, sequence, links, rewired_s=[event.at_s for _, event in rewired])
    if rewired:
        _remark_on_rewiring(comms, sends, groups, timing, remarks)
    else:
        remarks.notes.extend(on_groups.notes)
        remarks.warnings.extend(on_groups.warnings)
    check_sent("comms.quantum", settings.quantum, sent)

    changed, directed = settings.changed(), any(graph.directed for graph in graphs)
    if not links.count and (changed or any(graph.edge_count for graph in graphs)):
        cause = "No loads are linked" if sent else "This controller sends no messages"
        cause = cause if sent or len(sends) == 1 else "These controllers send no messages"
        idle = [f"comms.{key}" for key in changed] + (["rewiring"] if rewired else [])
        unused = ", ".join(idle) or "comms.topology"
        remarks.notes.append(f"{cause}, so there is no effect from {unused}.")
    elif "burst_length" in changed and not settings.burst_loss:
        remarks.notes.append("comms.burst_length has no effect while comms.burst_loss is 0.")
    if settings.directed and not directed:
        remarks.notes.append(
            "comms.directed has no effect, since this graph has no directions: "
            "give a directed one of your own as comms.file."
        )
    if links.count and len(sends) == 1 and not rewired and graphs[0].components > 1:
        how = "strongly connected" if directed else "connected"
        remarks.warnings.append(f"The graph is not {how}, so its parts' duals can drift apart.")
    if links.count and directed and links.metropolis:
        remarks.warnings.append("Metropolis weights keep the fleet's mean only on two-way links.")
    own_losses = (graph.loss is not None and np.isfinite(graph.loss).all() for graph in graphs)
    if links.count and settings.loss and all(own_losses):
        remarks.notes.append("comms.loss has no effect, since every link has a loss of its own.")
    if links.count and links.between_ticks and not timing.own_clocks:
        remarks.notes.append("A message that arrives between ticks is used at the next one.")
    return comms


def _remark_on_rewiring(
    comms: Comms,
    sends: Sequence[tuple[str, ...]],
    groups: ControlGroups,
    timing: Timing,
    remarks: Remarks,
) -> None:
    """Warn if the graphs' union is not connected, or the last and longest graph is not."""
    notes = (note for graph in comms.graphs.graphs for note in graph.build_notes)
    remarks.notes.extend(dict.fromkeys(notes))
    if not comms.links.count:
        return
    if len(sends) > 1:
        remarks.notes.append(f"{_SAME_CONTROLLER}, in each of the graphs.")
    # The loads of a controller that sends make one part at best, and any other load is alone.
    fewest = sum(1 if names else len(g.fleet) for g, names in zip(groups.each, sends, strict=True))
    graphs = comms.within(timing)
    starts_s = [0.0, *comms.rewired_s][: len(graphs.graphs)]
    lasts_s = np.diff(starts_s, append=timing.duration_s).round(9)
    if graphs.union.components > fewest:
        remarks.warnings.append(
            "The graphs are not connected even when taken together, so their parts' duals can "
            "drift apart."
        )
    elif graphs.graphs[-1].components > fewest and (lasts_s[-1] > lasts_s[:-1]).all():
        remarks.warnings.append(
            f"The last graph is not connected, so from {starts_s[-1]:.10g} s its parts' duals can "
            "drift apart."
        )


def all_sent(sends: Sequence[tuple[str, ...]]) -> tuple[str, ...]:
    """Return the values that any of some controllers sends."""
    return tuple(dict.fromkeys(name for names in sends for name in names))


def _within_groups(
    whole: Graph, groups: ControlGroups, sends: Sequence[tuple[str, ...]], remarks: Remarks
) -> Graph:
    """Keep the links between loads that run the same controller, if it sends anything."""
    numbers = np.array([k if names else -1 for k, names in enumerate(sends)])
    graph = whole.within_groups(numbers[groups.group_of])
    if graph.edge_count < whole.edge_count:
        remarks.notes.append(
            f"{_SAME_CONTROLLER}. That leaves "
            f"{graph.edge_count:,} of the graph's {whole.edge_count:,} edges, and the graph's "
            "figures are of those."
        )
    sizes = [len(group.fleet) for group in groups.each]
    silent = sum(size for size, names in zip(sizes, sends, strict=True) if not names)
    parts = graph.components - silent
    if whole.edge_count and parts > np.count_nonzero(numbers >= 0):
        remarks.warnings.append(
            f"The {whole.count - silent:,} loads that send messages fall into {parts:,} unlinked "
            "parts, whose duals can drift apart: choose a denser comms.topology, so that each "
            "load has neighbours with its own controller."
        )
    return graph


def check_sent(key: str, names: Collection[str], sends: tuple[str, ...]) -> None:
    """Refuse a setting that names a value which the controller does not send."""
    unknown = [name for name in names if name not in sends]
    if sends and unknown:
        raise InputError(
            f"{key}.{unknown[0]} is not a value that this controller sends: "
            f"choose from {', '.join(sends)}"
        )
