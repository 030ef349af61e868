"""What a network is made of, and how it is run, as a scenario gives them."""

from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from loadside.basics.settings import Settings
from loadside.grid.schema import Agc, NoiseMemory, SheddingStage
from loadside.grid.units import Unit

Name = int | str


class Bus(Settings):
    """A node of the network."""

    name: Name = Field(description="Its name or number.")
    demand_mw: float = Field(
        0, description="Its demand at the start, less any generation that is not a machine."
    )
    area: Name = Field(1, description="Its area. A line between two areas is a tie.")


class Line(Settings):
    """A lossless line or transformer."""

    name: Name | None = Field(
        None, description='If left out it is like "7-8", or "7-8/2" for a second circuit.'
    )
    from_bus: Name = Field(description="The end from which its flow is counted.")
    to_bus: Name = Field(description="Its other end.")
    reactance_pu: float = Field(
        description="Its reactance on `grid.base_mva`: negative for a series capacitor."
    )

    @model_validator(mode="after")
    def _is_a_line(self) -> Self:
        if str(self.from_bus) == str(self.to_bus):
            raise ValueError(f"both ends of this line are bus {self.to_bus}: change one")
        if abs(self.reactance_pu) < 1e-9:
            raise ValueError(
                f"the line from bus {self.from_bus} to bus {self.to_bus} has zero reactance: give "
                "it a small reactance_pu, such as 0.0001, or make its two buses one"
            )
        return self


class Machine(Settings):
    """A synchronous machine behind its transient reactance, or a plant behind an inverter.

    Per-unit values are on its rating.
    """

    name: Name | None = Field(
        None, description='For events and messages. If left out it is like "G7", after its bus.'
    )
    bus: Name = Field(description="Where it is.")
    rating_mva: float = Field(gt=0, description="Its rating.")
    dispatch_mw: float = Field(description="Its output at the start.")
    inertia_s: float = Field(
        ge=0,
        description="Its H. With an `inverter` or a `transfer-function` as its governor, 0 means "
        "that it has no rotor, and feeds its bus directly.",
    )
    reactance_pu: float = Field(
        0.3, ge=0, description="Its transient reactance, with any transformer that is not a line."
    )
    damping_pu: float = Field(0, ge=0, description="D: the fall in its power per rise in speed.")
    governor: Unit | None = Field(
        None,
        description="A table like those of `[[grid.governors]]`. It takes the machine's name, "
        "dispatch and rating. Without one, the machine's turbine holds its power.",
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.reactance_pu < 1e-9:
            raise ValueError(
                f"the machine at bus {self.bus} has zero reactance: give it a reactance_pu, which "
                "is about 0.3 for a real one and 1e-6 for a stiff bus"
            )
        for key in ("name", "dispatch_mw"):
            if getattr(self.governor, key, None) is not None:
                raise ValueError(f"a governor takes its machine's {key}: leave out governor.{key}")
        if self.governor and self.governor.is_turbine and self.dispatch_mw < 0:
            raise ValueError("a machine with a governor needs a dispatch_mw of 0 or more")
        if not self.inertia_s:
            self._check_without_rotor()
        return self

    def _check_without_rotor(self) -> None:
        if not (self.governor and self.governor.has_governor) or self.governor.is_turbine:
            raise ValueError(
                f"the machine at bus {self.bus} has an inertia_s of 0: give its H, or an inverter "
                "or a transfer-function as its governor"
            )
        for key in ("reactance_pu", "damping_pu"):
            if getattr(self, key) != Machine.model_fields[key].default:
                raise ValueError(f"with an inertia_s of 0 it has no rotor: leave out {key}")


class OperationSettings(Settings):
    """The keys of `[grid]` that every network has, wherever its parts come from."""

    has_buses: ClassVar[Literal[True]] = True

    solver: Literal["swing", "linear", "andes"] = Field(
        "swing",
        description="The swing network; the full models of a `case`, linearised and corrected; or "
        "those models run by ANDES, which is much slower.",
    )
    meter: Literal["angle", "rotors"] = Field(
        "angle",
        description="What frequency at a bus is: the advance of its voltage angle over a load's "
        "last tick, as a real meter counts it, or a weighted mean of the rotors' speeds, which "
        "hides the jumps that switching causes.",
    )
    damper_s: float = Field(
        0.02,
        ge=0,
        le=1,
        description="The swing network's stand-in for damper windings: a torque of this time "
        "multiplied by the rate of change of the synchronising torque.",
    )
    noise_mw: float = Field(
        0, ge=0, description="Noise in power, drawn each tick and spread by demand."
    )
    noise_memory_s: NoiseMemory = 0
    agc: Agc | None = Field(None, description="There is none if it is left out.")
    shedding: list[SheddingStage] = Field(
        [], max_length=100, description="Each is a stage of under-frequency load shedding."
    )

    @model_validator(mode="after")
    def _memory_needs_noise(self) -> Self:
        if self.noise_memory_s and "noise_mw" not in self.model_fields_set:
            raise ValueError("a network has no noise for noise_memory_s to act on: give noise_mw")
        return self
