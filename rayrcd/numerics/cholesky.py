"""Solving G z = r in a kernel, for a small symmetric G ⪰ 0 of any rank and an r in its range."""

import math

from rayrcd.numerics.algebra import dot
from rayrcd.numerics.arrays import Floats, Ints
from rayrcd.numerics.compiled import kernel

_NEGLIGIBLE = 1e-13
"""A pivot this far below the largest is rounding: its row depends on the earlier ones."""


@kernel
def factorise(matrix: Floats, factor: Floats, order: Ints) -> int:
    """Cholesky's factor of the rows `order[:rank]`, in that order. Returns the rank."""
    size = len(matrix)
    top = 0.0
    for i in range(size):
        order[i] = i
        factor[i, i] = matrix[i, i]
        top = max(top, matrix[i, i])
    for rank in range(size):
        best = rank
        for i in range(rank, size):
            best = i if factor[i, i] > factor[best, best] else best
        pivot = factor[best, best]
        if not pivot > _NEGLIGIBLE * top:
            return rank
        order[rank], order[best] = order[best], order[rank]
        factor[best, best] = factor[rank, rank]
        for k in range(rank):
            factor[rank, k], factor[best, k] = factor[best, k], factor[rank, k]
        factor[rank, rank] = root = math.sqrt(pivot)
        for i in range(rank + 1, size):
            explained = dot(factor[i, :rank], factor[rank, :rank])
            factor[i, rank] = (matrix[order[i], order[rank]] - explained) / root
            factor[i, i] -= factor[i, rank] ** 2
    return size


@kernel
def improve(matrix: Floats, factor: Floats, order: Ints, right: Floats, z: Floats, scratch: Floats) -> None:
    """Add to z the solution for its residual. `order` holds only the rows of the rank."""
    for i in range(len(order)):
        residual = right[order[i]] - dot(matrix[order[i]], z)
        scratch[i] = (residual - dot(factor[i, :i], scratch[:i])) / factor[i, i]
    for i in range(len(order) - 1, -1, -1):
        scratch[i] /= factor[i, i]
        z[order[i]] += scratch[i]
        for k in range(i):
            scratch[k] -= factor[i, k] * scratch[i]
