"""A shallow spanning tree. It depends on the graph alone, so link delays never change a result."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from rayrcd.network.graph import Network
from rayrcd.network.routes import depths, middle_node
from rayrcd.numerics.arrays import Ints

_SEARCH_STEPS = 2_000_000
"""The exact centre takes a search from every node. Past this many nodes × edges, a near one serves."""


@dataclass(frozen=True, eq=False)
class SpanningTree:
    """A breadth-first tree from the centre of a graph."""

    order: Ints
    """The nodes, from the root down."""
    parent: Ints
    """The root is its own."""

    @classmethod
    def of(cls, network: Network) -> Self:
        if network.complete:
            return cls(np.arange(len(network), dtype=np.int32), np.zeros(len(network), np.int32))
        root = _centre(network)
        order, parent = scipy.sparse.csgraph.breadth_first_order(network.adjacency, root)
        parent[root] = root
        return cls(order, parent)

    @property
    def root(self) -> int:
        return int(self.order[0])

    @property
    def depth(self) -> int:
        return int(depths(self.order, self.parent).max())

    def children(self) -> list[list[int]]:
        """Each node's children, those with the most descendants first."""
        parent = self.parent.tolist()
        sizes = [1] * len(parent)
        children: list[list[int]] = [[] for _ in parent]
        for node in self.order[:0:-1].tolist():
            sizes[parent[node]] += sizes[node]
        for node in np.argsort(np.negative(sizes), kind="stable")[1:].tolist():
            children[parent[node]].append(node)
        return children


def _centre(network: Network) -> int:
    if len(network) * network.edge_count > _SEARCH_STEPS:
        return middle_node(network)
    hops = scipy.sparse.csgraph.shortest_path(network.adjacency, method="D", unweighted=True)
    return int(hops.max(axis=1).argmin())
