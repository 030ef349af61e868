"""Figures, pages and exports."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.axes import Axes

from loadside import Result
from loadside.report.drawing import new_axes, rendered, thin
from loadside.report.figures import BY_METHOD
from loadside.report.run_page import verdict

NAMES = ["<script>alert(1)</script>", "=1+1", r"$\frac{$", "-5", "plain"]


@pytest.fixture(scope="module")
def named(run):
    fleet = {"file": pd.DataFrame({"load": NAMES, "max_mw": [20.0, 20, 20, 0, 5], "min_mw": -1.0})}
    leave = {"kind": "leave", "at_s": 30, "loads": NAMES[:1]}
    return run({"fleet": fleet, "controller.rho": "auto", "events.2": leave, "duration_s": 60})


def test_thinning_keeps_the_nadir_and_the_zenith():
    values = np.random.default_rng(0).normal(size=1_000_003)
    time, kept = thin(np.arange(len(values)), values)
    assert len(kept) <= 2002
    assert {values.argmin(), values.argmax(), 0, len(values) - 1} <= set(time)


def test_each_figure_is_a_method_that_returns_axes(named):
    plt.switch_backend("agg")
    assert all(isinstance(getattr(named, f"plot_{name}")(), Axes) for name in BY_METHOD)
    plt.close("all")
    line = next(
        k for k in named.plot_frequency(new_axes()).lines if k.get_label() == "With the loads"
    )
    assert line.get_ydata().min() == named.summary.nadir_hz
    assert "Nadir" in named._repr_html_()


@pytest.mark.slow
def test_a_report_is_one_offline_file_in_which_names_stay_text(named, command, tmp_path):
    named.save("run", report=False)
    assert command("report", "run")[0] == 0
    page = (tmp_path / "run/report.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}
    assert page.count("<img") == len(list(tmp_path.glob("run/figures/*.png"))) == 7
    pdf = (tmp_path / "run/figures/frequency.pdf").read_bytes()
    assert pdf.startswith(b"%PDF")
    assert b"/FontFile2" in pdf  # TrueType, since journals refuse Type 3 fonts
    assert Result.load(named.save("run", report=False)).summary == named.summary


def test_names_stay_text_in_a_spreadsheet_and_numbers_stay_numbers(named, tmp_path):
    fleet = pd.read_csv(named.to_csv(tmp_path) / "fleet.csv")
    assert fleet.load.tolist() == [NAMES[0], "'=1+1", NAMES[2], "'-5", "plain"]
    assert (fleet.min_mw == -1).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"record.loads": "none", "fleet.count": 1, "events": []},
        {"fleet.count": 500, "record.loads": 3},
    ],
)
def test_figures_cope_with_no_traces_and_with_a_large_graph(run, settings):
    result = run(settings | {"duration_s": 1}, quiet=True)
    for name in ("heatmap", "graph", "allocation"):
        assert len(rendered(BY_METHOD[name](result, new_axes()), "png")["png"]) > 3000


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({}, "stayed within ±0.2 Hz"),
        ({"controller.name": "none"}, "The loads gave no relief"),
        ({"controller.name": "droop"}, "did not match the imbalance"),
        ({"fleet.count": 300}, "oscillates"),
    ],
)
def test_the_verdict_says_what_happened(run, settings, words):
    assert words in " ".join(verdict(run(settings).summary, 0.2))


@pytest.mark.slow
@pytest.mark.usefixtures("draft_figures")
def test_compare_shows_the_settings_and_files_that_differ(run, command, tmp_path):
    for name, size in (("a", 30.0), ("b", 31.0)):
        fleet = pd.DataFrame({"max_mw": [size, 20]})
        run({"fleet": fleet, "duration_s": 1, "comms.loss": size / 100}).save(name, report=False)
    code, out, _ = command("compare", "a", "b", "--out", "page.html")
    assert code == 0
    assert re.findall(r"^\w+\.[\w.]+", out, re.M) == ["fleet.file", "comms.loss"]
    assert (tmp_path / "page.html").read_text(encoding="utf-8").count("<img") == 4
    assert {f.suffix for f in tmp_path.glob("page-figures/frequency_hz.*")} == {".pdf", ".png"}
    (tmp_path / "page.html").write_text("mine")
    assert command("compare", "a", "b", "--out", "page.html")[0] == 2
