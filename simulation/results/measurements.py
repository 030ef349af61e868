"""What is measured of every run: how far and how fast frequency strays, and what the loads give."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from loadside.agents.controllers.base import Controller
from loadside.agents.controllers.builtin import scenario_name
from loadside.assembly.control import Controls
from loadside.assembly.plan import Plan
from loadside.basics.arrays import Floats
from loadside.engines.recorder import Block, Ending
from loadside.grid.interface import PowerSystem
from loadside.grid.schema import MODEL_RANGE
from loadside.results.summary import FORMAT_VERSION, Summary
from loadside.scenarios.schema.user_code import name_of

DIP, RISE = 1, -1  # the sign of the shortfall that causes each
ROCOF_WINDOW_S = 0.5
_ROUNDING_HZ = 1e-12  # 60 − 59.8 is a little over 0.2


def samples_per_tick(system: PowerSystem) -> int:
    """Return how many values of frequency a grid gives for each tick."""
    return 1 + system.signals.get("between_hz", 0)


def fine_frequency_hz(traces: Mapping[str, Floats], first_tick: int) -> Floats:
    """Return frequency at every sample since the tick before the first, in order of time."""
    between_hz = traces.get("between_hz")
    if between_hz is None or not between_hz.shape[1]:
        return traces["frequency_hz"]
    hz = np.column_stack([between_hz, traces["frequency_hz"]]).ravel()
    return hz if first_tick else hz[between_hz.shape[1] :]


class Extreme(NamedTuple):
    """A frequency, and when it was first reached."""

    hz: float
    time_s: float


class Extremes:
    """The lowest and the highest of a frequency that is sampled every `sample_s`."""

    def __init__(self, sample_s: float) -> None:
        self.nadir, self.zenith = Extreme(math.inf, 0.0), Extreme(-math.inf, 0.0)
        self._sample_s, self._samples = sample_s, 0

    def __getitem__(self, side: int) -> Extreme:
        return self.nadir if side == DIP else self.zenith

    def add(self, hz: Floats) -> None:
        """Take the next samples."""
        lowest, highest = int(hz.argmin()), int(hz.argmax())
        if hz[lowest] < self.nadir.hz:
            self.nadir = Extreme(hz.item(lowest), self._time_s(lowest))
        if hz[highest] > self.zenith.hz:
            self.zenith = Extreme(hz.item(highest), self._time_s(highest))
        self._samples += len(hz)

    def _time_s(self, sample: int) -> float:
        return round((self._samples + sample) * self._sample_s, 9)


class Excursions(Extremes):
    """The extremes, the RMS deviation, the time outside the band, the RoCoF and any collapse."""

    def __init__(self, sample_s: float, nominal_hz: float, band_hz: float) -> None:
        super().__init__(sample_s)
        self._nominal_hz, self._band_hz = nominal_hz, band_hz
        self.collapse_s: float | None = None
        self._samples_outside, self._sum_of_squares = 0, 0.0
        self._window = round(ROCOF_WINDOW_S / sample_s, 6)  # in samples
        self._earlier_hz: Floats = np.empty(0)
        self._steepest_hz = 0.0

    def add(self, hz: Floats) -> None:
        distance_hz = abs(hz - self._nominal_hz)
        timed_hz = distance_hz if self._samples else distance_hz[1:]  # time 0 ends no interval
        self._samples_outside += int(np.count_nonzero(timed_hz > self._band_hz + _ROUNDING_HZ))
        self._sum_of_squares += float(distance_hz @ distance_hz)
        collapse_hz = MODEL_RANGE * self._nominal_hz
        if self.collapse_s is None and not distance_hz.max() <= collapse_hz:
            self.collapse_s = self._time_s(int(np.argmin(distance_hz <= collapse_hz)))
        self._slide_window(hz)
        super().add(hz)

    @property
    def time_outside_band_s(self) -> float:
        return round(self._samples_outside * self._sample_s, 9)

    @property
    def rms_deviation_hz(self) -> float:
        return math.sqrt(self._sum_of_squares / self._samples)

    @property
    def rocof_hz_per_s(self) -> float | None:
        """The steepest change over the window, or over the whole of a shorter run."""
        if self._samples > math.ceil(self._window):
            return self._steepest_hz / ROCOF_WINDOW_S
        if self._samples < 2:
            return None
        change_hz = self._earlier_hz.item(-1) - self._earlier_hz.item(0)
        return abs(change_hz) / ((self._samples - 1) * self._sample_s)

    def warnings(self) -> list[str]:
        """Return the warning for a run whose frequency ran away."""
        if self.collapse_s is None:
            return []
        return [
            f"The run diverges: at {self.collapse_s:.10g} s frequency is more than "
            f"{MODEL_RANGE:.0%} from nominal. A real grid would have collapsed, so the figures "
            "from then on mean nothing."
        ]

    def _slide_window(self, hz: Floats) -> None:
        reach = math.ceil(self._window)
        hz = np.concatenate([self._earlier_hz, hz])
        self._earlier_hz = hz[-reach:].copy()
        if len(hz) > reach:
            start_hz = hz[:-reach]
            if spare := reach - self._window:  # the window starts between two samples
                start_hz = start_hz + spare * (hz[1 : len(start_hz) + 1] - start_hz)
            self._steepest_hz = max(self._steepest_hz, float(abs(hz[reach:] - start_hz).max()))


class WorstBuses:
    """The lowest and the highest frequency at any bus of a network, and where each was."""

    def __init__(self, buses: Sequence[int | str]) -> None:
        self._buses = buses
        self._lowest_hz, self._highest_hz = np.full((2, len(buses)), np.nan)

    def add(self, traces: Mapping[str, Floats]) -> None:
        """Take the next ticks."""
        if self._buses:
            self._lowest_hz = np.fmin(self._lowest_hz, np.fmin.reduce(traces["bus_hz"]))
            self._highest_hz = np.fmax(self._highest_hz, np.fmax.reduce(traces["bus_hz"]))

    def figures(self) -> dict[str, Any]:
        """Return the summary's keys, which are None on a grid of one frequency."""
        if not self._buses:
            return dict.fromkeys(("bus_nadir_hz", "nadir_bus", "bus_zenith_hz", "zenith_bus"))
        lowest, highest = int(np.nanargmin(self._lowest_hz)), int(np.nanargmax(self._highest_hz))
        return {
            "bus_nadir_hz": self._lowest_hz.item(lowest),
            "nadir_bus": self._buses[lowest],
            "bus_zenith_hz": self._highest_hz.item(highest),
            "zenith_bus": self._buses[highest],
        }


