"""A grid with one frequency, which every load sees."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from loadside.basics.arrays import Floats
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.grid.circuit import FREE, FREQUENCY, IMBALANCE, INFERRED, NOISE, RELIEF, SLOPE, Regime
from loadside.grid.events import FrequencySeries, GridEvent, ImbalanceSeries
from loadside.grid.integrator import RUNAWAY_HZ, Integrator, LinearSegment, substeps_per_tick
from loadside.grid.interface import TRACES, Grid, PowerSystem, SampledGrid, UnitFacts
from loadside.grid.linear import linear_model
from loadside.grid.plant import steady_state, wiring
from loadside.grid.schedule import Noise, Schedule, too_late
from loadside.grid.schema import GridSettings, needs_network


@dataclass(frozen=True, eq=False, kw_only=True)
class OneFrequency(PowerSystem):
    """The swing equation with its units, and the events that disturb them.

    Where ticks are long, its signal `between_hz` is the frequency at even steps of at most 0.1 s
    since the tick before.
    """

    step_s: float
    ticks: int
    schedule: Schedule
    inferred_mw: Floats  # a recording's change in generation, held over each tick

    def start(self, noise: np.random.Generator | None) -> "OneFrequencyRun":
        return OneFrequencyRun(self, noise)

    def linear_models(self, period_s: float, regime: Regime = FREE) -> list[SampledGrid]:
        models = []
        tripped: dict[int, float] = {}
        for instant in sorted({0.0, *self.schedule.trips}):
            if (tick := instant / INSTANTS_PER_TICK) >= self.ticks and instant:
                break
            tripped.update(self.schedule.trips.get(instant, ()))
            model = linear_model(self.settings, agc=True, tripped=tripped, regime=regime)
            a, b = model.discretise(period_s)
            sampled = SampledGrid(
                from_s=tick * self.step_s,
                a=a,
                b=b[:, None],
                c=a[:1],
                d=b[:1, None],
                jump=np.zeros((1, 1)),
                centre=np.eye(len(a))[0],
            )
            models.append(sampled)
        return models

    @cached_property
    def at_rest(self) -> Integrator:
        """The plant before the first tick, of which each run takes a copy."""
        state = steady_state(self.settings, self.start_hz)
        return Integrator(wiring(self.settings), state, self.step_s / INSTANTS_PER_TICK)

    @cached_property
    def knot_ticks(self) -> Floats:
        """The schedule's instants, in ticks."""
        ticks: Floats = self.schedule.instants / INSTANTS_PER_TICK
        return ticks

    @cached_property
    def segment_ends(self) -> Floats:
        """When, in ticks, a segment must end: at trips, events between ticks, and the end."""
        between = self.knot_ticks[:-1][self.knot_ticks[:-1] % 1 > 0]
        trips = np.array(list(self.schedule.trips)) / INSTANTS_PER_TICK
        return np.sort(np.concatenate([between, trips, [self.ticks + 1]]))


def one_frequency(
    settings: GridSettings,
    events: Sequence[GridEvent | ImbalanceSeries | FrequencySeries],
    step_s: float,
    ticks: int,
) -> OneFrequency:
    """Schedule the events, and infer the imbalance behind a recording."""
    _refuse_buses(settings, events)
    timed = [event for event in events if not isinstance(event, FrequencySeries)]
    schedule = Schedule(settings, timed, step_s / INSTANTS_PER_TICK)
    recordings = [event for event in events if isinstance(event, FrequencySeries)]
    if len(recordings) > 1:
        raise ValueError(f"a run can replay one recording, not {len(recordings)}")

    inferred_mw, start_hz = np.zeros(ticks + 1), 0.0
    notes: list[str] = []
    warnings: list[str] = []
    if recordings:
        from loadside.grid.recorded import infer  # SciPy's solvers are slow to import

        inference = infer(settings, recordings[0], step_s, ticks)
        inferred_mw, start_hz = inference.change_mw, inference.start_hz
        notes += inference.notes
        warnings += inference.warnings
    warnings += too_late(timed, step_s, ticks)

    wide = {"unit_mw": len(settings.governors), "between_hz": substeps_per_tick(step_s) - 1}
    return OneFrequency(
        settings=settings,
        signals=dict.fromkeys(TRACES, 1) | wide,
        units=_units(settings, schedule, step_s),
        start_hz=start_hz,
        notes=tuple(notes),
        warnings=tuple(warnings),
        step_s=step_s,
        ticks=ticks,
        schedule=schedule,
        inferred_mw=inferred_mw,
    )


def _units(settings: GridSettings, schedule: Schedule, step_s: float) -> list[UnitFacts]:
    trips_s = {
        index: instant * step_s / INSTANTS_PER_TICK
        for instant, tripped in schedule.trips.items()
        for index, _ in tripped
    }
    return [
        UnitFacts(unit.name or index, unit.start_mw(), trips_s.get(index, math.inf))
        for index, unit in enumerate(settings.governors)
    ]


