import json

import networkx as nx
import numpy as np
import pytest

from loadside.comms import topologies as t
from loadside.comms.graph import Graph
from loadside.comms.links import LinkSettings
from loadside.comms.metrics import describe


def build(topology, count):
    return topology.build(count, np.random.default_rng(0))


def averaging_matrix(linked, weights):
    degrees = linked.sum(axis=1)
    if weights == "mean":
        return (linked + np.eye(len(linked))) / (degrees + 1)[:, None]
    matrix = linked / (1 + np.maximum.outer(degrees, degrees))
    return matrix + np.diag(1 - matrix.sum(axis=1))


def check_spectrum(graph, rel=1e-6):
    linked = nx.to_numpy_array(graph.to_networkx())
    laplacian = np.diag(linked.sum(axis=1)) - linked
    for weights in "mean", "metropolis":
        matrix = averaging_matrix(linked, weights)
        symmetric = np.sqrt(np.abs(matrix * matrix.T))  # similar to a reversible matrix
        moduli = np.sort(np.abs(np.linalg.eigvalsh(symmetric)))
        found = describe(graph, LinkSettings(weights=weights), 0.1)
        assert found["spectral_gap"] == pytest.approx(1 - moduli[-2], rel=rel)
    connectivity = np.linalg.eigvalsh(laplacian)[1]
    assert found["algebraic_connectivity"] == pytest.approx(connectivity, rel=rel)
    return found


CONNECTED = [kind() for kind in t.TOPOLOGIES[1:]] + [t.Grid1D(reach=7), t.Ring(reach=7)]


@pytest.mark.parametrize("topology", CONNECTED, ids=lambda topology: topology.topology)
def test_small_graphs_agree_with_networkx_and_dense_eigenvalues(topology):
    for count in 2, 16, 60:
        graph = build(topology, count)
        found = check_spectrum(graph)
        assert found["diameter"] == nx.diameter(graph.to_networkx())
        assert json.loads(json.dumps(found, allow_nan=False)) == found


@pytest.mark.parametrize(
    "topology",
    [t.Grid1D(reach=9), t.Grid2D(), t.Star(), t.Tree(branching=1), t.SmallWorld(), t.ScaleFree()],
    ids=lambda topology: topology.topology,
)
def test_sparse_methods_agree_with_dense_ones(topology):
    graph = build(topology, 420)
    assert check_spectrum(graph)["diameter"] == nx.diameter(graph.to_networkx(), usebounds=True)


def test_a_large_graph_with_hubs_has_all_its_figures():
    # Its least eigenvalues lie close together. These are the figures that 0.2.0 gave.
    found = describe(t.ScaleFree().build(10_000, np.random.default_rng(1)), LinkSettings(), 0.1)
    figures = [found[key] for key in ("diameter", "algebraic_connectivity", "spectral_gap")]
    assert figures == pytest.approx([9, 0.5259382, 0.1254817], rel=1e-6)


@pytest.mark.parametrize("reach", [1, 4])
def test_a_long_line_is_right_to_four_digits(reach):
    check_spectrum(Graph.banded(401, reach), rel=1e-4)


@pytest.mark.parametrize("side", [5, 205])
def test_an_eigenvalue_near_minus_one_sets_the_gap(side):
    graph = Graph(2 * side, [(i, side + j) for i in range(side) for j in range(side)])
    assert describe(graph, LinkSettings(), 0.1)["spectral_gap"] == pytest.approx(2 / (side + 1))


def test_disagreement_falls_to_a_hundredth_in_the_predicted_time():
    graph = Graph.banded(20, 2, wraps=True)
    matrix = averaging_matrix(nx.to_numpy_array(graph.to_networkx()), "mean")
    values, rounds = np.cos(2 * np.pi * np.arange(20) / 20), 0
    while values.max() > 0.01:
        values, rounds = matrix @ values, rounds + 1
    found = describe(graph, LinkSettings(every=5), 0.1)
    assert found["consensus_s"] == pytest.approx(rounds * 0.5)
    assert found["messages_per_s"] == 20 * 4 * 2


def test_a_graph_in_pieces_never_agrees():
    found = describe(Graph(5, [(0, 1), (1, 2)]), LinkSettings(), 0.1)
    assert (found["components"], found["spectral_gap"]) == (3, 0)
    assert (found["degree_min"], found["degree_mean"], found["degree_max"]) == (0, 0.8, 2)
    assert found["diameter"] is found["consensus_s"] is None
    assert "no path" in found["notes"][-1]


def test_a_single_load_agrees_at_once():
    assert describe(Graph(1), LinkSettings(), 0.1)["consensus_s"] == 0


def test_a_costly_figure_is_left_out_with_a_word():
    found = describe(Graph.banded(10**6, 10**5), LinkSettings(), 0.1)
    assert (found["diameter"], found["spectral_gap"]) == (10, None)
    assert "too costly" in found["notes"][0]
