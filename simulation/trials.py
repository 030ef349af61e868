"""Trial runs, by which `check` settles what a linear model leaves in doubt.

A run that hunts and one that rests can have the same linear model, so only a run tells them apart.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from loadside.agents.controllers.base import can_compile
from loadside.agents.devices.base import step_compiles
from loadside.assembly.limits import Demands, choose_engine
from loadside.assembly.plan import Plan, build_plan
from loadside.basics.text import megawatts, seconds
from loadside.basics.time import tick_from
from loadside.engines.recorder import Block
from loadside.grid.circuit import FREE
from loadside.grid.events import Generation
from loadside.planning import with_gains
from loadside.results.capacity import has_thermostats, rounding_mw
from loadside.results.final import Recent
from loadside.results.verdicts.oscillation import OscillationDetector
from loadside.run import run_without_noise
from loadside.scenarios.schema.scenario import Scenario
from loadside.stability.limits import gain_of
from loadside.stability.linear_system import CannotTell
from loadside.stability.perturbations import NEGLIGIBLE
from loadside.stability.plants import linear_models

_MARGIN = 0.1
_LEAST_EXTRA_S, _LEAST_EXTRA_TICKS = 240, 1000  # by which a trial outlasts the run
_STILL_HZ = 1e-3

# Work is counted, and not timed, so that a verdict is the same on every machine. Its unit is what
# SimPy spends on one load in one tick.
_BUDGET = 500_000
_LINK_WORK = 0.25
_ARRAY_SPEED_UP = 300
_ARRAY_TICK_WORK, _ARRAY_SIGNAL_WORK = 3, 0.03  # the grid may be stepped from Python


class _TrialCase(NamedTuple):
    """How a trial differs from the scenario. `name` begins a sentence about it."""

    name: str
    more_gain: float = 0.0
    more_shortfall_mw: float = 0.0


class _Watch:
    """Follows a trial, for swings on the way and for rest in its last ticks."""

    def __init__(self, plan: Plan, run_s: float, rest_ticks: int) -> None:
        """The scenario's own run ends at `run_s`, and must not be swinging there either."""
        self.oscillation = OscillationDetector(
            replace(plan.timing, disturbed_s=(*plan.timing.disturbed_s, run_s)),
            plan.grid.settings,
            noise_mw=0.0,
            hz_per_mw=plan.sensing.hz_per_mw,
            known_stable=False,
        )
        self.worst_mw = 0.0  # the largest imbalance: negative for a surplus
        self._recent, self._rest_ticks = Recent(rest_ticks), rest_ticks
        self._last_tick = plan.timing.ticks

    def add(self, block: Block) -> None:
        self.oscillation.add(block)
        self._recent.add(block)
        shortfall_mw = block.traces["shortfall_mw"]
        self.worst_mw = float(max(self.worst_mw, shortfall_mw.max(), shortfall_mw.min(), key=abs))

    def motion(self) -> str:
        """Say what still moves at the end, if anything does."""
        last, negligible_mw = self._last_tick, NEGLIGIBLE * abs(self.worst_mw)
        if self._recent.last_tick < last:
            return "the grid has no solution"
        names = ("relief_mw", "frequency_hz", "moved_mw")
        relief_mw, hz, moved_mw = self._recent.window(names, last - self._rest_ticks, last).values()
        if not np.ptp(relief_mw) < negligible_mw:
            return f"relief still moves by {megawatts(np.ptp(relief_mw))}"
        if not np.ptp(hz) < _STILL_HZ:
            return f"frequency still moves by {np.ptp(hz):.3g} Hz"
        if not moved_mw.max() < negligible_mw:
            return f"the loads still trade {megawatts(moved_mw.max())} in a tick"
        return ""


