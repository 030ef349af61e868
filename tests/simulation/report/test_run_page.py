"""A run's page defines what it shows, and leaves out what does not apply."""

import re
from html import unescape

import pytest

from loadside import Scenario, simulate
from loadside.report import definitions, figures, pages, run_page
from loadside.report.drawing import new_axes
from loadside.report.run_page import rebound
from loadside.scenarios.schema.scenario import resolved

STEP = {"kind": "generation", "at_s": 1, "change_mw": -10}
SMALL = {"fleet.count": 6, "events": [STEP], "duration_s": 5, "controller.name": "droop"}


def panels(result):
    return {panel.name for section in figures.sections(result).values() for panel in section}


def test_each_row_is_defined_and_none_is_empty(run, monkeypatch):
    monkeypatch.setattr(pages, "rendered", lambda ax, *kinds: dict.fromkeys(kinds, b""))
    result = run(SMALL | {"events": [STEP | {"kind": "ramp", "duration_s": 2}]})
    page = unescape(run_page.report_files(result)["report.html"].decode())
    shown = dict(re.findall(r'"defined"><td>(.*?)<.*\n.*"meaning".*?>(.*?)<', page))
    assert shown["RoCoF"] == definitions.FIGURES["rocof_hz_per_s"]
    assert len(shown) == len(result.summary.rows())
    assert not {"Messages sent", "Settling time"} & {*shown}
    assert "n/a" not in re.sub('src="[^"]*"', "", page)
    assert "graph" not in panels(result)


def test_a_baseline_that_the_run_lacks_has_no_column(run):
    back = STEP | {"at_s": 2, "change_mw": 4, "kind": "ramp", "duration_s": 1}
    assert "best possible" in str(run(SMALL).summary)
    assert "best possible" not in str(run(SMALL | {"events": [back]}).summary)


@pytest.mark.parametrize(
    ("settings", "optimal"),
    [({}, True), ({"fleet.classes": [{"model": "thermostat"}]}, False), ({"events": []}, False)],
)
def test_there_is_no_comparison_with_an_optimum_that_does_not_apply(run, settings, optimal):
    result = run(SMALL | {"controller.deadband_hz": 0} | settings)
    labels = [line.get_label() for line in result.plot_disutility(new_axes()).lines]
    assert ("Optimum" in labels) == ("allocation" in panels(result)) == optimal


@pytest.mark.parametrize("store", [{"store_s": 2, "recovery_s": 4}, {"lag_s": 0.2}])
def test_a_rebound_is_told_only_if_there_is_one(store):
    points = [[0, 60], [1, 60], [1, 59.5], [4, 59.5], [4, 60], [12, 60]]
    result = simulate(
        Scenario(
            events=[{"kind": "signal", "points": points}],
            fleet={"count": 2, "capacity_mw": 4, "classes": [store]},
            controller={"name": "droop"},
            sensor={"noise_hz": 0},
        )
    )
    # A store of 2 s at 4 MW, refilled in 4 s.
    assert ("it drew up to 2 MW more than usual" in rebound(result)) == ("store_s" in store)
    assert bool(rebound(result)) == ("store_s" in store)


def test_only_the_settings_that_differ_from_the_defaults_are_shown():
    changes = {"comms.loss": 0.3, "grid.governors.0.reheat_s": 8, "seed": 4, "events": [STEP]}
    settings = resolved(Scenario.load("paper", changes))[0]
    rows = pages.scenario_rows(settings, hidden=["controller"])
    assert {key for key, _ in rows["chosen"]} == {
        *("duration_s", "seed", "comms.topology", "comms.loss"),
        *("grid.governors.0.model", "grid.governors.0.reheat_s"),
        *("events.0.kind", "events.0.at_s", "events.0.change_mw"),
    }
    assert ("grid.governors.0.chest_s", "0.3") in rows["default"]


def test_a_short_runs_share_is_not_said_to_be_that_at_its_end(run):
    result = run(SMALL | {"controller.name": "dm-admm", "controller.rho": 0.01})
    assert result.summary.share_covered < 0.9 < result.system.relief_mw.tail(10).mean() / 10
    assert result.summary.notes[-1].startswith("Over the whole run, the loads cover")
    assert "Over the whole run, relief" in run_page.verdict(result.summary, 0.2).details
