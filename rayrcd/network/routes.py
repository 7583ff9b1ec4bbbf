"""Routes for messages between nodes that are not neighbours.

Neighbours talk directly. Other messages follow a breadth-first spanning tree from a central node, which
takes O(N) memory and makes no route longer than about the graph's diameter.
"""

from typing import NamedTuple

import numpy as np
import scipy

from rayrcd.network.graph import Network
from rayrcd.numerics.arrays import Floats, Ints
from rayrcd.numerics.compiled import compiled, inlined


class Routes(NamedTuple):
    parent: Ints
    depth: Ints
    indptr: Ints
    indices: Ints


def find_routes(network: Network) -> Routes | None:
    """None for a complete graph, which needs no relays."""
    if network.complete:
        return None
    adjacency = network.adjacency
    order, parent = scipy.sparse.csgraph.breadth_first_order(adjacency, middle_node(network))
    return Routes(parent, depths(order, parent), adjacency.indptr, adjacency.indices)


def middle_node(network: Network) -> int:
    """The middle of a long shortest path. It is near the graph's centre, and takes two searches to find."""
    breadth_first_order = scipy.sparse.csgraph.breadth_first_order
    end = breadth_first_order(network.adjacency, 0, return_predecessors=False)[-1]
    order, parent = breadth_first_order(network.adjacency, end)
    longest = [order[-1]]
    while longest[-1] != end:
        longest.append(parent[longest[-1]])
    return int(longest[len(longest) // 2])


@compiled
def depths(order: Ints, parent: Ints) -> Ints:
    """Each node's distance from the root of a tree, given an order in which parents come first."""
    depth = np.zeros(len(order), np.int32)
    for node in order[1:]:
        depth[node] = depth[parent[node]] + 1
    return depth


@inlined
def _walk(routes: Routes, source: int, target: int, route: Ints) -> int:
    """Write the nodes of the route, from the target back to the source, and return their number."""
    route[0], route[1] = target, source
    for index in range(routes.indptr[source], routes.indptr[source + 1]):
        if routes.indices[index] == target:
            return 2
    front, back = 0, len(route)
    while source != target:
        if routes.depth[target] >= routes.depth[source]:
            route[front], front, target = target, front + 1, routes.parent[target]
        else:
            route[back - 1], back, source = source, back - 1, routes.parent[source]
    route[front] = target
    for index in range(back, len(route)):
        route[front + 1 + index - back] = route[index]
    return front + 1 + len(route) - back


@compiled
def count_hops(routes: Routes, paths: Ints) -> int:
    """The number of edges on the routes between consecutive nodes of all the paths."""
    route, hops = np.empty(2 * routes.depth.max() + 2, np.int32), 0
    for path in paths:
        for position in range(1, len(path)):
            hops += _walk(routes, path[position - 1], path[position], route) - 1
    return hops


@compiled
def route_sums(routes: Routes, values: Floats, sources: Ints, targets: Ints) -> Floats:
    """For each pair, the sum along its route of `values`, which has an entry for each of `routes.indices`."""
    route, sums = np.empty(2 * routes.depth.max() + 2, np.int32), np.zeros(len(sources))
    for pair in range(len(sources)):
        for hop in range(1, _walk(routes, sources[pair], targets[pair], route)):
            for index in range(routes.indptr[route[hop]], routes.indptr[route[hop] + 1]):
                sums[pair] += values[index] * (routes.indices[index] == route[hop - 1])
    return sums


@compiled
def next_parts(routes: Routes, owner: Ints, part: int, sources: Ints, targets: Ints) -> Ints:
    """For each message, the part that its route enters when it leaves `part` for the last time."""
    route, parts = np.empty(2 * routes.depth.max() + 2, np.int32), np.empty(len(sources), np.int32)
    for message in range(len(sources)):
        for index in range(1, _walk(routes, sources[message], targets[message], route)):
            if owner[route[index]] == part:
                parts[message] = owner[route[index - 1]]
                break
    return parts
