import gzip
import io

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from loadside.basics.errors import InputError
from loadside.comms.metrics import describe
from loadside.scenarios.readers.files import InputFile
from loadside.scenarios.readers.fleets.reading import read_fleet
from loadside.scenarios.readers.graphs.reading import graph_file
from loadside.scenarios.schema.from_files import FileTopology

PATH = [[0, 1], [1, 2]]


def read(data, names=None, count=None, columns=None):
    data = data.encode() if isinstance(data, str) else data
    topology = FileTopology(file=InputFile("links", data), columns=columns or {})
    return topology.match(count or len(names or ()) or topology._graph().count, names)


def written(writer, graph):
    saved = io.BytesIO()
    writer(graph, saved)
    return saved.getvalue()


WRITERS = {
    "graphml": nx.write_graphml,
    "gml": nx.write_gml,
    "edge list": nx.write_edgelist,
    "comma edge list": lambda graph, to: nx.write_edgelist(graph, to, delimiter=","),
    "csv": lambda graph, to: nx.to_pandas_edgelist(graph).to_csv(to),
    "xlsx": lambda graph, to: nx.to_pandas_edgelist(graph).to_excel(to),
    "parquet": lambda graph, to: nx.to_pandas_edgelist(graph).to_parquet(to),
    "gzip": lambda graph, to: to.write(gzip.compress(written(nx.write_graphml, graph))),
    "object": lambda graph, to: to.write(graph_file(graph).data),
}


@pytest.mark.parametrize("writer", WRITERS.values(), ids=WRITERS)
def test_each_format_gives_the_same_links_and_delays(writer):
    drawn = nx.Graph([("Zürich", "b", {"delay_ms": 250.0}), ("b", "a")])
    graph = read(written(writer, drawn), ["a", "b", "Zürich"])
    assert graph.edges.tolist() == PATH
    np.testing.assert_array_equal(graph.delay_s, [np.nan, 0.25])
    assert "comms.delay_s applies to 1 edge" in " ".join(graph.notes)
    numbered = read(written(writer, nx.Graph([(2, 0), (0, 1)])))
    assert (numbered.edges.tolist(), numbered.delay_s) == ([[0, 1], [0, 2]], None)


@pytest.mark.parametrize(
    "text",
    [
        "0 1\n1 2\n",
        "# a remark\n% another\n\n 0   1 # the first\r\n1 2",
        "# FromNodeId\tToNodeId\n0\t1\n1\t2\n",
        "0,1\n1,2\n",
        "from,to\n0,1.0\n1,2.0\n",
        "a \u00f6\no\u0308 c\n",
        "a,b\nb,c\n",
        "a b\nb c\n",
        "node1,node2\nnode2,node3\n",
        "node1 node2\nnode2 node3\n",
        "node1,node2\nx,y\ny,z\n",
        "source target\n0 1\n1 2\n",
        "My feeder\n\nUID;TO BUS;FROM BUS\nA;1;0\nB;2;1\n",
        "name,bus0,bus1\nL1,x,y\nL2,y,z\n",
        '"New York" Boston\nBoston "Los Angeles"\n',
        "New York,Boston,{}\nBoston,Los Angeles,{}\n",
        "(0, 0) (0, 1) {}\n(0, 1) (0, 2) {}\n",
        "0 1\n1 2\n".encode("utf-16"),
    ],
)
def test_lists_and_tables_are_read_as_people_write_them(text):
    assert read(text).edges.tolist() == PATH


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("from;to;Latency (ms)\n0;1;0,01\n", {}),
        ("x,y,rtt\n0,1,0.01\n", {"from": "x", "to": "y", "delay_ms": "RTT"}),
        ("0 1 1e-5\n", {"delay_s": "column 3"}),
        ("0 1 {'tags': ['a'], 'delay_s': np.float64(1e-05)}\n", {}),
        ("graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 delay_s 1e-05 ] ]", {}),
        (
            '<graphml><key id="k" for="edge" attr.name="delay_s"><default>1e-5</default></key>'
            '<graph><node id="0"/><node id="1"/><edge source="0" target="1"/></graph></graphml>',
            {},
        ),
    ],
)
def test_delays_are_read_in_their_unit(text, columns):
    assert read(text, columns=columns).delay_s == pytest.approx([1e-5])


@pytest.mark.parametrize("writer", ["graphml", "gml", "object"])
def test_notes_say_what_was_done_with_an_untidy_graph(writer):
    drawn = nx.MultiDiGraph([(0, 1, {"weight": 2}), (0, 1), (1, 0), (1, 1)])
    drawn.add_node(2)
    graph = read(written(WRITERS[writer], drawn))
    assert (graph.count, graph.edges.tolist()) == (3, [[0, 1]])
    for words in "directed", "weights were not used", "1 self-loop", "2 parallel", "2 components":
        assert words in " ".join(graph.notes)


