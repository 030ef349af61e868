"""Which loads' traces a run keeps, and what they hold."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from loadside.assembly.loads import Loads
from loadside.assembly.remarks import Remarks
from loadside.assembly.timing import Timing, whole_ticks
from loadside.basics.arrays import Indices
from loadside.basics.errors import error_context
from loadside.scenarios.schema.scenario import RecordSettings

ALL_TRACES_UP_TO_ROWS = 4_000_000
SAMPLED_LOADS = 200


@dataclass(frozen=True, eq=False)
class Tracing:
    """What is kept beside the system's traces."""

    loads: Indices
    names: tuple[str, ...]  # the values kept of each of those loads
    every: int  # the tables keep the ticks that are multiples of this
    messages: bool

    def rows(self, ticks: int) -> int:
        """Return how many rows are kept of a run that ends at a tick."""
        return ticks // self.every + 1


def build_tracing(
    settings: RecordSettings, loads: Loads, state: Collection[str], timing: Timing, remarks: Remarks
) -> Tracing:
    """Choose the loads. `state` names what the controller keeps in each."""
    count = len(loads.fleet)
    every = kept_every(settings, timing.step_s)
    if isinstance(settings.loads, list):
        with error_context("record.loads"):
            chosen = np.unique(loads.fleet.find(settings.loads))
    elif kept := recorded_count(settings, count, timing.ticks // every + 1):
        chosen = np.linspace(0, count - 1, kept).round().astype(np.intp)
        if settings.loads == "auto" and kept < count:
            remarks.notes.append(
                f"Traces are kept for a sample of {kept:,} of the {count:,} loads, evenly "
                "spaced: record.loads chooses others."
            )
    else:
        chosen = np.empty(0, dtype=np.intp)
    names = ["deviation_hz", "estimate_mw", "dual", "relief_mw"]
    if loads.devices:
        names += ["command_mw", *loads.devices.traced]
        remarks.notes.extend(
            f"A controller and a device both keep {name}, and the traces show the controller's."
            for name in loads.devices.traced
            if name in state
        )
    names += state
    return Tracing(
        loads=chosen, names=tuple(dict.fromkeys(names)), every=every, messages=settings.messages
    )


def kept_every(settings: RecordSettings, step_s: float) -> int:
    """Return how many ticks there are to each row of the tables."""
    return whole_ticks("record.every_s", settings.every_s or step_s, step_s, least=1)


def recorded_count(settings: RecordSettings, count: int, rows: int) -> int:
    """Return how many loads' traces are kept."""
    choice, affordable = settings.loads, ALL_TRACES_UP_TO_ROWS // rows
    if choice == "auto":
        return count if count <= affordable else max(1, min(affordable, SAMPLED_LOADS))
    if isinstance(choice, str):
        return count if choice == "all" else 0
    return min(len(choice) if isinstance(choice, list) else choice, count)
