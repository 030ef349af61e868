"""The three algorithms that Brooks, Hager and Zhu compare, and two rivals from other papers.

The rules of `OLC` and `DGP` are our reading of papers that we could not open.
"""

import math
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from loadside.agents.controllers.base import AUTO, Controller, Gain, Prepared, Setup, Traits, Values
from loadside.agents.disutility import SHAPES
from loadside.agents.load import Load
from loadside.basics.rules import clip, rule
from loadside.comms.averaging import Mean

_LIMIT_THE_DUAL = 'controller.dual_limit = "auto" prevents that.'


class DualBased(Controller):
    """A controller whose loads answer a price, which a scenario may start anywhere."""

    initial_dual: float | list[float] = Field(
        0.0, description="The dual at the start: one number, or one for each load."
    )
    initial_dual_spread: float = Field(
        0, ge=0, description="Standard deviation of a random offset to each load's first dual."
    )

    def start(self, setup: Setup) -> Values:
        dual, count = np.asarray(self.initial_dual, dtype=float), len(setup.fleet)
        if dual.shape not in ((), (count,)):
            raise ValueError(
                f"initial_dual has {dual.size} values for {count} loads: give one, or one each"
            )
        if self.initial_dual_spread:
            dual = dual + self.initial_dual_spread * setup.rng.standard_normal(count)
        return {"dual": dual}


class DualAscent(DualBased):
    """A controller whose dual climbs with the estimated residual."""

    sends: ClassVar[tuple[str, ...]] = ("estimate_mw", "dual")

    dual_limit: Gain | None = Field(
        None,
        description='Largest size of the dual, against wind-up. "auto" keeps it to the prices '
        "at which some load still moves. No limit if left out.",
    )

    dual_low: Prepared[float] = -math.inf
    dual_high: Prepared[float] = math.inf

    def prepare(self, setup: Setup) -> Values:
        if self.dual_limit == AUTO:
            fleet = setup.fleet
            low = -float(fleet.marginal(fleet.max_mw).max())
            high = -float(fleet.marginal(fleet.min_mw).min())
        else:
            high = self.dual_limit or math.inf
            low = -high
        return {"dual_low": low, "dual_high": high}


@rule
def ascend(controller: DualAscent, mean: Mean, step: float) -> float:
    """Return ȳ + step·r̄, within the dual's limits."""
    return clip(mean.dual + step * mean.estimate_mw, controller.dual_low, controller.dual_high)


def _supply_slope(setup: Setup, stiffness: float = 0.0) -> float:
    """Return Σ 1/(curvature + stiffness): the fleet's MW per unit of price, at its steepest."""
    with np.errstate(divide="ignore"):
        slope = float(np.sum(1 / (setup.fleet.curvature + stiffness)))
    if math.isinf(slope):
        raise ValueError('"auto" needs a disutility that bends everywhere: give a number')
    return slope or 1.0  # with no flexible load, any gain will do


def _unless_smooth(name: str, setup: Setup) -> list[str]:
    """Warn that a gradient method's theory does not cover the fleet's disutility."""
    fleet = setup.fleet
    two_sided = ((fleet.q != fleet.q_down) & (fleet.min_mw < 0)).any()
    if fleet.shape == SHAPES["quadratic"] and not two_sided:
        return []
    return [
        f"The theory of the {name} controller needs a twice-differentiable disutility, and this "
        f"one {'is not' if fleet.columns else 'may not be'}: it runs, but may not converge."
    ]


def auto_rho(setup: Setup, tau: float = 0.0, gamma: float = 1.0) -> float:
    """Return the ρ that puts Σ ρ/(curvature + τ + ρ) at the loop gain: 1/2 without delay or lag.

    The loop is stable while that sum is under 2/3.
    """
    target = setup.loop_gain / max(gamma, 1.0)
    curvature = setup.fleet.curvature
    if tau:  # τ acts as a lag, so the dual's integral action must be slower too
        target /= 1 + tau / max(float(np.median(curvature)), 1e-12) / 2
    rho = target / _supply_slope(setup, tau)
    for _ in range(60):
        rho, last = target / _supply_slope(setup, tau + rho), rho
        if abs(rho - last) <= 1e-12 * rho:
            break
    return rho


