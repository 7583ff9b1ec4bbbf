"""Random self-avoiding walks, for graphs with too many paths of τ nodes to list.

A walk starts at a node drawn by weight and grows at one end. When that end is stuck it grows at the other,
or else turns along an edge back into itself (a Pósa rotation), which finds even Hamiltonian paths. Any
law converges if its paths connect all nodes, so a set of paths that does is found first. One draw in
sixteen comes from that set, as does any draw whose walk fails.
"""

from typing import NamedTuple

import numpy as np

from rayrcd.network.components import root, unite
from rayrcd.network.graph import Network
from rayrcd.numerics.arrays import Floats, Ints
from rayrcd.numerics.compiled import compiled, inlined, kernel
from rayrcd.sampling.law import Law, Window
from rayrcd.sampling.stream import Alias, State, alias_table, below, pick, stream

_SEARCH_STEPS = 50_000_000
"""How many steps may be spent on failed walks before the search gives up."""


class _Graph(NamedTuple):
    """The adjacency, for kernels."""

    indptr: Ints
    indices: Ints


class Walks(Law):
    """Draws walks as above."""

    def __init__(self, network: Network, weights: Floats, width: int) -> None:
        self.width = width
        self._table = alias_table(weights)
        self._graph = _Graph(network.adjacency.indptr, network.adjacency.indices)
        self.cover = _cover(self._graph, network.edges, width)
        """Paths that connect as many nodes as the search could."""

    def draw(self, seed: int, start: int, stop: int) -> Window:
        paths = np.empty((stop - start, self.width), np.int32)
        used = np.zeros(len(self._table.keep), np.bool_)
        _draw(self._graph, self._table, self.cover, seed, start, paths, used)
        return Window(start, stop, paths)

    def connecting_paths(self, count: int) -> Ints:
        return np.asarray(self.cover)


@inlined
def _reverse(path: Ints, low: int, high: int) -> None:
    for offset in range((high - low) // 2):
        path[low + offset], path[high - 1 - offset] = path[high - 1 - offset], path[low + offset]


@kernel
def _grow(graph: _Graph, path: Ints, length: int, used: Ints, steps: int, state: State) -> tuple[bool, State]:
    """Try to fill `path`, keeping the `length` nodes already in it. `used` is all false before and after."""
    for node in path[:length]:
        used[node] = True
    for _ in range(steps):
        if length == len(path):
            break
        neighbours = graph.indices[graph.indptr[path[length - 1]] : graph.indptr[path[length - 1] + 1]]
        free = 0
        for node in neighbours:
            free += not used[node]
        choice, state = below(free if free else len(neighbours) + 1, state)
        if free:
            for node in neighbours:
                choice -= not used[node]
                if choice < 0:
                    path[length] = node
                    used[node] = True
                    length = length + 1
                    break
        elif choice == len(neighbours):
            _reverse(path, 0, length)
        else:
            pivot = length - 1
            while path[pivot] != neighbours[choice]:
                pivot -= 1
            _reverse(path, pivot + 1, length)
    for node in path[:length]:
        used[node] = False
    return length == len(path), state


@compiled
def _cover(graph: _Graph, edges: Ints, width: int) -> Ints:
    """Grow a path from each edge whose ends no path has connected yet, with more patience each round."""
    count = len(graph.indptr) - 1
    leader = np.arange(count)
    used = np.zeros(count, np.bool_)
    paths = np.empty((16, width), np.int32)
    found = 0
    pieces = count
    state = stream(0, 0)
    wasted = 0
    steps = 8 * width
    while pieces > 1 and wasted < _SEARCH_STEPS:
        for edge in range(len(edges)):
            if wasted >= _SEARCH_STEPS or root(leader, edges[edge, 0]) == root(leader, edges[edge, 1]):
                continue
            if found == len(paths):
                paths = np.concatenate((paths, paths))
            path = paths[found]
            path[0], path[1] = edges[edge, 0], edges[edge, 1]
            whole, state = _grow(graph, path, 2, used, steps, state)
            if not whole:
                wasted += steps
                continue
            found += 1
            pieces -= unite(leader, path)
        steps = min(2 * steps, 8 * width * width)
    return paths[:found].copy()


@kernel
def _draw(graph: _Graph, table: Alias, cover: Ints, seed: int, start: int, paths: Ints, used: Ints) -> None:
    for row in range(len(paths)):
        path = paths[row]
        lot, state = below(16, stream(seed, start + row))
        path[0], state = pick(table, state)
        whole = False
        if lot:
            whole, state = _grow(graph, path, 1, used, 8 * len(path), state)
        if not whole:
            spare = cover[below(len(cover), state)[0]]
            for position in range(len(path)):
                path[position] = spare[position]
