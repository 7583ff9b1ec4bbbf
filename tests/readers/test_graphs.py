"""Graph files, and the parsers of svmlight and of edge lists."""

import bz2
import io
import json
import lzma
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import scipy.sparse
import topohub
from sklearn.datasets import dump_svmlight_file

from rayrcd import InputError
from rayrcd.readers.graphs import read_graph
from rayrcd.readers.svmlight import is_svmlight, read_svmlight
from tests.readers.test_tables import workbook

PATH = nx.path_graph(["007", "3", "Köln", "NA"])
NUMBERED = nx.path_graph("0123")
VERTICES = '*Vertices 4\n1 "007" 0.1 0.2 0.5\n2 3\n4 "NA" ic Red\n3 "Köln"\n'
TWINS = {
    "table": (PATH, "Links\nSource;Target;km\n007;3;1,5\n3;Köln;2\nKöln;NA;3\n"),
    "comments and weights": (PATH, "# a path\n% again\n007 3 1.5\n3\tKöln  2 # the long one\n\nKöln NA 1\n"),
    "repeats and loops": (PATH, "007,3\n3,007\n3,3\n3,Köln\nNA,Köln\n3,Köln\n"),
    "header with spaces": (PATH, "from to\n007 3\n3 Köln\nKöln NA\n"),
    "networkx's list": (PATH, "007 3 {'km': 1, 'a': 2}\n3 Köln {}\nKöln NA {}\n"),
    "xlsx": (PATH, workbook([["source", "target"], ["007", 3], [3, "Köln"], ["Köln", "NA"]])),
    "labelled matrix": (PATH, ",007,3,Köln,NA\n007,0,1,0,0\n3,1,0,2,0\nKöln,0,2,0,1\nNA,0,0,1,0\n"),
    "matrix with a header": (PATH, "007,3,Köln,NA\n0,1,0,0\n1,0,2,0\n0,2,0,1\n0,0,1,0\n"),
    "bare matrix": (NUMBERED, "0 1 0 0\n1 0 1 0\n0 1 0 1\n0 0 1 0\n"),
    "pandas' matrix": (NUMBERED, ",0,1,2,3\n0,0,1,0,0\n1,1,0,1,0\n2,0,1,0,1\n3,0,0,1,0\n"),
    "pandas' matrix of three": (nx.path_graph("012"), "0,1,2\n0,1,0\n1,0,1\n0,1,0\n"),
    "three weighted edges": (NUMBERED, "0 1 5\n1 2 3\n2 3 1\n"),
    "a matrix of three": (nx.path_graph("012"), "0 1 0\n1 0 1\n0 1 0\n"),
    "GraphML": (
        PATH,
        "\n".join(nx.generate_graphml(nx.MultiDiGraph([*PATH.edges, *PATH.edges]))).encode("utf-16"),
    ),
    "GML": (PATH, "\n".join(nx.generate_gml(PATH))),
    "the Zoo's GML": (
        PATH,
        "\n".join(nx.generate_gml(PATH))
        .replace("&#246;", "ö")
        .replace("edge [", "edge [ source 0 target 1 ] edge [", 1),
    ),
    "Pajek": (PATH, f"{VERTICES}*Edges\n1 2\n2 3 0.5 c Blue\n4 3 l far\n"),
    "Pajek by networkx": (PATH, "\n".join(nx.generate_pajek(PATH))),
    "Pajek arcs and edges": (PATH, f"% made\n*network a b\n{VERTICES}*Arcs\n1 2\n2 1\n*EDGES\n2 3\n3 4\n"),
    "Pajek lists": (PATH, f"{VERTICES}*Arcslist\n*Edgeslist\n2 1 3\n3 4\n*Partition p\n*Vertices 4\n1\n"),
    "Pajek matrix": (PATH, f"{VERTICES}*Matrix\n0 1 0 0\n1 0 2 0\n0 2 0 1\n0 0 1 0\n"),
    "Pajek with no labels": (nx.path_graph("123"), "*Vertices 3\n*Edges\n1 2\n2 3\n"),
    "Pajek with a label twice": (
        nx.path_graph("123"),
        '*Vertices 3\n1 "a"\n2 "a"\n3 "b"\n*Edges\n1 2\n2 3\n',
    ),
    "R's table": (PATH, '"from" "to"\n"1" "007" "3"\n"2" "3" "Köln"\n"3" "Köln" "NA"\n'),
    "R's matrix": (PATH, '"007" "3" "Köln" "NA"\n"007" 0 1 0 0\n"3" 1 0 2 0\n"Köln" 0 2 0 1\n"NA" 0 0 1 0\n'),
    "bzip2": (NUMBERED, bz2.compress(b"0 1\n1 2\n2 3\n")),
    "xz": (NUMBERED, lzma.compress(b"0 1\n1 2\n2 3\n")),
    "JSON": (PATH, json.dumps(nx.node_link_data(nx.DiGraph([*PATH.edges]), edges="links"))),
}


