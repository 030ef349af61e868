"""A run's power system, with the events that disturb it."""

from collections.abc import Sequence

from loadside.agents.events import LinkEvent, LoadEvent
from loadside.assembly.remarks import Remarks
from loadside.assembly.timing import Timing
from loadside.basics.errors import blaming
from loadside.grid.events import GridEvent, Imbalance, Measured
from loadside.grid.interface import PowerSystem
from loadside.grid.one_frequency import one_frequency
from loadside.grid.schema import GridSettings
from loadside.scenarios.schema.file_events import RecordingEvent, SeriesEvent
from loadside.scenarios.schema.scenario import Event


def build_grid(
    settings: GridSettings, events: Sequence[Event], timing: Timing, remarks: Remarks
) -> PowerSystem:
    """Read the events that come from files, and schedule them with the others."""
    disturbances: list[GridEvent | Imbalance | Measured] = []
    for number, event in enumerate(events):
        if isinstance(event, SeriesEvent | RecordingEvent):
            with blaming(f"events.{number}"):
                resolved, warnings = event.resolve(settings.nominal_hz, timing.duration_s)
            disturbances.append(resolved)
            remarks.notes.extend(event.notes(settings.nominal_hz))
            remarks.warnings.extend(warnings)
        elif not isinstance(event, LoadEvent | LinkEvent):
            disturbances.append(event)
    with blaming("grid"):
        system = one_frequency(settings, disturbances, timing.step_s, timing.ticks)
    remarks.notes.extend(system.notes)
    remarks.warnings.extend(system.warnings)
    return system
