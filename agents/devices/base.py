"""What every model of device is: its settings, their checks, and the columns that its rule uses."""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from pydantic import Field

from loadside.agents.devices.interface import Devices
from loadside.basics.arrays import Flags, Floats
from loadside.basics.settings import Settings


class Parameters(SimpleNamespace):
    """A model's parameters, `min_mw` and `max_mw`, as columns. NaN stands for "left out"."""

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Floats: ...


class Fault(NamedTuple):
    """The devices that break a rule, and the parameters that could be to blame."""

    keys: tuple[str, ...]
    wrong: Flags
    rule: str


class DeviceClass(Settings):
    """A kind of device. A model subclasses this, and each of its methods serves many loads."""

    name: str = Field("", description="Its name in the results, and in a fleet's `class` column.")
    share: float | None = Field(
        None,
        ge=0,
        le=1,
        description="Share of the loads, picked at random. Classes without one split the rest.",
    )
    dead_time_s: float = Field(0, ge=0, description="Wait before it acts: whole ticks.")

    @staticmethod
    def faults(given: Parameters) -> Iterator[Fault]:
        """Yield what makes a device impossible, whatever its size and the run's step."""
        yield from ()

    @staticmethod
    def misfits(given: Parameters, step_s: float) -> Iterator[Fault]:
        """Yield what does not suit a device's size, or the run's step."""
        yield from ()

    @staticmethod
    def doubts(given: Parameters) -> Iterator[Fault]:
        """Yield what can be run, but deserves a warning."""
        yield from ()

    @staticmethod
    def varied(given: Parameters, rng: np.random.Generator) -> dict[str, Floats]:
        """Return the parameters that are drawn for each device."""
        return {}

    @staticmethod
    def available_mw(given: Parameters) -> tuple[Floats, Floats]:
        """Return the least and the most relief that can be expected of each device at rest."""
        return given.min_mw, given.max_mw

    @staticmethod
    def devices(given: Parameters, step_s: float, rng: np.random.Generator) -> Devices:
        """Return the model's rule, with the columns that it uses beyond those of every device."""
        raise NotImplementedError
