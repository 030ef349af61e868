"""Draws the README's figure: python docs/make_figure.py"""

from pathlib import Path

import matplotlib.pyplot as plt

from loadside import Scenario, simulate

figure, ax = plt.subplots(figsize=(8, 2.5), layout="constrained")
for name, colour in (("none", "0.55"), ("dm-admm", "#0072B2"), ("supply-curve", "#E69F00")):
    system = simulate(Scenario.load("paper", {"controller.name": name})).system
    label = "generator alone" if name == "none" else name
    ax.plot(system.time_s, system.frequency_hz, color=colour, linewidth=1.2, label=label)
ax.set(xlabel="Time (s)", ylabel="Frequency (Hz)", xlim=(10, 80))
ax.spines[["top", "right"]].set_visible(False)
ax.legend(frameon=False, loc="lower left")
figure.savefig(Path(__file__).with_name("frequency.png"), dpi=110, metadata={"Software": None})
