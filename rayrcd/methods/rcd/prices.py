"""The price of an update under general constraints, λ = (Σ G_i)⁺ Σ r_i, with cached factorisations.

G_i = A_i M_i⁻¹ A_iᵀ is a constant of the rule. A factor depends on its nodes alone, so whether it is found in
the cache never changes a bit.
"""

from typing import NamedTuple

import numpy as np

from rayrcd.numerics.arrays import Floats, Ints
from rayrcd.numerics.cholesky import factorise, improve
from rayrcd.numerics.compiled import kernel

_CACHE_BYTES = 2**28


class Prices(NamedTuple):
    """The cache of factors."""

    grams: Floats
    keys: Ints
    """By slot: the nodes whose factor it holds."""
    matrices: Floats
    """By slot: Σ G_i, and its factor."""
    orders: Ints
    """By slot: the pivots, and then the rank."""
    scratch: Floats


def price_cache(grams: Floats, width: int, paths: int) -> Prices:
    """`paths` is how many different updates there are. Memory is only touched as they come."""
    size = grams.shape[1]
    slots = max(1, min(paths, _CACHE_BYTES // (16 * size**2 + 8 * (size + width + 1))))
    keys = np.full((slots, width), -1, np.int32)
    orders = np.zeros((slots, size + 1), np.int64)
    return Prices(grams, keys, np.empty((slots, 2, size, size)), orders, np.empty((2, size)))


@kernel
def find_price(prices: Prices, path: Ints, tag: int, demand: Floats) -> None:
    """Replace Σ r_i by λ. `tag` is the path's place in its law's list, or -1."""
    size = len(demand)
    slot = max(tag, 0)
    if tag < 0:
        for node in path:
            slot = (slot * len(prices.grams) + node) % len(prices.keys)
    slot %= len(prices.keys)
    known = True
    for position in range(len(path)):
        node = path[len(path) - 1 - position if len(path) == 2 and path[0] > path[1] else position]
        known &= prices.keys[slot, position] == node  # a pair's sum is the same in either order
        prices.keys[slot, position] = node
    matrix = prices.matrices[slot, 0]
    factor = prices.matrices[slot, 1]
    order = prices.orders[slot]
    if not known:
        matrix[:] = 0.0
        for node in path:
            for i in range(size):
                for k in range(size):
                    matrix[i, k] += prices.grams[node, i, k]
        order[size] = factorise(matrix, factor, order)
    right = prices.scratch[0]
    for i in range(size):
        right[i] = demand[i]
        demand[i] = 0.0
    for _ in range(2):  # without the second pass, the factor's error would add up in the constraints
        improve(matrix, factor, order[: order[size]], right, demand, prices.scratch[1])
