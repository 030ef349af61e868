"""Generating units. Each class holds one model's parameters and its equations."""

from abc import abstractmethod
from itertools import pairwise
from math import inf
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, NonNegativeFloat, field_validator, model_validator

from loadside.basics.settings import Settings
from loadside.grid.circuit import Circuit, Signal

MOST_STATES = 8  # of one unit


class Governor(Settings):
    """A unit whose power follows frequency. Its equations are in changes from its dispatch."""

    has_governor: ClassVar[Literal[True]] = True
    is_turbine: ClassVar[bool] = True  # so it drives a rotor, and cannot take power in
    resets_slowly: ClassVar[bool] = False  # so frequency may stand still before it has settled

    name: str | None = Field(None, min_length=1, description="For events and messages.")
    rating_mva: float | None = Field(
        None, gt=0, description="The base of its per-unit values; the grid's if left out."
    )
    dispatch_mw: float | None = Field(
        None, ge=0, description="Its output at nominal frequency. Limits and trips need it."
    )
    deadband_hz: float = Field(0, ge=0, description="It answers only the deviation beyond ± this.")

    @abstractmethod
    def power(self, c: Circuit, drop: Signal, setpoint: Signal, rating: float) -> Signal:
        """Return mechanical power, from the drop in speed and the set point, all per unit."""

    @abstractmethod
    def gain_pu(self) -> float:
        """Return the steady change in power for a unit drop in speed."""

    def limits_mw(self, rating: float) -> tuple[float | None, float | None]:
        """Return the least and the most output, where they are stated."""
        return None, None

    def start_mw(self) -> float | None:
        """Return its output at nominal frequency, if that is known."""
        return self.dispatch_mw

    def follows_agc(self) -> bool:
        """Return whether it can hold a change in its set point."""
        return True

    def travel(self, rating: float) -> tuple[float, float]:
        """Return how far the valve can close and open from its dispatch, per unit."""
        low, high = self.limits_mw(rating)
        if low is None and high is None:
            return -inf, inf
        if (start_mw := self.start_mw()) is None:
            raise ValueError("its limits need dispatch_mw, the output that it starts from")
        down = -inf if low is None else (low - start_mw) / rating
        up = inf if high is None else (high - start_mw) / rating
        if down > 1e-9 or up < -1e-9:
            side, limit = ("below its lower", low) if down > 1e-9 else ("above its upper", high)
            raise ValueError(f"dispatch_mw = {start_mw:g} is {side} limit of {limit:g} MW")
        return min(down, 0), max(up, 0)


class _DroopGovernor(Governor):
    droop_pu: float = Field(0.05, gt=0, description="The drop in speed that calls for its rating.")
    governor_s: float = Field(0.2, ge=0, description="The time constant of its valve or gate.")
    min_mw: float | None = Field(None, ge=0, description="Its least output; no limit if left out.")
    max_mw: float | None = Field(None, ge=0, description="Its most output; no limit if left out.")
    ramp_mw_per_s: float | None = Field(
        None, gt=0, description="How fast its valve or gate can move; no limit if left out."
    )

    @model_validator(mode="after")
    def _ramp_needs_a_lag(self) -> Self:
        if self.ramp_mw_per_s and not self.governor_s:
            raise ValueError("ramp_mw_per_s needs governor_s above 0")
        return self

    def gain_pu(self) -> float:
        return 1 / self.droop_pu

    def limits_mw(self, rating: float) -> tuple[float | None, float | None]:
        return self.min_mw, self.max_mw

    def valve(self, c: Circuit, order: Signal, rating: float) -> Signal:
        ramp = (self.ramp_mw_per_s or inf) / rating
        return c.lag(order, self.governor_s, self.travel(rating), (-ramp, ramp))


class Reheat(_DroopGovernor):
    """A steam unit with a reheater: part of its power comes at once, the rest slowly."""

    model: Literal["reheat"] = "reheat"
    chest_s: float = Field(0.3, ge=0, description="The time constant of the steam chest.")
    reheat_s: float = Field(7, ge=0, description="The time constant of the reheater.")
    high_pressure_share: float = Field(
        0.3, ge=0, le=1, description="The share of its power made before the reheater."
    )

    def power(self, c: Circuit, drop: Signal, setpoint: Signal, rating: float) -> Signal:
        chest = c.lag(self.valve(c, setpoint + drop / self.droop_pu, rating), self.chest_s)
        return c.lead_lag(chest, self.high_pressure_share * self.reheat_s, self.reheat_s)


