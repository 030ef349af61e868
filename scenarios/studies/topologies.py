"""Which network do the loads need? Cost, agreement and dip against messages and spectral gap."""

from pathlib import Path

import matplotlib.pyplot as plt

from loadside import Scenario, intervals, sweep

NETWORKS = {
    "none": {"topology": "none"},
    "1D grid": {"reach": 1},
    "1D grid, reach 5": {"reach": 5},
    "ring": {"topology": "ring"},
    "2D grid": {"topology": "grid-2d"},
    "star": {"topology": "star"},
    "tree": {"topology": "tree"},
    "random regular": {"topology": "random-regular"},
    "Erdos-Renyi": {"topology": "erdos-renyi"},
    "small world": {"topology": "small-world"},
    "scale-free": {"topology": "scale-free"},
    "geometric": {"topology": "random-geometric"},
    "complete": {"topology": "complete"},
}
RESULTS = {
    "extra_cost_percent": "Disutility above the least (%)",
    "dual_spread": "Spread of the duals",
    "nadir_hz": "Nadir (Hz)",
}
PRICES = {"messages_sent": "Messages sent", "graph_spectral_gap": "Spectral gap"}


def main(out: Path, seeds: int = 20) -> None:
    variants = [{"variant": name, "comms": comms} for name, comms in NETWORKS.items()]
    runs = sweep(Scenario.load("paper"), variants, seeds=seeds)
    # Against the relief really given, which takes the grid's own noise out of the comparison.
    runs["extra_cost_percent"] = 100 * (runs.allocation_ratio - 1)
    table = intervals(runs, by=["variant"], metrics=[*RESULTS, "disutility_ratio", *PRICES])
    out.mkdir(parents=True, exist_ok=True)
    table.to_csv(out / "topologies.csv", index=False)
    print(
        table[["variant", *RESULTS, *PRICES]].to_string(index=False, float_format="{:.6g}".format)
    )

    figure, axes = plt.subplots(
        3, 2, figsize=(9, 8), sharex="col", sharey="row", layout="constrained"
    )
    for k, row in enumerate(table.to_dict("records")):
        style = {
            "marker": "osD^v<>pPX*hd"[k],
            "color": ["#0072B2", "#E69F00", "#009E73", "#CC79A7"][k % 4],
        }
        for pair, result in zip(axes, RESULTS, strict=True):
            for ax, price in zip(pair, PRICES, strict=True):
                error = row[f"{result}_high"] - row[result]
                ax.errorbar(row[price], row[result], error, ls="", label=row["variant"], **style)
    for pair, label in zip(axes, RESULTS.values(), strict=True):
        pair[0].set_ylabel(label)
    for ax, label, linear_below in zip(axes[-1], PRICES.values(), (1e5, 1e-4), strict=True):
        ax.set_xscale("symlog", linthresh=linear_below, linscale=0.4)
        ax.set(xlabel=label, xlim=(-0.5 * linear_below, 1.5 * ax.dataLim.x1))
        ax.ticklabel_format(axis="y", useOffset=False)
    axes[0, 0].set_yscale("symlog", linthresh=0.1)
    axes[0, 0].set_ylim(-0.02, 12)
    axes[1, 0].set_yscale("symlog", linthresh=1e-3)
    axes[1, 0].set_ylim(-2e-4, 0.08)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    figure.suptitle(f"DM-ADMM on 100 loads: means and 95% intervals over {seeds} seeds")
    figure.savefig(out / "topologies.png", dpi=150)
    plt.close(figure)


if __name__ == "__main__":
    main(Path("results/study-topologies"))
