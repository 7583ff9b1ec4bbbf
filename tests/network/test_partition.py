"""Parts with METIS, and without it as on ARM Linux and Windows."""

import sys

import networkx as nx
import numpy as np
import pytest

from rayrcd.network.graph import Network
from rayrcd.network.partition import partition


@pytest.fixture(params=["with pymetis", "without"], autouse=True)
def library(request, monkeypatch):
    if request.param == "without":
        monkeypatch.setitem(sys.modules, "pymetis", None)


def test_a_shuffled_grid_is_cut_evenly_along_few_edges():
    grid = nx.grid_2d_graph(20, 20)
    shuffled = nx.empty_graph(map(tuple, np.random.default_rng(0).permutation(list(grid)).tolist()))
    shuffled.add_edges_from(grid.edges)
    network = Network.from_networkx(shuffled)
    owner = partition(network, 4, np.ones(400))
    first, second = owner[network.edges].T
    assert np.abs(np.bincount(owner) - 100).max() <= 5
    assert (first != second).sum() < 110  # of 760; slices in the given order would cut 570


@pytest.mark.parametrize("graph", [nx.star_graph(8), nx.path_graph(9), nx.complete_graph(9)], ids=str)
@pytest.mark.parametrize("parts", [2, 5, 8])
def test_no_part_is_empty_when_the_work_is_uneven(graph, parts):
    work = np.array([0, 1, 1, 1000, 1, 1, 1, 1, 0], float)
    assert set(partition(Network.from_networkx(graph), parts, work)) == set(range(parts))
