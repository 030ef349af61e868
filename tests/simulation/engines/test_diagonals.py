"""Sums over links laid out as diagonals and a list, against a dense matrix."""

import networkx as nx
import numpy as np
import pytest

from loadside.comms import topologies as t
from loadside.comms.graph import Graph
from loadside.engines.array.exchange.steady import add_listed, diagonals, sum_diagonals

COUNT = 49


def build(topology, count=COUNT):
    return topology.build(count, np.random.default_rng(0))


GRAPHS = {
    "small world": build(t.SmallWorld(degree=6)),
    "lattice": build(t.Grid2D(), 81),
    "ring": build(t.Ring()),
    "complete": build(t.Complete(), 17),
    "star": build(t.Star()),
    "one way": Graph(COUNT, [(i, i + 2) for i in range(COUNT - 9)] + [(40, 3)], directed=True),
    "mostly alone": Graph(COUNT, [(0, 1)]),
}


def pulls(links, sent, base):
    found = np.full(len(sent), np.nan)
    for start in range(0, len(sent), links.block):
        block = found[start : start + links.block]
        sum_diagonals(links, start, sent, base, block)
        add_listed(links, start, sent[None], base[None], block[None], 1)
    return found


@pytest.mark.parametrize("block", [1, 7, 4096])
@pytest.mark.parametrize("metropolis", [False, True])
@pytest.mark.parametrize("name", GRAPHS)
def test_every_link_counts_once(name, metropolis, block):
    graph = GRAPHS[name]
    weights = nx.to_numpy_array(graph.to_networkx()).T
    if metropolis:
        heard = weights.sum(axis=1)
        weights /= 1 + np.maximum.outer(heard, heard)
    sent, base = np.random.default_rng(1).normal(size=(2, graph.count))
    expected = weights @ sent - weights.sum(axis=1) * base
    assert pulls(diagonals(graph, metropolis, block), sent, base) == pytest.approx(expected)


def test_a_small_world_lists_only_the_links_that_were_moved():
    graph = build(t.SmallWorld(), 10_000)
    links = diagonals(graph, False, 4096)
    assert links.offsets.tolist() == [-2, -1, 1, 2]
    assert len(links.source) == pytest.approx(0.1 * graph.link_count, rel=0.1)


@pytest.mark.parametrize("metropolis", [False, True])
def test_a_nan_does_not_cross_a_gap_in_a_diagonal(metropolis):
    graph = Graph(COUNT, [(i, i + 1) for i in range(COUNT - 1) if i != 20])
    sent = np.where(np.arange(COUNT) == 20, np.nan, 1.0)
    found = pulls(diagonals(graph, metropolis, 4096), sent, np.zeros(COUNT))
    assert np.flatnonzero(np.isnan(found)).tolist() == [19]
