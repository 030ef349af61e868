"""The paper's four figures, and each of its claims beside what we measure."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from loadside import Result, Scenario, simulate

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
    "pj": QUIET | {"controller.name": "pj-admm", "controller.tau": 0.25},
    "pj, tuned": QUIET
    | {"controller.name": "pj-admm", "controller.tau": 0.05, "controller.gamma": 1.5},
}
COLOURS = ["#0072B2", "#E69F00", "#009E73"]
STYLE = {"font.size": 9, "axes.spines.top": False, "axes.spines.right": False, "pdf.fonttype": 42}


def main(out: Path, seeds: int = 10) -> None:
    out.mkdir(parents=True, exist_ok=True)
    runs = {
        name: [simulate(Scenario.load("paper", settings | {"seed": seed})) for seed in range(seeds)]
        for name, settings in VARIANTS.items()
    }
    first = {name: results[0] for name, results in runs.items()}
    with plt.style.context(STYLE):
        figures = {
            "1-disutilities": shapes(),
            "2-kinked": traces(
                {"With noise": first["kinked"], "Without noise": first["kinked, quiet"]}, alone=True
            ),
            "3-dual": traces(
                {
                    "DM-ADMM": first["dm"],
                    "Dual, decaying step": first["decaying"],
                    "Dual, constant step": first["constant"],
                }
            ),
            "4-pj-admm": traces({"DM-ADMM": first["dm, quiet"], "PJ-ADMM": first["pj"]}, zoom=True),
        }
        for name, figure in figures.items():
            figure.savefig(out / f"{name}.png", dpi=200)
            figure.savefig(out / f"{name}.pdf")
            plt.close(figure)
    table = claims(runs)
    table.to_csv(out / "claims.csv", index=False, encoding="utf-8-sig")
    print(f"Means over {seeds} seeds, each with a fleet and a noise of its own.\n")
    for row in table.itertuples():
        print(f"{row.claim}\n    {row.holds.upper()}: {row.measured}")


def shapes() -> Any:
    figure, ax = plt.subplots(figsize=(3.6, 2.8), layout="constrained")
    x, knee = np.linspace(-1, 1, 401), 0.4
    ax.plot(x, x**2 / 2, ":", color=COLOURS[2], label="Quadratic")
    ax.plot(x, np.where(x > 0, 1.5, 3) * x**2 / 2, "--", color=COLOURS[1], label="Asymmetric")
    ax.plot(x, np.maximum(x**2, 3 * x**2 - 2 * knee**2), color=COLOURS[0], label="Kinked")
    ax.set(xlabel="Relief (MW)", ylabel="Disutility", ylim=(0, 1.2))
    ax.legend(frameon=False, loc="upper center")
    return figure


def traces(results: dict[str, Result], alone: bool = False, zoom: bool = False) -> Any:
    figure, (top, low) = plt.subplots(2, sharex=True, figsize=(6.5, 4.6), layout="constrained")
    for (label, result), colour in zip(results.items(), COLOURS, strict=False):
        system, style = result.system, "--" if zoom and colour != COLOURS[0] else "-"
        top.plot(system.time_s, system.frequency_hz, style, color=colour, lw=1.1, label=label)
        low.plot(system.time_s, system.disutility, style, color=colour, lw=1.1)
    if alone:
        top.plot(system.time_s, system.generator_alone_hz, c="0.5", lw=1.1, label="Generator alone")
    low.plot(
        system.time_s, system.optimal_disutility, "k:", drawstyle="steps-post", label="Optimum"
    )
    top.set(ylabel="Frequency (Hz)")
    top.ticklabel_format(useOffset=False)
    low.set(xlabel="Time (s)", ylabel="Total disutility", xlim=(49, 60) if zoom else (0, 100))
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return figure


def claims(runs: dict[str, list[Result]]) -> pd.DataFrame:
    def mean(key: str) -> dict[str, float]:
        return {name: float(np.mean([r.summary[key] for r in rs])) for name, rs in runs.items()}

    cost = mean("disutility_ratio")
    dip = {name: (60 - hz) * 1e3 for name, hz in mean("nadir_hz").items()}
    over = {name: (hz - 60) * 1e3 for name, hz in mean("zenith_hz").items()}
    alone = (60 - mean("generator_alone_nadir_hz")["kinked"]) * 1e3
    bound = np.mean([r.fleet.q.min() / 2 / (2 * (len(r.fleet) - 1)) for r in runs["dm"]])
    noisy, slow = runs["dm"][0], runs["dm, in bound"][0].system.residual_mw.abs()
    errors = noisy.loads.estimate_mw.to_numpy().reshape(len(noisy.system), -1)[1:]
    errors = errors - noisy.system[["residual_mw"]].to_numpy()[:-1]
    memory = (errors[1:] * errors[:-1]).mean() / errors.var()
    jitter = [
        np.mean([r.system.frequency_hz.tail(100).std() for r in runs[name]]) * 1e3
        for name in ("kinked, quiet", "kinked")
    ]
    rates = [(slow[k + 30] / slow[k]) ** (1 / 30) for k in (530, 560)]

    def verdict(*cases: Any) -> str:
        return "yes" if all(cases) else "rests on tuning" if any(cases) else "no"

    def against(figure: dict[str, float], ours: str, **others: str) -> tuple[str, str]:
        listed = ", ".join(f"{figure[name]:.1f} {label}" for label, name in others.items())
        return verdict(*(figure[ours] < figure[name] for name in others.values())), (
            f"{figure[ours]:.1f} mHz, against {listed}"
        )

    pj = {"with tau = 0.25": "pj", "with tau = 0.05 and gamma = 1.5": "pj, tuned"}
    steps = {"with a decaying step": "decaying", "with a constant one": "constant"}
    rows = {
        "DM-ADMM converges to the optimum for rho within the bound": (
            verdict(abs(cost["dm, in bound"] - 1) < 1e-6),
            f"{cost['dm, in bound']:.6f} x optimal at rho = 8e-4",
        ),
        "The simulations' rho is one that the theorem covers (implied)": (
            verdict(bound >= 0.0025),
            f"rho is 0.0025 and the bound {bound:.1e}; it ends at {cost['dm, quiet']:.6f} x anyway",
        ),
        "With quadratic costs, convergence is linear": (
            verdict(max(rates) < 1 and abs(rates[0] - rates[1]) < 0.01),
            f"the residual shrinks by {rates[0]:.3f} a tick at 3 s, and {rates[1]:.3f} at 6 s",
        ),
        "The estimation error has mean zero": (
            verdict(abs(errors.mean()) < 0.02 * errors.std()),
            f"mean {errors.mean():.3f} MW, standard deviation {errors.std():.1f} MW",
        ),
        "The estimation error is a martingale difference": (
            verdict(abs(memory) < 0.05),
            f"its correlation from one tick to the next is {memory:.2f}, with our plant and noise",
        ),
        "On kinked costs it cuts the dip greatly, with noise or without": (
            verdict(max(dip["kinked"], dip["kinked, quiet"]) < 0.6 * alone),
            f"{dip['kinked']:.0f} and {dip['kinked, quiet']:.0f} mHz; generator alone, {alone:.0f}",
        ),
        "It holds frequency better without noise": (
            verdict(jitter[0] < jitter[1] / 2),
            f"once settled it wanders by {jitter[0]:.1f} mHz, against {jitter[1]:.1f}; the dips, "
            f"{dip['kinked, quiet']:.0f} and {dip['kinked']:.0f} mHz, tell less",
        ),
        "Noise makes disutility somewhat higher": (
            verdict(cost["kinked, quiet"] < cost["kinked"] < 1.2),
            f"{cost['kinked']:.3f} x optimal, against {cost['kinked, quiet']:.3f}",
        ),
        "The dual algorithm cannot be used on kinked costs": (
            verdict(abs(cost["dual, kinked"] - 1) > 0.01),
            f"it lacks a proof there, but runs, and ends at {cost['dual, kinked']:.3f} x optimal",
        ),
        "DM-ADMM dips less than the dual algorithm": against(dip, "dm", **steps),
        "Their disutilities are very similar": (
            verdict(*(abs(cost[name] - cost["dm"]) < 0.02 for name in steps.values())),
            f"{cost['dm']:.3f} x optimal; theirs {cost['decaying']:.3f} and {cost['constant']:.3f}",
        ),
        "More communication has little effect on frequency": (
            verdict(abs(dip["dm, reach 10"] / dip["dm"] - 1) < 0.05),
            f"a dip of {dip['dm']:.0f} mHz at reach 1, and {dip['dm, reach 10']:.0f} at reach 10",
        ),
        "Frequency can be held with no communication": (
            verdict(dip["dm, alone"] < 1.1 * dip["dm"]),
            f"a dip of {dip['dm, alone']:.0f} mHz, but at {cost['dm, alone']:.2f} x optimal",
        ),
        "DM-ADMM dips less than PJ-ADMM": against(dip, "dm, quiet", **pj),
        "DM-ADMM overshoots less than PJ-ADMM": against(over, "dm, quiet", **pj),
    }
    return pd.DataFrame([(k, *v) for k, v in rows.items()], columns=["claim", "holds", "measured"])


if __name__ == "__main__":
    main(Path("results/study-paper"))
