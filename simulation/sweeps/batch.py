"""Checks variants, runs them on seeds, and lays out the rows. Sweeps and tuning share it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import pandas as pd

from loadside.plan import Plan
from loadside.scenarios import tables
from loadside.scenarios.readers.files import InputFile
from loadside.scenarios.schema import Scenario
from loadside.sweeps.identity import code_version, fingerprint
from loadside.sweeps.pools import Pool
from loadside.sweeps.shipping import Packer
from loadside.sweeps.store import Store
from loadside.sweeps.worker import Job, Row

_LIBRARIES = ("numpy", "scipy", "networkx", "numba")
_TEXT = ("warnings", "notes", "error")


@dataclass(frozen=True)
class Variant:
    """A checked scenario, with its cells in the table."""

    cells: dict[str, Any]
    settings: dict[str, Any]
    identity: str
    modules: set[str]


class Batch:
    """Runs variants of one scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._packer = scenario, Packer()
        self._software = code_version(), [version(name) for name in _LIBRARIES]
        self._files: dict[InputFile, InputFile] = {}

    def variant(self, overrides: Mapping[str, Any], cells: dict[str, Any], seed: int) -> Variant:
        """Check a variant as fully as a run would."""
        changed = tables.plain(Scenario.load(self._scenario, overrides))
        settings = changed | {"record": {"loads": "none"}, "seed": seed}
        for _, table in tables.tables_with_files(settings):  # one copy, for all that name it
            table["file"] = self._files.setdefault(table["file"], table["file"])
        scenario = Scenario(**settings)
        Plan(scenario)
        whole = tables.plain(scenario, defaults=True) | {"seed": None}
        identity, modules = fingerprint((self._software, whole))
        if modules:
            self._packer.pack(settings, modules)  # so that code which cannot travel fails now
        return Variant(cells, settings, identity, modules)

    def run(
        self,
        variants: list[Variant],
        seeds: list[int],
        pool: Pool,
        advance: Callable[[], None],
        store: Store | None = None,
    ) -> pd.DataFrame:
        """Return a row per variant and seed. Only runs that the store lacks are simulated."""
        keys = [f"{variant.identity}-{seed}" for variant in variants for seed in seeds]
        by_identity = {variant.identity: variant for variant in variants}
        rows: dict[str, Row] = {}

        def keep(key: str, row: Row) -> None:
            rows[key] = {names.setdefault(name, name): value for name, value in row.items()}
            advance()

        def job(key: str) -> Job:
            identity, _, seed = key.partition("-")
            variant = by_identity[identity]
            return self._packer.pack(variant.settings, variant.modules), int(seed)

        names: dict[str, str] = {}  # one copy of each column's name, not one per row
        for key in dict.fromkeys(keys):
            if store and (saved := store.get(key)):
                keep(key, saved)
        for key, row in pool.run([key for key in dict.fromkeys(keys) if key not in rows], job):
            if store and "error" not in row:  # a failure may be the machine's, so it is tried again
                store.put(key, row)
            keep(key, row)
        cells = [variant.cells | {"seed": seed} for variant in variants for seed in seeds]
        return _table(cells, [rows[key] for key in keys])


def _table(cells: list[dict[str, Any]], rows: list[Row]) -> pd.DataFrame:
    columns = {name: pd.Series([row[name] for row in cells]) for name in cells[0]}
    for name in dict.fromkeys(name for row in rows for name in row):
        if name not in columns and name not in _TEXT:
            values = [row.get(name) for row in rows]
            unknown = all(value is None for value in values)
            columns[name] = pd.Series(values, dtype=float if unknown else None)
    for name in _TEXT:
        columns[name] = pd.Series([row.get(name, None if name == "error" else "") for row in rows])
    return pd.DataFrame(columns).astype({"error": "string"})
