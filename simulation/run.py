"""Runs a scenario."""

from collections.abc import Callable
from dataclasses import replace
from os import PathLike

import numpy as np

from loadside.assembly.plan import Plan, assemble
from loadside.basics.arrays import Floats
from loadside.basics.errors import InputError, blaming
from loadside.basics.progress import progress_bar
from loadside.engines.recorder import Block, Ending, Recorder
from loadside.result import Result
from loadside.results.metrics import summarise
from loadside.results.summary import Summary
from loadside.results.tables import tabulate
from loadside.scenarios.schema.scenario import Scenario


def simulate(
    scenario: Scenario | str | PathLike[str], *, threads: int | None = None, progress: bool = True
) -> Result:
    """Run a scenario, given as an object, a built-in name or a file.

    `threads` caps the array engine's cores, and never changes a result. A long run shows a
    progress bar on a terminal, unless `progress` is false.
    """
    if threads is not None and threads < 1:
        raise InputError(f"threads is {threads}: give 1 or more, or leave it out for every core")
    scenario = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
    plan = assemble(scenario)
    blocks: list[Block] = []
    ending = run(plan, blocks.append, threads, progress)
    plan = replace(plan, timing=replace(plan.timing, ticks=ending.ticks))
    with blaming("fleet"):  # a user's disutility can fail at any relief
        tables, yardsticks = tabulate(plan, _joined(blocks), ending)
    summary = summarise(plan, scenario.summary, ending, tables["system"], yardsticks)
    return Result(scenario, summary, tables)


def summarise_run(scenario: Scenario) -> Summary:
    """Return the summary alone, of a run on one core."""
    return simulate(scenario, threads=1, progress=False).summary


def run(
    plan: Plan, deliver: Callable[[Block], None], threads: int | None = None, progress: bool = False
) -> Ending:
    """Step a plan through all its ticks, and deliver every one in a block."""
    with progress_bar("Simulating", plan.timing.ticks + 1, show=progress) as advance:
        recorder = Recorder(plan.grid, plan.tracing, plan.timing.ticks, deliver, advance)
        if plan.engine == "array":
            from loadside.engines.array.engine import ArrayEngine

            ending = ArrayEngine(plan, recorder, threads).run()
        else:
            from loadside.engines.processes.engine import SimPyEngine

            ending = SimPyEngine(plan, recorder).run()
    if (rest := recorder.held()).ticks:
        deliver(rest)
    return ending


def _joined(blocks: list[Block]) -> dict[str, Floats]:
    return {name: np.concatenate([b.traces[name] for b in blocks]) for name in blocks[0].traces}
