import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from loadside.scenarios.readers.files import InputFile
from loadside.scenarios.readers.graphs.reading import read_graph


def saved(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


FORMS = {
    "plain": lambda frame: frame.to_csv(header=False, index=False),
    "labels": lambda frame: frame.to_csv(),
    "a named corner": lambda frame: frame.rename_axis("node").to_csv(),
    "labels above": lambda frame: frame.to_csv(index=False),
    "labels to the left": lambda frame: frame.to_csv(header=False),
    "columns in another order": lambda frame: frame.iloc[:, ::-1].to_csv(),
    "blanks for zeros": lambda frame: frame.where(frame > 0).to_csv(),
    "a title and decimal commas": lambda frame: "Links\n\n" + frame.to_csv(sep=";", decimal=","),
    "true and false": lambda frame: (frame > 0).to_csv(),
    "printed": lambda frame: frame.to_string(),
    "numpy": lambda frame: saved(lambda to: np.savetxt(to, frame)),
    "xlsx": lambda frame: saved(frame.to_excel),
    "parquet": lambda frame: frame.rename(columns=str).to_parquet(),
}


def read(data):
    return read_graph(InputFile("m", data.encode() if isinstance(data, str) else data), {})


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("count", "label"), [(3, "bus{}"), (4, "{}"), (7, "n{}")])
def test_a_matrix_gives_the_arcs_that_networkx_wrote(form, count, label):
    drawn = nx.gnp_random_graph(count, 0.5, seed=count, directed=True)
    nx.add_cycle(drawn, range(count), weight=2.5)
    frame = nx.to_pandas_adjacency(nx.relabel_nodes(drawn, label.format))
    graph = read(FORMS[form](frame))
    arcs = np.r_[graph.pairs, graph.pairs[~graph.one_way, ::-1]]
    assert sorted(map(tuple, arcs.tolist())) == sorted(drawn.edges)
    if form not in ("plain", "numpy"):
        assert graph.namings["id"] == list(frame)
    assert "read as an adjacency matrix" in graph.notes[0]


def test_a_symmetric_matrix_is_undirected():
    graph = read(FORMS["plain"](pd.DataFrame(nx.to_numpy_array(nx.cycle_graph(5), dtype=int))))
    assert graph.pairs.tolist() == [[0, 1], [0, 4], [1, 2], [2, 3], [3, 4]]
    assert not graph.directed


@pytest.mark.parametrize(
    "text",
    [
        "0 1 2\n1 2 3\n2 3 4",
        "0,1,1\n1,2,1\n2,0,1",
        "a,b\nb,a\na,c",
        "from,to,x\n0,1,0\n1,0,0\n1,2,0",
    ],
)
def test_a_list_of_links_that_happens_to_be_square_is_no_matrix(text):
    graph = read(text)
    assert len(graph.pairs) == 3
    assert "matrix" not in graph.notes[0]
