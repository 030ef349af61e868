"""Each study, on a smaller scale, writes its tables and figures and finds what the docs say."""

import ast

import pandas as pd
import pytest
from scipy import stats

import loadside
from loadside.scenarios import study_files
from loadside.scenarios.studies import beliefs, controllers, ordinary_hour, topologies


@pytest.mark.parametrize("name", study_files())
def test_a_study_needs_only_the_public_names(name):
    for node in ast.walk(ast.parse(study_files()[name].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and (node.level or "loadside" in node.module):
            assert node.module == "loadside"
            assert {alias.name for alias in node.names} <= set(loadside.__all__)


@pytest.mark.slow
@pytest.mark.usefixtures("in_process")
def test_paper_has_four_figures_and_a_verdict_on_each_claim(command, tmp_path):
    assert command("study", "paper", "--seeds", 3, "--out", "p")[0] == 0
    assert len(list(tmp_path.glob("p/*.pdf"))) == len(list(tmp_path.glob("p/*.png"))) == 4
    holds = pd.read_csv("p/claims.csv", index_col="claim").holds
    assert holds["DM-ADMM converges to the optimum for rho within the bound"] == "yes"
    assert holds["DM-ADMM dips less than the dual algorithm"] == "rests on tuning"
    assert holds["The estimation error is a martingale difference"] == "no"
    (tmp_path / "p/notes.txt").write_text("mine")
    assert command("study", "paper", "--out", "p")[0] == 2


@pytest.mark.slow
def test_links_lower_the_cost_and_after_a_rest_the_dip(study):
    graphs = {name: topologies.GRAPHS[name] for name in ("line", "complete", "no links")}
    tables = study("topologies", ["topologies"], GRAPHS=graphs, REST_S=200)
    table = tables["topologies"].set_index("variant")
    assert table.index.tolist() == ["no links", "line", "complete"]
    assert table.dip_mhz.max() < 1.1 * table.dip_mhz.min()
    assert table.rested_dip_mhz["no links"] > 1.4 * table.rested_dip_mhz["line"]
    assert table.limited_dip_mhz.max() < 115


@pytest.mark.parametrize("module", [topologies, controllers])
def test_a_tie_is_a_paired_t_test_that_fails(module):
    scores = {"c": [11, 25, 28, 46], "a": [10, 20, 30, 40], "b": [11, 21.2, 31.1, 40.9]}
    runs = pd.DataFrame(scores).rename_axis("seed").reset_index()
    runs = runs.melt("seed", var_name="variant", value_name="score_mhz")
    runs = runs.assign(controller=runs.variant, cost="", setting="")
    ranks = module.ranking(runs) if module is controllers else module.ranking(runs, "score_mhz")
    assert (ranks.better + ranks.worse).tolist() == ["ab", "bc"]
    assert ranks.tied.tolist() == [False, True]
    interval = stats.ttest_rel(scores["c"], scores["b"]).confidence_interval()
    assert (ranks.gap_low[1], ranks.gap_high[1]) == pytest.approx(interval)


@pytest.mark.slow
def test_delay_deepens_the_dip_of_dm_admm_alone(study):
    table = study("faults", ["faults"])["faults"].query("fault == 'Link delay (s)'")
    dips = table.pivot(index="size", columns="controller", values="dip_mhz_diff")
    assert dips["dm-admm"].is_monotonic_increasing
    assert dips["dm-admm"][0.5] > 100
    assert dips[["supply-curve", "observer"]].abs().max().max() < 10


@pytest.mark.slow
def test_duals_drift_and_wind_up(study):
    tables = study("drift", ["drift", "wind-up"], DURATIONS_S=[250], RESTS_S=[1, 200])
    cost = tables["drift"].set_index(["bias_hz", "graph"]).disutility_ratio
    assert cost[0.001, "no links"] > cost[0, "no links"] > 1.1 > cost[0.001, "line"]
    dips = (
        tables["wind-up"].query("graph == 'no links'").set_index(["dual_limit", "rest_s"]).dip_mhz
    )
    assert dips["none", 200] > 2 * dips["none", 1]
    assert dips["auto", 200] < 1.1 * dips["none", 1]


@pytest.mark.slow
def test_controllers(study):
    tables = study(
        "controllers",
        ["controllers-kinked"],
        CONTROLLERS=["dm-admm", "supply-curve"],
        COSTS=["kinked"],
        SETTINGS={"clean links": {}},
        BUDGET=5,
        SEARCH_SEEDS=1,
    )
    dips = tables["controllers"].set_index(["controller", "variant"]).dip_mhz
    assert dips["supply-curve", "untuned"] < dips["dm-admm", "tuned"]
    assert dips["dm-admm", "tuned"] < dips["dm-admm", "untuned"]
    assert tables["ranking"].better.tolist() == ["observer", "supply-curve"]


@pytest.mark.slow
def test_dm_admm_oscillates_under_beliefs_that_the_observer_bears(study):
    controllers = {name: beliefs.CONTROLLERS[name] for name in ("dm-admm", "observer")}
    tables = study("beliefs", ["beliefs"], CONTROLLERS=controllers, SCALES={0.5: "½", 2: "2"})
    swinging = tables["beliefs"].query("oscillating > 0")[beliefs.CASE].to_numpy().tolist()
    assert sorted(swinging) == [["dm-admm", "Fleet's size", 0.5], ["dm-admm", "Inertia", 2]]


@pytest.mark.slow
def test_a_small_fleet_meets_a_loss_as_well_with_droop(study):
    families = {name: ordinary_hour.FAMILIES[name] for name in ("droop", "observer", "none")}
    families = {name: (*rest, values[:1]) for name, (*rest, values) in families.items()}
    tables = study("ordinary_hour", ["ordinary-hour"], FAMILIES=families, HOUR_S=120)
    droop, observer = (
        tables["ordinary-hour"].query(f"family == {name!r}").set_index("fleet_mw")
        for name in ("droop", "observer")
    )
    assert observer.dip_mhz[300] == pytest.approx(droop.dip_mhz[300], rel=0.06)
    assert observer.rms_mhz[900] < droop.rms_mhz[900] / 4
    assert observer.movement_mw_per_s[900] < droop.movement_mw_per_s[900]


@pytest.mark.slow
def test_gb_2019(study):
    tables = study("gb_2019", ["gb-2019"], CONTROLLERS=["droop"], CAPACITIES_MW=[0, 300, 1200])
    assert tables["gb-2019"].shed_mw.tolist() == pytest.approx([931, 0, 0])
    assert tables["needed"].to_numpy().tolist() == [["droop", 300, 1200]]


@pytest.mark.slow
def test_fridges_soften_the_dip_and_take_their_energy_back(study):
    table = study("fridges", ["fridges"], options={}, COUNT=500, DURATION_S=900)["fridges"]
    assert len(table) == 6
    relay, observer = (table[table.controller == name] for name in ("relay", "observer"))
    assert observer.dip_mhz.max() < relay.dip_mhz.min()
    assert observer.relief_mw.between(2, 3).all()
    assert (relay.rebound_mw > 0.2).all()
    assert (relay.still_deferred_mwh < 0.8 * relay.deferred_mwh).all()


@pytest.mark.slow
def test_an_hour_s_battery_sells_half_its_power_as_fcr_n(study):
    fleets = {"batteries": {"count": 1, "classes": [{"model": "battery", "lag_s": 0.2}]}}
    table = study("reserves", ["reserves"], FLEETS=fleets, PRODUCTS=["fcr-n", "ffr"])["reserves"]
    assert table.capacity_mw.tolist() == pytest.approx([0.5, 1], abs=0.005)
    assert table.rule[0] == "A limited store's 60 minutes upwards"