class NonReheat(_DroopGovernor):
    """A steam unit without a reheater."""

    model: Literal["non-reheat"] = "non-reheat"
    chest_s: float = Field(0.3, ge=0, description="The time constant of the steam chest.")

    def power(self, c: Circuit, drop: Signal, setpoint: Signal, rating: float) -> Signal:
        return c.lag(self.valve(c, setpoint + drop / self.droop_pu, rating), self.chest_s)


class Hydro(_DroopGovernor):
    """A hydro unit with transient droop. Its power first moves against its gate."""

    resets_slowly: ClassVar[bool] = True

    model: Literal["hydro"] = "hydro"
    transient_droop_pu: float = Field(0.38, gt=0, description="Its droop against fast changes.")
    reset_s: float = Field(5, ge=0, description="The reset time of the transient droop.")
    water_s: float = Field(1, ge=0, description="The starting time of the water column.")

    def power(self, c: Circuit, drop: Signal, setpoint: Signal, rating: float) -> Signal:
        slow_s = self.reset_s * (self.transient_droop_pu / self.droop_pu)
        order = c.lead_lag(setpoint + drop / self.droop_pu, self.reset_s, slow_s)
        return c.lead_lag(self.valve(c, order, rating), -self.water_s, self.water_s / 2)


class Tgov1(Governor):
    """The TGOV1 steam unit, per unit on its rating."""

    model: Literal["tgov1"] = "tgov1"
    r: float = Field(0.05, gt=0, description="Droop.")
    t1: float = Field(0.5, ge=0, description="The valve's time constant, in s.")
    t2: float = Field(2.1, ge=0, description="The turbine's lead, in s.")
    t3: float = Field(7, ge=0, description="The turbine's lag, in s.")
    dt: float = Field(0, ge=0, description="The turbine's damping.")
    vmax: float | None = Field(None, description="The valve's upper limit; none if left out.")
    vmin: float | None = Field(None, description="The valve's lower limit; none if left out.")

    @model_validator(mode="after")
    def _lead_needs_a_lag(self) -> Self:
        if self.t2 and not self.t3:
            raise ValueError("t2 needs t3 above 0")
        return self

    def gain_pu(self) -> float:
        return 1 / self.r + self.dt

    def limits_mw(self, rating: float) -> tuple[float | None, float | None]:
        return _scaled(self.vmin, rating), _scaled(self.vmax, rating)

    def power(self, c: Circuit, drop: Signal, setpoint: Signal, rating: float) -> Signal:
        valve = c.lag(setpoint + drop / self.r, self.t1, self.travel(rating))
        return c.lead_lag(valve, self.t2, self.t3) + self.dt * drop


