"""Reads a user's graph, in any of its formats, and finds the load that each node stands for."""

import io
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from numbers import Real
from typing import Any

import numpy as np

from loadside.basics.arrays import Flags, Floats, Indices
from loadside.basics.errors import InputError
from loadside.basics.text import counted
from loadside.comms.graph import Graph
from loadside.scenarios.readers.files import InputFile, read_text
from loadside.scenarios.readers.graphs import formats, matrix
from loadside.scenarios.readers.graphs.attributes import may_be_used, read_attributes
from loadside.scenarios.readers.graphs.formats import (
    LABELS,
    ParsedGraph,
    check_first_link,
    find_ends,
    read_links,
)
from loadside.scenarios.readers.tables.cells import split_text
from loadside.scenarios.readers.tables.reading import (
    is_parquet,
    is_workbook,
    read_sheets,
    read_table,
    unpack,
)
from loadside.scenarios.readers.tables.table import plain_id, quoted

_GML = re.compile(r"^[ \t]*graph\s*\[", re.IGNORECASE | re.MULTILINE)
_ENCLOSED = re.compile(r'"[^"]*"|\([^()]*\)')
_WHOLE = re.compile(r"([+-]?[0-9]{1,18})(?:\.0*)?")
_SHOWN = 5

_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufeff\ufffe\uffff]")


@dataclass(frozen=True, eq=False)
class FileGraph:
    """A graph as its file has it, with nodes numbered in the file's order.

    `namings` has each way in which the file names every node (id, label, name), the best first.
    Each of `pairs` leads from its first node to its second, and back too unless it is `one_way`.
    `directed` is whether the file itself says that directions matter.
    """

    name: str
    namings: dict[str, list[str]]
    pairs: Indices
    one_way: Flags
    delay_s: Floats | None
    loss: Floats | None
    directed: bool
    lists_nodes: bool
    notes: list[str]

    @property
    def count(self) -> int:
        return len(self.namings["id"])


def read_graph(file: InputFile, columns: Mapping[str, str]) -> FileGraph:
    """Read a graph. Its content tells the format, whatever its name."""
    parsed = _parse(unpack(file), columns)
    if parsed.table is None and file.decimal:
        raise InputError(f"{file.name} is not a table of links: leave out comms.decimal")
    nodes, pairs = _number_nodes(parsed, file.name)
    labels = {
        kind: [of_node[node] for node in nodes]
        for kind, of_node in parsed.labels.items()
        if len(of_node) == len(nodes)
    }
    attributes = read_attributes(parsed, columns, file.name)
    kept = attributes.in_service
    return FileGraph(
        name=file.name,
        namings=labels | {"id": nodes} if parsed.labels_first else {"id": nodes} | labels,
        pairs=pairs[kept],
        one_way=np.array(parsed.one_way, dtype=bool)[kept],
        delay_s=None if attributes.delay_s is None else attributes.delay_s[kept],
        loss=None if attributes.loss is None else attributes.loss[kept],
        directed=parsed.directed,
        lists_nodes=parsed.nodes is not None,
        notes=attributes.notes,
    )


def _number_nodes(parsed: ParsedGraph, name: str) -> tuple[list[str], Indices]:
    """Return the nodes in the file's order, and each edge as the indices of its ends."""
    ends = list(chain.from_iterable(parsed.edges))
    nodes = parsed.nodes
    if nodes is None:  # then only its spelling says which node an end is
        spelt = {end: plain_id(end) for end in set(ends)}
        ends = [spelt[end] for end in ends]
        nodes = list(dict.fromkeys(ends))
    if not nodes:
        raise InputError(f"{name} has no nodes: give it one for each load")
    number = {node: k for k, node in enumerate(nodes)}
    if len(number) < len(nodes):
        repeated = Counter(nodes).most_common(1)[0][0]
        raise InputError(f"{name} has several nodes {repeated!r}: give each its own id")
    try:
        pairs = np.array([number[end] for end in ends], dtype=np.int64).reshape(-1, 2)
    except KeyError as error:
        raise InputError(
            f"{name} has an edge to {error}, which is not among its nodes: add that node"
        ) from None
    return nodes, pairs


