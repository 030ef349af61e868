"""Sums up a run a block of ticks at a time, so that the run need not be kept."""

import math
from collections.abc import Callable

from loadside.agents.controllers.base import traits_of
from loadside.assembly.plan import Plan
from loadside.assembly.remarks import Remarks
from loadside.assembly.sensing import Sensing
from loadside.basics.arrays import Floats
from loadside.basics.draws import generator
from loadside.basics.errors import error_context
from loadside.basics.text import seconds
from loadside.engines.recorder import Block, Ending
from loadside.grid.schema import GridSettings
from loadside.results.baselines import Baselines
from loadside.results.capacity import Overload, has_thermostats, relief_is_temporary, rounding_mw
from loadside.results.final import (
    Final,
    Ratios,
    Recent,
    cover_notes,
    final_ticks,
    ratios,
    response_mw_per_0_1hz,
)
from loadside.results.measurements import DIP, RISE, Measurements
from loadside.results.summary import Summary
from loadside.results.verdicts.oscillation import (
    OscillationDetector,
    StandingOffset,
    chatter_warnings,
)
from loadside.results.verdicts.settling import Settling
from loadside.results.verdicts.wind_up import WindUp, dual_step
from loadside.scenarios.schema.scenario import SummarySettings
from loadside.stability.verdict import Stability

_SLIGHT_HZ = 1e-4
_STILL_HZ = 1e-6
# What rests on a grid or on its shortfall, and so is None in open loop.
_FIGURES_OF_A_GRID = (
    "generator_alone_nadir_hz",
    "best_nadir_hz",
    "generator_alone_zenith_hz",
    "best_zenith_hz",
    "calm_s",
    "settling_s",
    "response_mw_per_0_1hz",
    "shed_mw",
    "share_covered",
    "disutility_ratio",
    "allocation_ratio",
)

# Runs the same plan without noise through a tick, and delivers its blocks.
Rerun = Callable[[int, Callable[[Block], None]], None]