@pytest.fixture
def file(tmp_path):
    def write(content):
        (tmp_path / "g").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "g"

    return write


def edges(graph):
    return {frozenset(map(str, edge)) for edge in graph.edges()}


@pytest.mark.parametrize("kind", TWINS)
def test_twins(kind, file):
    expected, content = TWINS[kind]
    found = read_graph(file(content))
    assert edges(found) == edges(expected) and list(found) == sorted(
        expected, key=lambda name: name.lstrip("0")
    )


REFUSED = {
    "line 2: 'New York Chicago' is not an edge": "Denver Seattle\nNew York Chicago\n",
    "line 1: '0 1 2 3' is not an edge": "0 1 2 3\n1 2\n",
    "no columns `source` and `target`": "source,km\na,1\nb,2\nc,3\n",
    "entities": '<?xml version="1.0"?><!DOCTYPE g [<!ENTITY a "b">]><graphml/>',
    "nested too deeply": "[" * 100_000,
    "not listed": '{"nodes": [{"id": 1}], "edges": [{"source": 1, "target": 2}]}',
    "not valid GML": "graph [ node [ id 0 ",
    "Pajek: on line 7, '5' is not a vertex's number": f"{VERTICES}*Edges\n1 5\n",
    "Pajek: on line 7, an edge has only one end": f"{VERTICES}*Edges\n1\n",
    "Pajek: on line 6, '.Hyperedges' is no section": f"{VERTICES}*Hyperedges\n1 2 3\n",
    "Pajek: on line 7, the matrix": f"{VERTICES}*Matrix\n0 1\n",
    "Pajek: on line 6, a second network": VERTICES * 2,
    "holds no graph": "# nothing\n",
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message, file):
    with pytest.raises(InputError, match=message):
        read_graph(file(REFUSED[message]))


def test_pajek_keeps_weights_and_goes_by_numbers_if_the_data_does(file, caplog):
    path = file(f"{VERTICES}*Edges\n1 2 7.5\n2 3\n3 4\n")
    assert read_graph(path).edges["007", "3"] == {"weight": 7.5}
    assert edges(read_graph(path, names=[1, 2, 3, 4])) == edges(nx.path_graph("1234"))
    assert not caplog.text


@pytest.mark.parametrize("collection", ["topozoo", "sndlib"])
def test_published_networks(collection):
    paths = sorted((Path(topohub.__file__).parent / "data" / collection).glob("*.json"))
    assert len(paths) > 20
    for path in paths:
        assert edges(read_graph(path)) == edges(
            nx.node_link_graph(json.loads(path.read_text()), edges="edges")
        )


def test_nodes_go_by_whichever_of_id_and_name_the_data_uses():
    path = Path(topohub.__file__).parent / "data/topozoo/Abilene.json"
    assert read_graph(path, names=["Denver", "Seattle"]).has_edge("Denver", "Seattle")
    assert read_graph(path, names=[3, 6]).has_edge("3", "6")


@pytest.mark.parametrize("seed", range(100))
def test_random_edge_lists(seed, file):
    random = np.random.default_rng(seed)
    graph = nx.random_labeled_tree(int(random.integers(2, 9)), seed=seed)
    graph = nx.relabel_nodes(graph, {node: random.choice(["", "0", "ü"]) + str(node) for node in graph})
    gap, weighted = random.choice([" ", "\t", ",", ";", "  ", ", "]), random.random() < 0.5
    lines = [
        gap.join([*random.permutation(edge), *[f"{random.uniform(2, 9):.2f}"] * weighted])
        for edge in graph.edges
    ]
    lines += ["", "# a, b", *lines[: random.integers(3)]]
    assert edges(read_graph(file("\n".join(random.permutation(lines))))) == edges(graph)


@pytest.mark.parametrize("seed", range(20))
def test_svmlight_as_scikit_learn_writes_it(seed, file):
    random = np.random.default_rng(seed)
    X, y = random.normal(size=(9, 6)).round(6) * (random.random((9, 6)) < 0.4), random.integers(-1, 2, 9)
    X[0, [0, -1]], queries = 1e-7, np.arange(9) if seed % 3 else None
    dump_svmlight_file(
        X, y, buffer := io.BytesIO(), zero_based=bool(seed % 2), comment="made", query_id=queries
    )
    path = file(buffer.getvalue().replace(b"\n", b"\r\n"))
    assert is_svmlight(path)
    rows, targets, _ = read_svmlight(path)
    assert scipy.sparse.issparse(rows) and (rows.toarray() == X).all() and (targets == y).all()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1 1000000000000:1", "past the limit"),
        ("1 2:1 2:3", "repeats"),
        ("1 2:x", "not index:value"),
        ("yes 1:1", "not a number"),
        ("1 1:1e999", "too large"),
    ],
)
def test_svmlight_refusals(line, message, file):
    with pytest.raises(InputError, match=f"line 3.*{message}"):
        read_svmlight(file(f"1 1:1\n\n{line}\n"))
