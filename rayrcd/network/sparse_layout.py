"""Positions in the plane for a sparse graph that has none, so that distances follow hops."""

import numpy as np
import scipy

from rayrcd.numerics.arrays import Floats, Ints

_PIVOTS = 40
_WORK = 3e7
"""How many pair terms may be evaluated in all."""


def stress_layout(count: int, edges: Ints) -> Floats:
    """A row (x, y) for each node of a connected graph, in hops, with the long way across.

    The start is Brandes and Pich's pivot MDS. Stress majorisation then keeps each node at its distance from
    those within two hops, and from some pivots that stand for the rest.
    """
    if count < 3:
        return np.column_stack([np.arange(count), np.zeros(count)])
    adjacency = scipy.sparse.csr_array((np.ones(len(edges)), edges.T), (count, count))
    adjacency = (adjacency + adjacency.T).sign()
    pivots, hops = _pivots(adjacency)
    squares = hops**2 - (hops**2).mean(axis=0)
    left = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)[0]
    points = left[:, 0] + 1j * left[:, 1]
    points *= hops.max() / np.ptp(points.real)
    points += 0.1 * np.exp(2.4j * np.arange(count))  # parts nodes that lie on each other

    near = (adjacency + (adjacency + adjacency @ adjacency).sign()).tocoo()
    nodes = np.concatenate([near.row, np.repeat(np.arange(count), len(pivots))])
    others = np.concatenate([near.col, np.tile(pivots, count)])
    lengths = np.concatenate([3 - near.data, hops.ravel().clip(1)])
    stands_for = np.concatenate(
        [np.ones(near.nnz), np.minimum(lengths[near.nnz :] ** 2, count / len(pivots))]
    )
    weights = np.where(nodes == others, 0.0, stands_for / lengths**2)
    average = scipy.sparse.csr_array(
        (weights / np.bincount(nodes, weights)[nodes], (nodes, np.arange(len(nodes))))
    )
    for _ in range(int(np.clip(_WORK / len(nodes), 5, 150))):
        apart = points[nodes] - points[others]
        wanted = average @ (points[others] + lengths * apart / np.maximum(np.abs(apart), 1e-9))
        points += 0.8 * (wanted - points)
    return np.column_stack([points.real, points.imag])


def _pivots(adjacency: "scipy.sparse.csr_array") -> tuple[list[int], Floats]:
    """Nodes that are each as far as can be from those before, and every node's hops to them."""
    pivots = [0]
    hops = []
    nearest = np.full(adjacency.shape[0], np.inf)
    for _ in range(min(_PIVOTS, len(nearest))):
        hops.append(scipy.sparse.csgraph.dijkstra(adjacency, unweighted=True, indices=pivots[-1]))
        nearest = np.minimum(nearest, hops[-1])
        pivots.append(int(nearest.argmax()))
    return pivots[:-1], np.column_stack(hops)