class Measurements:
    """What every summary has: what ran, where frequency went and what the loads did."""

    def __init__(self, plan: Plan, band_hz: float) -> None:
        self._plan = plan
        sample_s = plan.timing.step_s / samples_per_tick(plan.grid)
        self.excursions = Excursions(sample_s, plan.grid.settings.nominal_hz, band_hz)
        self._buses = WorstBuses(plan.grid.network.buses.labels if plan.grid.network else ())
        self._delivery = _Delivery(plan.timing.step_s)
        self.moved_mw = 0.0
        self._final_hz = self._dual_spread = math.nan

    def add(self, block: Block) -> None:
        """Take the next ticks."""
        traces = block.traces
        self.excursions.add(fine_frequency_hz(traces, block.ticks.start))
        self._buses.add(traces)
        self._delivery.add(block)
        self.moved_mw += float(traces["moved_mw"].sum())
        self._final_hz = traces["frequency_hz"].item(-1)
        self._dual_spread = traces["dual_spread"].item(-1)

    def summary(
        self,
        ending: Ending,
        verdicts: dict[str, Any],
        warnings: list[str],
        notes: list[str],
        *,
        oscillates: bool = False,
    ) -> Summary:
        """Return the whole summary, given the figures and remarks that judge the run."""
        plan, excursions = self._plan, self.excursions
        duration_s = round(ending.ticks * plan.timing.step_s, 9)
        nominal_hz = float(plan.grid.settings.nominal_hz)
        graph = plan.comms.metrics(plan.timing)
        notes = [*plan.remarks.notes, *graph.pop("notes"), *notes]
        figures = {
            "format_version": FORMAT_VERSION,
            "loadside_version": _version(),
            "engine": plan.engine,
            "closed_loop": plan.grid.closed_loop,
            "loads": len(plan.loads.fleet),
            "recorded_loads": len(plan.tracing.loads),
            "starts_at": plan.timing.starts_at,
            "duration_s": float(duration_s),
            "completed": ending.ticks == plan.timing.ticks,
            "oscillates": oscillates,
            "diverges": plan.grid.closed_loop and excursions.collapse_s is not None,
            "nominal_hz": nominal_hz,
            "nadir_hz": excursions.nadir.hz,
            "nadir_time_s": excursions.nadir.time_s,
            "zenith_hz": excursions.zenith.hz,
            "zenith_time_s": excursions.zenith.time_s,
            "dip_hz": nominal_hz - excursions.nadir.hz,
            "rise_hz": excursions.zenith.hz - nominal_hz,
            **self._buses.figures(),
            "rms_deviation_hz": excursions.rms_deviation_hz,
            "final_hz": self._final_hz,
            "rocof_hz_per_s": excursions.rocof_hz_per_s,
            "time_outside_band_s": excursions.time_outside_band_s,
            **verdicts,
            **self._delivery.figures(),
            "movement_mw_per_s": self.moved_mw / duration_s if duration_s else None,
            "dual_spread": self._dual_spread,
            **{f"messages_{name}": count for name, count in vars(ending.traffic).items()},
            "controller": _controllers(plan.controls),
            "graph": graph,
            "warnings": [*warnings, *plan.remarks.warnings, *ending.warnings],
            "notes": notes,
        }
        return Summary({name: _for_json(value) for name, value in figures.items()})


