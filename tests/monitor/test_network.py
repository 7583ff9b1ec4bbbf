"""The picture of the network shows where the error is."""

import io

import networkx as nx
import numpy as np
import pytest
from PIL import Image

import rayrcd
from rayrcd.monitor.network import NetworkPicture
from rayrcd.network.graph import Network
from rayrcd.network.layout import layout
from tests.monitor.events import accumulator


def pixels(png):
    return np.asarray(Image.open(io.BytesIO(png)).convert("L"))


@pytest.mark.parametrize(
    "graph", [nx.path_graph(3), nx.star_graph(20), nx.grid_2d_graph(6, 6), nx.complete_graph(9)]
)
def test_nodes_lie_apart_and_neighbours_close(graph):
    network = Network.from_networkx(graph)
    places = layout(network)
    apart = np.linalg.norm(places[:, None] - places, axis=2)
    pairs = apart[np.triu_indices(len(graph), 1)]
    assert places.min() > -1e-9 and places.max() < 1 + 1e-9 and pairs.min() > 0.05
    assert apart[tuple(network.edges.T)].mean() <= pairs.mean() + 1e-9


def test_a_node_with_more_of_the_error_is_darker():
    network = Network.from_networkx(nx.cycle_graph(6))
    errors = np.array([5.0, 100, 0, 20, 1, 0.3])
    picture = NetworkPicture(network)
    grey = pixels(picture.png(errors, 0))
    shades = [grey[round(y), round(x)] for x, y in picture._places]
    assert np.argsort(shades).tolist() == np.argsort(-errors).tolist()


@pytest.mark.parametrize("nodes", [12, 3000])
def test_tensorboard_gets_a_few_pictures_from_the_start_to_the_end(nodes, tmp_path):
    result = rayrcd.solve(rayrcd.Average(np.arange(float(nodes))), engine="inline", out=tmp_path)
    events = accumulator(tmp_path).Tensors("pictures/network")
    assert 3 <= len(events) <= 5 and (events[0].step, events[-1].step) == (0, result.updates)
    first, last = (pixels(event.tensor_proto.string_val[2]) for event in (events[0], events[-1]))
    assert (first[40:] != last[40:]).any() and (len(first) < 400) == (nodes > 200)
