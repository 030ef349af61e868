"""What a graph file says, in the same form whatever its format."""

from collections import defaultdict
from dataclasses import dataclass, field

from loadside.scenarios.readers.tables.table import Table

LABELS = ("label", "name")


@dataclass
class Listing:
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