class _Delivery:
    """Sums the fleet's relief over every tick."""

    def __init__(self, step_s: float) -> None:
        self._step_h = step_s / 3600
        self._given_mw_ticks = self._taken_mw_ticks = 0.0
        self._most_mw = self._least_mw = self._last_mw = 0.0

    def add(self, block: Block) -> None:
        """Take the next ticks."""
        relief_mw = block.traces["relief_mw"]
        self._given_mw_ticks += float(relief_mw.clip(min=0).sum())
        self._taken_mw_ticks -= float(relief_mw.clip(max=0).sum())
        self._most_mw = max(self._most_mw, float(relief_mw.max()))
        self._least_mw = min(self._least_mw, float(relief_mw.min()))
        self._last_mw = relief_mw.item(-1)

    def figures(self) -> dict[str, float]:
        """Return the summary's keys. Relief holds for a tick, so the last has no energy."""
        return {
            "relief_mwh": (self._given_mw_ticks - max(self._last_mw, 0)) * self._step_h,
            "extra_demand_mwh": (self._taken_mw_ticks + min(self._last_mw, 0)) * self._step_h,
            "peak_relief_mw": self._most_mw,
            "peak_extra_demand_mw": abs(self._least_mw),
        }


@cache
def _version() -> str:
    from importlib.metadata import version

    return version("loadside")


def _for_json(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def _controllers(controls: Controls) -> dict[str, Any]:
    """Return the first one's figures. In a mixed fleet, `all` has those of each, by its key."""
    each = {control.key: _gains(control.controller) for control in controls}
    first = each[controls[0].key]
    return first if len(each) == 1 else first | {"all": each}


def _gains(controller: Controller) -> dict[str, Any]:
    """Return the controller's name and numbers, with each "auto" as it came out."""
    kind = type(controller)
    values = {key: getattr(controller, key) for key in kind.model_fields}
    numbers = {key: _for_json(float(v)) for key, v in values.items() if isinstance(v, Real)}
    return {"name": scenario_name(kind) or name_of(kind), **numbers}