def _theorem_bound(_: "DMADMM", setup: Setup) -> float | None:
    """Return ξ/(2(n − 1)), under which the paper proves DM-ADMM to converge without delay."""
    curvature = setup.fleet.curvature[np.isfinite(setup.fleet.curvature)]
    if len(curvature) < 2:
        return None
    return float(curvature.min() / 2 / (2 * (len(curvature) - 1)))


class DMADMM(DualAscent):
    """Decentralised multi-block ADMM, by Brooks, Hager and Zhu.

        y = ȳ + ρ r̄        x = argmin f(x) + y x + ρ/2 (x − x_old + r̄)²

    They prove convergence for ρ ≤ ξ/(2(n − 1)), where ξ is half the least curvature.
    """

    compiled: ClassVar[bool] = True
    traits: ClassVar[Traits] = Traits(
        main_gain="rho",
        integrates=True,
        dual_step=lambda self, tick: None if self.dual_limit else self.rho,
        wind_up_advice=_LIMIT_THE_DUAL,
        convergence_bound=_theorem_bound,
    )

    name: Literal["dm-admm"] = "dm-admm"
    rho: Gain = Field(AUTO, description='The penalty ρ. "auto" suits it to the fleet and delays.')

    def prepare(self, setup: Setup) -> Values:
        rho = auto_rho(setup) if self.rho == AUTO else self.rho
        return super().prepare(setup) | {"rho": rho}

    @rule
    def update(self, load: Load, mean: Mean) -> float:
        rho = self.rho
        load.dual = dual = ascend(self, mean, rho)
        return load.prox(dual, rho, load.command_mw - mean.estimate_mw)


class PJADMM(DualAscent):
    """Proximal Jacobian ADMM, by Deng, Lai, Peng and Yin.

        y = ȳ + γ ρ r̄        x = argmin f(x) + y x + ρ/2 (x − x_old + r̄)² + τ/2 (x − x_old)²

    They prove convergence for τ > ρ (n/(2 − γ) − 1). With τ = 0 and γ = 1 it is DM-ADMM.
    """

    compiled: ClassVar[bool] = True
    traits: ClassVar[Traits] = Traits(
        main_gain="rho",
        tuning_ranges={"tau": (0.01, 2.0), "gamma": (0.3, 1.9)},
        integrates=True,
        dual_step=lambda self, tick: None if self.dual_limit else self.rho * self.gamma,
        wind_up_advice=_LIMIT_THE_DUAL,
    )

    name: Literal["pj-admm"] = "pj-admm"
    rho: Gain = Field(AUTO, description='The penalty ρ. "auto" suits it to the fleet and delays.')
    tau: float = Field(0.25, ge=0, le=1e12, description="The proximal weight τ.")
    gamma: float = Field(1, gt=0, lt=2, description="The damping γ of the dual's step.")

    def prepare(self, setup: Setup) -> Values:
        rho = auto_rho(setup, self.tau, self.gamma) if self.rho == AUTO else self.rho
        return super().prepare(setup) | {"rho": rho}

    @rule
    def update(self, load: Load, mean: Mean) -> float:
        load.dual = dual = ascend(self, mean, self.gamma * self.rho)
        weight = self.rho + self.tau
        return load.prox(dual, weight, load.command_mw - self.rho / weight * mean.estimate_mw)


class Dual(DualAscent):
    """The dual algorithm of Zhao, Topcu and Low (2013), as we read it.

        y = ȳ + step/(k + 1)^decay · r̄        x = argmin f(x) + y x

    Its theory needs disutilities that are twice differentiable.
    """

    compiled: ClassVar[bool] = True
    traits: ClassVar[Traits] = Traits(
        main_gain="step",
        integrates=True,
        dual_step=lambda self, tick: None if self.dual_limit else _decayed_step(self, tick),
        wind_up_advice=_LIMIT_THE_DUAL,
    )

    name: Literal["dual"] = "dual"
    step: Gain = Field(AUTO, description='The first step. "auto" suits it to fleet and delays.')
    decay: float = Field(
        0, ge=0, le=1, description="The step falls as this power of the ticks since the start."
    )

    def prepare(self, setup: Setup) -> Values:
        step = setup.loop_gain / _supply_slope(setup) if self.step == AUTO else self.step
        return super().prepare(setup) | {"step": step}

    def warnings(self, setup: Setup) -> list[str]:
        return _unless_smooth(self.name, setup)

    @rule
    def update(self, load: Load, mean: Mean) -> float:
        load.dual = dual = ascend(self, mean, _decayed_step(self, load.updates))
        return load.prox(dual)


