"""What disturbs the grid. Each event acts at its own time, on a tick or between two."""

from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from loadside.basics.arrays import Floats
from loadside.basics.settings import Settings


class _Timed(Settings):
    at_s: float = Field(ge=0, description="When it happens.")


class Generation(_Timed):
    """A step in generation."""

    kind: Literal["generation"] = "generation"
    change_mw: float = Field(description="The change: negative when generation is lost.")


class Ramp(_Timed):
    """A steady change in generation, which then stays."""

    kind: Literal["ramp"] = "ramp"
    change_mw: float = Field(description="The whole change: negative when generation is lost.")
    duration_s: float = Field(gt=0, description="How long it takes.")


class Trip(_Timed):
    """A unit leaves the grid, with its dispatch, its governor and its inertia."""

    kind: Literal["trip"] = "trip"
    unit: int | str = Field(description="Its name, or its index among the governors, from 0.")
    inertia_s: float = Field(
        ge=0, description="Its own H, on its rating, which is taken out of the grid's inertia."
    )


GridEvent = Generation | Ramp | Trip


@dataclass(frozen=True, eq=False)
class Imbalance:
    """A change in generation: zero before the first point, linear between, held after the last."""

    time_s: Floats
    change_mw: Floats


@dataclass(frozen=True, eq=False)
class Measured:
    """A recording of frequency, in the run's time, whose cause is to be inferred."""

    time_s: Floats
    frequency_hz: Floats
