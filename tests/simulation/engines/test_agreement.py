"""The two engines give the same run, and each is chosen or refused for a stated reason."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from loadside import InputError
from loadside.agents.controllers.builtin import CONTROLLERS
from loadside.assembly import limits
from loadside.comms.graph import Graph
from loadside.engines.array import columns


def random_settings(seed):
    """Each feature is on about a third of the time. The gains are stable, or errors would grow."""
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    count, names = int(rng.integers(8, 30)), list(CONTROLLERS)
    name = names[seed % len(names)] if seed < 18 else pick("dm-admm", "supply-curve")
    graph = nx.gnp_random_graph(count, 0.25, seed=seed)
    nx.set_edge_attributes(graph, {e: pick(0, 0.04, 0.3) for e in graph.edges}, "delay_s")
    events = [{"kind": "generation", "at_s": 0.55, "change_mw": -25}]
    events += [{"kind": "ramp", "at_s": 3, "duration_s": 2, "change_mw": 15}]
    sends = CONTROLLERS[name].sends
    mishaps = [
        [{"kind": "leave", "at_s": 1, "share": 0.3}, {"kind": "join", "at_s": 4}],
        [{"kind": "join", "at_s": 2, "loads": [1, 2]}],
        [{"kind": "partition", "at_s": 1.5}, {"kind": "heal", "at_s": 5}],
        [{"kind": "cut", "at_s": 2, "share": 0.5}],
        [{"kind": "stuck", "at_s": 2, "loads": [0, 5]}],
        [{"kind": "lie", "at_s": 1, "loads": [3], "sends": dict.fromkeys(sends or ["dual"], 0.3)}],
    ]
    options = [
        {"comms.loss": 0.3},
        {"comms.burst_loss": 0.2, "comms.burst_length": 4},
        {"comms.jitter_s": 0.23},
        {"record.messages": True},
        pick({"comms.weights": "metropolis"}, {"comms.trim": 1}),
    ] * (seed % 2)  # these take the array engine off its sliding sums
    options += [
        {"comms.delay_s": pick(0.1, 0.25)},
        {"comms.every": 3},
        {"comms.quantum": dict.fromkeys(sends, 0.01)},
        {"sensor.bias_hz": 0.002, "sensor.dropout": 0.2, "sensor.resolution_hz": 0.005},
        {"sensor.delay_s": 0.2},
        {"estimator.inertia_s": 4},
        {"grid.agc": {}, "grid.shedding": [{"below_hz": 59.9, "shed_mw": 3}]},
        {"fleet.disutility": "kinked" if name == "dm-admm" else "asymmetric"},
        {
            "fleet.classes": [
                {"lag_s": 0.3, "dead_time_s": 0.2, "share": 0.3},
                {"on_off": True, "min_off_s": 0.5, "min_on_s": 0.3, "share": 0.2},
                {"ramp_s": 2, "store_s": 1, "recovery_s": 2, "share": 0.3},
            ]
        },
    ]
    band = {"topology": pick("grid-1d", "ring"), "reach": pick(1, 1, 2, 6)}
    if seed % 2 == 0:
        band["weights"] = pick("mean", "metropolis")
    settings = {
        "seed": seed,
        "duration_s": 8,
        "fleet.count": count,
        "controller": {"name": name},
        "comms": pick(band, band, {"topology": pick("complete", "star", "none")}, {"file": graph}),
        "events": events + [e for pair in mishaps if rng.random() < 0.3 * (seed % 2) for e in pair],
    }
    for option in options:
        if rng.random() < 0.35:
            settings |= option
    return settings


def assert_same_run(one, other, tolerance=1e-9):
    for name in ("system", "loads", "fleet", "messages"):
        if (table := getattr(one, name)) is not None:
            pd.testing.assert_frame_equal(table, getattr(other, name), rtol=0, atol=tolerance)
    for count in ("sent", "delivered", "lost", "in_flight"):
        assert one.summary[f"messages_{count}"] == other.summary[f"messages_{count}"]


@pytest.mark.parametrize("seed", range(60))
def test_engines_agree_on_a_random_scenario(run, seed, monkeypatch):
    monkeypatch.setattr(columns, "CHUNK", 6)  # so that links cross between chunks
    settings = random_settings(seed)
    simpy, array = (
        run(settings | {"engine": "simpy"}),
        run(settings | {"engine": "array"}, threads=1),
    )
    assert (simpy.summary.engine, array.summary.engine) == ("simpy", "array")
    assert_same_run(simpy, array)
    s = array.summary
    assert s.messages_sent == s.messages_delivered + s.messages_lost + s.messages_in_flight


@pytest.mark.parametrize("comms", [{"reach": 1}, {"reach": 2, "loss": 0.2, "jitter_s": 0.1}])
def test_threads_change_nothing_at_full_size(run, comms):
    settings = {"fleet.count": 120_001, "controller.rho": "auto", "duration_s": 1, "comms": comms}
    settings["events"] = [{"kind": "generation", "at_s": 0, "change_mw": -20}]
    assert_same_run(run(settings, threads=1), run(settings, threads=3), tolerance=0)


@pytest.mark.parametrize("topology", ["small-world", "grid-2d", "scale-free"])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"comms.weights": "metropolis", "comms.delay_s": 0.2, "comms.every": 3},
        {"comms.quantum": {"dual": 0.01}, "comms.delay_s": 0.1},
    ],
)
def test_engines_agree_on_diagonals_and_listed_links(run, topology, settings, monkeypatch):
    monkeypatch.setattr(columns, "CHUNK", 10)
    events = [{"kind": "generation", "at_s": 0, "change_mw": -25}]
    events += [{"kind": "lie", "at_s": 1, "loads": [3, 30], "sends": {"dual": 0.3}}]
    size = {"fleet.count": 64, "duration_s": 3}
    settings = settings | size | {"comms.topology": topology, "events": events}
    assert_same_run(run(settings | {"engine": "simpy"}), run(settings | {"engine": "array"}))


@pytest.mark.parametrize("comms", [{"reach": 20_000}, {"topology": "complete"}])
def test_wide_bands_never_list_their_links(run, comms, monkeypatch):
    monkeypatch.delattr(Graph, "edges")
    result = run(
        {"fleet.count": 60_000, "controller.rho": "auto", "duration_s": 0.5, "comms": comms}
    )
    assert result.summary.messages_sent == 6 * 2 * result.summary.graph["edges"] > 10**10
    assert result.graph is None


def test_auto_picks_by_size_and_by_what_can_be_compiled(run):
    assert run().summary.engine == "array"
    assert run({"fleet.count": 3}).summary.engine == "simpy"
    assert run({"fleet.count": 3, "duration_s": 600}).summary.engine == "array"
    assert run({"clock.phase_s": 0.1, "duration_s": 21}).summary.engine == "simpy"


@pytest.mark.parametrize(
    ("settings", "key"),
    [({"clock.jitter_s": 0.01}, "clock.jitter_s"), ({"fleet.disutility": abs}, "fleet.disutility")],
)
def test_array_engine_names_what_it_cannot_run(run, settings, key):
    with pytest.raises(InputError, match=key):
        run(settings | {"engine": "array"})


def test_a_large_run_keeps_a_stated_sample(run):
    result = run({"fleet.count": 5000, "controller.rho": "auto"})
    assert result.loads.load.nunique() == result.summary.recorded_loads == 200
    assert "a sample of 200 of the 5,000" in " ".join(result.summary.notes)
    assert len(result.fleet) == 5000


def test_chosen_traces_are_those_of_the_full_run(run):
    chosen, full = run({"record.loads": [7, 42]}).loads, run().loads
    pd.testing.assert_frame_equal(chosen, full.query("load in (7, 42)").reset_index(drop=True))


@pytest.mark.parametrize(
    ("settings", "mend"),
    [
        ({"fleet.count": 10**6, "record.loads": "all"}, "record.loads"),
        ({"fleet.count": 10**6, "engine": "simpy"}, 'engine = "array"'),
        ({"fleet.count": 10**5, "record.messages": True}, "record.messages = false"),
        ({"fleet.count": 10**6, "comms.delay_s": 900}, "comms.delay_s"),
        ({"fleet.count": 10**6, "comms.topology": "complete", "comms.loss": 0.1}, "sparser"),
        ({"fleet.count": 2 * 10**7}, "fleet.count"),
    ],
)
def test_a_run_too_large_is_refused_with_the_mend(run, settings, mend, monkeypatch):
    monkeypatch.setattr(limits, "available_bytes", lambda: 4 * 10**9)
    with pytest.raises(InputError, match=mend):
        run(settings)


def test_loads_that_come_and_go_count_the_links_of_a_band(run, tmp_path):
    """Sliding sums cannot serve them, so the 72 million links would have to be listed."""
    file = tmp_path / "cars.csv"
    file.write_text("max_mw,arrive_s,leave_s\n" + "0.01,1,9\n" * 12_000)
    with pytest.raises(InputError, match="71,994,000 links"):
        run({"fleet": {"file": str(file)}, "comms": {"topology": "complete"}, "engine": "array"})
