"""A load's frequency meter."""

from collections.abc import Iterator
from dataclasses import dataclass

from pydantic import Field

from loadside.comms.rules import round_to, rule
from loadside.grid.settings import Settings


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
    return last_hz if missed else round_to(deviation_hz + error_hz, resolution_hz)


@dataclass(slots=True)
class Sensor:
    """One load's meter, with its own streams of normal and uniform draws."""

    noise_hz: float
    bias_hz: float
    resolution_hz: float
    dropout: float
    normals: Iterator[float]
    uniforms: Iterator[float]
    last_hz: float

    def measure(self, deviation_hz: float) -> float:
        """Take a reading."""
        error_hz = self.bias_hz + self.noise_hz * next(self.normals)
        missed = self.dropout > 0 and next(self.uniforms) < self.dropout
        self.last_hz = reading(deviation_hz, error_hz, self.resolution_hz, missed, self.last_hz)
        return self.last_hz
