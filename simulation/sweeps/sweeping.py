"""Runs every variant of a scenario on every seed."""

import sys
from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from loadside.basics.errors import InputError
from loadside.basics.progress import progress_bar
from loadside.scenarios.schema.export import resolved, scenario_files
from loadside.scenarios.schema.scenario import Scenario
from loadside.sweeps import store
from loadside.sweeps.identity import identity
from loadside.sweeps.variants import Variant, Vary, expand, replicates
from loadside.sweeps.workers import Row, Task, pack, pool, run_all

_TEXT = ("engine", "warnings", "notes", "error")


def sweep(
    scenario: Scenario | str | PathLike[str],
    vary: Vary = None,
    *,
    seeds: int | Iterable[int] = 1,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Run variants of a scenario on shared seeds, and return a row per run.

    `vary` is a dict of dotted keys and their values, for every combination; or a list of dicts
    of overrides, in which the key "variant" is only a label. `seeds` is a count or a list.
    With `out`, runs are saved as they finish, and the same call later does only what is missing.
    Runs go to `workers` local processes, or to `scheduler`: a Dask address or client.

    The columns are the varied keys, `seed`, the summary, and `error`, which is empty unless the
    run failed.
    """
    if workers is not None and (scheduler is not None or workers < 1):
        raise InputError("workers must be 1 or more, and left out when there is a scheduler")
    base = Scenario.load(scenario)
    chosen = replicates(base, seeds)
    variants = expand(base, vary, chosen)
    if out is None:
        return _run(variants, chosen, None, (workers, scheduler), progress)

    from loadside.report.sweep_page import write_sweep_page

    folder, varied = Path(out).expanduser(), list(variants[0].labels)
    with store.opened(folder) as journal:
        runs = _run(variants, chosen, journal, (workers, scheduler), progress)
        store.finish(folder, runs, varied, scenario_files(base))
        write_sweep_page(runs, varied, resolved(base)[0], folder / "report.html")
    return runs


def _run(
    variants: list[Variant],
    seeds: Sequence[int],
    journal: store.Journal | None,
    where: tuple[int | None, Any],
    progress: bool,
) -> pd.DataFrame:
    tasks = [(number, seed) for number in range(len(variants)) for seed in seeds]
    packed = pack([variant.scenario for variant in variants])
    rows: dict[Task, Row] = {}
    if journal:
        names = [identity(variant.scenario) for variant in variants]
        rows = {
            (n, s): journal.rows[names[n], s] for n, s in tasks if (names[n], s) in journal.rows
        }
        if rows and progress:
            print(f"{len(rows):,} of the {len(tasks):,} runs were done already.", file=sys.stderr)
    if missing := [task for task in tasks if task not in rows]:
        with (
            pool(*where) as workers,
            progress_bar("Sweeping", len(missing), show=progress) as advance,
        ):
            for (number, seed), row in run_all(missing, packed, *workers):
                rows[number, seed] = {sys.intern(key): value for key, value in row.items()}
                if journal and "error" not in row:
                    journal.add(names[number], seed, row)
                advance()
    return _table([variants[n].labels | {"seed": s} for n, s in tasks], [rows[t] for t in tasks])


def _table(labels: list[Row], rows: list[Row]) -> pd.DataFrame:
    left, right = pd.DataFrame(labels), pd.DataFrame(rows)
    right["error"] = right.pop("error") if "error" in right else None
    for name in right:
        right[name] = right[name].astype("string") if name in _TEXT else pd.to_numeric(right[name])
    return pd.concat([left, right.drop(columns=left.columns, errors="ignore")], axis=1)
