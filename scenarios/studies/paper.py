"""The paper's four figures, and each of its claims beside what we measure."""

from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from loadside import Result, Scenario, check, intervals, simulate, sweep

RHO = 0.0025  # the paper's
QUIET = {"sensor.noise_hz": 0, "grid.noise_mw": 0}
KINKED = {"fleet.disutility": "kinked", "comms.topology": "none"}
VARIANTS: dict[str, dict[str, Any]] = {
    "kinked, quiet": KINKED | QUIET,
    "kinked": KINKED,
    "dm": {},
    "dm, quiet": QUIET,
    "dm, alone": {"comms.reach": 0},
    "dm, reach 10": {"comms.reach": 10},
    "dm, in bound": QUIET | {"controller.rho": 8e-4},
    "decaying": {"controller": {"name": "dual", "step": 0.02, "decay": 0.6}},
    "constant": {"controller": {"name": "dual", "step": 0.005}},
    "dual, kinked": KINKED | QUIET | {"controller": {"name": "dual", "step": 0.005}},
    "pj": QUIET | {"controller": {"name": "pj-admm", "rho": RHO, "tau": 0.25}},
    "pj, tuned": QUIET | {"controller": {"name": "pj-admm", "rho": RHO, "tau": 0.05, "gamma": 1.5}},
}


class Claim(NamedTuple):
    claim: str
    holds: str
    measured: str


@plt.style.context("loadside.report.style")
def main(out: Path, seeds: int = 100) -> None:
    out.mkdir(parents=True, exist_ok=True)
    rivals = {"Dual, decaying step": "decaying", "Dual, constant step": "constant"}
    figures = {
        "1-disutilities": draw_disutilities(),
        "2-kinked": draw_traces(
            {"With noise": "kinked", "Without noise": "kinked, quiet"}, alone=True
        ),
        "3-dual": draw_traces({"DM-ADMM": "dm", **rivals}),
        "4-pj-admm": draw_traces({"DM-ADMM": "dm, quiet", "PJ-ADMM": "pj"}, window_s=(49, 60)),
    }
    for name, figure in figures.items():
        for suffix in ("png", "pdf"):
            figure.savefig(out / f"{name}.{suffix}")
        plt.close(figure)

    variants = [{"variant": name, **settings} for name, settings in VARIANTS.items()]
    runs = sweep("paper", variants, seeds=seeds)
    runs = runs.assign(
        dip_mhz=1e3 * runs.dip_hz,
        rise_mhz=1e3 * runs.rise_hz,
        alone_mhz=1e3 * (runs.nominal_hz - runs.generator_alone_nadir_hz),
    )
    means = intervals(runs, ["variant"], ["dip_mhz", "rise_mhz", "alone_mhz", "disutility_ratio"])
    means.to_csv(out / "variants.csv", index=False)
    means = means.set_index("variant")
    claims = [*on_theory(means, seeds), *on_noise_and_links(means, seeds), *on_rivals(means, runs)]
    pd.DataFrame(claims).to_csv(out / "claims.csv", index=False, encoding="utf-8-sig")
    print(f"Means over {seeds} seeds, each with a fleet and a noise of its own.\n")
    for claim, holds, measured in claims:
        print(f"{claim}\n    {holds.upper()}: {measured}")


def run(variant: str, seed: int = 0) -> Result:
    return simulate(Scenario.load("paper", VARIANTS[variant] | {"seed": seed, "engine": "array"}))


def draw_disutilities() -> Figure:
    figure, ax = plt.subplots(figsize=(3.6, 2.8))
    x, knee = np.linspace(-1, 1, 401), 0.4
    ax.plot(x, x**2 / 2, "C2:", label="Quadratic")
    ax.plot(x, np.where(x > 0, 1.5, 3) * x**2 / 2, "C1--", label="Asymmetric")
    ax.plot(x, np.maximum(x**2, 3 * x**2 - 2 * knee**2), "C0-", label="Kinked")
    ax.set(xlabel="Relief (MW)", ylabel="Disutility", ylim=(0, 1.2))
    ax.legend(loc="upper center")
    return figure


def draw_traces(
    variants: dict[str, str], alone: bool = False, window_s: tuple[float, float] = (0, 100)
) -> Figure:
    figure, (top, low) = plt.subplots(2, sharex=True, figsize=(6.5, 4.4))
    for (label, variant), style in zip(variants.items(), ("C0-", "C1--", "C2-."), strict=False):
        system = run(variant).system
        system = system[system.time_s.between(*window_s)]
        top.plot(system.time_s, system.frequency_hz, style, lw=1, label=label)
        low.plot(system.time_s, system.disutility, style, lw=1)
    if alone:
        top.plot(system.time_s, system.generator_alone_hz, c="0.5", lw=1, label="Generator alone")
    optimum = system.optimal_disutility
    low.plot(system.time_s, optimum, "k:", drawstyle="steps-post", label="Optimum")
    top.set(ylabel="Frequency (Hz)")
    low.set(xlabel="Time (s)", ylabel="Total disutility", xlim=window_s)
    figure.legend(loc="outside upper center", ncols=4)
    return figure


def verdict(*cases: Any) -> str:
    """Say whether a claim holds, given whether it does at each of a rival's settings."""
    return "yes" if all(cases) else "rests on tuning" if any(cases) else "no"


