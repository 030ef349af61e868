"""The report of a long run or a replay, and of what devices store."""

import numpy as np
import pandas as pd
import pytest

from loadside import Result, Scenario, simulate
from loadside.report import figures, pages, run_page
from loadside.report.drawing import new_axes
from loadside.report.run_page import verdict
from loadside.report.sweep_tables import Overview
from loadside.report.time_axis import TimeAxis
from loadside.results.summary import Summary

TIME_S = np.arange(0, 7201, 10)
HZ = 50 + 0.05 * np.sin(TIME_S / 90) - 0.4 * (TIME_S == 4030)
CLASSES = [
    {"name": "<i>cold", "share": 0.5, "model": "thermostat"},
    {"name": "cells", "share": 0.25, "model": "battery", "store_s": 600},
]


def replay(**settings):
    times = pd.Timestamp("2024-03-14 23:10") + pd.to_timedelta(TIME_S, "s")
    table = pd.DataFrame({"time": times, "frequency_hz": HZ})
    return Scenario(
        events=[{"kind": "recording", "file": table, "closed_loop": False}],
        controller={"name": "droop", "deadband_hz": 0},
        sensor={"noise_hz": 0},
        step_s=10,
        engine="simpy",
        **settings,
    )


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """Saved and opened again, with a row every minute, of which none is the nadir's."""
    fleet = {"count": 8, "capacity_mw": 0.01, "classes": CLASSES}
    result = simulate(replay(fleet=fleet, record={"every_s": 60}))
    return Result.load(result.save(tmp_path_factory.mktemp("night") / "run", report=False))


def labelled(ax, start):
    return next(line for line in ax.lines if line.get_label().startswith(start))


def ticks(ax):
    return ax.xaxis.get_major_formatter().format_ticks(ax.xaxis.get_majorticklocs())


def test_a_saved_replay_is_drawn_on_its_clock_with_the_true_nadir(night):
    ax = night.plot_frequency(new_axes())
    assert ticks(ax) == ["23:30", "00:00\n03-15", "00:30", "01:00"]
    assert ax.xaxis.get_majorticklocs()[0] == 20 * 60
    assert labelled(ax, "Nadir").get_xydata().tolist() == [[4030, pytest.approx(HZ.min())]]
    assert night.system.frequency_hz.min() > HZ.min() + 0.3


@pytest.mark.parametrize(
    ("starts_at", "span_s", "expected"),
    [
        (None, (0, 7200), ["0:00", "0:30", "1:00", "1:30", "2:00"]),
        ("15:52:33", (0, 40), ["15:52:40", "15:52:50", "15:53:00", "15:53:10"]),
        ("2019-08-09T15:52:33+01:00", (0, 1), [f"15:52:{33 + k / 5:.1f}" for k in range(6)]),
    ],
)
def test_ticks_fall_on_round_times(starts_at, span_s, expected):
    ax = new_axes()
    TimeAxis.of(Summary(starts_at=starts_at, duration_s=7200)).mark(ax)
    ax.set_xlim(span_s)
    assert ticks(ax) == expected


def test_the_page_of_an_open_loop_tells_of_delivery_and_of_no_grid(night, monkeypatch):
    monkeypatch.setattr(pages, "rendered", lambda ax, *kinds: dict.fromkeys(kinds, b""))
    files = run_page.report_files(night)
    page = files["report.html"].decode()
    for words in ("MWh of relief", "at 00:17:10 on 2024-03-15", "Paid back", "&lt;i&gt;cold"):
        assert words in page
    told = page.partition("<h2>Notes")[0].lower()
    assert not [w for w in ("settl", "generator", "shortfall", "optim", "<i>") if w in told]
    for name in ("response", "frequency-distribution", "stores", "temperature-1"):
        assert f"figures/{name}.pdf" in files


def test_stores_are_drawn_for_the_classes_that_have_one(night):
    ax = night.plot_stores(new_axes())
    assert sorted(line.get_label() for line in ax.lines) == [
        "<i>cold (4 traced)",
        "cells (2 traced)",
    ]
    cells = night.loads[night.loads.load.isin(night.fleet.load[night.fleet["class"] == "cells"])]
    expected = 100 * cells.groupby("time_s").stored.mean()
    assert labelled(ax, "cells").get_ydata() == pytest.approx(expected.to_numpy())


def test_bands_keep_the_extremes_and_the_response_is_the_droop_line():
    result = simulate(replay(fleet={"count": 1, "capacity_mw": 2}))
    heights = np.concatenate(
        [p.vertices[:, 1] for p in result.plot_relief(new_axes()).collections[-1].get_paths()]
    )
    assert heights.max() == result.summary.peak_relief_mw
    hz, relief_mw = labelled(result.plot_response(new_axes()), "Mean").get_data()
    assert np.asarray(relief_mw) == pytest.approx(4 * (50 - np.asarray(hz)).clip(0), abs=0.005)


def test_a_surplus_is_told_by_its_rise_and_a_small_fleet_on_its_own_scale(run):
    gain = [{"kind": "generation", "at_s": 1, "change_mw": 1000}]
    large = {"grid.base_mva": 30_000, "fleet.down_capacity_mw": 60, "controller.name": "droop"}
    result = run(large | {"events": gain, "duration_s": 5, "fleet.count": 3}, quiet=True)
    assert verdict(result.summary, 0.2).details.startswith("It rose")
    assert labelled(result.plot_frequency(new_axes()), "Zenith").get_ydata() == [
        result.summary.zenith_hz
    ]
    assert min(result.plot_relief(new_axes()).get_ylim()) > -70
    assert "balance" in [panel.name for panel in figures.sections(result)["Frequency and relief"]]


def test_a_day_that_the_release_saved_is_not_said_to_settle_at_its_end(request):
    old = Result.load(request.config.rootpath / "tests/release/saved/run-v1").summary
    day = Summary(old, duration_s=86400.0, settling_s=86386.0)
    assert "86,386" not in f"{day} {verdict(day, 0.2, one_event=False)}"
    assert "Settling time 12 s" in " ".join(str(Summary(day, settling_s=12.0)).split())


def test_a_sweep_in_open_loop_is_compared_by_what_it_delivered(night):
    row = {key: value for key, value in night.summary.items() if np.isscalar(value)}
    runs = pd.DataFrame([row | {"gain": gain, "seed": 0, "error": None} for gain in (1, 2)])
    text = str(Overview(runs, ["gain"]))
    assert "relief_mwh" in text
    assert "nadir" not in text
