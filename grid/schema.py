"""The `[grid]` table of a scenario, with its secondary control and its relays."""

from math import inf
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from loadside.basics.settings import Settings
from loadside.grid.circuit import Circuit, Signal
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


class Agc(Settings):
    """Secondary control: it moves the units' set points until frequency is nominal."""

    time_s: float = Field(60, gt=0, description="The integral time: about how long it takes.")
    bias_mw_per_hz: float | None = Field(
        None, gt=0, description="Control error per Hz; the grid's steady response if left out."
    )
    limit_mw: float | None = Field(
        None, gt=0, description="The most it can order either way; no limit if left out."
    )
    units: list[int | str] | None = Field(
        None,
        min_length=1,
        description="The units that share its order by rating, by name or index from 0; "
        "all with a governor if left out.",
    )
    replaces_relief: bool = Field(
        False, description="Count the loads' relief as control error, so that units take it over."
    )
    by_area: bool = Field(
        False,
        description="On a network, give each area its own, with tie-line bias: it also brings the "
        "area's exports back. The areas share the bias by their steady response, and each has "
        "the whole limit.",
    )

    def integrate(self, c: Circuit, index: int, error: Signal) -> None:
        """Drive the state that holds its order, in all, by a control error in MW."""
        limit = self.limit_mw or inf
        c.integrate(index, error / self.time_s, (-limit, limit))


class SheddingStage(Settings):
    """A relay that cuts off demand, once and for good, when frequency stays low."""

    below_hz: float = Field(gt=0, description="The frequency under which it picks up.")
    shed_mw: float = Field(0, ge=0, description="The demand that it cuts off.")
    generation_mw: float = Field(0, ge=0, description="Generation that it disconnects.")
    delay_s: float = Field(0, ge=0, description="How long frequency must stay under, unbroken.")
    bus: int | str | None = Field(
        None,
        description="On a network, where it acts, on the weighted mean of the rotors' speeds "
        "there. If left out, it watches the centre of inertia and is spread by demand.",
    )

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if not (self.shed_mw or self.generation_mw):
            raise ValueError("give shed_mw, the demand that the stage cuts off")
        return self

    def has_acted(self, c: Circuit, deviation: Signal, nominal_hz: float) -> bool:
        """Run the relay's timer, and return whether it has run out."""
        index, timer = c.new_state()
        if c.positive(timer - self.delay_s * c.one):
            if self.shed_mw:
                c.remark(f"cut off {self.shed_mw:g} MW of demand")
            if self.generation_mw:
                c.remark(f"disconnected {self.generation_mw:g} MW of generation")
            return True
        if c.positive((self.below_hz - nominal_hz) * c.one - deviation):
            c.integrate(index, c.one)
        else:
            c.pins[index] = 0
        return False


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
        for index, unit in self.governed_units().items():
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

    def governed_units(self) -> dict[int, Governor]:
        """Return every unit but the response curves, by index."""
        return {i: unit for i, unit in enumerate(self.governors) if unit.has_governor}

    def regulating(self) -> dict[int, Governor]:
        """Return the units that follow the AGC, by index."""
        if self.agc is None:
            return {}
        if self.agc.units is None:
            return {i: unit for i, unit in self.governed_units().items() if unit.follows_agc()}
        named = dict(self.find(unit, "agc.units") for unit in self.agc.units)
        for index, unit in named.items():
            if not unit.follows_agc():
                raise ValueError(f"agc.units: {self.label(index)} has no steady gain: leave it out")
        return named

    def find(self, unit: int | str, asker: str) -> tuple[int, Governor]:
        """Return the index and the settings of the governed unit with this name or index."""
        units = self.governed_units()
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
        units = self.governed_units().values()
        governed = sum(unit.gain_pu() * self.rating_mva(unit) for unit in units)
        return (governed + self.damping_pu * self.base_mva) / self.nominal_hz
