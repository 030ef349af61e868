"""Draws the figure of docs/messages.md: python docs/make_triggered_figure.py"""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from loadside import Scenario, simulate

HERE = Path(__file__).parent
SEEDS = range(5)


def controller_of_the_page():
    page = (HERE / "messages.md").read_text(encoding="utf-8")
    names = {"__name__": __name__}
    exec(re.search(r"# file: triggered\.py\n(.*?)```", page, re.S)[1], names)
    return names["Triggered"]


def measure(settings):
    """Return the messages sent, the cost above the optimum in %, and the dip in mHz."""
    rows = []
    for seed in SEEDS:
        scenario = Scenario.load("paper", settings | {"seed": seed, "engine": "array"})
        summary = simulate(scenario).summary
        cost, dip_hz = summary.disutility_ratio, summary.nominal_hz - summary.nadir_hz
        rows.append((summary.messages_sent, 100 * (cost - 1), 1000 * dip_hz))
    return np.mean(rows, axis=0)


triggered = controller_of_the_page()
thresholds = (0, 0.003, 0.01, 0.02, 0.03, 0.05, 0.1)
curves = {
    "when the dual has moved": [
        measure({"controller": triggered(threshold=t)}) for t in thresholds
    ],
    "on every m-th tick": [measure({"comms.every": m}) for m in (1, 2, 5, 10, 30, 100)],
}
figure, axes = plt.subplots(1, 2, figsize=(8, 2.8), layout="constrained")
for (label, rows), colour in zip(curves.items(), ("#0072B2", "#E69F00"), strict=True):
    sent, *figures = np.transpose(rows)
    share = 100 * sent / sent[0]
    print(label, np.column_stack([share, *figures]).round(2), sep="\n")
    for ax, values in zip(axes, figures, strict=True):
        ax.semilogx(share, values, "o-", color=colour, markersize=4, label=f"Send {label}")
for ax, name in zip(axes, ("Cost above the optimum (%)", "Dip (mHz)"), strict=True):
    ax.set(xlabel="Messages sent (% of DM-ADMM's)", ylabel=name, ylim=(0, 1.15 * ax.get_ylim()[1]))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.spines[["top", "right"]].set_visible(False)
axes[0].legend(frameon=False)
figure.savefig(HERE / "triggered.png", dpi=110, metadata={"Software": None})
