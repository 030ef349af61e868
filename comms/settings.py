"""The keys of `[comms]` that hold for every topology."""

from typing import Literal, Self

from pydantic import Field, model_validator

from loadside.basics.settings import Settings


class LinkSettings(Settings):
    """How loads average, and how their links fail. The faults all combine."""

    weights: Literal["mean", "metropolis"] = Field(
        "mean", description="The paper's plain mean, or Metropolis weights, which keep the mean."
    )
    trim: int = Field(
        0, ge=0, description="How many highest and lowest values a load leaves out of its mean."
    )
    loss: float = Field(0, ge=0, le=1, description="Share of messages lost, each independently.")
    burst_loss: float = Field(
        0, ge=0, lt=1, description="Share of messages lost in bursts (Gilbert-Elliott)."
    )
    burst_length: float = Field(10, ge=1, description="Mean length of a burst, in messages.")
    delay_s: float = Field(0, ge=0, description="Delay of each link that has none of its own.")
    jitter_s: float = Field(
        0, ge=0, description="A further delay of each message, uniform from 0 to this."
    )
    every: int = Field(1, ge=1, le=10**9, description="Loads send on every m-th tick.")
    quantum: dict[str, float] = Field(
        {}, description="The step to which a sent value is rounded, such as `{ dual = 0.001 }`."
    )

    @model_validator(mode="after")
    def _faults_are_possible(self) -> Self:
        if self.trim and self.weights != "mean":
            raise ValueError('a trimmed mean has no weights: set weights = "mean" or trim = 0')
        if self.burst_loss > self.burst_length / (1 + self.burst_length):
            least = self.burst_loss / (1 - self.burst_loss)
            raise ValueError(f"this burst_loss needs a burst_length of at least {least:.4g}")
        for name, step in self.quantum.items():
            if step < 0:
                raise ValueError(f"quantum.{name} is {step}: it must be 0 or more")
        return self

    def changed(self) -> list[str]:
        """Return the keys that make links or averaging other than the paper's."""
        keys = [
            k for k, field in LinkSettings.model_fields.items() if getattr(self, k) != field.default
        ]
        return [key for key in keys if key != "quantum" or any(self.quantum.values())]
