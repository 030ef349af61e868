"""The grid as the engines drive it: read its frequency, set the relief, record, advance."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from loadside.basics.arrays import Floats
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.grid.circuit import FREQUENCY, IMBALANCE, INFERRED, NOISE, RELIEF, SLOPE
from loadside.grid.events import GridEvent, Imbalance, Measured
from loadside.grid.motion import Motion
from loadside.grid.plant import TRACES, steady_state
from loadside.grid.schedule import Schedule
from loadside.grid.schema import GridSettings

# A diverging run is held here, well short of overflow in whatever reads it.
_RUNAWAY_HZ = 1e6


class Grid:
    """One run of the power system, with rows 0 to `ticks`.

    `deviation_hz` is frequency less nominal, now. `relief_mw` is held until it is set again.
    """

    def __init__(
        self,
        settings: GridSettings,
        events: Sequence[GridEvent | Imbalance | Measured],
        step_s: float,
        ticks: int,
        rng: np.random.Generator,
    ) -> None:
        self.settings, self.ticks = settings, ticks
        self._instant_s = step_s / INSTANTS_PER_TICK
        timed = [event for event in events if not isinstance(event, Measured)]
        self._schedule = Schedule(settings, timed, self._instant_s)
        self._noise_mw = settings.noise_mw * rng.standard_normal(ticks + 1)
        self._inferred_mw, self._start_hz = np.zeros(ticks + 1), 0.0
        self._notes: list[str] = []
        self._warnings: list[str] = []

        recordings = [event for event in events if isinstance(event, Measured)]
        if len(recordings) > 1:
            raise ValueError(f"a run can replay one recording, not {len(recordings)}")
        if recordings:
            from loadside.grid.inference import infer  # SciPy's solvers are slow to import

            inference = infer(settings, recordings[0], step_s, ticks)
            self._inferred_mw, self._start_hz = inference.change_mw, inference.start_hz
            self._notes += inference.notes
            self._warnings += inference.warnings

        for event in timed:
            at_s = np.min(event.time_s) if isinstance(event, Imbalance) else event.at_s
            if at_s / self._instant_s > ticks * INSTANTS_PER_TICK + 0.5:
                self._warnings.append(f"The event at {at_s:.10g} s comes after the end of the run.")
        self._start()

    def _start(self) -> None:
        self.deviation_hz: float = self._start_hz
        self.relief_mw: float = 0.0
        table = np.zeros((len(TRACES), self.ticks + 1))
        self.traces: dict[str, Floats] = dict(zip(TRACES, table, strict=True))
        self._rows = table.T
        state = steady_state(self.settings, self._start_hz)
        self._motion = Motion(self.settings, state, self._instant_s)
        self._runaway: int | None = None
        self._next_tick, self._next_event, self._knot = 0, 0, 0
        self._arrive()

    def advance(self, to: int) -> None:
        """Integrate to an instant, and let the events due by then take effect."""
        motion = self._motion
        if to < motion.now:
            raise ValueError(f"the grid is at instant {motion.now} and cannot go back to {to}")
        while motion.now < to and self._runaway is None:
            before = motion.state
            before[RELIEF] = self.relief_mw
            motion.run(min(to, self._next_tick, self._next_event))
            deviation_hz = motion.state.item(FREQUENCY)
            if not abs(deviation_hz) < _RUNAWAY_HZ:
                motion.state, self._runaway = before, motion.now
                return
            self.deviation_hz = deviation_hz
            self._arrive()

    def record(self, tick: int) -> None:
        """Write a row of the traces."""
        motion = self._motion
        motion.state[RELIEF] = self.relief_mw
        self._rows[tick] = motion.mode.outputs.dot(motion.state)

    def alone(self) -> dict[str, Floats]:
        """Return the traces of the same grid, events and noise with no relief, at any time."""
        twin = copy(self)
        twin._start()
        for tick in range(self.ticks + 1):
            twin.advance(tick * INSTANTS_PER_TICK)
            twin.record(tick)
        return twin.traces

    @property
    def notes(self) -> list[str]:
        """What a reader should know of how the run was made."""
        return list(self._notes)

    @property
    def warnings(self) -> list[str]:
        """What has gone wrong on the grid so far."""
        warnings = list(self._warnings)
        alike: dict[str, list[str]] = {}
        for (subject, predicate), (first, length) in self._motion.spells().items():
            alike.setdefault(predicate, []).append(
                f"{subject[0].upper()}{subject[1:]} {predicate} from "
                f"{first * self._instant_s:.6g} s, for {length * self._instant_s:.4g} s in all."
            )
        for sentences in alike.values():
            if len(sentences) > 3:
                sentences = [f"{sentences[0]} {len(sentences) - 1} others followed."]
            warnings += sentences
        if self._runaway is not None:
            warnings.append(
                f"Frequency diverged. From {self._runaway * self._instant_s:.10g} s the grid's "
                "traces are held at their last values, and mean nothing."
            )
        return warnings

    def _arrive(self) -> None:
        """Set the inputs that change at this instant."""
        motion = self._motion
        state, now = motion.state, motion.now
        if now == self._next_tick:
            tick = min(now // INSTANTS_PER_TICK, self.ticks)
            state[NOISE], state[INFERRED] = self._noise_mw[tick], self._inferred_mw[tick]
            self._next_tick += INSTANTS_PER_TICK
        if now == self._next_event:
            schedule, knot = self._schedule, self._knot
            state[IMBALANCE], state[SLOPE] = schedule.change_mw[knot], schedule.slope_mw_per_s[knot]
            for unit, stored_mws in schedule.trips.get(now, ()):
                motion.trip(unit, stored_mws)
            self._knot += 1
            self._next_event = int(min(schedule.instants[self._knot], 2**62))
