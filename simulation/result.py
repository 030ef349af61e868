"""What a run gives back."""

from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from loadside.comms.graph import Graph
from loadside.results.saving import export_csv, read_run, read_settings, replacing, write_run
from loadside.results.summary import Summary
from loadside.scenarios.schema.scenario import Scenario, resolved, scenario_files

if TYPE_CHECKING:
    import networkx as nx
    from matplotlib.axes import Axes


class Result:
    """A finished run, from `simulate`, `Simulation.result` or `Result.load`.

    Its tables are pandas DataFrames. Each `plot_` method draws on the Matplotlib axes `ax`, or on
    a new figure, and returns the axes.

    Attributes:
        system: a row per tick, with frequency and the fleet's totals.
        loads: a row per recorded load and tick.
        fleet: a row per load, with its parameters and its final and optimal relief.
        classes: a row per class, with its controller, the relief and the cost that it carried, its
            switchings and its time spent empty; None if the fleet describes no device.
        units: a row per tick and generating unit, or machine of a network, with its output; None
            if the grid has none, or the run was saved by 0.2.0 or earlier.
        buses, lines: on a network, a row per tick and bus, and per tick and line; else None.
        messages: a row per message if `record.messages` was set, and otherwise None.
        summary: the figures of merit, warnings and notes, in a dict whose keys also work as
            attributes. It prints as a table.
    """

    def __init__(
        self, scenario: Scenario | Path, summary: Summary, tables: dict[str, pd.DataFrame]
    ) -> None:
        self._source, self._tables, self.summary = scenario, tables, summary
        self.system, self.loads, self.fleet = (tables[n] for n in ("system", "loads", "fleet"))
        self.classes, self.units = tables.get("classes"), tables.get("units")
        self.buses, self.lines = tables.get("buses"), tables.get("lines")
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
        return read_settings(self._source, self._saved_files)

    @cached_property
    def graph(self) -> "nx.Graph | None":
        """The communication graph; None above 20,000 loads or 200,000 links.

        An edge that a `cut` or a `partition` struck has `cut_at_s`, the first time that one did.
        """
        if (links := self._tables.get("links")) is None:
            return None
        names = pd.Index(self.fleet["load"])
        pairs = [names.get_indexer(links[end].tolist()) for end in ("source", "target")]
        graph = Graph(
            len(names),
            np.column_stack(pairs),
            delay_s=links.get("delay_s"),
            loss=links.get("loss"),
            directed="directed" in links,
        )
        network = graph.to_networkx(names.tolist())
        if "cut_at_s" in links:
            for edge in links.dropna(subset="cut_at_s").itertuples():
                network.edges[edge.source, edge.target]["cut_at_s"] = edge.cut_at_s
        return network

    def save(self, folder: str | PathLike[str], *, report: bool = True) -> Path:
        """Save the run whole, or not at all, and return the folder.

        The folder must be new, empty or a saved run, which is then replaced. With `report`, it
        also gets `report.html` and the figures, which take most of the time.
        """
        with replacing(folder) as draft:
            files = self._files()
            if report:
                from loadside.report.run_page import report_files

                files = files | report_files(self)
            write_run(draft, self.summary, self._tables, files)
        return Path(folder)

    def to_csv(self, folder: str | PathLike[str]) -> Path:
        """Write each table as CSV, into a folder that is new, empty or an earlier export."""
        export_csv(self._tables, folder)
        return Path(folder)

    def _files(self) -> dict[str, bytes]:
        return self._saved_files or scenario_files(self.scenario)

    @classmethod
    def load(cls, folder: str | PathLike[str]) -> Self:
        """Open the folder of a saved run, from any release so far. This never runs its code."""
        summary, tables, files = read_run(Path(folder))
        result = cls(Path(folder).absolute(), summary, tables)
        result._saved_files = files
        return result

    def plot_frequency(self, ax: "Axes | None" = None) -> "Axes":
        """Draw frequency, against the generator alone and the limits."""
        return self._draw("frequency", ax)

    def plot_relief(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the fleet's relief: against the shortfall, unless it needs its own scale."""
        return self._draw("relief", ax)

    def plot_disutility(self, ax: "Axes | None" = None) -> "Axes":
        """Draw disutility, against the optimum."""
        return self._draw("disutility", ax)

    def plot_duals(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the band in which the duals lie."""
        return self._draw("duals", ax)

    def plot_heatmap(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each recorded load's relief over time."""
        return self._draw("heatmap", ax)

    def plot_graph(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the communication graph, coloured by final dual."""
        return self._draw("graph", ax)

    def plot_allocation(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each load's final relief, against its optimal relief."""
        return self._draw("allocation", ax)

    def plot_response(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the fleet's relief against frequency."""
        return self._draw("response", ax)

    def plot_stores(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the state of charge of each class of device."""
        return self._draw("stores", ax)

    def plot_units(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the change in each generating unit's output."""
        return self._draw("units", ax)

    def plot_buses(self, ax: "Axes | None" = None) -> "Axes":
        """Draw frequency across a network, by bus or by area."""
        return self._draw("buses", ax)

    def plot_network(self, ax: "Axes | None" = None) -> "Axes":
        """Draw a network, coloured by the final relief at each bus."""
        return self._draw("network", ax)

    def _draw(self, figure: str, ax: "Axes | None") -> "Axes":
        from loadside.report.figures import draw_for_method

        return draw_for_method(figure, self, ax)

    def __repr__(self) -> str:
        return str(self.summary)

    def _repr_html_(self) -> str:
        return self.summary._repr_html_()