class SummaryAccumulator:
    """Feeds every block of a closed-loop run to the measures and the verdicts."""

    generator_alone_hz: Floats
    """At the ticks of the last block."""

    def __init__(self, plan: Plan, bands: SummarySettings, rerun: Rerun | None) -> None:
        """Without `rerun`, the commands came from outside: the controller tells nothing of them."""
        self._plan, self._bands, self._rerun = plan, bands, rerun
        grid, step_s, loads = plan.grid.settings, plan.timing.step_s, plan.loads
        self._stability = Stability(plan) if rerun else None
        self._noise_mw = _estimate_noise_mw(plan.sensing, grid, len(loads.fleet))
        self._noise_hz = self._noise_mw * plan.sensing.hz_per_mw
        self._least_mw = max(self._noise_mw, 1e3 * rounding_mw(grid))
        self._temporary = any(
            relief_is_temporary(loads.devices, own.controller) for own in plan.controls
        )

        self._baselines = Baselines(
            plan.grid,
            plan.script,
            loads,
            plan.timing,
            delay_ticks=plan.sensing.delay_ticks,
            noise=generator(plan.seed, "grid noise"),
        )
        stretches = self._baselines.stretches
        self._recent = Recent(final_ticks(step_s))
        self._measured = Measurements(plan, bands.band_hz)
        self._excursions = self._measured.excursions
        self._settling = Settling(plan.timing, grid, bands.settling_hz)
        self._overload = Overload(stretches, rounding_mw(grid))
        self._oscillation = self._detector(self._noise_mw)
        self._span_mw = loads.optimum.max_mw - loads.optimum.min_mw
        self._offset = StandingOffset(self._span_mw, step_s, rounding_mw(grid))
        self._wind_up = None
        owner = plan.controls.owner_of_dual_totals
        if rerun and owner and dual_step(owner.controller, 0):
            self._wind_up = WindUp(owner, stretches, step_s, plan.sensing.hz_per_mw)
        self._shed_mw = self._first_generated_mw = self._largest_mw = 0.0

    def add(self, block: Block) -> None:
        """Take the next ticks."""
        traces = block.traces
        if block.ticks.start == 0:
            self._first_generated_mw = traces["generator_mw"].item(0)
        self._shed_mw = max(self._shed_mw, float(traces["shed_mw"].max()))
        self._largest_mw = max(self._largest_mw, float(abs(traces["shortfall_mw"]).max()))
        self._measured.add(block)
        self._overload.add(block.ticks, traces["shortfall_mw"])
        for measure in (self._recent, self._settling, self._oscillation, self._offset):
            measure.add(block)
        if self._wind_up:
            self._wind_up.add(block, self._excursions)
        self.generator_alone_hz = self._baselines.follow(block.ticks, traces)

    def summary(self, ending: Ending) -> Summary:
        """Return the summary of the ticks so far. A figure that has no meaning in them is None."""
        plan, baselines = self._plan, self._baselines
        final = Final.of(self._recent, plan.timing.step_s)
        remarks = Remarks(notes=baselines.generator_alone.notes())
        notes = remarks.notes
        integrates = any(dual_step(own.controller, 0) for own in plan.controls)
        if self._rerun and integrates and not self._wind_up:
            notes.append("Wind-up is not looked for, since dual_mean is of several controllers.")
        completed = ending.ticks == plan.timing.ticks
        shares = self._ratios(final) if completed else Ratios(None, None, None)
        if self._loads_act:
            notes += cover_notes(shares, final)
        swinging = self._swing_warnings()
        steady = completed and not swinging and self._can_be_steady(final, notes)
        verdicts = {
            "generator_alone_nadir_hz": baselines.alone_hz(DIP),
            "best_nadir_hz": self._best_hz(DIP, remarks) if completed else None,
            "generator_alone_zenith_hz": baselines.alone_hz(RISE),
            "best_zenith_hz": self._best_hz(RISE, remarks) if completed else None,
            "calm_s": float(self._settling.calm_s),
            "settling_s": self._settling_s(final, notes) if steady else None,
            "response_mw_per_0_1hz": self._response(final) if steady else None,
            "shed_mw": self._shed_mw,
            **shares._asdict(),
            "relief_mw_per_hz": None,  # relief moves frequency here, so no slope is the fleet's own
        }
        warnings = [*self._warnings(final, swinging), *remarks.warnings]
        return self._measured.summary(ending, verdicts, warnings, notes, oscillates=bool(swinging))

    @property
    def _loads_act(self) -> bool:
        responding = (traits_of(control.controller).responds for control in self._plan.controls)
        return self._rerun is None or any(responding)

    @property
    def _stable(self) -> bool | None:
        return self._stability.stable if self._stability else None

    def _ratios(self, final: Final) -> Ratios:
        plan = self._plan
        with error_context("fleet"):  # a user's disutility can fail at any relief
            found = ratios(final, plan.loads.optimum, plan.script, self._least_mw)
        if has_thermostats(plan.loads.devices):  # the optimum is of loads that do not cycle
            found = found._replace(disutility_ratio=None, allocation_ratio=None)
        # An imbalance that is still wandering, well under its peak, ends where chance left it.
        wandering = not self._settling.calm_s and all(self._baselines.changes.total_mw.values())
        if wandering and abs(final.shortfall_mw.mean()) < self._largest_mw / 2:
            found = found._replace(share_covered=None, disutility_ratio=None)
        return found

    def _warnings(self, final: Final, swinging: list[str]) -> list[str]:
        warnings = [*(self._excursions.warnings() or self._baselines.warnings()), *swinging]
        if self._wind_up:
            nominal_hz = self._plan.grid.settings.nominal_hz
            beyond_noise_hz = max(30 * self._noise_hz, self._bands.settling_hz)
            warnings += self._wind_up.warnings(self._excursions, nominal_hz, beyond_noise_hz)
        if self._loads_act:
            warnings += self._overload.warnings(self._plan.grid.settings)
        if not swinging:  # which would account for both
            warnings += [] if self._temporary else self._offset.warnings()
            warnings += chatter_warnings(final, self._measured.moved_mw, self._span_mw)
        return [*warnings, *(self._stability.warnings() if self._stability else ())]

    def _detector(self, noise_mw: float) -> OscillationDetector:
        return OscillationDetector(
            self._plan.timing,
            self._plan.grid.settings,
            noise_mw=noise_mw,
            hz_per_mw=self._plan.sensing.hz_per_mw,
            known_stable=self._stable is True,
        )

    def _swing_warnings(self) -> list[str]:
        """A star's hub can make noise look like a swing, so one must recur without noise."""
        plan, swings = self._plan, self._oscillation.swings()
        if swings and self._rerun and (plan.sensing.sensor.noise_hz or plan.grid.settings.noise_mw):
            quiet = self._detector(noise_mw=0.0)
            self._rerun(max(swings) - 1, quiet.add)
            swings = {end: swings[end] for end in swings.keys() & quiet.swings().keys()}
        return [swings[max(swings)].warning(plan.timing.step_s)] if swings else []

    def _can_be_steady(self, final: Final, notes: list[str]) -> bool:
        """Return false if it is known that frequency will move again, however still it looks."""
        if self._excursions.collapse_s is not None or self._stable is False:
            return False
        if self._wind_up and self._wind_up.is_unwinding(final, self._least_mw):
            return False
        if self._temporary and abs(final.relief_mw.mean()) > self._least_mw:
            notes.append(
                "The run ends with relief that may not last, as from a store, a relay or a device "
                "with no traits, so it has no settling time and no frequency response."
            )
            return False
        return True

    def _settling_s(self, final: Final, notes: list[str]) -> float | None:
        if not self._settling.is_too_noisy(self._plan.sensing.hz_per_mw):
            return self._settling.time_s(final)
        notes.append(
            "The grid's noise alone takes frequency beyond summary.settling_hz, so there is no "
            "settling time: widen that band to get one."
        )
        return None

    def _response(self, final: Final) -> float | None:
        system, excursions = self._plan.grid, self._excursions
        start_hz = system.settings.nominal_hz + system.start_hz
        furthest_hz = max(start_hz - excursions.nadir.hz, excursions.zenith.hz - start_hz)
        return response_mw_per_0_1hz(final, system, self._first_generated_mw, furthest_hz)

    def _best_hz(self, side: int, remarks: Remarks) -> float | None:
        """Return the best possible. A run may beat it by noise, or by a head start that is seen."""
        if (best_hz := self._baselines.best_hz(side)) is None:
            return None
        timing, reached = self._plan.timing, self._excursions[side]
        since_s = reached.time_s - max(t for t in timing.disturbed_s if t <= reached.time_s)
        noise_hz = 3 * self._noise_hz * math.sqrt(max(since_s / timing.step_s, 1))
        if (beaten_hz := side * (reached.hz - best_hz)) <= noise_hz + _SLIGHT_HZ:
            return best_hz
        point = "nadir" if side == DIP else "zenith"
        for start in self._baselines.head_starts(side):
            if max(abs(start.hz), abs(start.mw) * self._plan.sensing.hz_per_mw) > _SLIGHT_HZ:
                remarks.notes.append(
                    f"No best possible {point} is given. It holds for a grid at rest, and this run "
                    f"met the step at {seconds(start.time_s)} with a head start: frequency was "
                    f"{start.hz * 1e3:+z,.1f} mHz from nominal, and relief was "
                    f"{start.mw:+z,.2f} MW from the imbalance."
                )
                return None
        remarks.warnings.append(
            f"The run beats the best possible {point} by {beaten_hz * 1e3:.3g} mHz, with no head "
            "start. That bound is wrong for this scenario: do not use it, and please report it."
        )
        return best_hz