def _refuse_buses(settings: GridSettings, events: Sequence[object]) -> None:
    """Refuse what has a meaning only on a network."""
    placed = {"an event": events, "a shedding stage": settings.shedding}
    for owner, things in placed.items():
        if buses := [bus for thing in things if (bus := getattr(thing, "bus", None)) is not None]:
            raise needs_network(f"{owner} has bus = {buses[0]!r}")
    if settings.agc and settings.agc.by_area:
        raise needs_network("agc.by_area is set")


class OneFrequencyRun(Grid):
    """One run of a grid whose machines all turn as one."""

    def __init__(self, system: OneFrequency, noise: np.random.Generator | None) -> None:
        self._system = system
        self._noise = Noise(system.settings, noise, system.ticks, system.step_s)
        self.deviation_hz, self.relief_mw = np.array([system.start_hz]), np.zeros(1)
        self._substep_hz = np.full(substeps_per_tick(system.step_s), system.start_hz)
        self._integrator = system.at_rest.copy()
        self._runaway: int | None = None
        self._next_substep, self._next_event, self._knot = 0, 0, 0
        self._arrive()

    def advance(self, to: int) -> None:
        integrator = self._integrator
        if to < integrator.now:
            raise ValueError(f"the grid is at instant {integrator.now} and cannot go back to {to}")
        while integrator.now < to and self._runaway is None:
            before = integrator.state
            before[RELIEF] = self.relief_mw.item()
            # Loads on their own clocks come here at every waking, and seldom reach a stop.
            stops = to >= self._next_substep or to >= self._next_event
            integrator.run(min(self._next_substep, self._next_event) if stops else to)
            deviation_hz = integrator.state.item(FREQUENCY)
            if not abs(deviation_hz) < RUNAWAY_HZ:
                integrator.state, self._runaway = before, integrator.now
                return
            self.deviation_hz[0] = deviation_hz
            if stops:
                self._arrive()

    def sample(self) -> Floats:
        integrator = self._integrator
        integrator.state[RELIEF] = self.relief_mw.item()
        between_hz = self._system.settings.nominal_hz + self._substep_hz[:-1]
        return np.concatenate([integrator.mode.outputs.dot(integrator.state), between_hz])

    def linear_segment(self) -> LinearSegment | None:
        system, integrator = self._system, self._integrator
        tick = integrator.now // INSTANTS_PER_TICK
        if self._runaway is not None or not (transition := integrator.transition(self._substep_hz)):
            return None
        noise_mw = self._noise.ahead_mw(tick)
        end = system.segment_ends.item(system.segment_ends.searchsorted(tick, side="right"))
        return LinearSegment(
            transition=transition,
            first=tick,
            last=min(math.ceil(end), tick + len(noise_mw)) - 1,
            noise_mw=noise_mw,
            inferred_mw=system.inferred_mw[tick:],
            knot_ticks=system.knot_ticks,
            knot_mw=system.schedule.change_mw,
            knot_mw_per_s=system.schedule.slope_mw_per_s,
            knots_passed=np.array([float(self._knot)]),
            outputs=integrator.mode.outputs,
            nominal_hz=float(system.settings.nominal_hz),
        )

    def resume(self, segment: LinearSegment, tick: int) -> None:
        integrator = self._integrator
        integrator.now = tick * INSTANTS_PER_TICK
        self.deviation_hz[0] = integrator.state[FREQUENCY]
        self._next_substep = integrator.now + integrator.substep
        self._set_next_knot(int(segment.knots_passed.item()))

    def adopt(self, system: OneFrequency) -> None:
        self._system = system
        self._set_next_knot(int(np.searchsorted(system.schedule.instants, self._integrator.now)))
        self._arrive()

    def warnings(self) -> list[str]:
        warnings = self._integrator.warnings()
        if self._runaway is not None:
            warnings.append(
                f"Frequency diverged. From {self._runaway * self._integrator.instant_s:.10g} s the "
                "grid's traces are held at their last values, and mean nothing."
            )
        return warnings

    def _arrive(self) -> None:
        """Set the inputs that change at this instant."""
        integrator, system = self._integrator, self._system
        state, now = integrator.state, integrator.now
        if now == self._next_substep:
            tick, rest = divmod(now, INSTANTS_PER_TICK)
            if rest:
                self._substep_hz[rest // integrator.substep - 1] = state[FREQUENCY]
            else:
                state[NOISE] = self._noise.ahead_mw(tick)[0]
                state[INFERRED] = system.inferred_mw[min(tick, system.ticks)]
            self._next_substep += integrator.substep
        if now == self._next_event:
            schedule, knot = system.schedule, self._knot
            state[IMBALANCE], state[SLOPE] = schedule.change_mw[knot], schedule.slope_mw_per_s[knot]
            if now in schedule.trips:
                integrator.rewire(wiring(system.settings, schedule.tripped_by(now)))
            self._set_next_knot(knot + 1)

    def _set_next_knot(self, knot: int) -> None:
        """Make one of the schedule's instants the next to come."""
        self._knot = knot
        self._next_event = int(min(self._system.schedule.instants[knot], 2**62))
