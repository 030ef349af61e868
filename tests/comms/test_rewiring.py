"""Topologies that change, against products of averaging matrices and against fixed graphs."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from loadside import Controller, InputError, Result, Scenario, Simulation, check, simulate

ENGINES = ["simpy", "array"]
LOSS = {"kind": "generation", "at_s": 0.2, "change_mw": -20}
SMALL = {"fleet.count": 8, "controller.rho": 0.01, "duration_s": 3, "record.messages": True}


def rewire(at_s, topology, **keys):
    return {"kind": "rewire", "at_s": at_s, "topology": topology, **keys}


def graph_of(edges, kind=nx.Graph, **attributes):
    graph = nx.empty_graph(8, kind)
    graph.add_edges_from(edges, **attributes)
    return graph


# Each links the loads in pairs. Only together do they make a ring.
EVEN, ODD = (graph_of((i % 8, (i + 1) % 8) for i in range(k, 8, 2)) for k in (0, 1))


def alternating(ticks, every):
    turns = range(every, ticks + 1, every)
    return [rewire(round(0.1 * tick, 9), (ODD, EVEN)[k % 2]) for k, tick in enumerate(turns)]


def pairs_at(result, time_s, status=None):
    rows = result.messages[np.isclose(result.messages.sent_s, time_s)]
    rows = rows if status is None else rows[rows.status == status]
    return set(zip(rows.source, rows.target, strict=True))


def assert_same(one, other, **tolerance):
    for name in ("system", "loads", "messages"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), **tolerance)
    for count in ("sent", "delivered", "lost", "in_flight"):
        assert one.summary[f"messages_{count}"] == other.summary[f"messages_{count}"]


class Average(Controller):
    sends = ("dual",)

    def start(self, setup):
        return {"dual": np.arange(8.0) ** 2}

    def update(self, load, mean):
        load.dual = mean.dual
        return 0.0


@pytest.mark.parametrize("weights", ["mean", "metropolis"])
def test_each_tick_averages_over_the_graph_of_that_tick(run, weights):
    graphs = [nx.gnp_random_graph(8, 0.25, seed=seed) for seed in range(12)]
    events = [rewire(round(0.1 * tick, 9), graph) for tick, graph in enumerate(graphs)]
    settings = {"controller": Average(), "events": events, "comms.weights": weights}
    result = run({"fleet.count": 8, "duration_s": 1.1} | settings)
    expected = np.arange(8.0) ** 2
    for graph, duals in zip(graphs, result.loads.dual.to_numpy().reshape(-1, 8), strict=True):
        linked = nx.to_numpy_array(graph)
        degrees = linked.sum(axis=1)
        most = np.maximum.outer(degrees, degrees) if weights == "metropolis" else degrees[:, None]
        matrix = linked / (1 + most)
        expected = (matrix + np.diag(1 - matrix.sum(axis=1))) @ expected
        np.testing.assert_allclose(duals, expected, rtol=1e-12)


@pytest.mark.parametrize("engine", ENGINES)
def test_duals_agree_over_graphs_that_are_connected_only_together(run, engine):
    def spread(events):
        # The meters' noise drives the duals apart, as far as the links let it.
        settings = {"duration_s": 40, "record.messages": False, "comms.topology": EVEN}
        result = run(SMALL | settings | {"events": [LOSS, *events], "engine": engine})
        duals = result.loads.dual.to_numpy().reshape(-1, 8)
        return duals[200:].mean(axis=0).std(), result.summary

    (apart, fixed), (together, changing) = spread([]), spread(alternating(400, every=4))
    assert (changing.graph["components"], changing.graph["joint_components"]) == (4, 1)
    assert any("not connected" in warning for warning in fixed.warnings)
    assert not any("not connected" in warning for warning in changing.warnings)
    assert together < apart / 5


def test_without_noise_such_duals_come_to_their_mean(run):
    settings = {"fleet.count": 8, "controller": Average(), "comms.topology": EVEN, "duration_s": 8}
    final = run(settings | {"events": alternating(80, every=1)}).fleet.final_dual
    np.testing.assert_allclose(final, np.mean(np.arange(8.0) ** 2), atol=1e-9)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_link_that_does_not_exist_sends_and_loses_nothing(run, engine):
    events = [LOSS, rewire(1, "none"), rewire(2, "star")]
    result = run(SMALL | {"events": events, "comms.delay_s": 0.3, "engine": engine})
    assert pairs_at(result, 0.9, "delivered") == set(nx.path_graph(8).to_directed().edges)
    assert not pairs_at(result, 1) | pairs_at(result, 1.9)
    assert pairs_at(result, 2) == set(nx.star_graph(7).to_directed().edges)
    assert (result.summary.messages_sent, result.summary.messages_lost) == (14 * (10 + 11), 0)


FAULTS = {"comms.loss": 0.2, "comms.burst_loss": 0.2, "comms.jitter_s": 0.15, "comms.every": 2}


@pytest.mark.parametrize("engine", ENGINES)
def test_the_same_graph_again_changes_nothing_and_says_so(run, engine):
    settings = SMALL | FAULTS | {"engine": engine}
    again = run(settings | {"events": [LOSS, rewire(1.1, "grid-1d")]})
    assert_same(again, run(settings | {"events": [LOSS]}), rtol=0, atol=1e-12)
    assert "events.1, a rewire, changes nothing." in again.summary.notes


def test_cuts_and_partitions_outlast_a_rewiring(run):
    events = [
        {"kind": "cut", "at_s": 0.5, "links": [[0, 1]]},
        {"kind": "partition", "at_s": 0.5},
        rewire(1, "ring"),
        {"kind": "cut", "at_s": 1.5, "share": 0.25},
        {"kind": "heal", "at_s": 2},
    ]
    result = run(SMALL | {"events": events})
    assert pairs_at(result, 1, "lost") == {(0, 1), (1, 0), (3, 4), (4, 3), (0, 7), (7, 0)}
    assert len(pairs_at(result, 1.5, "lost")) == 6 + 4
    assert not pairs_at(result, 2, "lost")


@pytest.mark.slow
@pytest.mark.parametrize("faults", [{}, FAULTS, {"comms.weights": "metropolis"}])
@pytest.mark.parametrize("clock", [{}, {"clock.phase_s": 0.1, "clock.period_spread": 0.2}])
def test_one_applied_live_is_saved_and_repeats(faults, clock, tmp_path):
    slow = graph_of(nx.cycle_graph(8).edges, delay_s=0.35)
    cut = {"kind": "cut", "at_s": 0.5, "share": 0.3}
    settings = {"events": [LOSS, cut] if faults else [LOSS], "record.messages": bool(faults)}
    sim = Simulation(Scenario.load("paper", SMALL | faults | clock | settings))
    sim.run(0.8)
    assert sim.apply({"kind": "rewire", "topology": slow}) == pytest.approx(0.9)
    sim.run(1.5)
    sim.apply({"kind": "rewire", "topology": "small-world", "rewiring": 0.5})
    sim.run()
    live = sim.result()
    live.save(tmp_path / "run", report=False)
    again = simulate(tmp_path / "run")
    assert Result.load(tmp_path / "run").summary == live.summary == again.summary
    pd.testing.assert_frame_equal(live.loads, again.loads, rtol=0, atol=1e-12)
    if faults:
        pd.testing.assert_frame_equal(live.messages, again.messages)


def test_each_random_graph_is_drawn_afresh(run):
    result = run(SMALL | {"events": [rewire(t, "random-regular", degree=3) for t in (1, 2)]})
    assert len(pairs_at(result, 1)) == len(pairs_at(result, 2)) == 24
    assert pairs_at(result, 1) != pairs_at(result, 2)


def test_the_metrics_say_which_graph_they_describe():
    events = [LOSS, rewire(1, EVEN), rewire(9, "complete")]  # the last comes after the end
    advice = check(Scenario.load("paper", SMALL | {"events": events, "comms.topology": "none"}))
    graph = advice.graph
    assert (graph["edges"], graph["until_s"], graph["joint_components"]) == (0, 1, 4)
    assert any("first of 2 graphs, which lasts until 1 s" in note for note in advice.notes)
    assert any("not connected even when taken together" in text for text in advice.warnings)


def test_check_judges_each_graph_and_cannot_tell_of_many_that_could_matter():
    def stable(events, **settings):
        settings |= {"fleet.count": 8, "duration_s": 30, "events": [LOSS, *events]}
        return check(Scenario.load("paper", settings), trials=False).stable

    dgp = {"controller": {"name": "dgp", "exchange": 0.4, "decay": 0}}
    assert stable([], **dgp) is stable([rewire(1, "ring")], **dgp) is True
    # Its gain between neighbours suits the line that it starts on, and not seven of them.
    assert stable([rewire(1, "complete")], **dgp) is False
    assert stable([rewire(t, ("complete", "ring")[t % 2]) for t in range(1, 9)], **dgp) is None
    assert stable(alternating(30, every=5), **dgp) is None
    assert stable(alternating(30, every=5)) is True
    assert stable(alternating(30, every=5), **{"comms.delay_s": 0.1}) is None


@pytest.mark.parametrize(
    ("event", "words"),
    [
        ({"kind": "rewire"}, r"events\.0\.topology is missing"),
        (rewire(1, "rign"), "did you mean ring"),
        (rewire(1, "star", reach=2), 'topology = "star" takes no reach'),
        (rewire(1, "ring", reach=-1), r"events\.0: reach is -1"),
        (rewire(1, "ring", loss=0.1), r"events\.0\.loss is not a setting.*comms"),
        (rewire(1, "random-regular", degree=9), r"events\.0: degree is 9"),
        (rewire(1, nx.path_graph(5)), r"events\.0: .*5 nodes"),
        (rewire(0.15, "ring"), r"events\.0\.at_s"),
    ],
)
def test_a_wrong_one_is_refused(run, event, words):
    with pytest.raises(InputError, match=words):
        run(SMALL | {"events": [event]})


def test_a_later_graph_that_is_too_large_is_refused_before_it_is_built(run):
    with pytest.raises(InputError, match="can be simulated one by one"):
        run({"fleet.count": 20_000, "events": [rewire(1, "complete")]})
