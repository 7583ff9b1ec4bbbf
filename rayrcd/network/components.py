"""Which nodes a set of edges or paths connects. A small run would spend longer importing SciPy for this."""

import numpy as np

from rayrcd.numerics.arrays import Ints
from rayrcd.numerics.compiled import inlined, kernel


def components(count: int, paths: Ints) -> Ints:
    """For each node, the lowest node that the paths connect it to."""
    leader = np.arange(count)
    _connect(leader, np.array(paths, np.int32, order="C"))
    return leader


def strays(piece: Ints) -> list[int]:
    """The nodes outside the largest component."""
    found: list[int] = np.flatnonzero(piece != np.bincount(piece).argmax()).tolist()
    return found


@inlined
def root(leader: Ints, node: int) -> int:
    while leader[node] != node:
        leader[node] = leader[leader[node]]
        node = leader[node]
    return node


@inlined
def unite(leader: Ints, path: Ints) -> int:
    """Put a path's nodes in one component, and return how many components that removes."""
    merged = 0
    for node in path:
        first, second = root(leader, path[0]), root(leader, node)
        leader[max(first, second)] = min(first, second)
        merged += first != second
    return merged


@kernel
def _connect(leader: Ints, paths: Ints) -> None:
    for row in range(len(paths)):
        unite(leader, paths[row])
    for node in range(len(leader)):
        leader[node] = root(leader, node)
