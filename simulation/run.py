"""Runs a scenario, or its devices alone."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from numbers import Real
from os import PathLike

import numpy as np

from loadside.agents.devices.base import step_compiles
from loadside.agents.devices.interface import Devices
from loadside.agents.fleet import Fleet
from loadside.assembly.plan import Plan
from loadside.assembly.reuse import Reuse, uncached
from loadside.basics.arrays import Floats
from loadside.basics.errors import InputError, error_context
from loadside.basics.text import progress_bar
from loadside.engines.recorder import Block, Ending, Recorder
from loadside.planning import assemble
from loadside.result import Result
from loadside.results.accumulator import OpenLoopAccumulator, Rerun, SummaryAccumulator
from loadside.results.summary import Summary
from loadside.results.tables import KeptTicks, tabulate
from loadside.scenarios.schema.scenario import Scenario, SummarySettings

Deliver = Callable[[Block], None]


def simulate(
    scenario: Scenario | str | PathLike[str], *, threads: int | None = None, progress: bool = True
) -> Result:
    """Run a scenario from start to end, and return its tables and summary.

    Args:
        scenario: a `Scenario`, a built-in name such as "paper", a TOML file or a saved run.
        threads: the most cores that the array engine may use. It never changes a result.
        progress: whether a long run shows a progress bar on a terminal.
    """
    check_threads(threads)
    scenario = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
    plan = assemble(scenario)
    builder = _ResultBuilder(scenario, plan, partial(run_without_noise, plan, threads))
    return builder.result(run(plan, builder.add, threads, progress))


def check_threads(threads: object) -> None:
    """Refuse a `threads` that is neither None nor a number of cores."""
    if threads is not None and not (isinstance(threads, Real) and float(threads) >= 1):
        raise InputError(f"threads is {threads!r}: give 1 or more, or leave it out for every core")


def result_of(
    scenario: Scenario, plan: Plan, blocks: Iterable[Block], ending: Ending, commanded: bool = False
) -> Result:
    """Return the result of a run whose blocks were kept. It may have ended early, even at 0 s.

    `commanded` says that the loads took commands from outside, so that the plan does not repeat it.
    """
    builder = _ResultBuilder(
        scenario, plan, None if commanded else partial(run_without_noise, plan, None)
    )
    for block in blocks:
        if block.ticks:
            builder.add(block)
    return builder.result(ending)


def summarise_run(scenario: Scenario, reuse: Reuse = uncached) -> Summary:
    """Return the summary alone, of a run on one core that keeps no trace."""
    plan = assemble(scenario, reuse)
    accumulator = _accumulator(plan, scenario.summary, partial(run_without_noise, plan, 1))
    return accumulator.summary(run(_untraced(plan), accumulator.add, threads=1))


def run(plan: Plan, deliver: Deliver, threads: int | None = None, progress: bool = False) -> Ending:
    """Step a plan through all its ticks, and deliver every one in a block."""
    with progress_bar("Simulating", plan.timing.ticks + 1, show=progress) as advance:
        recorder = Recorder(plan.grid, plan.tracing, plan.timing.ticks, deliver, advance)
        if plan.engine == "array":
            from loadside.engines.array.engine import ArrayEngine

            ending = ArrayEngine(plan, recorder, threads).run()
        else:
            from loadside.engines.processes.engine import SimPyEngine

            ending = SimPyEngine(plan, recorder).run()
    recorder.flush()
    return ending


class _ResultBuilder:
    """A result in the making: the summary sees every tick, and the tables keep some."""

    def __init__(self, scenario: Scenario, plan: Plan, rerun: Rerun | None) -> None:
        self._scenario, self._plan = scenario, plan
        self._accumulator = _accumulator(plan, scenario.summary, rerun)
        self._kept = KeptTicks(plan.tracing, plan.timing.ticks)

    def add(self, block: Block) -> None:
        self._accumulator.add(block)
        self._kept.add(block, self._accumulator.generator_alone_hz)

    def result(self, ending: Ending) -> Result:
        with error_context("fleet"):  # a user's disutility can fail at any relief
            tables = tabulate(self._plan, self._kept, ending)
        return Result(self._scenario, self._accumulator.summary(ending), tables)


def _accumulator(
    plan: Plan, bands: SummarySettings, rerun: Rerun | None
) -> SummaryAccumulator | OpenLoopAccumulator:
    if not plan.grid.closed_loop:
        return OpenLoopAccumulator(plan, bands.band_hz)
    return SummaryAccumulator(plan, bands, rerun)


def _untraced(plan: Plan) -> Plan:
    if not (len(plan.tracing.loads) or plan.tracing.messages):
        return plan
    tracing = replace(plan.tracing, loads=plan.tracing.loads[:0], messages=False)
    return replace(plan, tracing=tracing)


def run_without_noise(plan: Plan, threads: int | None, ticks: int, deliver: Deliver) -> None:
    """Run a plan through a tick, with its gains as they are, but with no noise and no traces."""
    sensor = plan.sensing.sensor.model_copy(update={"noise_hz": 0.0})
    grid = plan.grid.settings.model_copy(update={"noise_mw": 0.0})
    quiet = replace(
        _untraced(plan),
        timing=replace(plan.timing, ticks=ticks),
        sensing=replace(plan.sensing, sensor=sensor),
        grid=replace(plan.grid, settings=grid),
    )
    run(quiet, deliver, threads)


def undisturbed_mw(devices: Devices | None, fleet: Fleet, ticks: int) -> Floats:
    """Return what a fleet draws at each tick under no command. Less relief, that is its demand.

    A device without the state `power_mw` counts for nothing, since its demand is steady.
    """
    from loadside.engines.array.devices import alone_in_arrays
    from loadside.engines.processes.population import alone_one_by_one

    total_mw = np.zeros(ticks + 1)
    if devices is None or "power_mw" not in devices.state:
        return total_mw
    compiled = fleet.columns and all(step_compiles(type(group.kind)) for group in devices.groups)
    each_tick = (alone_in_arrays if compiled else alone_one_by_one)(devices, fleet, "power_mw")
    for tick, power_mw in zip(range(ticks + 1), each_tick, strict=False):
        total_mw[tick] = np.nansum(
            power_mw[devices.sessions.there(tick)] if devices.sessions else power_mw
        )
    return total_mw
