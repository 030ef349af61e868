"""What figures and pages need of a run."""

from typing import TYPE_CHECKING, Any, Protocol

import pandas as pd

from loadside.results.summary import Summary

if TYPE_CHECKING:
    import networkx as nx


class Run(Protocol):
    """A run's tables, summary and settings, as a `Result` has them."""

    system: pd.DataFrame
    loads: pd.DataFrame
    fleet: pd.DataFrame
    summary: Summary

    @property
    def settings(self) -> dict[str, Any]: ...

    @property
    def graph(self) -> "nx.Graph | None": ...

    def _files(self) -> dict[str, bytes]:
        """Return `scenario.toml` and the files that it names, by relative path."""
