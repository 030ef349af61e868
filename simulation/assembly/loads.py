"""A run's fleet, with its devices and its places on the grid."""

from dataclasses import dataclass

import numpy as np

from loadside.agents.devices.actuator import actuators
from loadside.agents.devices.interface import Devices
from loadside.agents.fleet import Fleet
from loadside.agents.optimum import Optimum
from loadside.assembly.remarks import Remarks
from loadside.assembly.timing import whole_ticks
from loadside.basics.arrays import Places
from loadside.basics.draws import generator
from loadside.basics.errors import blaming
from loadside.comms.links import MAX_DELAY_TICKS
from loadside.scenarios.schema.scenario import FleetSettings


@dataclass(frozen=True, eq=False)
class Loads:
    """The fleet, and what follows from it."""

    fleet: Fleet
    optimum: Optimum
    devices: Devices | None  # None if every load's relief is simply its command
    place: Places  # where on the grid each one is


def build_loads(settings: FleetSettings, step_s: float, seed: int, remarks: Remarks) -> Loads:
    """Draw or read the fleet."""
    with blaming("fleet"):
        fleet, notes = settings.build(seed)
        if fleet.columns is None:
            _ = fleet.costs  # checks the user's function
    remarks.notes.extend(notes)
    return Loads(
        fleet=fleet,
        optimum=Optimum(fleet),
        devices=_devices(fleet, step_s, seed),
        place=np.zeros(len(fleet), dtype=np.intp),
    )


def _devices(fleet: Fleet, step_s: float, seed: int) -> Devices | None:
    for number, kind in enumerate(fleet.classes):
        key = f"fleet.classes.{number}.dead_time_s"
        whole_ticks(key, kind.dead_time_s, step_s, most=MAX_DELAY_TICKS)
    if fleet.class_of is None or all(kind.ideal for kind in fleet.classes):
        return None
    bounds_mw = fleet.min_mw, fleet.max_mw
    return actuators(fleet.classes, fleet.class_of, bounds_mw, step_s, generator(seed, "devices"))
