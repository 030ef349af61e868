"""A load's frequency meter."""

from collections.abc import Sequence
from dataclasses import dataclass

from pydantic import Field

from loadside.basics.rules import round_to, rule
from loadside.basics.settings import Settings


class SensorSettings(Settings):
    """The faults of each load's frequency meter."""

    noise_hz: float = Field(0.01, ge=0, le=10, description="Standard deviation of its white noise.")
    bias_hz: float = Field(
        0, ge=0, le=10, description="Standard deviation of each load's fixed offset."
    )
    resolution_hz: float = Field(0, ge=0, le=10, description="The step to which it rounds.")
    delay_s: float = Field(0, ge=0, description="Age of each reading: whole ticks.")
    dropout: float = Field(
        0, ge=0, le=1, description="Share of readings missed. The meter repeats its last one."
    )


@rule
def reading(
    deviation_hz: float, error_hz: float, resolution_hz: float, missed: bool, last_hz: float
) -> float:
    """Return what a meter shows, as a deviation from the nominal frequency."""
    shown_hz = deviation_hz + error_hz
    return last_hz if missed else round_to(shown_hz, resolution_hz) if resolution_hz else shown_hz


@dataclass(slots=True)
class Sensor:
    """One load's meter, whose draws for each tick are at its `index` in the two lists."""

    noise_hz: float
    bias_hz: float
    resolution_hz: float
    dropout: float
    place: int  # where on the grid it is
    index: int
    normals: list[float]
    uniforms: list[float]
    last_hz: float

    def measure(self, deviations_hz: Sequence[float]) -> float:
        """Take a reading, given the frequency at each of the grid's places."""
        error_hz = self.bias_hz + self.noise_hz * self.normals[self.index]
        missed = self.dropout > 0 and self.uniforms[self.index] < self.dropout
        self.last_hz = hz = reading(
            deviations_hz[self.place], error_hz, self.resolution_hz, missed, self.last_hz
        )
        return hz
