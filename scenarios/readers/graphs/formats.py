"""The nodes and edges of a graph file as text: from GraphML, GML, an edge list or a table.

networkx's readers refuse a file for an attribute that does not concern us, refuse GML's parallel
edges, and read GML's `1e-05` as 1.
"""

import html
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain
from xml.etree import ElementTree

from loadside.basics.errors import InputError
from loadside.scenarios.readers.files import InputFile
from loadside.scenarios.readers.tables.cells import number_mask
from loadside.scenarios.readers.tables.headings import words
from loadside.scenarios.readers.tables.reading import read_table
from loadside.scenarios.readers.tables.table import Table

LABELS = ("label", "name")
SEPARATORS = ",;|\t"

_GML_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|[\[\]]|[^\s\[\]"]+|"')
_FIELD = re.compile(r'"[^"]*"|\([^()]*\)|\S+')
_NUMBER = re.compile(r"[-+]?[\d.]+(?:[eE][-+]?\d+)?")
_COMMENT = re.compile(r"^(?:[#%]|```).*|\s#\s.*")
_DICT_ITEM = re.compile(r"""['"]([^'"]*)['"]: *(?:np\.\w+\()?['"]?([^,'")}]*)""")

_FORMS = ["{}bus", "{}node", "{}load", "{}id", "{}busid", "{}nodeid", "{}busnumber"]
_FORMS += ["bus{}", "node{}", "load{}"]
_SIDES = ["from to", "source target", "source destination", "src dst", "origin destination"]
_MARKS = ["start end", "f t", "0 1", "1 2", "a b", "i j", "u v"]


@dataclass
class ParsedGraph:
    """Nodes and edges as text. `nodes` is None where the format has no list of them.

    An edge leads from its first node to its second, and back too unless it is `one_way`. In a
    list or a table every edge is one-way, but only a file that says so counts as `directed`.
    The edges' `attributes` are text by edge, unless they are the columns of a `table`, whose
    `ends` are the headings of the two nodes.
    """

    form: str
    nodes: list[str] | None = None
    labels: dict[str, dict[str, str]] = field(default_factory=lambda: defaultdict(dict))
    labels_first: bool = False
    edges: list[tuple[str, str]] = field(default_factory=list)
    one_way: list[bool] = field(default_factory=list)
    directed: bool = False
    attributes: dict[str, dict[int, str]] = field(default_factory=lambda: defaultdict(dict))
    table: Table | None = None
    ends: dict[str, str] = field(default_factory=dict)
    origin: str = ""
    notes: list[str] = field(default_factory=list)

    def add_node(self, node: str, attributes: dict[str, str]) -> None:
        if self.nodes is None:
            self.nodes = []
        self.nodes.append(node)
        for name, value in attributes.items():
            if name.lower() in LABELS:
                self.labels[name.lower()][node] = value

    def add_edge(self, source: str, target: str, attributes: dict[str, str], one_way: bool) -> None:
        for name, value in attributes.items():
            self.attributes[name][len(self.edges)] = value
        self.edges.append((source, target))
        self.one_way.append(one_way)


def parse_graphml(text: str, name: str) -> ParsedGraph:
    if "<!ENTITY" in text:  # a few lines of them can expand to gigabytes
        raise InputError(f"{name} declares XML entities: save it as plain GraphML")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{name} is not well-formed XML ({error}): save it again") from None
    graphs = root.findall("{*}graph")
    if root.tag.rpartition("}")[2] != "graphml" or len(graphs) != 1:
        raise InputError(f"{name} is not GraphML with exactly one graph: save it as that")
    if root.find(".//{*}hyperedge") is not None:
        raise InputError(f"{name} has hyperedges: replace each with edges between two nodes")
    keys = {key.get("id"): key for key in root.iterfind("{*}key")}
    titles = {id_: key.get("attr.name", id_ or "") for id_, key in keys.items()}
    defaults = {
        titles[id_]: default
        for id_, key in keys.items()
        if key.get("for") != "node" and (default := key.findtext("{*}default"))
    }

    def data(element: ElementTree.Element) -> dict[str, str]:
        return {
            titles.get(item.get("key"), item.get("key", "")): item.text or ""
            for item in element.iterfind("{*}data")
        }

    parsed = ParsedGraph("GraphML")
    by_default = "true" if graphs[0].get("edgedefault") == "directed" else "false"
    edges = graphs[0].findall(".//{*}edge")
    linked = {edge.get(end) for edge in edges for end in ("source", "target")}
    for node in graphs[0].iterfind(".//{*}node"):
        if node.find("{*}graph") is None or node.get("id") in linked:  # not just a group's box
            drawn = node.findtext("{*}data//{*}NodeLabel")  # where yEd keeps a label
            labels = {"label": drawn} if drawn else {}
            parsed.add_node(_required(node.attrib, "id", name), labels | data(node))
    for edge in edges:
        source, target = (_required(edge.attrib, end, name) for end in ("source", "target"))
        one_way = edge.get("directed", by_default).lower() in ("true", "1")
        parsed.add_edge(source, target, defaults | data(edge), one_way)
    parsed.directed = any(parsed.one_way)
    return parsed


def parse_gml(text: str, name: str) -> ParsedGraph:
    # A GML id is a serial number: networkx, for one, saves a node's own name as its label.
    parsed, graphs = ParsedGraph("GML", labels_first=True), 0
    path: list[str] = []
    blocks: list[dict[str, str]] = [{}]
    tokens = (token for token in _GML_TOKEN.finditer(text) if token[0][0] != "#")
    for token in tokens:
        if token[0] == "]" and path:
            block = blocks.pop()
            if path == ["graph"]:
                graphs += 1
                parsed.directed = block.get("directed") == "1"
                parsed.one_way = [parsed.directed] * len(parsed.edges)
            elif path == ["graph", "node"]:
                parsed.add_node(_required(block, "id", name), block)
            elif path == ["graph", "edge"]:
                source, target = (_required(block, end, name) for end in ("source", "target"))
                del block["source"], block["target"]
                parsed.add_edge(source, target, block, one_way=False)
            path.pop()
            continue
        value = next(tokens, "]")[0]
        if not token[0].isidentifier() or value in ("]", '"'):
            line = text.count("\n", 0, token.start()) + 1
            raise InputError(
                f"{name}, line {line}: GML needs a key and a value at {token[0][:40]!r}: "
                "check its quotes and brackets"
            )
        if value == "[":
            path.append(token[0].lower())
            blocks.append({})
        else:
            blocks[-1][token[0].lower()] = html.unescape(value.strip('"'))
    if path:
        raise InputError(f"{name} ends inside a `{path[-1]} [`: it is cut short, so save it again")
    if graphs != 1:
        raise InputError(f"{name} has {graphs} graphs: GML needs exactly one `graph [ ... ]`")
    return parsed


def parse_edge_list(text: str, name: str) -> ParsedGraph:
    """Two nodes a line, then either plain numbers or a `{...}` of attributes."""
    parsed, width = ParsedGraph("a list of links"), None
    for number, line in content_lines(text):
        plain, brace, rest = line.partition("{")
        if brace and plain.endswith(tuple(SEPARATORS)):
            fields = plain[:-1].split(plain[-1])
        else:
            fields = _FIELD.findall(plain)
        fields = [cell.strip().strip('"') for cell in fields]
        width = width or (2 if brace else max(len(fields), 2))
        if len(fields) != width or not all(map(_NUMBER.fullmatch, fields[2:])):
            raise InputError(
                f"{name}, line {number}: {line[:60]!r} is not a link like the others: give two "
                "nodes a line, with quotes round a name that has spaces, and # before a remark"
            )
        columns = {f"column {k}": cell for k, cell in enumerate(fields[2:], 3)}
        parsed.add_edge(
            fields[0], fields[1], columns | dict(_DICT_ITEM.findall(rest)), one_way=True
        )
    return parsed


def content_lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, with their numbers and without their comments."""
    for number, line in enumerate(text.split("\n"), 1):
        if line := _COMMENT.sub("", line.strip()).rstrip():
            yield number, line


def _required(attributes: dict[str, str], key: str, name: str) -> str:
    if key not in attributes:
        owner = "a node" if key == "id" else "an edge"
        raise InputError(f"{name} has {owner} with no {key}: give it one, or remove it")
    return attributes[key]


def _pairs(sides: list[str], forms: list[str]) -> list[tuple[str, str]]:
    halves = [side.split() for side in sides]
    return [(form.format(one), form.format(other)) for one, other in halves for form in forms]


_CERTAIN_ENDS = _pairs(_SIDES, ["{}", *_FORMS])
# These could as well be the names of two nodes.
_LIKELY_ENDS = _pairs(_MARKS, _FORMS) + _pairs(["start end", "i j", "u v"], ["{}"])
_CERTAIN_HEADINGS = [heading for pair in _CERTAIN_ENDS for heading in pair]


def find_ends(headings: Iterable[str]) -> tuple[str, str] | None:
    """The first usual pair, such as `From Bus` and `To Bus`, as the file spells it."""
    spelt = {"".join(words(heading)): heading for heading in headings}
    for one, other in _CERTAIN_ENDS + _LIKELY_ENDS:
        if one in spelt and other in spelt:
            return spelt[one], spelt[other]
    return None


def read_links(file: InputFile, columns: Mapping[str, str]) -> ParsedGraph:
    """Read each row as an edge from one node to another."""
    table = _read_table(file, columns)
    ends = _end_columns(table, columns)
    sources, targets = table.text(ends["from"]), table.text(ends["to"])
    for heading, cells in ((ends["from"], sources), (ends["to"], targets)):
        if "" in cells:
            raise InputError(
                f"{table.where(cells.index(''))}: {heading!r} is empty: name a node, or remove "
                "the row (list a load that has no links as linked to itself)"
            )
    edges = list(zip(sources, targets, strict=True))
    parsed = ParsedGraph("", edges=edges, one_way=[True] * len(edges), table=table, ends=ends)
    if not table.has_header:
        check_first_link(parsed, file.name)
        parsed.notes.append(
            f"{table.where(0)} was read as a link from {sources[0]!r} to {targets[0]!r}, "
            "as no headings were recognised."
        )
    return parsed


def _end_columns(table: Table, columns: Mapping[str, str]) -> dict[str, str]:
    usual = find_ends(table.headings) if table.has_header else table.headings[:2]
    ends = dict(zip(("from", "to"), usual or (), strict=False))
    for end in ("from", "to"):
        if end in columns:
            ends[end] = table.require(columns[end], f"comms.columns.{end}")
        elif end in ends:
            table.find(ends[end])  # which refuses a heading that is there twice
    if len(set(ends.values())) < 2:
        raise InputError(
            f"{table.name}: which two columns give a link's ends? Set comms.columns = "
            f'{{ from = "...", to = "..." }} from its headings: {table.listing()}. An adjacency '
            "matrix needs a row for each column, with the same labels"
        )
    return ends


def _read_table(file: InputFile, columns: Mapping[str, str]) -> Table:
    """Tell a first row such as `node1,node2` from a link by whether other nodes are so named."""
    expect = [*_CERTAIN_HEADINGS, *filter(None, columns.values())]
    table = read_table(file, expect=expect)
    if table.has_header or len(table) < 2:
        return table
    cells = [table.text(heading) for heading in table.headings]
    ends = find_ends(column[0] for column in cells)
    later = {number_mask(cell) for column in cells for cell in column[1:]} if ends else set()
    if ends and later.isdisjoint(map(number_mask, ends)):
        return read_table(file, expect=[*expect, *ends], header=True)
    return table


def check_first_link(parsed: ParsedGraph, name: str) -> None:
    """Refuse a first link of two words above links of numbers: it may be a title or headings."""
    first, later = parsed.edges[:1], list(chain.from_iterable(parsed.edges[1:]))
    if later and all(map(str.isdigit, later)) and not any(map(str.isdigit, first[0])):
        raise InputError(
            f"{name} starts with {' '.join(first[0])[:60]!r}, above nodes that are numbers: "
            "put # before it if it is not a link, or the headings `from to` above it if it is"
        )