@pytest.mark.parametrize(
    ("text", "names", "edges", "note"),
    [
        ("10 9\n10 100\n", None, PATH, "ascending order: '9' is load 0"),
        ("b a\nb c\n", None, [[0, 1], [0, 2]], "order of the file: 'b' is load 0"),
        ("from,to\n102.0,101.0\n102.0,HUB\n", ["101", "102", "hub"], PATH, "letter case"),
        ("from,to\na,A\nA,01\n1,1\n", ["a", "A", "01", "1"], PATH, "self-loop"),
        ("0 1 5\n1 2 7\n", None, PATH, "'column 3' was not used"),
    ],
)
def test_nodes_meet_their_loads(text, names, edges, note):
    graph = read(text, names)
    assert graph.edges.tolist() == edges
    assert note in " ".join(graph.notes)


def test_lines_out_of_service_are_left_out_but_their_buses_stay():
    graph = read(",name,from_bus,to_bus,km,in_service\n0,,0,1,1,True\n1,,1,2,1,1\n2,,2,3,2,False\n")
    assert (graph.count, graph.edges.tolist()) == (4, PATH)
    assert "'to_bus' as to, 'in_service'. Not used: 'km'." in graph.notes[0]


def arcs(data, names="abc"):
    """Each way in which a file lets a message go, with its loss."""
    graph = FileTopology(file=InputFile("links", data), directed=True).match(len(names), names)
    edges = graph.to_networkx(names).to_directed().edges(data="loss")
    return {one + other: loss for one, other, loss in edges}


@pytest.mark.parametrize("writer", WRITERS)
def test_each_format_keeps_directions_and_loss(writer):
    edges = [("b", "a", {"loss": 0.25}), ("a", "c", {"loss": 0.5})]
    assert arcs(written(WRITERS[writer], nx.DiGraph(edges))) == {"ba": 0.25, "ac": 0.5}
    if writer in ("graphml", "gml", "object"):
        assert set(arcs(written(WRITERS[writer], nx.Graph(edges)))) == {"ab", "ba", "ac", "ca"}


@pytest.mark.parametrize("text", ["Packet loss (%)\na,b,5", "loss_pct\na,b,5", "loss\na,b,5%"])
def test_loss_may_be_in_per_cent(text):
    assert arcs(f"from,to,{text}\n".encode(), "ab") == {"ab": 0.05}


def test_a_matrix_mixes_one_way_and_two_way_links():
    file = InputFile("links", b"0,1,1\n1,0,0\n0,0,0\n")
    assert FileTopology(file=file, directed=True).match(3, None).edges.tolist() == [
        [0, 1],
        [0, 2],
        [1, 0],
    ]
    assert "comms.directed = true" in " ".join(FileTopology(file=file).match(3, None).notes)


