"""Places in the plane for the nodes of a small graph, such that distances there follow those in hops."""

import numpy as np

from rayrcd.network.graph import Network
from rayrcd.numerics.arrays import Floats

_ITERATIONS = 60


def layout(network: Network) -> Floats:
    """A row a node, within the unit square. It takes O(N³) time, and importing networkx would take longer.

    Classical scaling gives a start, and stress majorisation then parts the nodes that it lays on one spot.
    """
    count = len(network)
    angles = 2 * np.pi * np.arange(count) / count
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    if network.complete:
        return (circle + 1) / 2
    hops = _hops(network)
    centring = np.eye(count) - 1 / count
    values, vectors = np.linalg.eigh(-centring @ hops**2 @ centring / 2)
    places = vectors[:, :-3:-1] * np.sqrt(np.abs(values[:-3:-1])) + 0.1 * circle
    weights = 1 / np.where(hops > 0, hops**2, np.inf)
    inverse = np.linalg.inv(_laplacian(weights) + 1 / count)
    for _ in range(_ITERATIONS):
        apart = np.linalg.norm(places[:, None] - places, axis=2)
        places = inverse @ (_laplacian(weights * hops / np.maximum(apart, 1e-9)) @ places)
    low, high = places.min(axis=0), places.max(axis=0)
    return np.asarray((places - (low + high) / 2) / (high - low).max() + 0.5)


def _hops(network: Network) -> Floats:
    """By Floyd and Warshall."""
    hops = np.full((len(network), len(network)), np.inf)
    i, j = network.edges.T
    hops[i, j] = hops[j, i] = 1
    np.fill_diagonal(hops, 0)
    for via in range(len(network)):
        hops = np.minimum(hops, hops[:, via, None] + hops[via])
    return hops


def _laplacian(weights: Floats) -> Floats:
    return np.diag(weights.sum(axis=1)) - weights
