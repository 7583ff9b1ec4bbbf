"""Named graphs, spectra and partitions, against networkx and dense linear algebra."""

import networkx as nx
import numpy as np
import pytest

from rayrcd import Topology
from rayrcd.network import spectra
from rayrcd.network.graph import Network
from rayrcd.network.partition import members, partition

NAMED = {
    "ring": nx.cycle_graph(16),
    "path": nx.path_graph(16),
    "grid": nx.grid_2d_graph(4, 4),
    "star": nx.star_graph(15),
    "hypercube": nx.hypercube_graph(4),
    "complete": nx.complete_graph(16),
    "star+ring": nx.wheel_graph(16).edge_subgraph(set(nx.wheel_graph(16).edges) - {(1, 15)}),
    "tree+ring": nx.compose(nx.full_rary_tree(2, 16), nx.cycle_graph(16)),
}


@pytest.mark.parametrize("name", NAMED)
def test_named_graphs(name):
    assert nx.is_isomorphic(nx.Graph(Topology(graph=name).build(16).edges.tolist()), NAMED[name])


@pytest.mark.parametrize("name", ["regular", "erdos-renyi", "geometric"])
def test_random_graphs_are_connected_and_seeded(name):
    first, again, other = (Topology(graph=name, seed=seed).build(60).edges.tolist() for seed in (1, 1, 2))
    assert first == again != other and nx.is_connected(graph := nx.Graph(first)) and len(graph) == 60


@pytest.mark.parametrize("name", ["ring", "grid", "regular", "star"])
@pytest.mark.parametrize("dense", [True, False])
def test_spectra_err_on_the_safe_side(name, dense, monkeypatch):
    monkeypatch.setattr(spectra, "DENSE_NODES", 1000 * dense)
    network, random = Topology(graph=name).build(400), np.random.default_rng(0)
    weights, scales = random.uniform(0.1, 3, network.edge_count), random.uniform(0.01, 5, 400)
    graph = nx.Graph(
        [(*edge, {"weight": w}) for edge, w in zip(network.edges.tolist(), weights, strict=True)]
    )
    matrix, (i, j) = nx.laplacian_matrix(graph, range(400)).toarray(), network.edges.T
    true, inverse = (
        np.linalg.eigvalsh(matrix * np.sqrt(np.outer(scales, scales)))[1],
        np.linalg.pinv(matrix, 1e-12),
    )
    laplacian = spectra.Laplacian(400, network.edges, weights)
    assert 0.98 * true <= (gap := laplacian.gap(scales)) <= true * (1 + 1e-8)
    assert (
        laplacian.leverages(scales, gap)
        >= weights * (inverse[i, i] + inverse[j, j] - 2 * inverse[i, j]) - 1e-9
    ).all()


@pytest.mark.parametrize("parts", [2, 5, 16])
def test_parts_are_connected_and_balance_work(parts):
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(20, 20))
    work = np.where(np.arange(400) < 100, 5.0, 1.0)
    owner = partition(Network.from_networkx(graph), parts, work)
    assert all(nx.is_connected(graph.subgraph(nodes.tolist())) for nodes in members(owner))
    assert np.bincount(owner, work).max() <= 1.15 * work.sum() / parts
