import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from loadside import InputError, Scenario
from loadside.comms.topologies import AlongLines, Geography, Nodes
from loadside.planning import assemble


def on(where):
    return Nodes(len(where.bus), geography=where)


@st.composite
def geographies(draw):
    lines = nx.gnm_random_graph(8, draw(st.integers(0, 12)), seed=draw(st.integers(0, 999))).edges
    bus = draw(st.lists(st.integers(0, 7), min_size=1, max_size=14))
    return Geography(np.array(bus), np.array(lines, dtype=int).reshape(-1, 2), np.arange(8) // 4)


@given(geographies(), st.booleans())
def test_loads_are_linked_if_a_path_joins_their_buses_without_passing_other_loads(where, across):
    grid = nx.empty_graph(8)
    grid.add_edges_from(where.lines.tolist())
    empty = set(range(8)) - set(where.bus)
    expected = [
        [i, j]
        for i, a in enumerate(where.bus)
        for j, b in enumerate(where.bus)
        if i < j and nx.has_path(grid.subgraph(empty | {a, b}), a, b)
        if across or where.area[a] == where.area[b]
    ]
    topology = AlongLines(across_areas=across)
    assert topology.graph_for(on(where), None).edges.tolist() == expected
    assert topology.edges_for(on(where)) == len(expected)


@given(geographies())
def test_a_reach_thins_the_links_and_joins_the_same_loads(where):
    whole, thin = (
        AlongLines().graph_for(on(where), None),
        AlongLines(reach=1).graph_for(on(where), None),
    )
    assert set(map(tuple, thin.edges)) <= set(map(tuple, whole.edges))
    assert thin.components == whole.components
    assert thin.edge_count == AlongLines(reach=1).edges_for(on(where))


def test_too_many_links_are_refused_before_they_are_made():
    changes = {"comms.topology": "power-grid", "comms.reach": None, "fleet.count": 50_000}
    with pytest.raises(InputError, match="1,249,975,000 links"):
        assemble(Scenario.load("two-area", changes))


def test_a_grid_of_one_frequency_has_no_lines_to_follow():
    with pytest.raises(InputError, match="this grid has one frequency"):
        assemble(Scenario.load("paper", {"comms.topology": "power-grid"}))