def test_labels_match_where_ids_do_not():
    drawn = nx.path_graph(3)
    nx.set_node_attributes(drawn, dict(enumerate("bac")), "label")
    assert read(graph_file(drawn).data, ["a", "b", "c"]).edges.tolist() == [[0, 1], [0, 2]]


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("0 1\n1 2\n", {"count": 100}, "3 nodes, but the fleet has 100 loads: set fleet.count = 3"),
        ("a b\nb x\n", {"names": ["a", "b", "c"]}, "not loads: 'x'.*not nodes: 'c'"),
        ("a b\n", {"names": ["a", "b", "c"]}, "not nodes: 'c'.*linked to itself"),
        ("a b\nb A\n", {"names": ["a", "b"]}, "named alike: 'a', 'A'"),
        ("", {}, "no nodes"),
        ("0 1\n2\n", {}, "line 2"),
        ("0 1 2 3\n1 2\n", {}, "line 2"),
        ("New York Boston\n", {}, "quotes"),
        ("My feeder\n0 1\n", {}, "put # before it"),
        ("here,there\n0,1\n", {}, "comms.columns.*'here', 'there'"),
        ("from,to\n0,1\n", {"columns": {"to": "till"}}, "'till'.*comms.columns.to"),
        ("from,to,x\n0,1,1\n1,,1\n", {}, "line 3: 'to' is empty"),
        ("from,to,delay\n0,1,5\n", {}, "no unit.*comms.columns.delay_ms"),
        ("from,to,delay_s,delay_ms\n0,1,5,5\n", {}, "more than one delay"),
        ("from,to,delay_ms\n0,1,5\n", {"columns": {"delay_s": "delay_ms"}}, "delay_ms instead"),
        ("from,to,delay_s\n0,1,-5\n", {}, "line 2.*0 or more"),
        ("0 1 {'delay_s': inf}\n", {}, "from '0' to '1'.*finite"),
        ("from,to,packet loss\n0,1,5\n", {}, "line 2.*from 0 to 1"),
        ("0,1,1\n1,0,1\n1,1,0\n1,1,1\n0,0,0\n", {}, "matrix, but has 5 rows and 3 columns"),
        (",a,b,c\na,0,1,x\nb,1,0,1\nc,0,1,0\n", {}, "'x' in the row of 'a' and the column of 'c'"),
        ("0,1,0,1\n1,0,x,0\n0,1,0,1\n1,0,1,0\n", {}, "matrix, but has 'x'"),
        (",1,2,3\n4,0,1,0\n5,1,0,1\n6,0,1,0\n", {}, "the same labels"),
        (",a,b,c,d\na,0,1,0,1\nb,1,0,1,0\nc,0,1,0,1\n", {}, "3 rows and 4 columns"),
        ("1,-1,0\n-1,2,-1\n0,-1,1\n", {}, "write 1 for a link"),
        ("0 1 {}\n", {"columns": {"from": "x"}}, "not a table"),
        ("graph [ node [ id 0 ]", {}, "cut short"),
        ("graph [ node [ id 0 ] node [ id 0 ] ]", {}, "several nodes '0'"),
        ("graph [ node [ id 0 ] edge [ source 0 target 1 ] ]", {}, "edge to '1'"),
        ("<graphml><graph>", {}, "not well-formed"),
        ("<html></html>", {}, "not GraphML"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', {}, "entities"),
    ],
)
def test_a_bad_graph_gets_its_place_and_mend(text, settings, message):
    with pytest.raises(InputError, match=message):
        read(text, **settings)


nodes = st.integers(-3, 9) | st.tuples(st.integers(0, 2)) | st.text("a<&\"' \n\té#", max_size=3)


@given(st.lists(st.tuples(nodes, nodes, st.floats(0, 9)), min_size=1), nodes)
def test_any_networkx_graph_comes_back_the_same(edges, lone):
    drawn = nx.Graph()
    drawn.add_node(lone, position=object())
    drawn.add_weighted_edges_from([e for e in edges if e[0] != e[1]], "delay_s", owner=[None])
    names = list(map(str, drawn))
    file = graph_file(drawn)
    expected = nx.relabel_nodes(drawn, str)
    assert nx.to_dict_of_dicts(read(file.data, names).to_networkx(names)) == {
        node: {other: {"delay_s": data["delay_s"]} for other, data in near.items()}
        for node, near in expected.adjacency()
    }
    assert list(nx.parse_graphml(file.data)) == names


def test_nodes_that_read_alike_are_refused():
    with pytest.raises(InputError, match="relabel"):
        graph_file(nx.Graph([(1, "1")]))


def test_real_graphs_have_their_published_figures(shared):
    buses = read_fleet(
        InputFile.read(shared / "real/fleets/rts_gmlc_bus.csv"), {"max_mw": "MW Load"}, None
    )
    for name, count, names, edges, diameter, connectivity in [
        ("Abilene.graphml", 11, None, 14, 5, 0.323806),
        ("rts_gmlc_branch.csv", 73, buses.names, 108, 13, 0.040179),
    ]:
        topology = FileTopology(file=InputFile.read(shared / "real/graphs" / name))
        found = describe(topology.match(count, names), topology, 0.1)
        assert (found["edges"], found["diameter"]) == (edges, diameter)
        assert found["algebraic_connectivity"] == pytest.approx(connectivity, abs=1e-6)


SAMPLE = nx.Graph([(0, 1, {"delay_s": 0.5}), (1, 2)])
SAMPLES = [written(WRITERS[kind], SAMPLE) for kind in ("graphml", "gml", "edge list", "csv")]


@st.composite
def damaged(draw):
    data = draw(st.sampled_from(SAMPLES))
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(data)))
        patch = draw(
            st.binary(max_size=2) | st.text('[]{}<>"#,; \n-09e', max_size=3).map(str.encode)
        )
        data = data[:at] + patch + data[at + draw(st.integers(0, 8)) :]
    return data


@given(damaged() | st.binary() | st.text())
def test_any_input_gives_a_simple_graph_or_our_error(data):
    try:
        graph = read(data)
    except InputError:
        return
    assert (graph.edges[:, 0] < graph.edges[:, 1]).all()
    assert (
        graph.delay_s is None or 0 <= np.nanmin(graph.delay_s) <= np.nanmax(graph.delay_s) < np.inf
    )
