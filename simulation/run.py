"""Runs a scenario."""

from os import PathLike

from loadside.assembly.plan import Plan, blaming
from loadside.basics.errors import InputError
from loadside.basics.progress import progress_bar
from loadside.engines.recorder import Recorder
from loadside.result import Result
from loadside.results.metrics import summarise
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
    plan = Plan(scenario if isinstance(scenario, Scenario) else Scenario.load(scenario))
    recorder = run(plan, threads, progress)
    with blaming("fleet"):  # a user's disutility can fail at any relief
        tables, yardsticks = tabulate(plan, recorder)
    return Result(plan.scenario, summarise(plan, recorder, tables["system"], yardsticks), tables)


def run(plan: Plan, threads: int | None = None, progress: bool = False) -> Recorder:
    """Step a plan through all its ticks. The engine's memory is free again afterwards."""
    with progress_bar("Simulating", plan.ticks + 1, show=progress) as advance:
        recorder = Recorder(plan, advance)
        if plan.engine == "array":
            from loadside.engines.array.engine import ArrayEngine

            ArrayEngine(plan, recorder, threads).run()
        else:
            from loadside.engines.simpy_engine import SimPyEngine

            SimPyEngine(plan, recorder).run()
    return recorder
