"""The law over a network's paths of τ nodes that weighs each path by the sum of its nodes' weights."""

import numpy as np

from rayrcd.errors import InputError, some
from rayrcd.network.components import components, strays
from rayrcd.network.graph import Network
from rayrcd.numerics.arrays import Floats, Ints
from rayrcd.numerics.compiled import compiled
from rayrcd.sampling.law import EmptyLaw, Law
from rayrcd.sampling.listed import Listed
from rayrcd.sampling.subsets import Subsets

_LISTED_ENTRIES = 2_000_000
_LISTING_STEPS = 50_000_000


def path_law(network: Network, width: int, weights: Floats) -> Law:
    """Exact on a complete graph and wherever the paths can be listed. Otherwise, random walks."""
    if len(network) == 1 and width == 2:
        return EmptyLaw()
    if width > len(network):
        raise InputError(f"The graph has no path of {width} nodes: it has only {len(network)}. Lower tau.")
    if network.complete:
        return Subsets(weights, width)
    if (paths := list_paths(network, width)) is not None:
        if width > 2:
            check_connects(network, paths, "The graph has")
        return Listed(paths, weights[paths].sum(axis=1))
    from rayrcd.sampling.walks import Walks

    walks = Walks(network, weights, width)
    check_connects(network, walks.cover, "A long search found")
    return walks


def list_paths(network: Network, width: int) -> Ints | None:
    """Every path of `width` nodes, in one direction each, or None if there are too many."""
    if width == 2:
        return network.edges
    paths = np.empty((_LISTED_ENTRIES // width, width), np.int32)
    found = _list(network.adjacency.indptr, network.adjacency.indices, paths)
    return paths[:found].copy() if found >= 0 else None


def check_connects(network: Network, paths: Ints, subject: str) -> None:
    """Refuse paths that leave some nodes with no way to trade with the rest."""
    width = paths.shape[1]
    if not len(paths):
        raise InputError(f"{subject} no path of {width} nodes. Lower tau; 2 always works.")
    if (piece := components(len(network), paths)).any():
        apart = some(map(network.name, strays(piece)))
        raise InputError(f"{subject} no path of {width} nodes that joins {apart} to the other nodes.")


@compiled
def _list(indptr: Ints, indices: Ints, paths: Ints) -> int:
    """Depth-first search. Returns the number of paths, or -1 when room or patience runs out."""
    width = paths.shape[1]
    found = 0
    steps = 0
    path = np.empty(width, np.int32)
    cursor = np.empty(width, np.int64)
    used = np.zeros(len(indptr) - 1, np.bool_)
    for first in range(len(used)):
        depth = 0
        path[0] = first
        cursor[0] = indptr[first]
        used[first] = True
        while depth >= 0:
            if cursor[depth] == indptr[path[depth] + 1]:
                used[path[depth]] = False
                depth = depth - 1
                continue
            node = indices[cursor[depth]]
            cursor[depth] += 1
            steps += 1
            if found == len(paths) or steps > _LISTING_STEPS:
                return -1
            if used[node]:
                continue
            path[depth + 1] = node
            if depth + 2 < width:
                cursor[depth + 1] = indptr[node]
                used[node] = True
                depth = depth + 1
            elif first < node:
                for position in range(width):
                    paths[found, position] = path[position]
                found += 1
    return found