def _parse(file: InputFile, columns: Mapping[str, str]) -> ParsedGraph:
    names_ends = "from" in columns or "to" in columns
    if is_workbook(file) or is_parquet(file):
        return (None if names_ends else _stored_matrix(file)) or read_links(file, columns)
    text = read_text(file)
    content = text.content
    if content.lstrip().startswith("<"):
        parsed = formats.parse_graphml(content, file.name)
    elif _GML.search(content):
        parsed = formats.parse_gml(content, file.name)
    elif not names_ends and (square := _text_matrix(content, file.name)):
        parsed = square
    elif _is_edge_list(content, columns):
        parsed = formats.parse_edge_list(content, file.name)
        check_first_link(parsed, file.name)
    else:
        return read_links(file, columns)
    if names_ends:
        raise InputError(f"{file.name} is not a table: remove from and to from comms.columns")
    return replace(parsed, origin=text.encoding, notes=text.notes + parsed.notes)


def _text_matrix(text: str, name: str) -> ParsedGraph | None:
    if not matrix.could_be_square(text.count("\n"), len(text)):
        return None
    return matrix.parse_matrix(matrix.text_array(split_text(text)), name)


def _stored_matrix(file: InputFile) -> ParsedGraph | None:
    """The matrix in a Parquet file or a workbook, if that is what it holds."""
    if is_parquet(file):
        return matrix.parse_matrix(matrix.text_array_of_table(read_table(file)), file.name)
    sheets = read_sheets(file)
    tops = (cells.row(row) for cells in sheets.values() for row in range(len(cells.lines))[:20])
    if len(sheets) > 1 and any(matrix.heads_links(row) for row in tops):
        return None
    found = {
        sheet: parsed
        for sheet, cells in sheets.items()
        if (parsed := matrix.parse_matrix(matrix.text_array(cells), file.name))
    }
    if len(found) > 1:
        raise InputError(
            f"{file.name} has several matrices: set sheet to one of {quoted([*found])}"
        )
    if not found:
        return None
    sheet, parsed = found.popitem()
    return replace(parsed, origin=f"sheet {sheet!r}")


def _is_edge_list(text: str, columns: Mapping[str, str]) -> bool:
    lines = [line for _, line in islice(formats.content_lines(text), 20)]
    if any(re.search(r"\{(?:'.*)?\}$", line) for line in lines):
        return True
    if "from" in columns or "to" in columns:
        return False
    bare = _ENCLOSED.sub("", "".join(lines))
    return not any(mark in bare for mark in formats.SEPARATORS) and not (
        lines and find_ends(lines[0].split())
    )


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


def _by_order(graph: FileGraph, count: int) -> tuple[Indices, list[str]]:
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


def _by_name(graph: FileGraph, names: Sequence[str]) -> tuple[Indices, list[str]]:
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


def graph_file(graph: Any) -> InputFile:
    """Return a networkx graph as GraphML, so that it is read as a file is and saved with a run."""
    import networkx as nx

    ids = {node: str(node) for node in graph}
    for name, times in Counter(ids.values()).items():
        if times > 1 or _NOT_XML.search(name):
            fault = "stands for several nodes" if times > 1 else "has a control character"
            raise InputError(f"the graph's node name {name!r} {fault}: relabel its nodes")
    # networkx refuses to write attributes that are lists or objects, so a plain copy is written.
    plain = nx.MultiDiGraph() if graph.is_directed() else nx.MultiGraph()
    for node, attributes in graph.nodes(data=True):
        labels = {name: _text(attributes[name]) for name in LABELS if name in attributes}
        plain.add_node(ids[node], **labels)
    for key, (one, other, attributes) in enumerate(graph.edges(data=True)):
        plain.add_edges_from([(ids[one], ids[other], key, _edge_data(attributes))])
    saved = io.BytesIO()
    nx.write_graphml_xml(plain, saved)
    return InputFile("graph.graphml", saved.getvalue())


def _edge_data(attributes: dict[Any, Any]) -> dict[str, float | str]:
    data: dict[str, float | str] = {}
    for name, value in attributes.items():
        if isinstance(value, Real) and not isinstance(value, bool):
            data[_text(name)] = float(value)
        elif value is not None and may_be_used(str(name)):
            data[_text(name)] = _text(value)
    return data


def _text(value: object) -> str:
    return _NOT_XML.sub("", str(value))
