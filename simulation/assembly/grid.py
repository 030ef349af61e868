"""A run's power system, with the events that disturb it."""

from collections.abc import Sequence

import numpy as np

from loadside.assembly.remarks import Remarks
from loadside.assembly.timing import Timing
from loadside.basics.arrays import Floats
from loadside.basics.errors import InputError, error_context
from loadside.grid.events import (
    FrequencySeries,
    Generation,
    GridEvent,
    ImbalanceSeries,
    Ramp,
    SignalEvent,
)
from loadside.grid.interface import PowerSystem
from loadside.grid.network.case import Case
from loadside.grid.network.model import Network
from loadside.grid.network.parts import OperationSettings
from loadside.grid.network.system import NetworkSystem, network_system
from loadside.grid.one_frequency import one_frequency
from loadside.grid.playback import Polyline, Waveform, playback
from loadside.grid.schema import GridSettings
from loadside.scenarios.schema.from_files import RecordingEvent, SeriesEvent, played_straight
from loadside.scenarios.schema.network import AnyGrid, CaseSettings, NetworkSettings
from loadside.scenarios.schema.scenario import Event

_MOST_EXTRA_LOSSES = 0.1

MOST_LINE_ANGLE_DEG = 60  # real lines work at under 45°


def build_grid(
    settings: AnyGrid, events: Sequence[Event], timing: Timing, remarks: Remarks
) -> PowerSystem:
    """Read the events that come from files, and schedule them with the others."""
    system: PowerSystem
    if not isinstance(settings, GridSettings):
        system = _network(settings, events, timing, remarks)
    elif played := played_straight(events):
        with error_context(f"events.{events.index(played)}"):
            system = _playback(settings, played, timing, remarks)
    else:
        disturbances = _disturbances(events, settings.nominal_hz, timing, remarks)
        with error_context("grid"):
            system = one_frequency(settings, disturbances, timing.step_s, timing.ticks)
    if settings.noise_memory_s and not settings.noise_mw:
        remarks.notes.append("grid.noise_memory_s has no effect while grid.noise_mw is 0.")
    remarks.notes.extend(system.notes)
    remarks.warnings.extend(system.warnings)
    return system


def _playback(
    grid: GridSettings, played: RecordingEvent | SignalEvent, timing: Timing, remarks: Remarks
) -> PowerSystem:
    waveform: Waveform
    if isinstance(played, SignalEvent):
        nominal_hz = played.nominal_hz(grid.stated_hz)
        waveform = Polyline(played, nominal_hz)
    else:
        from loadside.grid.recorded import RecordedCurve  # SciPy's curves are slow to import

        measured, warnings = played.resolve(grid.stated_hz, timing.duration_s)
        remarks.notes.extend(played.notes(grid.stated_hz))
        remarks.warnings.extend(warnings)
        nominal_hz = played.nominal_hz(grid.stated_hz)
        waveform = RecordedCurve(measured, nominal_hz)
    # Only an "auto" gain uses this model. Without governors, its inverse is stable at any step.
    model = GridSettings(
        nominal_hz=nominal_hz,
        base_mva=grid.base_mva,
        inertia_s=grid.inertia_s,
        damping_pu=grid.damping_pu,
        noise_mw=0,
        governors=[],
    )
    return playback(model, waveform, timing.step_s, timing.ticks)


def _disturbances(
    events: Sequence[Event], nominal_hz: float, timing: Timing, remarks: Remarks
) -> list[GridEvent | ImbalanceSeries | FrequencySeries]:
    disturbances: list[GridEvent | ImbalanceSeries | FrequencySeries] = []
    for number, event in enumerate(events):
        if isinstance(event, SeriesEvent | RecordingEvent):
            with error_context(f"events.{number}"):
                resolved, warnings = event.resolve(nominal_hz, timing.duration_s)
            disturbances.append(resolved)
            remarks.notes.extend(event.notes(nominal_hz))
            remarks.warnings.extend(warnings)
        elif isinstance(event, GridEvent):
            disturbances.append(event)
    return disturbances


def _network(
    settings: NetworkSettings | CaseSettings,
    events: Sequence[Event],
    timing: Timing,
    remarks: Remarks,
) -> NetworkSystem:
    if settings.solver == "andes" and timing.own_clocks:
        raise InputError(
            f"clock.{timing.clock.own(timing.step_s)[0]} gives the loads their own clocks, and "
            'ANDES would have to stop for each one: leave it out, or set grid.solver = "linear"'
        )
    with error_context("grid"):
        network, case, notes = settings.describe()
    remarks.notes.extend(notes)
    if case:
        _remark_on_models(case, settings, remarks)
    on_swing = settings.solver == "swing"
    for number, event in enumerate(events):
        with error_context(f"events.{number}.bus"):
            shares = network.shares(getattr(event, "bus", None))
        if case and on_swing and isinstance(event, Generation | Ramp | SeriesEvent):
            remarks.warnings.extend(_lossy(f"events.{number}", case.extra_losses(shares)))
    disturbances = _disturbances(events, network.nominal_hz, timing, remarks)
    with error_context("grid"):
        system = network_system(
            network,
            settings,
            [event for event in disturbances if not isinstance(event, FrequencySeries)],
            step_s=timing.step_s,
            ticks=timing.ticks,
            period_s=timing.period_s,
            case=None if on_swing else case,
        )
    if not case:
        remarks.warnings.extend(_implausible_reactances(network, system.disturbances.flow_mw))
    return system


def _implausible_reactances(network: Network, flow_mw: Floats) -> list[str]:
    """Warn of angles at the start that no line works at, which is what ohms give as per unit."""
    angle_deg = np.degrees(abs(flow_mw / network.line_mw_per_rad))
    if not (angle_deg > MOST_LINE_ANGLE_DEG).any():
        return []
    line = int(angle_deg.argmax())
    return [
        f"Line {network.lines[line]} needs an angle of {angle_deg[line]:,.0f}° to carry its "
        f"{abs(flow_mw[line]):,.4g} MW, so its reactance is implausible. Reactances must be per "
        "unit on grid.base_mva: if they are in ohms, as PyPSA's are, multiply by base_mva / kV²."
    ]


def _remark_on_models(case: Case, settings: OperationSettings, remarks: Remarks) -> None:
    """Say how the models that will run differ from the case's own."""
    remarks.warnings.extend(case.warnings)
    on_swing = settings.solver == "swing"
    if on_swing:
        remarks.notes.append(
            "This run is on the swing network, which has no voltages or losses. "
            'grid.solver = "linear" is closer to the case\'s full models.'
        )
    elif settings.damper_s != OperationSettings().damper_s:
        remarks.notes.append("grid.damper_s belongs to the swing network, so this run ignores it.")
    if case.differences:
        reach = " This run has the real ones, but the loads' model and gains come from these."
        remarks.warnings.append(
            f"The swing network approximates some models: it {'; it '.join(case.differences)}."
            + ("" if on_swing else reach)
        )


def _lossy(event: str, extra: float) -> list[str]:
    if not abs(extra) > _MOST_EXTRA_LOSSES:
        return []
    return [
        f"Where {event} is, a change in power moves the case's losses by {abs(extra):.0%} of "
        "itself. The swing network has no losses, so its dip may be out by that much or more: "
        'set grid.solver = "linear", or confirm it with "andes".'
    ]
