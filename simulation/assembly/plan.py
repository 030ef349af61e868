"""Everything that a run needs, built and checked from a scenario before the first tick."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from loadside.agents.conditions import Conditions
from loadside.agents.controllers.base import Setup
from loadside.agents.devices.actuator import device_columns
from loadside.agents.estimator import Filters
from loadside.agents.events import Lie, LinkEvent, LoadEvent, Stuck
from loadside.agents.optimum import Optimum
from loadside.assembly.limits import choose_engine, is_banded, recorded_count, refuse_if_too_large
from loadside.basics.arrays import Floats
from loadside.basics.draws import generator
from loadside.basics.errors import InputError
from loadside.basics.rules import clip
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.comms.graph import Graph
from loadside.comms.links import MAX_DELAY_TICKS, Links
from loadside.grid.process import Grid
from loadside.scenarios.schema.file_events import RecordingEvent, SeriesEvent
from loadside.scenarios.schema.file_topology import FileTopology
from loadside.scenarios.schema.fleet import DrawnFleet
from loadside.scenarios.schema.scenario import MAX_TICKS, Scenario


@contextmanager
def blaming(key: str) -> Iterator[None]:
    """Turn a model's refusal into an `InputError` that names the setting."""
    try:
        yield
    except ValueError as error:
        raise InputError(f"{key}: {error}") from error.__cause__


