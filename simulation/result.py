"""What a run gives back."""

from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from loadside import storage
from loadside.scenarios.export import resolved, scenario_files
from loadside.scenarios.schema import Scenario
from loadside.summary import Summary

if TYPE_CHECKING:
    import networkx as nx


class Result:
    """A finished run, from `simulate` or `Result.load`.

    Attributes:
        system: a row per tick.
        loads: a row per recorded load and tick.
        fleet: a row per load, with its parameters and its final and optimal relief.
        messages: a row per message if `record.messages` was set, and otherwise None.
        summary: the figures of merit, warnings and notes.
    """

    def __init__(
        self, scenario: Scenario | Path, summary: Summary, tables: dict[str, pd.DataFrame]
    ) -> None:
        self._source, self._tables, self.summary = scenario, tables, summary
        self.system, self.loads, self.fleet = (tables[n] for n in ("system", "loads", "fleet"))
        self.messages = tables.get("messages")
        self._saved_files: dict[str, bytes] | None = None

    @cached_property
    def scenario(self) -> Scenario:
        """The scenario. For a saved run, asking for it imports any code that it names."""
        source = self._source
        return source if isinstance(source, Scenario) else Scenario.load(source)

    @cached_property
    def settings(self) -> dict[str, Any]:
        """Every setting as nested dicts, as in `scenario.toml`. This never runs a user's code."""
        if self._saved_files is None:
            return resolved(self.scenario)[0]
        return storage.read_settings(self._source, self._saved_files)

    @cached_property
    def graph(self) -> "nx.Graph | None":
        """The communication graph; None above 20,000 loads or 200,000 links."""
        import networkx as nx

        if (links := self._tables.get("links")) is None:
            return None
        graph = nx.Graph()
        graph.add_nodes_from(self.fleet["load"].tolist())
        for link in links.to_dict("records"):
            ends = link.pop("source"), link.pop("target")
            graph.add_edge(*ends, **{key: value for key, value in link.items() if pd.notna(value)})
        return graph

    def save(self, folder: str | PathLike[str]) -> Path:
        """Save the run whole, or not at all. The folder must be new, empty or a saved run."""
        with storage.replacing(folder) as draft:
            files = self._saved_files or scenario_files(self.scenario)
            storage.write_run(draft, self.summary, self._tables, files)
        return Path(folder)

    @classmethod
    def load(cls, folder: str | PathLike[str]) -> Self:
        """Open a saved run."""
        summary, tables, files = storage.read_run(Path(folder))
        result = cls(Path(folder).absolute(), summary, tables)
        result._saved_files = files
        return result

    def __repr__(self) -> str:
        return str(self.summary)