def on_theory(means: pd.DataFrame, seeds: int) -> list[Claim]:
    cost = means.disutility_ratio
    scenarios = (Scenario.load("paper", {"seed": seed}) for seed in range(seeds))
    bound = np.mean([check(scenario, trials=False).theorem_bound for scenario in scenarios])
    residual_mw = run("dm, in bound").system.residual_mw.abs()
    rates = [(residual_mw[tick + 30] / residual_mw[tick]) ** (1 / 30) for tick in (530, 560)]
    noisy = run("dm")
    estimates_mw = noisy.loads.estimate_mw.to_numpy().reshape(len(noisy.system), -1)
    errors = estimates_mw[1:] - noisy.system[["residual_mw"]].to_numpy()[:-1]
    correlation = (errors[1:] * errors[:-1]).mean() / errors.var()
    return [
        Claim(
            "DM-ADMM converges to the optimum for rho within the bound",
            verdict(abs(cost["dm, in bound"] - 1) < 1e-6),
            f"{cost['dm, in bound']:.6f} x optimal at rho = 8e-4",
        ),
        Claim(
            "The simulations' rho is one that the theorem covers (implied)",
            verdict(bound >= RHO),
            f"rho is {RHO} and the bound {bound:.1e}; it ends at {cost['dm, quiet']:.6f} x anyway",
        ),
        Claim(
            "With quadratic costs, convergence is linear",
            verdict(max(rates) < 1 and abs(rates[0] - rates[1]) < 0.01),
            f"the residual shrinks by {rates[0]:.3f} a tick at 3 s, and {rates[1]:.3f} at 6 s",
        ),
        Claim(
            "The estimation error has mean zero",
            verdict(abs(errors.mean()) < 0.02 * errors.std()),
            f"mean {errors.mean():.3f} MW, standard deviation {errors.std():.1f} MW",
        ),
        Claim(
            "The estimation error is a martingale difference",
            verdict(abs(correlation) < 0.05),
            f"successive errors have a correlation of {correlation:.2f}, with our plant and noise",
        ),
    ]


def on_noise_and_links(means: pd.DataFrame, seeds: int) -> list[Claim]:
    def wander_mhz(variant: str) -> float:
        ends = (run(variant, seed).system.frequency_hz.tail(100) for seed in range(seeds))
        return 1e3 * float(np.mean([end.std() for end in ends]))

    cost, dip, alone = means.disutility_ratio, means.dip_mhz, means.alone_mhz["kinked"]
    quiet_mhz, noisy_mhz = wander_mhz("kinked, quiet"), wander_mhz("kinked")
    return [
        Claim(
            "On kinked costs it cuts the dip greatly, with noise or without",
            verdict(max(dip["kinked"], dip["kinked, quiet"]) < 0.6 * alone),
            f"{dip['kinked']:.0f} and {dip['kinked, quiet']:.0f} mHz; generator alone, {alone:.0f}",
        ),
        Claim(
            "It holds frequency better without noise",
            verdict(quiet_mhz < noisy_mhz / 2),
            f"once settled it wanders by {quiet_mhz:.1f} mHz, against {noisy_mhz:.1f}",
        ),
        Claim(
            "Noise makes disutility somewhat higher",
            verdict(cost["kinked, quiet"] < cost["kinked"] < 1.2),
            f"{cost['kinked']:.3f} x optimal, against {cost['kinked, quiet']:.3f}",
        ),
        Claim(
            "More communication has little effect on frequency",
            verdict(abs(dip["dm, reach 10"] / dip["dm"] - 1) < 0.05),
            f"a dip of {dip['dm']:.1f} mHz at reach 1, and {dip['dm, reach 10']:.1f} at reach 10",
        ),
        Claim(
            "Frequency can be held with no communication",
            verdict(dip["dm, alone"] < 1.1 * dip["dm"]),
            f"a dip of {dip['dm, alone']:.0f} mHz, but at {cost['dm, alone']:.2f} x optimal",
        ),
    ]


def on_rivals(means: pd.DataFrame, runs: pd.DataFrame) -> list[Claim]:
    def beats(claim: str, metric: str, ours: str, rivals: dict[str, str]) -> Claim:
        """A rival is beaten only if the whole interval of its paired difference is above 0."""
        chosen = runs.set_index("variant").loc[[ours, *rivals]].reset_index()
        theirs = intervals(chosen, ["variant"], [metric], differences=True).iloc[1:]
        figures = zip(theirs[metric], rivals.values(), strict=True)
        listed = ", ".join(f"{mhz:.1f} with {setting}" for mhz, setting in figures)
        holds = verdict(*(theirs[f"{metric}_diff_low"] > 0))
        return Claim(claim, holds, f"{means[metric][ours]:.1f} mHz, against {listed}")

    cost = means.disutility_ratio
    pj = {"pj": "tau = 0.25", "pj, tuned": "tau = 0.05 and gamma = 1.5"}
    steps = {"decaying": "a decaying step", "constant": "a constant one"}
    return [
        Claim(
            "The dual algorithm cannot be used on kinked costs",
            verdict(abs(cost["dual, kinked"] - 1) > 0.01),
            f"it lacks a proof there, but runs, and ends at {cost['dual, kinked']:.3f} x optimal",
        ),
        beats("DM-ADMM dips less than the dual algorithm", "dip_mhz", "dm", steps),
        Claim(
            "Their disutilities are very similar",
            verdict(*(abs(cost[name] - cost["dm"]) < 0.02 for name in steps)),
            f"{cost['dm']:.3f} x optimal; theirs {cost['decaying']:.3f} and {cost['constant']:.3f}",
        ),
        beats("DM-ADMM dips less than PJ-ADMM", "dip_mhz", "dm, quiet", pj),
        beats("DM-ADMM overshoots less than PJ-ADMM", "rise_mhz", "dm, quiet", pj),
    ]


if __name__ == "__main__":
    main(Path("results/study-paper"))
