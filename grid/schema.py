"""The `[grid]` table of a scenario."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from loadside.basics.settings import Settings
from loadside.grid.controls import Agc, SheddingStage
from loadside.grid.units import Governor, Reheat, Unit

MODEL_RANGE = 0.1  # of nominal frequency: no real grid runs beyond it
MAX_UNITS = 200
NoiseMemory = Annotated[
    float,
    Field(
        ge=0,
        le=1e6,
        description="The correlation time of `noise_mw`. At 0 it is white. Otherwise it wanders, "
        "as demand does, and counts in the shortfall.",
    ),
]


def needs_network(what: str) -> ValueError:
    """Return the refusal of a setting that a grid of one frequency would have to ignore."""
    return ValueError(
        f"{what}, but this grid has one frequency, and no buses or lines: leave that out, or "
        "describe a network with grid.case, or with grid.buses, grid.lines and grid.machines"
    )


def refuse_full_models(solver: str) -> None:
    """Refuse the solvers of a case for a grid that has none."""
    if solver != "swing":
        raise ValueError(
            f'solver = "{solver}" runs a case with its full models: give grid.case, or leave it out'
        )


class GridSettings(Settings):
    """The power system: one frequency, with its inertia, units and protection."""

    has_buses: ClassVar[Literal[False]] = False

    solver: Literal["swing", "linear", "andes"] = Field(
        "swing", description='All but "swing" need a `case`.'
    )
    nominal_hz: float = Field(60, gt=0, description="The nominal frequency.")
    base_mva: float = Field(200, gt=0, description="The base of inertia_s and damping_pu.")
    inertia_s: float = Field(5, gt=0, description="H of the whole system, every unit included.")
    damping_pu: float = Field(1, ge=0, description="D: the fall in demand per fall in frequency.")
    noise_mw: float = Field(
        0.4, ge=0, description="The standard deviation of the noise in power, drawn each tick."
    )
    noise_memory_s: NoiseMemory = 0
    governors: list[Unit] = Field(
        [Reheat()],
        max_length=MAX_UNITS,
        description="The units that answer frequency; `[]` leaves a bare swing equation.",
    )
    agc: Agc | None = Field(None, description="There is none if it is left out.")
    shedding: list[SheddingStage] = Field(
        [], max_length=100, description="Each is a stage of under-frequency load shedding."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        refuse_full_models(self.solver)
        self.check()
        return self

    def check(self) -> None:
        """Refuse units, relays and an AGC that do not fit together."""
        names = [unit.name for unit in self.governors if unit.name]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two governors are named {twice[0]!r}")
        for index, unit in self.turbines().items():
            try:
                unit.travel(self.rating_mva(unit))
            except ValueError as error:
                raise ValueError(f"{self.label(index)}: {error}") from None
        for stage in self.shedding:
            if not self.nominal_hz / 2 < stage.below_hz < self.nominal_hz:
                raise ValueError(
                    f"shedding below_hz = {stage.below_hz:g} must be a frequency somewhat under "
                    f"nominal_hz = {self.nominal_hz:g}"
                )
        if self.agc and not self.regulating():
            raise ValueError("agc needs a unit with a governor to act through")

    @property
    def stated_hz(self) -> float | None:
        """The nominal frequency, if it is stated. Open loop goes by its waveform otherwise."""
        return self.nominal_hz if "nominal_hz" in self.model_fields_set else None

    @property
    def white_noise_mw(self) -> float:
        """The noise that is no part of the shortfall, since no load could follow it."""
        return 0.0 if self.noise_memory_s else self.noise_mw

    def turbines(self) -> dict[int, Governor]:
        """Return every unit but the response curves, by index."""
        return {i: unit for i, unit in enumerate(self.governors) if unit.has_governor}

    def regulating(self) -> dict[int, Governor]:
        """Return the units that follow the AGC, by index."""
        if self.agc is None:
            return {}
        if self.agc.units is None:
            return {i: unit for i, unit in self.turbines().items() if unit.follows_agc()}
        named = dict(self.find(unit, "agc.units") for unit in self.agc.units)
        for index, unit in named.items():
            if not unit.follows_agc():
                raise ValueError(f"agc.units: {self.label(index)} has no steady gain: leave it out")
        return named

    def find(self, unit: int | str, asker: str) -> tuple[int, Governor]:
        """Return the index and the settings of the governed unit with this name or index."""
        units = self.turbines()
        for index, each in units.items():
            if unit in (index, each.name):
                return index, each
        known = ", ".join(repr(each.name or index) for index, each in units.items()) or "none"
        raise ValueError(f"{asker}: {unit!r} is not a unit with a governor; the grid has {known}")

    def label(self, index: int) -> str:
        """Return how messages name a unit."""
        return f"unit {self.governors[index].name or index!r}"

    def rating_mva(self, unit: Governor) -> float:
        """Return the base of a unit's per-unit values."""
        return unit.rating_mva or self.base_mva

    def bias_mw_per_hz(self) -> float:
        """Return the AGC's control error for each Hz."""
        return (self.agc and self.agc.bias_mw_per_hz) or self.response_mw_per_hz()

    def response_mw_per_hz(self) -> float:
        """Return the steady response of damping and governors, clear of limits and dead bands."""
        units = self.turbines().values()
        governed = sum(unit.gain_pu() * self.rating_mva(unit) for unit in units)
        return (governed + self.damping_pu * self.base_mva) / self.nominal_hz