class Plan:
    """One run's fleet, network, grid and controller. Building it is the full check of a scenario.

    An engine steps its grid and its conditions, so a plan serves one run.
    """

    grid: Grid

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._set_time()
        self._build_fleet_and_graph()
        self._build_links()
        self._build_grid()
        self._build_loads()
        self._prepare_controller()
        self._choose_traces()

    def sensed_hz(self, instant: int) -> float:
        """Return the deviation that reaches the meters at an instant, after their delay."""
        if not self.sensor_ticks:
            return self.grid.deviation_hz
        tick, rest = divmod(instant - self.sensor_ticks * INSTANTS_PER_TICK, INSTANTS_PER_TICK)
        if tick < 0:
            return float(self.first_belief[0])
        trace = self.grid.traces["frequency_hz"]
        hz = trace[tick]
        if rest:
            hz += (trace[tick + 1] - hz) * rest / INSTANTS_PER_TICK
        return float(hz - self.scenario.grid.nominal_hz)

    def ideal_run(self) -> dict[str, Floats]:
        """Return the grid's traces, without noise, if each imbalance were covered a tick later."""
        settings = self.scenario.grid.model_copy(update={"noise_mw": 0})
        grid = Grid(settings, self.grid_events, self.scenario.step_s, self.ticks, generator(0, ""))
        low_mw, high_mw = self.conditions.range_mw(self.ticks + 1)
        grid.record(0)
        for tick in range(1, self.ticks + 1):
            grid.advance(tick * INSTANTS_PER_TICK - 1)  # it cannot yet see the tick's own events
            grid.record(tick)
            seen_mw = grid.traces["shortfall_mw"].item(tick)
            grid.advance(tick * INSTANTS_PER_TICK)
            grid.relief_mw = clip(seen_mw, low_mw.item(tick), high_mw.item(tick))
            grid.record(tick)
        return grid.traces

    def best_nadir_hz(self, ideal: dict[str, Floats]) -> float | None:
        """Return an ideal run's nadir, unless own clocks or an earlier trip may beat it."""
        unsure = self.own_clocks or ideal["shed_mw"].any()
        return None if unsure else float(ideal["frequency_hz"].min())

    def whole_ticks(self, key: str, time_s: float, most: int = MAX_TICKS) -> int:
        """Return a time in ticks, refusing one that would have to be moved."""
        step_s = self.scenario.step_s
        if (ticks := time_s / step_s) > most + 0.5:
            raise InputError(
                f"{key} is {time_s:.10g}, past the limit of {most:,} ticks: "
                f"make it at most {most * step_s:.10g}, or lengthen step_s"
            )
        if abs(ticks - round(ticks)) > 1e-6 or 0 < ticks < 0.5:
            raise InputError(
                f"{key} is {time_s:.10g}, which is between two ticks of {step_s:g} s: use "
                f"{math.floor(ticks) * step_s:.10g} or {math.ceil(ticks) * step_s:.10g}, "
                "or change step_s"
            )
        return round(ticks)

    def _set_time(self) -> None:
        scenario, step_s = self.scenario, self.scenario.step_s
        duration_s = scenario.duration_s
        if duration_s is None:
            recordings = [e for e in scenario.events if isinstance(e, RecordingEvent)]
            lengths = [event.length_s(scenario.grid.nominal_hz) for event in recordings]
            duration_s = max(math.floor(max(lengths, default=100) / step_s + 1e-6), 1) * step_s
        self.ticks = self.whole_ticks("duration_s", duration_s)
        self.duration_s = duration_s
        harmless = LinkEvent | Stuck  # they move no power by themselves
        times = {getattr(e, "at_s", 0.0) for e in scenario.events if not isinstance(e, harmless)}
        self.disturbed_s: list[float] = sorted({0.0} | {t for t in times if t < duration_s})
        self.sensor_ticks = self.whole_ticks("sensor.delay_s", scenario.sensor.delay_s)
        clock = scenario.clock
        self.own_clocks = bool(clock.own(step_s))
        self.period_s, self.stagger = clock.period_s or step_s, clock.stagger(step_s)
        self.most_wakes_per_tick = step_s / clock.shortest_s(step_s)
        if self.most_wakes_per_tick > 100:
            raise InputError("clock.period_s is under 1% of step_s: shorten step_s too")
        if clock.jitter_s > clock.shortest_s(step_s) / 2 + 1e-12:
            raise InputError(
                f"clock.jitter_s is {clock.jitter_s:g}: it must be at most half of the shortest "
                f"period, which is {clock.shortest_s(step_s) / 2:g}"
            )

    def _build_fleet_and_graph(self) -> None:
        scenario, comms = self.scenario, self.scenario.comms
        if isinstance(scenario.fleet, DrawnFleet):
            refuse_if_too_large(scenario, scenario.fleet.count, self.ticks)
        with blaming("fleet"):
            self.fleet, notes = scenario.fleet.build(scenario.seed)
            if self.fleet.columns is None:
                _ = self.fleet.costs  # checks the user's function
        count = len(self.fleet)
        self.notes += notes
        self.engine = choose_engine(scenario, count, self.ticks)
        if not isinstance(scenario.fleet, DrawnFleet):
            refuse_if_too_large(scenario, count, self.ticks)
        with blaming("comms"):
            if isinstance(comms, FileTopology):
                self.graph = comms.match(count, self.fleet.names)
            else:
                self.graph = comms.build(count, generator(scenario.seed, "topology"))

    def _build_links(self) -> None:
        scenario, comms, sends = self.scenario, self.scenario.comms, self.scenario.controller.sends
        used = self.graph if sends else Graph(len(self.fleet))
        with blaming("comms"):
            self.links = Links(used, comms, scenario.seed, scenario.step_s, INSTANTS_PER_TICK)
        if used.delay_s is not None:
            refuse_if_too_large(scenario, len(self.fleet), self.ticks, self.links)
        self._check_sent("comms.quantum", comms.quantum)
        changed = comms.changed()
        if not self.links.count and (changed or self.graph.edge_count):
            cause = "This controller sends no messages" if not sends else "No loads are linked"
            idle = ", ".join(f"comms.{key}" for key in changed or ["topology"])
            self.notes.append(f"{cause}, so there is no effect from {idle}.")
        elif "burst_length" in changed and not comms.burst_loss:
            self.notes.append("comms.burst_length has no effect while comms.burst_loss is 0.")
        if self.links.count and self.graph.components > 1:
            self.warnings.append("The graph is not connected, so its parts' duals can drift apart.")
        if self.links.count and self.links.between_ticks and not self.own_clocks:
            self.notes.append("A message that arrives between ticks is used at the next one.")
        self._schedule_events()
        self._choose_short_cuts()

    def _schedule_events(self) -> None:
        scenario = self.scenario
        self.conditions = Conditions(self.fleet, self.graph, scenario.seed)
        events = [
            (k, e) for k, e in enumerate(scenario.events) if isinstance(e, LoadEvent | LinkEvent)
        ]
        for number, event in sorted(events, key=lambda pair: pair[1].at_s):
            tick = self.whole_ticks(f"events.{number}.at_s", event.at_s)
            if tick > self.ticks:
                self.warnings.append(
                    f"The event at {event.at_s:.10g} s comes after the end of the run."
                )
            if isinstance(event, Lie):
                self._check_sent(f"events.{number}.sends", event.sends)
            silent = isinstance(event, Lie) and not scenario.controller.sends
            with blaming(f"events.{number}"):
                if silent or not self.conditions.add(tick, event):
                    self.notes.append(f"events.{number}, a {event.kind}, changes nothing.")

    def _choose_short_cuts(self) -> None:
        scenario = self.scenario
        self.banded = is_banded(scenario)
        self.direct = not (  # nothing can befall a message, and nobody wants it logged
            {*scenario.comms.changed()} - {"burst_length"}
            or self.links.oldest
            or self.conditions.lies
            or self.conditions.edge_up is not None
            or scenario.record.messages
            or self.own_clocks
        )

    def _check_sent(self, key: str, values: dict[str, float]) -> None:
        sends = self.scenario.controller.sends
        if sends and (unknown := [name for name in values if name not in sends]):
            raise InputError(
                f"{key}.{unknown[0]} is not a value that this controller sends: "
                f"choose from {', '.join(sends)}"
            )

    def _build_grid(self) -> None:
        scenario = self.scenario
        self.grid_events: list[Any] = []
        for number, event in enumerate(scenario.events):
            if isinstance(event, SeriesEvent | RecordingEvent):
                with blaming(f"events.{number}"):
                    resolved, warnings = event.resolve(scenario.grid.nominal_hz, self.duration_s)
                self.grid_events.append(resolved)
                self.warnings += warnings
            elif not isinstance(event, LoadEvent | LinkEvent):
                self.grid_events.append(event)
        rng = generator(scenario.seed, "grid noise")
        with blaming("grid"):
            self.grid = Grid(scenario.grid, self.grid_events, scenario.step_s, self.ticks, rng)

    def _build_loads(self) -> None:
        scenario, fleet, step_s = self.scenario, self.fleet, self.scenario.step_s
        period_s = self.period_s
        with blaming("estimator"):
            self.filters = Filters(
                scenario.estimator.model(scenario.grid), step_s / INSTANTS_PER_TICK
            )
            self.first_belief = self.filters.first_belief(self.grid.deviation_hz)
            self.hz_per_mw = 1 / self.filters[round(period_s / step_s * INSTANTS_PER_TICK)].item(-1)
        self.bias_hz = np.zeros(len(fleet))
        if bias_hz := scenario.sensor.bias_hz:
            self.bias_hz = generator(scenario.seed, "sensor bias").normal(0, bias_hz, len(fleet))

        dead_ticks = [
            self.whole_ticks(f"fleet.classes.{k}.dead_time_s", c.dead_time_s, MAX_DELAY_TICKS)
            for k, c in enumerate(fleet.classes)
        ]
        self.dead_ticks = max(dead_ticks, default=0)
        self.devices: dict[str, Floats] = {}
        late_s = scenario.sensor.delay_s + period_s / 2 * self.stagger
        if fleet.class_of is not None and not all(c.ideal for c in fleet.classes):
            bounds, rng = (fleet.min_mw, fleet.max_mw), generator(scenario.seed, "devices")
            self.devices = device_columns(fleet.classes, fleet.class_of, bounds, step_s, rng)
            # A ramp of a quarter of the range, at full rate, is as slow as a lag of that length.
            lateness = [c.dead_time_s + c.lag_s + c.ramp_s / 4 for c in fleet.classes]
            late_s += float(np.array([*lateness, 0])[fleet.class_of].mean())
        self.late_ticks = late_s / period_s

    def _prepare_controller(self) -> None:
        self.optimum = Optimum(self.fleet)
        self.setup = setup = Setup(
            self.fleet,
            self.optimum,
            self.hz_per_mw,
            self.scenario.sensor.noise_hz,
            self.late_ticks,
            int(self.links.graph.degrees.max()),
            generator(self.scenario.seed, "controller start"),
        )
        given = self.scenario.controller
        with blaming("controller"):
            self.controller = given.model_copy(update=given.prepare(setup))
            first = {"dual": 0.0, **given.state} | self.controller.start(setup)
            if extra := set(first) - {"dual", *given.state}:
                raise ValueError(f"start() sets {extra.pop()!r}: add it to the controller's state")
            self.start = {
                name: np.broadcast_to(np.asarray(value, dtype=float), len(self.fleet))
                for name, value in first.items()
            }
            self.warnings += self.controller.warnings(setup)

    def _choose_traces(self) -> None:
        choice, count = self.scenario.record.loads, len(self.fleet)
        if isinstance(choice, list):
            with blaming("record.loads"):
                self.recorded = np.unique(self.fleet.find(choice))
        else:
            kept = recorded_count(self.scenario, count, self.ticks)
            self.recorded = np.linspace(0, count - 1, kept).round().astype(np.intp)
            if choice == "auto" and kept < count:
                self.notes.append(
                    f"Traces are kept for a sample of {kept:,} of the {count:,} loads, evenly "
                    "spaced: record.loads chooses others."
                )
        commanded = ["command_mw"] if self.devices else []
        self.traced = [
            "deviation_hz",
            "estimate_mw",
            "dual",
            "relief_mw",
            *commanded,
            *self.controller.state,
        ]
