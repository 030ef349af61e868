"""Each study, on a smaller scale, writes its table and figure and finds what the docs say."""

from importlib import import_module

import matplotlib.pyplot as plt
import pandas as pd
import pytest


@pytest.fixture
def study(command, monkeypatch, tmp_path):
    plt.switch_backend("agg")

    def study(name, **constants):
        module = import_module(f"loadside.scenarios.studies.{name.replace('-', '_')}")
        for constant, value in constants.items():
            monkeypatch.setattr(module, constant, value)
        module.main(tmp_path, seeds=2)
        assert (tmp_path / f"{name}.png").stat().st_size > 10_000
        return pd.read_csv(tmp_path / f"{name}.csv")

    return study


def test_paper_has_four_figures_and_a_verdict_on_each_claim(command, tmp_path):
    assert command("study", "paper", "--seeds", 2, "--out", "p")[0] == 0
    assert len(list(tmp_path.glob("p/*.pdf"))) == len(list(tmp_path.glob("p/*.png"))) == 4
    holds = pd.read_csv("p/claims.csv", index_col="claim").holds
    assert holds["DM-ADMM converges to the optimum for rho within the bound"] == "yes"
    assert holds["DM-ADMM dips less than the dual algorithm"] == "rests on tuning"
    assert holds["The estimation error is a martingale difference"] == "no"
    (tmp_path / "p/notes.txt").write_text("mine")
    assert command("study", "paper", "--out", "p")[0] == 2


def test_topologies(study):
    table = study("topologies").set_index("variant")
    assert table.disutility_ratio.idxmax() == "none"
    assert table.dual_spread.idxmin() == table.messages_sent.idxmax() == "complete"


def test_faults(study):
    table = study("faults").query("`controller.name` == 'dm-admm'")
    assert table.query("fault == 'Link delay (s)'").nadir_hz.is_monotonic_decreasing


def test_drift(study):
    table = study("drift", DURATIONS_S=[100, 250]).set_index(["sensor.bias_hz", "comms.reach"])
    cost = table.query("duration_s == 250").disutility_ratio
    assert cost[0.001, 0] > cost[0, 0] > 1.1 > cost[0.001, 1]


def test_controllers(study):
    names = ["dm-admm", "supply-curve"]
    table = study(
        "controllers", CONTROLLERS=names, COSTS=["kinked"], NETWORKS={"clean": {}}, BUDGET=3
    )
    dips = table.set_index(["controller", "variant"]).dip_mhz
    assert (
        dips["supply-curve", "published"] < dips["dm-admm", "tuned"] < dips["dm-admm", "published"]
    )


def test_gb_2019(study, tmp_path):
    table = study("gb-2019", CONTROLLERS=["droop"], CAPACITIES_MW=[0, 300, 1200])
    assert table.shed_mw.tolist() == pytest.approx([931, 0, 0])
    assert pd.read_csv(tmp_path / "needed.csv").to_numpy().tolist() == [["droop", 300, 1200]]
