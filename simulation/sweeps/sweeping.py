"""Runs every variant of a scenario on every seed."""

import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from loadside.basics.errors import InputError
from loadside.basics.text import progress_bar
from loadside.results.saving import add_files
from loadside.scenarios.schema.scenario import Scenario, resolved, scenario_files
from loadside.sweeps import store
from loadside.sweeps.batch import Batch, Job, Packer
from loadside.sweeps.identity import Identities, Package
from loadside.sweeps.pools import Dispatch, Pool, Task, pool
from loadside.sweeps.store import Journal, Row, Run
from loadside.sweeps.variants import Variant, Vary, expand, replicates, worth_compiling

_TEXT = ("engine", "starts_at", "nadir_bus", "zenith_bus", "warnings", "notes", "error")
_VERDICTS = ("completed", "oscillates", "diverges")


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

    The columns are the varied keys, `seed`, the summary, and `error`, which is empty unless the
    run failed or ended early. `intervals` turns them into means.

    Args:
        scenario: whatever `simulate` takes.
        vary: a dict of dotted keys and their values, which gives every combination. Or a list
            of dicts of overrides, in which the key "variant" is only a label.
        seeds: how many seeds each variant runs on, or a list of them.
        out: a folder in which runs are saved as they finish. The same call later does only
            what is missing.
        workers: how many local processes share the runs; one for each core by default.
        scheduler: a Dask address or client, to run on in place of local processes.
        progress: whether to show a progress bar on a terminal.
    """
    if workers is not None and (scheduler is not None or workers < 1):
        raise InputError("workers must be 1 or more, and left out when there is a scheduler")
    base = Scenario.load(scenario)
    chosen = replicates(base, seeds)
    variants = expand(base, vary, chosen)
    with_workers = partial(pool, workers, scheduler)
    if out is None:
        return _run(variants, chosen, None, with_workers, progress)

    from loadside.report.sweep_page import sweep_files

    folder, varied = Path(out).expanduser(), list(variants[0].labels)
    with store.opened(folder) as journal:
        try:
            runs = _run(variants, chosen, journal, with_workers, progress)
            store.finish(folder, runs, varied, scenario_files(base))
            add_files(folder / store.MANIFEST, sweep_files(runs, varied, resolved(base)[0]))
        except InputError as error:
            if not journal.count:
                raise
            raise InputError(
                f"{error}. The finished runs are kept, and the same command does the rest."
            ) from error.__cause__
    return runs


def _run(
    variants: list[Variant],
    seeds: Sequence[int],
    journal: Journal | None,
    with_workers: Callable[[dict[str, Package]], AbstractContextManager[Pool]],
    progress: bool,
) -> pd.DataFrame:
    packer, identities = Packer(), Identities()
    by_code = {(v.to_compile, id(v.scenario.fleet.disutility)): v for v in variants}
    for variant in by_code.values():  # so that code that cannot travel is refused at once
        packer.pack(variant.scenario)
    names = [identities.of(variant.scenario) for variant in variants]
    compiling = worth_compiling(variants, len(seeds))
    tasks = [Task(number, seed) for number in range(len(variants)) for seed in seeds]

    def run_of(task: Task) -> Run:
        return names[task.variant], task.seed

    def batch_of(tasks: list[Task]) -> Batch:
        numbers = dict.fromkeys(task.variant for task in tasks)
        packed = {number: packer.pack(variants[number].scenario) for number in numbers}
        jobs = [Job(packed[task.variant], task.seed, compiling[task.variant]) for task in tasks]
        return Batch(jobs, identities.packages)

    saved = journal.read() if journal else {}
    rows = {task: saved[run_of(task)] for task in tasks if run_of(task) in saved}
    if rows and progress:
        print(f"{len(rows):,} of the {len(tasks):,} runs were done already.", file=sys.stderr)
    if missing := [task for task in tasks if task not in rows]:
        with (
            with_workers(identities.packages) as workers,
            progress_bar("Sweeping", len(missing), show=progress) as advance,
        ):
            for done in Dispatch(workers, batch_of).run(missing):
                if journal:
                    journal.add((run_of(t), row) for t, row in done.items() if "error" not in row)
                rows |= done
                for _ in done:
                    advance()
    labels = [variants[task.variant].labels | {"seed": task.seed} for task in tasks]
    return _table(labels, [rows[task] for task in tasks])


def _table(labels: list[Row], rows: list[Row]) -> pd.DataFrame:
    left, right = pd.DataFrame(labels), pd.DataFrame(rows)
    for name in _VERDICTS:  # a run that raised an error has none
        right[name] = [row.get(name, False) for row in rows]
    right = right.drop(columns="error", errors="ignore")  # so that it comes last
    for name in (*right, "error"):
        if name in _TEXT:
            right[name] = pd.array([row.get(name) for row in rows], dtype="string")
        else:
            right[name] = pd.to_numeric(right[name])
    return pd.concat([left, right.drop(columns=left.columns, errors="ignore")], axis=1)
