"""A run that can be stepped and reached into."""

import math
import pickle
import reprlib
import warnings
from collections.abc import Callable, Generator, Mapping
from dataclasses import replace
from numbers import Real
from os import PathLike
from typing import Any, Self

import numpy as np
import pandas as pd
import simpy
from numpy.typing import ArrayLike

from loadside.agents.fleet import Fleet
from loadside.amendment import EarliestInstants, amend, cut_short
from loadside.assembly.remarks import Remarks
from loadside.assembly.timing import whole_ticks
from loadside.basics.arrays import Floats
from loadside.basics.errors import InputError, error_context
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.engines.processes.copying import copy_run
from loadside.engines.processes.engine import Checkpoint, SimPyEngine, original_error
from loadside.engines.processes.handles import ConditionWatch, LoadHandles
from loadside.engines.recorder import Block, Recorder
from loadside.planning import assemble
from loadside.result import Result
from loadside.run import result_of
from loadside.scenarios.schema.from_files import RecordingEvent
from loadside.scenarios.schema.scenario import Scenario

_COMMANDS = "the loads' commands"


class Simulation:
    """A scenario on SimPy, which you can step, look into, and add your own processes to.

    It takes whatever `simulate` takes, and stands at 0 s until you call `run` or `step`. Left
    alone, it gives the same traces as `simulate`.

    Attributes:
        env: the `simpy.Environment`. Its clock counts thousandths of a tick, not seconds.
        loads: each load, by its index or its name. You can read what its controller can,
            and set its dual or state.
    """

    def __init__(self, scenario: Scenario | str | PathLike[str]) -> None:
        given = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
        self._asked_for_array = given.engine == "array"
        self._scenario = Scenario.load(given, {"engine": "simpy"})
        self._plan = plan = assemble(self._scenario)
        self._blocks: dict[int, Block] = {}  # by first tick
        recorder = Recorder(plan.grid, plan.tracing, plan.timing.ticks, self._keep, lambda _: None)
        self._engine = engine = SimPyEngine(plan, recorder)
        self._watch = ConditionWatch(engine.env, range(plan.timing.ticks + 1))
        self._before_last_tick: Checkpoint = engine.checkpoint()
        self._controllers_mw: Floats | None = None  # their commands, while a user's is held
        self._processes: list[simpy.Event] = []  # the user's, until they end
        self._by_hand: dict[str, float] = {}  # what was changed, and when that was first seen
        self._failed: simpy.Event | None = None  # the last of the user's processes to fail
        self._running = self._cut_off = False
        self.env = engine.env
        self.loads = LoadHandles(
            engine.loads,
            plan.loads.fleet,
            settable=plan.controls.state_names,
            devices=[device.state for device in engine.devices],
            traced=plan.loads.devices.traced if plan.loads.devices else (),
            notice=self._notice,
        )

    @property
    def time_s(self) -> float:
        """The simulated time, in seconds from the start."""
        return round(self.env.now / INSTANTS_PER_TICK * self._plan.timing.step_s, 9)

    @property
    def frequency_hz(self) -> float:
        """The grid's true frequency. Between two ticks, it is as the loads last met it."""
        return self._engine.grid.sample().item(0)

    def run(self, until_s: float | None = None) -> None:
        """Simulate through the tick at `until_s`, or to the end."""
        if until_s is None:
            return self._run_through(self._engine.last_tick)
        if _seconds("until_s", until_s) < self.time_s - 1e-9:
            raise InputError(
                f"until_s is {until_s:.10g}, and the run is at {self.time_s:.10g} s: it cannot go "
                "back, so give a later time or start another Simulation"
            )
        if until_s > self._end_s + 1e-9:
            raise InputError(
                f"until_s is {until_s:.10g}, and the run ends at {self._end_s:.10g} s: "
                "give an earlier time, or lengthen the scenario's duration_s"
            )
        return self._run_through(whole_ticks("until_s", until_s, self._plan.timing.step_s))

    def step(self, command_mw: ArrayLike | Mapping[Any, float] | None = None) -> None:
        """Simulate through the next tick. The first step takes in the tick at 0 s as well.

        Args:
            command_mw: the relief that each load is to give from the present tick to the next,
                in place of its controller's. Give one number for every load, a sequence in the
                fleet's order, or a dict or Series by name. It is clipped to each load's range.
        """
        self._refuse_if_ended()
        engine = self._engine
        if command_mw is None:
            return self._run_through(max(engine.recorder.last_tick, 0) + 1)
        if self._plan.timing.own_clocks:
            raise InputError(
                "loads on their own clocks have no common tick to take a command at: "
                "leave out the scenario's [clock], or write the law as a Controller"
            )
        commands = _commands(command_mw, self._plan.loads.fleet)
        self._refuse_if_mid_tick()
        self._controllers_mw = None
        self._run_through(math.ceil(self.env.now / INSTANTS_PER_TICK))
        self._notice(_COMMANDS)
        engine.override(commands, self._before_last_tick)
        present = engine.recorder.last_tick
        self._run_through(min(present + 1, engine.last_tick))
        if engine.recorder.last_tick > present:
            # The new tick shows the command held, until the next call says who decides there.
            self._controllers_mw = np.array([load.command_mw for load in engine.loads])
            engine.override(commands, self._before_last_tick)
        return None

    def branch(self) -> Self:
        """Return an independent `Simulation` at this moment, with the same noise to come.

        Your own processes stay with this run, and a warning says so. A run under ANDES cannot
        be branched. `copy.copy` and `copy.deepcopy` do the same as this.
        """
        engine = self._engine
        if self._plan.grid.under_andes:
            raise InputError(
                "a run under ANDES cannot be copied: choose another grid.solver, or start "
                "another Simulation of result().scenario"
            )
        if self._cut_off or engine.broken or self.env.active_process in engine.processes:
            raise InputError("a run cannot be branched in the middle of a tick")
        env = simpy.Environment(self.env.now)
        try:
            branch = copy_run(
                self,
                shared=[self._plan, engine.plan, *self._blocks.values()],
                replaced=[(self.env, env), (self._watch, None), (self._processes, [])],
            )
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(
                f"this run holds something that cannot be copied ({error}): "
                "keep open files, generators and locks out of load.memory"
            ) from error
        branch._running = False
        branch._engine.start_processes()
        to_come = range(engine.recorder.last_tick + 1, self._plan.timing.ticks + 1)
        branch._watch = ConditionWatch(env, to_come)
        if self._processes:
            warnings.warn(
                "a branch does not carry your own processes: start those that it needs with its "
                "own process()",
                stacklevel=2,
            )
        return branch

    def __copy__(self) -> Self:
        return self.branch()

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self.branch()

    def process(self, generator: Generator[simpy.Event, Any, Any]) -> simpy.Process:
        """Start a SimPy process of your own, as in `sim.process(operator())`.

        It can yield `timeout`, `until`, or any other SimPy event.
        """
        if not isinstance(generator, Generator):
            raise InputError(
                f"{generator!r} is not a process: call a function that has a `yield`, "
                "as in sim.process(operator())"
            )
        process = self.env.process(generator)
        process.callbacks.append(self._note_end)
        self._processes.append(process)
        return process

    def timeout(self, duration_s: float, value: object = None) -> simpy.Timeout:
        """Return an event that happens after some seconds, to a thousandth of a tick."""
        instants = _seconds("a timeout", duration_s) / self._plan.timing.step_s * INSTANTS_PER_TICK
        return self.env.timeout(max(round(instants), 1 if duration_s else 0), value)

    def until(self, condition: Callable[[], object]) -> simpy.Event:
        """Return an event that happens at the first tick at which a function returns true."""
        if not callable(condition):
            raise InputError(
                f"until needs a function to call at each tick, and not {condition!r}: "
                "write sim.until(lambda: sim.frequency_hz < 59.9)"
            )
        return self._watch.until(condition)

    def apply(self, event: Mapping[str, Any]) -> float:
        """Apply any event of a scenario, now or at its `at_s`, and return the time when it acts.

        An event is a dict such as `{"kind": "generation", "change_mw": -5}`. One on loads or links
        acts at the first tick on which the loads have yet to act. The event joins the result's
        scenario, so a saved run repeats it.
        """
        self._refuse_if_ended()
        engine, now = self._engine, math.ceil(self.env.now)
        earliest = EarliestInstants(
            on_grid=now, on_loads=(engine.begun_tick + 1) * INSTANTS_PER_TICK
        )
        amended = amend(self._scenario, self._plan, event, earliest)
        self._scenario, self._plan = amended.scenario, amended.plan
        if amended.on_loads:
            engine.adopt_script(amended.plan.script, amended.plan.comms.links)
        else:
            # Frequency cannot jump, so loads that have read it at this instant read it right.
            engine.grid.adopt(amended.plan.grid)
            if now == engine.recorder.last_tick * INSTANTS_PER_TICK:
                self._sample_again()
        return amended.at_s

    def result(self) -> Result:
        """Return the run so far, up to its last whole tick. The run can go on afterwards."""
        engine, plan, scenario = self._engine, self._plan, self._scenario
        if (ticks := engine.recorder.last_tick) < 0:
            raise InputError("no time has been simulated yet: call step() or run() first")
        # A recording's imbalance is inferred from all of it, so a shorter run would differ.
        replays = any(isinstance(event, RecordingEvent) for event in scenario.events)
        if ticks < engine.last_tick:  # a pause makes a shorter run, and not an unfinished one
            plan = replace(plan, timing=plan.timing.ending_at(ticks))
        if ticks < engine.last_tick and not replays:
            duration_s = round(max(ticks, 1) * plan.timing.step_s, 9)  # no scenario lasts 0 s
            scenario = cut_short(scenario, self._plan, duration_s)
        ending = engine.ending()
        traces = {name: trace.copy() for name, trace in ending.load_traces.items()}
        return result_of(
            scenario,
            replace(plan, remarks=self._remarks()),
            [*self._blocks.values(), engine.recorder.held()],
            replace(ending, load_traces=traces),
            commanded=_COMMANDS in self._by_hand,
        )

    def __repr__(self) -> str:
        return f"<Simulation of {len(self.loads):,} loads, at {self.time_s:g} s of {self._end_s:g}>"

    @property
    def _end_s(self) -> float:
        return round(self._engine.last_tick * self._plan.timing.step_s, 9)

    def _run_through(self, tick: int) -> None:
        engine = self._engine
        self._refuse_if_mid_tick()
        if tick <= engine.recorder.last_tick or engine.recorder.last_tick == engine.last_tick:
            return
        self._running, self._failed = True, None
        try:
            if self._controllers_mw is not None:
                engine.override(self._controllers_mw, self._before_last_tick)
                self._controllers_mw = None
            engine.run_through(tick - 1)
            checkpoint = engine.checkpoint()
            engine.run_through(min(tick, engine.last_tick))
            self._before_last_tick = checkpoint
            return
        except Exception as error:
            unhandled = self._failed if self._failed and not self._failed.defused else None
            failure = original_error(unhandled.value if unhandled else error)
        except BaseException:  # such as Ctrl-C, which can strike anywhere
            self._cut_off = True
            raise
        finally:
            self._running = False
        raise failure

    def _refuse_if_mid_tick(self) -> None:
        if self._running:
            raise InputError("a process cannot run the simulation: let it yield sim.timeout(...)")
        if self._cut_off or self._engine.broken:
            raise InputError(
                "this run was stopped in the middle of a tick, and cannot go on: "
                "read it with result(), and start another Simulation"
            )

    def _refuse_if_ended(self) -> None:
        if self._engine.recorder.last_tick == self._engine.last_tick:
            early = self._engine.last_tick < self._plan.timing.ticks
            fix = "its result's warnings say why" if early else "lengthen the scenario's duration_s"
            raise InputError(f"the run has ended, at {self._end_s:.10g} s: {fix}")

    def _keep(self, block: Block) -> None:
        self._blocks[block.ticks.start] = block

    def _note_end(self, process: simpy.Event) -> None:
        self._processes.remove(process)
        if not process.ok:
            self._failed = process

    def _notice(self, change: str) -> None:
        self._by_hand.setdefault(change, self.time_s)

    def _sample_again(self) -> None:
        """Record the last tick again, since its row must show an event just applied at it."""
        recorder = self._engine.recorder
        recorder.samples[:, recorder.last_tick % recorder.size] = self._engine.grid.sample()
        recorder.rewritten()

    def _remarks(self) -> Remarks:
        remarks = Remarks(list(self._plan.remarks.notes), list(self._plan.remarks.warnings))
        if self._asked_for_array:
            remarks.notes.append('engine = "array" has no effect: a Simulation runs on SimPy.')
        self.loads.check_memories()
        if self._by_hand:
            (first, time_s), *others = self._by_hand.items()
            more = f", and {len(others):,} more" if others else ""
            remarks.warnings.append(
                f"This run was changed by hand ({first}, at {time_s:.10g} s{more}). "
                "That cannot be saved, so its scenario.toml does not repeat it."
            )
        return remarks


def _seconds(what: str, value: object) -> float:
    if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
        raise InputError(f"{what} is {value!r}: give a number of seconds, 0 or more")
    return float(value)


def _commands(given: Any, fleet: Fleet) -> Floats:
    """Return a command for each load, in the fleet's order."""
    rows = np.arange(len(fleet))
    if isinstance(given, Mapping | pd.Series):
        by_name = dict(given)
        with error_context("command_mw"):
            rows, given = fleet.find(list(by_name)), list(by_name.values())
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not np.isfinite(values).all():
        raise InputError(f"command_mw is {reprlib.repr(given)}: give finite numbers, in MW")
    if values.shape not in ((), (len(fleet),)) or len(set(rows)) < len(fleet):
        raise InputError(
            f"command_mw has the shape {values.shape}, and there are {len(fleet):,} loads: "
            "give one number for every load, or one for each"
        )
    commands = np.empty(len(fleet))
    commands[rows] = values
    return commands