@rule
def _decayed_step(controller: Dual, tick: int) -> float:
    return float(controller.step / (tick + 1.0) ** controller.decay)


class OLC(Controller):
    """Optimal load control, by Zhao, Topcu, Li and Low: the frequency deviation is the price.

        y = gain · (measured − nominal)        x = argmin f(x) + y x

    The loads share their relief at least cost, and leave a lasting deviation, as droop does.
    """

    compiled: ClassVar[bool] = True
    traits: ClassVar[Traits] = Traits(main_gain="gain_per_hz")

    name: Literal["olc"] = "olc"
    gain_per_hz: Gain = Field(
        AUTO, description='Price per Hz. "auto" suits it to the fleet, inertia and delays.'
    )

    def prepare(self, setup: Setup) -> Values:
        if self.gain_per_hz != AUTO:
            return {}
        return {"gain_per_hz": setup.loop_gain / setup.hz_per_mw / _supply_slope(setup)}

    @rule
    def update(self, load: Load, mean: Mean) -> float:
        load.dual = dual = self.gain_per_hz * load.deviation_hz
        return load.prox(dual)


class DGP(Controller):
    """Distributed gradient projection, by Brooks and Barooah: neighbours swap marginal costs.

        x = x_old + (exchange · Σ_j (f_j' − f') − step · r̂) / (k + 1)^decay,  held in range

    The dual that it sends is −f'(x). It reaches the optimum only if no load is at a bound there.
    """

    sends: ClassVar[tuple[str, ...]] = ("dual",)
    compiled: ClassVar[bool] = True
    traits: ClassVar[Traits] = Traits(
        main_gain="step", tuning_ranges={"exchange": None}, marginal_gain="exchange"
    )

    name: Literal["dgp"] = "dgp"
    step: Gain = Field(AUTO, description='MW of relief per MW of mismatch. "auto" suits the fleet.')
    exchange: Gain = Field(
        AUTO, description='MW per unit of difference in marginal cost. "auto" suits the graph.'
    )
    decay: float = Field(
        0, ge=0, le=1, description="Both fall as this power of the ticks since the start."
    )

    def prepare(self, setup: Setup) -> Values:
        fleet = setup.fleet
        span = fleet.max_mw - fleet.min_mw
        rise = (fleet.marginal(fleet.max_mw) - fleet.marginal(fleet.min_mw))[span > 0]
        steepest = float(np.max(rise / span[span > 0], initial=0)) or 1.0
        auto = {
            "step": setup.loop_gain / max(len(rise), 1),
            "exchange": 0.5 / steepest / (setup.max_degree + 1),
        }
        return {key: value for key, value in auto.items() if getattr(self, key) == AUTO}

    def warnings(self, setup: Setup) -> list[str]:
        warnings, curvature = _unless_smooth(self.name, setup), setup.fleet.curvature
        stiffest = float(np.max(curvature, where=np.isfinite(curvature), initial=0))
        if self.exchange * stiffest * setup.max_degree > 1:
            warnings.append(
                "With this controller.exchange, neighbours may swing against each other: "
                f"keep it under {1 / stiffest / setup.max_degree:.3g}."
            )
        return warnings

    @rule
    def update(self, load: Load, mean: Mean) -> float:
        cheaper = mean.count * (load.dual - mean.dual)
        move_mw = self.exchange * cheaper - self.step * load.estimate_mw
        move_mw /= (load.updates + 1.0) ** self.decay
        relief_mw = clip(load.command_mw + move_mw, load.min_mw, load.max_mw)
        load.dual = -load.marginal(relief_mw)
        return relief_mw
