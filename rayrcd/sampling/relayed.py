"""The uniform law over all sets of τ nodes, neighbours or not. Their messages are relayed along edges."""

import numpy as np

from rayrcd.network.graph import Network
from rayrcd.network.routes import find_routes
from rayrcd.numerics.arrays import Floats, Ints
from rayrcd.sampling.law import Law, Window
from rayrcd.sampling.paths import path_law


class Relayed(Law):
    """Draws from `nodes` as `inner` draws from a complete graph."""

    def __init__(self, inner: Law, nodes: Ints, network: Network) -> None:
        self._inner = inner
        self._nodes = nodes.astype(np.int32)
        self.width = inner.width
        self.routes = find_routes(network)
        self.every_subset = len(nodes) == len(network)

    def draw(self, seed: int, start: int, stop: int) -> Window:
        return Window(start, stop, self._nodes.take(self._inner.draw(seed, start, stop).paths))

    def visits(self, count: int) -> Floats:
        visits = np.full(count, 1e-3 / count)  # relaying is not free
        visits[self._nodes] = self.width / len(self._nodes)
        return visits


def relayed_law(network: Network, width: int, nodes: Ints | None = None) -> Law:
    """Only `nodes` are drawn, unless they are fewer than an update needs."""
    if nodes is None or len(nodes) < width:
        nodes = np.arange(len(network))
    inner = path_law(Network(range(len(nodes)), None), width, np.ones(len(nodes)))
    return inner if len(network) == 1 else Relayed(inner, nodes, network)
