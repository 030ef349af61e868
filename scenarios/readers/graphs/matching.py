"""Which load each node of a graph file stands for."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from loadside.basics.errors import InputError
from loadside.basics.text import counted
from loadside.comms.graph import Graph
from loadside.scenarios.readers.graphs.reading import FileGraph
from loadside.scenarios.readers.tables.table import quoted

_WHOLE = re.compile(r"([+-]?[0-9]{1,18})(?:\.0*)?")
_SHOWN = 5


def match_nodes(
    graph: FileGraph, count: int, names: Sequence[str] | None, *, directed: bool
) -> Graph:
    """The file's graph on a fleet's loads: by name if it has names, else by number or order.

    Its one-way edges stay so only with `directed`.
    """
    loads, notes = _by_order(graph, count) if names is None else _by_name(graph, names)
    if graph.directed and not directed:
        notes.append(
            "The file's edges are directed, and each was taken as a two-way link: "
            "comms.directed = true keeps their directions."
        )
    edges, pairs = np.arange(len(graph.pairs)), loads[graph.pairs]
    directed = directed and bool(graph.one_way.any())
    if directed:
        two_way = edges[~graph.one_way & (pairs[:, 0] != pairs[:, 1])]
        edges, pairs = np.r_[edges, two_way], np.r_[pairs, pairs[two_way, ::-1]]
    try:
        return Graph(
            count,
            pairs,
            delay_s=None if graph.delay_s is None else graph.delay_s[edges],
            loss=None if graph.loss is None else graph.loss[edges],
            directed=directed,
            notes=[*graph.notes, *notes],
        )
    except ValueError as error:
        raise InputError(f"{graph.name}: {error}") from None


def _by_order(graph: FileGraph, count: int) -> tuple[NDArray[np.int64], list[str]]:
    if graph.count != count:
        raise InputError(
            f"{graph.name} has {counted(graph.count, 'node')}, but the fleet has "
            f"{counted(count, 'load')}: set fleet.count = {graph.count}, or give the graph a node "
            f"for each load{_lone_load_hint(graph)}"
        )
    namings = list(graph.namings.values())
    for nodes in namings:
        wholes = [_WHOLE.fullmatch(node.strip()) for node in nodes]
        numbers = [int(whole[1]) for whole in wholes if whole]
        if len(set(numbers)) < count:
            continue
        order = np.argsort(numbers)
        if (min(numbers), max(numbers)) == (0, count - 1):
            return np.array(numbers), []
        return np.argsort(order), [_order_note("ascending order", nodes[order[0]])]
    return np.arange(count), [_order_note("the order of the file", namings[0][0])]


def _order_note(order: str, first: str) -> str:
    return f"The fleet has no names, so nodes are taken in {order}: {first!r} is load 0."


def _by_name(graph: FileGraph, names: Sequence[str]) -> tuple[NDArray[np.int64], list[str]]:
    for spell in (str, _loosely):
        load_of = {spell(name): load for load, name in enumerate(names)}
        for kind, nodes in graph.namings.items():
            loads = [load_of.get(spell(node), -1) for node in nodes]
            if sorted(loads) == list(range(len(names))):
                notes = [f"Nodes were matched to loads by {kind}."] if kind != "id" else []
                if spell is _loosely:
                    notes.append("Names match but for letter case, spaces or a number's form.")
                return np.array(loads), notes
    raise InputError(_mismatch(graph, names))


def _loosely(name: str) -> str:
    """The same for names that a spreadsheet or another program may have respelt."""
    name = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    return str(int(whole[1])) if (whole := _WHOLE.fullmatch(name)) else name


def _mismatch(graph: FileGraph, names: Sequence[str]) -> str:
    known = set(map(_loosely, names))
    nodes = max(graph.namings.values(), key=lambda nodes: len(known & set(map(_loosely, nodes))))
    present = Counter(map(_loosely, nodes))
    faults = {
        "nodes that are not loads": [node for node in nodes if _loosely(node) not in known],
        "loads that are not nodes": [name for name in names if _loosely(name) not in present],
        "nodes named alike": [node for node in nodes if present[_loosely(node)] > 1],
    }
    found = "".join(
        f" {fault.capitalize()}: {quoted(who, _SHOWN)}." for fault, who in faults.items() if who
    )
    return (
        f"{graph.name} has {counted(graph.count, 'node')}, which do not match the fleet's "
        f"{counted(len(names), 'load')}.{found} Give each load one node of its name, or choose "
        f"the fleet's names with fleet.columns.load{_lone_load_hint(graph)}"
    )


def _lone_load_hint(graph: FileGraph) -> str:
    return "" if graph.lists_nodes else " (list a load that has no links as linked to itself)"