class Ieeeg1(Governor):
    """The IEEEG1 steam unit, per unit on its rating. Both shafts feed the one frequency."""

    model: Literal["ieeeg1"] = "ieeeg1"
    k: float = Field(20, ge=0, description="Gain: one over the droop.")
    t1: float = Field(0, ge=0, description="The governor's lag, in s.")
    t2: float = Field(0, ge=0, description="The governor's lead, in s.")
    t3: float = Field(0.2, gt=0, description="The valve's time constant, in s.")
    uo: float | None = Field(None, gt=0, description="Fastest opening, per s; any if left out.")
    uc: float | None = Field(None, lt=0, description="Fastest closing, per s; any if left out.")
    pmax: float | None = Field(None, description="The valve's upper limit; none if left out.")
    pmin: float | None = Field(None, description="The valve's lower limit; none if left out.")
    t4: float = Field(0.3, ge=0, description="The time constant of the steam chest, in s.")
    t5: float = Field(7, ge=0, description="The time constant of the second stage, in s.")
    t6: float = Field(0.5, ge=0, description="The time constant of the third stage, in s.")
    t7: float = Field(0, ge=0, description="The time constant of the fourth stage, in s.")
    k1: float = Field(0.3, ge=0, description="The share of power after t4, first shaft.")
    k2: float = Field(0, ge=0, description="The share of power after t4, second shaft.")
    k3: float = Field(0.4, ge=0, description="The share of power after t5, first shaft.")
    k4: float = Field(0, ge=0, description="The share of power after t5, second shaft.")
    k5: float = Field(0.3, ge=0, description="The share of power after t6, first shaft.")
    k6: float = Field(0, ge=0, description="The share of power after t6, second shaft.")
    k7: float = Field(0, ge=0, description="The share of power after t7, first shaft.")
    k8: float = Field(0, ge=0, description="The share of power after t7, second shaft.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.t2 and not self.t1:
            raise ValueError("t2 needs t1 above 0")
        # Published shares are rounded, so they may miss 1 by a little.
        if abs(sum(self._shares()) - 1) > 0.02:
            raise ValueError(
                f"k1 to k8 must sum to 1, not {sum(self._shares()):g}; "
                "k1, k3 and k5 are 0.3, 0.4 and 0.3 unless given"
            )
        return self

    def _shares(self) -> list[float]:
        return [self.k1 + self.k2, self.k3 + self.k4, self.k5 + self.k6, self.k7 + self.k8]

    def gain_pu(self) -> float:
        return self.k

    def limits_mw(self, rating: float) -> tuple[float | None, float | None]:
        return _scaled(self.pmin, rating), _scaled(self.pmax, rating)

    def power(self, c: Circuit, drop: Signal, setpoint: Signal, rating: float) -> Signal:
        order = setpoint + self.k * c.lead_lag(drop, self.t2, self.t1)
        steam = c.lag(order, self.t3, self.travel(rating), (self.uc or -inf, self.uo or inf))
        power, shares = c.zero, self._shares()
        for time_s, share in zip((self.t4, self.t5, self.t6, self.t7), shares, strict=True):
            steam = c.lag(steam, time_s)
            power = power + share / sum(shares) * steam
        return power


class _TwoWay(Governor):
    """A unit that may take power in as well as give it, with limits on its output."""

    is_turbine: ClassVar[bool] = False

    dispatch_mw: float | None = Field(
        None, description="Its output at nominal frequency. Limits and trips need it."
    )
    min_mw: float | None = Field(
        None, description="Its least output, which is negative for charging; no limit if left out."
    )
    max_mw: float | None = Field(None, description="Its most output; no limit if left out.")

    def limits_mw(self, rating: float) -> tuple[float | None, float | None]:
        return self.min_mw, self.max_mw


class Inverter(_TwoWay):
    """A battery, solar or wind plant, with droop and synthetic inertia behind a short lag."""

    model: Literal["inverter"] = "inverter"
    dispatch_mw: float | None = Field(
        None, description="Its output at nominal frequency; 0 if left out. A trip needs it."
    )
    droop_pu: float = Field(0.05, gt=0, description="The drop in speed that calls for its rating.")
    synthetic_inertia_s: float = Field(
        0, ge=0, description="The H, on its rating, that it imitates by answering RoCoF."
    )
    lag_s: float = Field(0.1, gt=0, description="The time constant of its meter and controls.")

    def start_mw(self) -> float:
        return self.dispatch_mw or 0.0

    def gain_pu(self) -> float:
        return 1 / self.droop_pu

    def power(self, c: Circuit, drop: Signal, setpoint: Signal, rating: float) -> Signal:
        inertia = 2 * self.synthetic_inertia_s / self.lag_s * drop
        # 2H s/(1 + sT) is 2H/T less its own lag, so one state serves both terms.
        order = inertia + c.lag(setpoint + drop / self.droop_pu - inertia, self.lag_s)
        return c.lag(order, 0, self.travel(rating))


class TransferFunction(_TwoWay):
    """Any stable linear response, from the drop in speed to power, per unit on its rating."""

    resets_slowly: ClassVar[bool] = True

    model: Literal["transfer-function"] = "transfer-function"
    numerator: list[float] = Field(
        min_length=1, description="Its coefficients, from the highest power of s, as in SciPy."
    )
    denominator: list[float] = Field(
        min_length=1, description=f"The same, of order {MOST_STATES} at most."
    )

    @field_validator("numerator", "denominator")
    @classmethod
    def _without_leading_zeros(cls, terms: list[float]) -> list[float]:
        if not any(terms):
            raise ValueError("give it a coefficient that is not 0")
        return list(np.trim_zeros(terms, "f"))

    @model_validator(mode="after")
    def _can_be_run(self) -> Self:
        if (order := len(self.denominator) - 1) > MOST_STATES:
            raise ValueError(
                f"its denominator is of order {order}, and at most {MOST_STATES} can be run: "
                "reduce it, or split it into units that add up to it"
            )
        if len(self.numerator) > len(self.denominator):
            raise ValueError(
                "its numerator is of a higher order than its denominator: add a short lag"
            )
        if not self.denominator[-1]:
            raise ValueError(
                "its denominator ends in 0, so it integrates: leave that to grid.agc, or check "
                "that the highest power of s comes first"
            )
        for pole in np.roots(self.denominator):
            if pole.real >= -1e-9 * abs(pole):
                raise ValueError(
                    f"it has a pole at {complex(pole):.3g}, so it never settles: correct its "
                    "denominator"
                )
        if self.gain_pu() < 0:
            raise ValueError(
                "it would give less as frequency falls. Its input is the drop in speed, so change "
                "its numerator's signs"
            )
        return self

    def gain_pu(self) -> float:
        return self.numerator[-1] / self.denominator[-1]

    def follows_agc(self) -> bool:
        return self.gain_pu() > 0

    def power(self, c: Circuit, drop: Signal, setpoint: Signal, rating: float) -> Signal:
        error = drop + setpoint / self.gain_pu() if self.follows_agc() else drop
        return c.lag(c.transfer(error, self.numerator, self.denominator), 0, self.travel(rating))


class ResponseCurve(Settings):
    """Reserve that follows a curve in time, from when frequency falls out of its dead band."""

    has_governor: ClassVar[Literal[False]] = False
    is_turbine: ClassVar[bool] = False

    model: Literal["response-curve"] = "response-curve"
    name: str | None = Field(None, min_length=1, description="For messages.")
    time_s: list[NonNegativeFloat] = Field(
        min_length=1, max_length=1000, description="Rising times since it was called."
    )
    response_mw: list[NonNegativeFloat] = Field(
        min_length=1, description="Its power at those times: linear from 0, held after the last."
    )
    deadband_hz: float = Field(
        0.015, ge=0, description="It is called when frequency is this far below nominal."
    )
    full_at_hz: float | None = Field(
        None,
        gt=0,
        description="The drop below nominal that calls for all of it; a smaller drop gets at most "
        "its proportion, and the curve starts afresh at each call. If left out, the curve is "
        "delivered once, whatever frequency then does.",
    )

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        if len(self.time_s) != len(self.response_mw):
            raise ValueError(
                f"time_s has {len(self.time_s)} values and response_mw {len(self.response_mw)}"
            )
        if any(later <= earlier for earlier, later in pairwise(self.time_s)):
            raise ValueError("time_s must rise from each value to the next")
        if self.full_at_hz is not None and self.full_at_hz <= self.deadband_hz:
            raise ValueError(
                f"full_at_hz is a drop, and must exceed deadband_hz = {self.deadband_hz}"
            )
        if self.full_at_hz is not None and self.full_at_hz > 10:
            raise ValueError("full_at_hz is a drop below nominal, such as 0.5, not a frequency")
        return self

    def start_mw(self) -> float:
        """Return its output at nominal frequency."""
        return 0.0

    def power_mw(self, c: Circuit, deviation: Signal) -> Signal:
        """Return the power delivered. Being no function of frequency, it has no linear part."""
        if c.linear:
            return c.zero
        drop = -deviation - self.deadband_hz * c.one
        index, elapsed = c.new_state()
        latched = self.full_at_hz is None and c.positive(elapsed)
        if not (latched or c.positive(drop)):
            c.pins[index] = 0
            return c.zero
        c.integrate(index, c.one)
        ready = self._curve(c, elapsed)
        if self.full_at_hz is None:
            return ready
        called = drop * (max(self.response_mw) / (self.full_at_hz - self.deadband_hz))
        return ready if c.positive(called - ready) else called

    def _curve(self, c: Circuit, elapsed: Signal) -> Signal:
        points = [(0.0, 0.0), *zip(self.time_s, self.response_mw, strict=True)]
        for (start_s, start_mw), (end_s, end_mw) in pairwise(points):
            if end_s and c.positive(end_s * c.one - elapsed):
                slope = (end_mw - start_mw) / (end_s - start_s)
                return start_mw * c.one + slope * (elapsed - start_s * c.one)
        return self.response_mw[-1] * c.one


def _scaled(limit_pu: float | None, rating: float) -> float | None:
    return None if limit_pu is None else limit_pu * rating


def _reheat_by_default(table: object) -> object:
    return {"model": "reheat", **table} if isinstance(table, dict) else table


Unit = Annotated[
    Reheat | NonReheat | Hydro | Tgov1 | Ieeeg1 | Inverter | TransferFunction | ResponseCurve,
    Field(discriminator="model"),
    BeforeValidator(_reheat_by_default),
]
