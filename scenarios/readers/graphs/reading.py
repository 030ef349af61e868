"""Reads a user's graph: GraphML, GML, an edge list, or a table with a row for each link."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import chain, islice
from numbers import Real
from typing import TYPE_CHECKING
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from loadside.basics.errors import InputError
from loadside.comms.graph import counted
from loadside.scenarios.readers.files import InputFile
from loadside.scenarios.readers.graphs import formats as graph_formats
from loadside.scenarios.readers.graphs import headings as link_headings
from loadside.scenarios.readers.graphs.formats import Listing
from loadside.scenarios.readers.tables import containers
from loadside.scenarios.readers.text import decode

if TYPE_CHECKING:
    import networkx as nx

    from loadside.scenarios.readers.tables.table import Table

_LIKE_DELAY = r"^column 3$|rtt|ping|lag\b|_m?s$|\bm?s\b"
_GML = re.compile(r"^[ \t]*graph\s*\[", re.IGNORECASE | re.MULTILINE)
_ENCLOSED = re.compile(r'"[^"]*"|\([^()]*\)')
_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufeff\ufffe\uffff]")


@dataclass(frozen=True, eq=False)
class FileGraph:
    """A graph as its file has it, with nodes numbered in the file's order.

    `namings` has each way in which the file names every node (id, label, name), the best first.
    """

    name: str
    namings: dict[str, list[str]]
    pairs: NDArray[np.int64]
    delay_s: NDArray[np.float64] | None
    lists_nodes: bool
    notes: list[str]

    @property
    def count(self) -> int:
        return len(self.namings["id"])


def read_graph(file: InputFile, columns: Mapping[str, str]) -> FileGraph:
    """Read a graph. Its content tells the format, whatever its name."""
    listing = _listing(containers.unpack(file), columns)
    ends = list(chain.from_iterable(listing.edges))
    nodes = listing.nodes
    if nodes is None:  # then only its spelling says which node an end is
        spelt = {end: _standard(end) for end in set(ends)}
        ends = [spelt[end] for end in ends]
        nodes = list(dict.fromkeys(ends))
    if not nodes:
        raise InputError(f"{file.name} has no nodes: give it one for each load")
    number = {node: place for place, node in enumerate(nodes)}
    if len(number) < len(nodes):
        repeated = Counter(nodes).most_common(1)[0][0]
        raise InputError(f"{file.name} has several nodes {repeated!r}: give each its own id")
    try:
        pairs = np.array([number[end] for end in ends], dtype=np.int64).reshape(-1, 2)
    except KeyError as error:
        raise InputError(
            f"{file.name} has an edge to {error}, which is not among its nodes: add that node"
        ) from None

    labels = {
        kind: [of_node[node] for node in nodes]
        for kind, of_node in listing.labels.items()
        if len(of_node) == len(nodes)
    }
    namings = labels | {"id": nodes} if listing.labels_first else {"id": nodes} | labels
    delay = link_headings.find_delay(listing.attributes, columns, file.name)
    delay_s = None if delay is None else _delays(listing, delay[0], file.name) / delay[1]
    notes = listing.notes + _unused(set(listing.attributes) - {delay and delay[0]})
    if delay_s is not None and (unset := int(np.isnan(delay_s).sum())):
        notes.append(f"comms.delay_s applies to {counted(unset, 'edge')} with no delay given.")
    if listing.directed:
        notes.append("The file's edges are directed: each was taken as a two-way link.")
    return FileGraph(file.name, namings, pairs, delay_s, listing.nodes is not None, notes)


def graph_file(graph: "nx.Graph") -> InputFile:
    """A networkx graph as GraphML, with its nodes' labels and its edges' numbers."""
    ids = {node: str(node) for node in graph}
    for name, times in Counter(ids.values()).items():
        if times > 1 or _NOT_XML.search(name):
            fault = "stands for several nodes" if times > 1 else "has a control character"
            raise InputError(f"the graph's node name {name!r} {fault}: relabel its nodes")
    root = ElementTree.Element("graphml", xmlns="http://graphml.graphdrawing.org/xmlns")
    body = ElementTree.Element(
        "graph", edgedefault="directed" if graph.is_directed() else "undirected"
    )
    keys: dict[tuple[str, str, str], str] = {}

    def add_data(element: ElementTree.Element, name: object, value: object) -> None:
        numeric = element.tag == "edge" and isinstance(value, Real)
        title, kind = _NOT_XML.sub("", str(name)), "double" if numeric else "string"
        key = keys.setdefault((element.tag, title, kind), f"d{len(keys)}")
        ElementTree.SubElement(element, "data", key=key).text = _NOT_XML.sub("", str(value))

    for node, attributes in graph.nodes(data=True):
        element = ElementTree.SubElement(body, "node", id=ids[node])
        for name in graph_formats.LABELS:
            if name in attributes:
                add_data(element, name, attributes[name])
    for one, other, attributes in graph.edges(data=True):
        element = ElementTree.SubElement(body, "edge", source=ids[one], target=ids[other])
        for name, value in attributes.items():
            number = isinstance(value, Real) and not isinstance(value, bool)
            if number or (value is not None and link_headings.is_delay(str(name))):
                add_data(element, name, value)
    for (owner, title, kind), key in keys.items():
        declared = {"id": key, "for": owner, "attr.name": title, "attr.type": kind}
        ElementTree.SubElement(root, "key", declared)
    root.append(body)
    ElementTree.indent(root, space="")
    return InputFile("graph.graphml", ElementTree.tostring(root, "utf-8", xml_declaration=True))


def _listing(file: InputFile, columns: Mapping[str, str]) -> Listing:
    if containers.is_workbook(file) or file.data.startswith(b"PAR1\x15"):
        return _from_table(file, columns)
    text = decode(file)
    if text.lstrip().startswith("<"):
        listing = graph_formats.parse_graphml(text, file.name)
    elif _GML.search(text):
        listing = graph_formats.parse_gml(text, file.name)
    elif _is_edge_list(text, columns):
        listing = graph_formats.parse_edge_list(text, file.name)
        _check_first_link(listing, file.name)
    else:
        return _from_table(file, columns)
    if "from" in columns or "to" in columns:
        raise InputError(f"{file.name} is not a table: remove from and to from comms.columns")
    if file.decimal:
        raise InputError(f"{file.name} is not a table: leave out comms.decimal")
    return listing


def _is_edge_list(text: str, columns: Mapping[str, str]) -> bool:
    lines = [line for _, line in islice(graph_formats.content_lines(text), 20)]
    if any(re.search(r"\{(?:'.*)?\}$", line) for line in lines):
        return True
    if "from" in columns or "to" in columns:
        return False
    bare = _ENCLOSED.sub("", "".join(lines))
    return not any(mark in bare for mark in graph_formats.SEPARATORS) and not (
        lines and link_headings.find_ends(lines[0].split())
    )


def _from_table(file: InputFile, columns: Mapping[str, str]) -> Listing:
    table = _read_table(file, columns)
    usual = link_headings.find_ends(table.headings) if table.has_header else table.headings[:2]
    found = dict(zip(("from", "to"), usual or (), strict=False))
    for end in {"from", "to"} & set(columns):
        found[end] = link_headings.find_mapped(table.headings, end, columns, file.name)
    if len(set(found.values())) < 2:
        raise InputError(
            f"{file.name}: which two columns give a link's ends? Set comms.columns = "
            f'{{ from = "...", to = "..." }} from its headings: {table.listing()}'
        )
    ends = [table.text(table.find(found[end]) or found[end]) for end in ("from", "to")]
    for heading, cells in zip((found["from"], found["to"]), ends, strict=True):
        if "" in cells:
            raise InputError(
                f"{table.where(cells.index(''))}: {heading!r} is empty: name a node, or remove "
                "the row (list a load that has no links as linked to itself)"
            )
    listing = Listing(edges=list(zip(*ends, strict=True)), notes=list(table.notes))
    others = [heading for heading in table.headings if heading not in found.values()]
    listing.attributes = {heading: {} for heading in others}
    if delay := link_headings.find_delay(others, columns, file.name):
        values = table.numbers(delay[0], missing_ok=True)
        if (negative := np.flatnonzero(values < 0)).size:
            raise InputError(f"{table.where(negative[0])}: {delay[0]!r} must be 0 or more")
        listing.attributes[delay[0]] = dict(enumerate(map(repr, values.tolist())))
    if not table.has_header:
        _check_first_link(listing, file.name)
        listing.notes.append(
            f"{table.where(0)} was read as a link from {ends[0][0]!r} to {ends[1][0]!r}, "
            "as no headings were recognised."
        )
    return listing


def _read_table(file: InputFile, columns: Mapping[str, str]) -> "Table":
    """Tell a first row such as `node1,node2` from a link by whether other nodes are so named."""
    from loadside.scenarios.readers.tables.reading import read_table

    expect = [*link_headings.SURE_HEADINGS, *columns.values()]
    table = read_table(file, expect=expect)
    if table.has_header or len(table) < 2:
        return table
    cells = [table.text(heading) for heading in table.headings]
    ends = link_headings.find_ends(column[0] for column in cells)
    later = {_numberless(cell) for column in cells for cell in column[1:]} if ends else set()
    if ends and later.isdisjoint(map(_numberless, ends)):
        return read_table(file, expect=[*expect, *ends], header=True)
    return table


def _standard(node: str) -> str:
    """One form for accents, and for an id that a column of floats has turned into 101.0."""
    return re.sub(r"^(\d+)\.0$", r"\1", unicodedata.normalize("NFC", node))


def _numberless(name: str) -> str:
    return re.sub(r"\d+", "0", name)


def _check_first_link(listing: Listing, name: str) -> None:
    """Words above nothing but numbers are a title or headings, not two nodes."""
    first, later = listing.edges[:1], list(chain.from_iterable(listing.edges[1:]))
    if later and all(map(str.isdigit, later)) and not any(map(str.isdigit, first[0])):
        raise InputError(
            f"{name} starts with {' '.join(first[0])[:60]!r}, above nodes that are numbers: "
            "put # before it if it is not a link, or the headings `from to` above it if it is"
        )


def _delays(listing: Listing, attribute: str, name: str) -> NDArray[np.float64]:
    delays = np.full(len(listing.edges), np.nan)
    for edge, text in listing.attributes[attribute].items():
        try:
            delays[edge] = math.nan if text.strip() in ("", "None") else float(text)
        except ValueError:
            delays[edge] = math.inf
        if delays[edge] < 0 or delays[edge] == math.inf:
            one, other = listing.edges[edge]
            raise InputError(
                f"{name}: the edge from {one!r} to {other!r} has {attribute} = {text[:40]!r}: "
                "make it a finite number, 0 or more"
            )
    return delays


def _unused(attributes: Collection[str]) -> list[str]:
    """Name the attributes that a user may expect to count."""
    notes = []
    for attribute in sorted(attributes):
        if attribute.lower() == "weight":
            notes.append("The edges' weights were not used: comms.weights sets the averaging.")
        elif link_headings.is_delay(attribute) or re.search(_LIKE_DELAY, attribute, re.I):
            notes.append(
                f"{attribute!r} was not used: if it is the links' delay, name it in "
                "comms.columns.delay_s or comms.columns.delay_ms."
            )
        elif re.search("loss|jitter|drop", attribute, re.I):
            notes.append(f"{attribute!r} was not used: only a delay can differ from link to link.")
    return notes
