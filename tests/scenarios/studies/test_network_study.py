"""The study of networks: its two measuring methods, and its findings on a smaller scale."""

from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from loadside.scenarios.studies import network

TIME_S = np.arange(161) / 10


def damped(hz, ratio):
    omega = 2 * np.pi * hz
    return np.exp(-ratio / np.sqrt(1 - ratio**2) * omega * TIME_S) * np.sin(omega * TIME_S)


def test_ring_down_finds_a_known_mode_among_others():
    swing = damped(0.65, 0.05) + 0.8 * damped(0.3, 0.2) + 0.5 * damped(1.15, 0.08)
    areas = [(1, 60 + swing / 100), (2, 60 - swing / 100)]
    buses = pd.concat(
        pd.DataFrame({"time_s": TIME_S, "area": a, "frequency_hz": f}) for a, f in areas
    )
    mode = network.ring_down(SimpleNamespace(buses=buses, scenario=SimpleNamespace(step_s=0.1)))
    assert (mode["mode_hz"], mode["damping_percent"]) == pytest.approx((0.65, 5), rel=1e-4)


@pytest.mark.parametrize(("pole", "chatters"), [(-0.98, False), (-1, True), (-1.02, True)])
def test_chatter_is_an_alternation_that_does_not_die_away(pole, chatters):
    relief_mw = 100 + 30 * damped(0.65, 0.05) + 5 * pole ** np.arange(len(TIME_S))
    system = pd.DataFrame({"time_s": TIME_S, "relief_mw": relief_mw})
    assert network.chatters(SimpleNamespace(system=system)) is chatters


@pytest.mark.slow
def test_findings_without_andes(study, capsys):
    tables = study(
        "network",
        ["network"],
        FILTERS_S=[0, 0.3],
        PLACEMENTS={"spread": None},
        CONTROLLERS=["dm-admm"],
        LONG={"duration_s": 60, "sensor.bias_hz": 0.001},
        find_spec=lambda name: None,
    )
    assert "ANDES were skipped" in capsys.readouterr().out
    gains = tables["gains"].set_index("filter_s")
    assert gains.simulated.tolist() == pytest.approx(gains.predicted.tolist(), rel=0.05)
    assert gains.simulated[0] < gains.auto[0]
    assert gains.simulated[0.3] > gains.auto[0.3]
    damping = tables["mode"].set_index(["controller", "links"]).damping_percent
    assert damping["dm-admm", "line"] > 1.2 * damping["dm-admm", "complete"]
    assert damping["dm-admm", "line"] > 1.2 * damping["none", "no links"]
    cost = tables["links"].set_index("variant").later_cost_percent
    assert cost["across areas"] < cost["within areas"] < cost["no links"]


@pytest.mark.slow
def test_the_unfiltered_fleet_chatters_in_andes_too(monkeypatch):
    pytest.importorskip("andes")
    monkeypatch.setattr(network, "TRIALS", {"no filter": network.TRIALS["no filter"]})
    monkeypatch.setitem(network.KUNDUR, "duration_s", 10)
    table, figure = network.runs_in_andes()
    plt.close(figure)
    assert table.set_index("solver").chatters.to_dict() == dict.fromkeys(network.SOLVERS, True)