def _estimate_noise_mw(sensing: Sensing, grid: GridSettings, loads: int) -> float:
    """Return the standard deviation that noise gives the fleet's mean estimate."""
    sensor = sensing.sensor
    noise_hz = sensor.noise_hz / math.sqrt(loads)
    if sensor.resolution_hz > 2 * sensor.noise_hz:  # all meters then step together
        noise_hz += sensor.resolution_hz / math.sqrt(12)
    return math.hypot(math.sqrt(2) * noise_hz / sensing.hz_per_mw, grid.white_noise_mw)


class OpenLoopAccumulator:
    """The summary of a run whose loads cannot move frequency, and so has nothing to judge."""

    generator_alone_hz: Floats

    def __init__(self, plan: Plan, band_hz: float) -> None:
        self._measured = Measurements(plan, band_hz)
        self._slope = _Slope(plan.grid.settings.nominal_hz + plan.grid.start_hz)

    def add(self, block: Block) -> None:
        """Take the next ticks."""
        self._measured.add(block)
        self._slope.add(block)
        self.generator_alone_hz = block.traces["frequency_hz"]

    def summary(self, ending: Ending) -> Summary:
        """Return the summary of the ticks so far."""
        figures = dict.fromkeys(_FIGURES_OF_A_GRID) | {"relief_mw_per_hz": self._slope.mw_per_hz()}
        return self._measured.summary(ending, figures, warnings=[], notes=[])


class _Slope:
    """The least-squares line of relief against the fall in frequency, through every tick."""

    def __init__(self, start_hz: float) -> None:
        self._start_hz = start_hz  # falls are taken from here, so that the sums do not cancel
        self._ticks = 0
        self._fall = self._relief = self._fall_squared = self._product = 0.0

    def add(self, block: Block) -> None:
        """Take the next ticks."""
        fall_hz, relief_mw = (
            self._start_hz - block.traces["frequency_hz"],
            block.traces["relief_mw"],
        )
        self._ticks += len(fall_hz)
        self._fall += float(fall_hz.sum())
        self._relief += float(relief_mw.sum())
        self._fall_squared += float(fall_hz @ fall_hz)
        self._product += float(fall_hz @ relief_mw)

    def mw_per_hz(self) -> float | None:
        """Return the slope, or None if frequency stood still."""
        spread = self._fall_squared - self._fall**2 / self._ticks
        if spread <= self._ticks * _STILL_HZ**2:
            return None
        return (self._product - self._fall * self._relief / self._ticks) / spread
