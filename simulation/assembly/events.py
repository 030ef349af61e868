"""The script of a run's load and link events."""

import math
from collections.abc import Sequence

from loadside.agents.events import Lie, LinkEvent, LoadEvent, TimedFault
from loadside.agents.fleet import Fleet
from loadside.agents.script import Script
from loadside.assembly.comms import check_sent
from loadside.assembly.remarks import Remarks
from loadside.assembly.timing import Timing, whole_ticks
from loadside.basics.errors import error_context
from loadside.comms.links import GraphSequence
from loadside.scenarios.schema.scenario import Event


def build_script(
    events: Sequence[Event],
    fleet: Fleet,
    graphs: GraphSequence,
    sends: tuple[str, ...],
    timing: Timing,
    seed: int,
    remarks: Remarks,
) -> Script:
    """Find whom each event strikes, and say which ones change nothing."""
    script = Script(fleet, graphs, seed)
    scripted = {n: e for n, e in enumerate(events) if isinstance(e, LoadEvent | LinkEvent)}
    for number in sorted(scripted, key=lambda number: scripted[number].at_s):
        event, key = scripted[number], f"events.{number}"
        tick = whole_ticks(f"{key}.at_s", event.at_s, timing.step_s)
        if tick > timing.ticks:
            remarks.warnings.append(
                f"The event at {event.at_s:.10g} s comes after the end of the run."
            )
        end = math.inf
        if isinstance(event, TimedFault) and event.duration_s:
            end = tick + whole_ticks(f"{key}.duration_s", event.duration_s, timing.step_s, least=1)
        if isinstance(event, Lie):
            check_sent(f"{key}.sends", event.sends, sends)
        nothing_sent = isinstance(event, Lie) and not sends
        with error_context(key):
            if nothing_sent or not script.add(tick, event, end):
                remarks.notes.append(f"{key}, a {event.kind}, changes nothing.")
    return script
