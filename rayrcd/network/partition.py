"""Cutting a network into parts of equal work with few edges between them, one an actor."""

import numpy as np
import scipy

from rayrcd.network.graph import Network
from rayrcd.numerics.arrays import Floats, Ints


def partition(network: Network, parts: int, work: Floats) -> Ints:
    """Each node's part, from 0 to `parts` − 1. No part is empty."""
    count = len(network)
    if parts == 1:
        return np.zeros(count, np.int32)
    if parts == count:
        return np.arange(count, dtype=np.int32)
    if network.complete:
        owner = _slices(work, parts)
    else:
        try:
            owner = _by_metis(network, parts, work)
        except ImportError:  # pymetis has no wheel for ARM Linux or Windows
            owner = _by_levels(network, parts, work)
    for empty in np.setdiff1d(np.arange(parts), owner):
        _split(network, owner, work, empty)
    return owner


def _slices(work: Floats, parts: int) -> Ints:
    """Runs of consecutive nodes."""
    middles = (np.cumsum(work) - work / 2) / work.sum()
    return np.minimum(middles * parts, parts - 1).astype(np.int32)


def _by_metis(network: Network, parts: int, work: Floats) -> Ints:
    import pymetis

    adjacency = pymetis.CSRAdjacency(network.adjacency.indptr, network.adjacency.indices)
    weights = np.ceil(work / work.mean() * 20).astype(np.int64)
    options = pymetis.Options(contig=1, seed=0)
    cut = pymetis.part_graph(parts, adjacency, vweights=weights, options=options, recursive=False)
    return np.array(cut.vertex_part, np.int32)


def _by_levels(network: Network, parts: int, work: Floats) -> Ints:
    """Slices of a breadth-first order, in which an edge joins only nodes of the same or the next level."""
    order = scipy.sparse.csgraph.reverse_cuthill_mckee(network.adjacency, symmetric_mode=True)
    owner = np.empty(len(network), np.int32)
    owner[order] = _slices(work[order], parts)
    return owner


def _split(network: Network, owner: Ints, work: Floats, new: int) -> None:
    """Give a new part one node of the busiest part that can spare one, leaving that part connected."""
    load = np.where(np.bincount(owner) > 1, np.bincount(owner, work), -1.0)
    nodes = np.flatnonzero(owner == load.argmax())
    last = -1
    if not network.complete:
        inside = network.adjacency[nodes][:, nodes]
        last = scipy.sparse.csgraph.breadth_first_order(inside, 0, return_predecessors=False)[-1]
    owner[nodes[last]] = new


def members(owner: Ints) -> list[Ints]:
    """Each part's nodes, in order."""
    return np.split(np.argsort(owner, kind="stable"), np.cumsum(np.bincount(owner))[:-1])
