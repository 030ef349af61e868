"""The topology that a user's own graph gives."""

from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import Field

from loadside.comms.graph import Graph
from loadside.comms.topologies import Topology
from loadside.scenarios.readers.files import InputFile
from loadside.scenarios.schema.table_settings import TableSettings

if TYPE_CHECKING:
    from loadside.scenarios.readers.graphs.reading import FileGraph


class FileTopology(TableSettings, Topology):
    """A graph from a file. Its nodes are matched to loads by name where the fleet has names."""

    topology: Literal["file"] = "file"
    file: InputFile = Field(
        description="GraphML, GML, an edge list, a table of links, or an adjacency matrix."
    )
    columns: dict[Literal["from", "to", "delay_s", "delay_ms", "loss", "in_service"], str] = Field(
        {},
        description="The file's headings or edge attributes for ours, such as "
        '`{ from = "Bus A", to = "Bus B", delay_ms = "rtt" }`. `""` leaves one unused.',
    )

    def match(self, count: int, names: Sequence[str] | None) -> Graph:
        """The graph on a fleet's loads, or an InputError that says how the two differ."""
        from loadside.scenarios.readers.graphs.matching import match_nodes

        return match_nodes(self._graph(), count, names, directed=self.directed)

    def build(self, count: int, rng: np.random.Generator) -> Graph:
        return self.match(count, None)

    def expected_edges(self, count: int) -> int:
        return len(self._graph().pairs)

    def _graph(self) -> "FileGraph":
        return _read_once(self.source, tuple(self.columns.items()))


@lru_cache(maxsize=2)  # each run of a sweep asks for the same file, several times
def _read_once(file: InputFile, columns: tuple[tuple[str, str], ...]) -> "FileGraph":
    from loadside.scenarios.readers.graphs.reading import read_graph

    return read_graph(file, dict(columns))