class Trials:
    """Runs a scenario and two variants without noise, each until it rests, within one budget."""

    def __init__(self, scenario: Scenario, plan: Plan, *, switches: bool) -> None:
        """`switches` says that some controller may have no slope, as a relay has none."""
        self._scenario, self._plan, self._switches = scenario, plan, switches
        timing = plan.timing
        self._gains = {each: gain for each in plan.controls if (gain := gain_of(each.controller))}
        least_ticks = max(tick_from(_LEAST_EXTRA_S, timing.step_s), _LEAST_EXTRA_TICKS)
        self._extra_ticks = max(timing.ticks // 2, least_ticks)
        self._least_ticks = 3 * (timing.ticks + self._extra_ticks)  # of all three trials
        self._engine = choose_engine(Demands.of(scenario), len(plan.loads.fleet), self._least_ticks)
        self._ticks_left = _BUDGET / _tick_work(plan, self._engine)

    def run(self) -> str:
        """Return what was tried, if every trial comes to rest. Otherwise raise `CannotTell`."""
        if obstacle := self._obstacle():
            raise CannotTell(f"No trial run was made, since {obstacle}: run it to see.")
        worst_mw = self._until_at_rest(_TrialCase("a trial run without noise"))
        # Whether a loop hunts can depend on just where it has to rest, so one run proves little.
        more_gain = f" and {_MARGIN:.0%} more gain" if self._gains else ""
        for word, share in (("more", _MARGIN), ("less", -_MARGIN)):
            name = f"a trial run with {_MARGIN:.0%} {word} imbalance{more_gain}"
            self._until_at_rest(_TrialCase(name, _MARGIN, share * worst_mw))
        return (
            f"Without noise, the scenario came to rest as it is, and with {_MARGIN:.0%} more or "
            f"less imbalance{more_gain}. Other events or another seed may still make it swing."
        )

    def _obstacle(self) -> str:
        plan, classes = self._plan, self._scenario.fleet.classes
        if plan.grid.under_andes or not _has_linear_model(plan):
            return "this grid may be slow to run"
        # Code that can be compiled works on numbers alone, so nobody minds that it is run.
        if not all(can_compile(type(control.given)) for control in plan.controls):
            return "a controller that is not `compiled` may have side effects"
        if not all(step_compiles(type(kind)) for kind in classes):
            return "a device that is not `compiled` may have side effects"
        if not isinstance(self._scenario.fleet.disutility, str):
            return "a disutility of your own may be slow, or have side effects"
        devices = plan.loads.devices
        if self._switches or has_thermostats(devices) or (devices and devices.undeclared):
            return "such loads may only look at rest, between two switchings"
        if self._least_ticks > self._ticks_left:
            return "it would take too long"
        return ""

    def _until_at_rest(self, variant: _TrialCase) -> float:
        """Run a variant for longer and longer until it rests, and return its worst imbalance."""
        timing, finding = self._plan.timing, f"The budget ran out before {variant.name}."
        while (ticks := timing.ticks + self._extra_ticks) <= self._ticks_left:
            self._ticks_left -= ticks
            watch = self._watched(variant, ticks)
            if swings := watch.oscillation.swings():
                raise CannotTell(f"In {variant.name}, {swings[max(swings)].words(timing.step_s)}.")
            if abs(watch.worst_mw) <= rounding_mw(self._plan.grid.settings):
                raise CannotTell("Without noise there is no imbalance to try it on: run it to see.")
            if not (motion := watch.motion()):
                return watch.worst_mw
            finding = f"After {seconds(ticks * timing.step_s)} of {variant.name}, {motion}."
            self._extra_ticks *= 3
        raise CannotTell(finding)

    def _watched(self, variant: _TrialCase, ticks: int) -> _Watch:
        try:
            plan = build_plan(self._varied(variant, ticks))
            watch = _Watch(plan, self._plan.timing.duration_s, rest_ticks=self._extra_ticks // 2)
            run_without_noise(plan, 1, ticks, watch.add)
        except Exception as error:  # a user's rule may fail, or refuse the higher gain
            raise CannotTell(f"There was an error in {variant.name}: {error!r}.") from error
        return watch

    def _varied(self, variant: _TrialCase, ticks: int) -> Scenario:
        timing = self._plan.timing
        gains = {each: (1 + variant.more_gain) * gain for each, gain in self._gains.items()}
        scenario = with_gains(self._scenario, gains)
        events = [e for e in scenario.events if getattr(e, "at_s", 0) <= timing.duration_s]
        if variant.more_shortfall_mw:
            at_s = min(timing.first_imbalance_s, timing.duration_s)
            events.append(Generation(at_s=at_s, change_mw=-variant.more_shortfall_mw))
        duration_s = round(ticks * timing.step_s, 9)
        changes = {"events": events, "duration_s": duration_s, "engine": self._engine}
        return scenario.model_copy(update=changes)


def _has_linear_model(plan: Plan) -> bool:
    """The verdict has already worked the models out, so this finds them in its cache."""
    try:
        linear_models(plan.grid, plan.timing.period_s, FREE)
    except CannotTell:
        return False
    return True


def _tick_work(plan: Plan, engine: str) -> float:
    """Return roughly what one tick costs, in the budget's unit."""
    fleet_work = len(plan.loads.fleet) + _LINK_WORK * plan.comms.links.count
    if engine == "array":
        grid_work = _ARRAY_TICK_WORK + _ARRAY_SIGNAL_WORK * plan.grid.width
        return fleet_work / _ARRAY_SPEED_UP + grid_work
    return fleet_work * max(plan.timing.most_wakes_per_tick, 1) + plan.grid.width
