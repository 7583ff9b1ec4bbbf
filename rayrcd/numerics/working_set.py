"""A small dense problem, solved in a kernel: minimise g·d + ½ dᵀQd with Σ d = 0 and u + d within bounds.

Pair steps, as in SMO, find which variables are free. Newton steps on those then undo any ill-conditioning.
"""

import math

import numpy as np

from rayrcd.numerics.algebra import add_scaled, dot
from rayrcd.numerics.arrays import Floats
from rayrcd.numerics.compiled import compiled, inlined, kernel

_REDUCTION = 1e-3
"""The worst violation of optimality need only fall by this factor."""
_ROUNDS = 4
_NEWTON_SIZE = 700
"""The most free variables that are worth a factor."""


@inlined
def _pair_step(q: Floats, u: Floats, g: Floats, lower: Floats, upper: Floats, enough: float) -> float:
    """Trade between the pair that gains most, if the worst violation is above `enough`. Returns that."""
    i = j = -1
    least = math.inf
    violation = best = 0.0
    for k in range(len(u)):
        if u[k] < upper[k] and g[k] < least:
            i = k
            least = g[k]
    for k in range(len(u)):
        if u[k] > lower[k] and g[k] > least:
            bend = max(q[i, i] + q[k, k] - 2 * q[i, k], 1e-14 * (q[i, i] + q[k, k]), 1e-300)
            violation = max(violation, g[k] - least)
            if (g[k] - least) ** 2 > best * bend:
                j = k
                best = (g[k] - least) ** 2 / bend
    if violation > enough and j >= 0:
        step = min(best / (g[j] - least), upper[i] - u[i], u[j] - lower[j])
        u[i] = upper[i] if step == upper[i] - u[i] else min(u[i] + step, upper[i])
        u[j] = lower[j] if step == u[j] - lower[j] else max(u[j] - step, lower[j])
        for k in range(len(u)):
            g[k] += step * (q[i, k] - q[j, k])
    return violation


@kernel
def _substitute(factor: Floats, size: int, z: Floats) -> None:
    """z ← (RᵀR)⁻¹ z, for the upper triangular R in the corner of `factor`."""
    for a in range(size):
        z[a] /= factor[a, a]
        add_scaled(z[a + 1 : size], -z[a], factor[a, a + 1 : size])
    for a in range(size - 1, -1, -1):
        z[a] = (z[a] - dot(factor[a, a + 1 : size], z[a + 1 : size])) / factor[a, a]


@kernel
def _drop(factor: Floats, size: int, gone: int) -> None:
    """Take one variable out of the factor, by rotations."""
    for a in range(size):
        for b in range(max(gone, a - 1), size - 1):
            factor[a, b] = factor[a, b + 1]
    for a in range(gone, size - 1):
        upper = factor[a, a : size - 1]
        lower = factor[a + 1, a : size - 1]
        length = math.sqrt(upper[0] ** 2 + lower[0] ** 2)
        cosine, sine = upper[0] / length, lower[0] / length
        for b in range(len(upper)):
            upper[b], lower[b] = cosine * upper[b] + sine * lower[b], cosine * lower[b] - sine * upper[b]


@compiled
def _newton(q: Floats, u: Floats, g: Floats, lower: Floats, upper: Floats) -> None:
    """Go to the optimum of the free variables, fixing each one that meets a bound on the way."""
    free = np.empty(len(u), np.int64)
    size = 0
    top = 0.0
    for k in range(len(u)):
        if lower[k] < u[k] < upper[k]:
            free[size] = k
            size += 1
            top = max(top, q[k, k])
    if not (2 < size <= _NEWTON_SIZE and top > 0.0):
        return
    factor = np.empty((size, size))
    vectors = np.empty((2, size))
    change = np.empty(len(u))
    for a in range(size):
        for b in range(a, size):
            factor[a, b] = q[free[a], free[b]] + top / size  # a constant changes nothing where Σ d = 0
        factor[a, a] += 1e-12 * top  # this ridge sends flat directions to a bound
        for earlier in range(a):
            add_scaled(factor[a, a:], -factor[earlier, a], factor[earlier, a:])
        root = math.sqrt(max(factor[a, a], 1e-12 * top))
        factor[a, a] = root**2
        for b in range(a, size):
            factor[a, b] /= root
    while size > 1:
        direction, even = vectors[0, :size], vectors[1, :size]
        for a in range(size):
            direction[a] = g[free[0]] - g[free[a]]
            even[a] = 1.0
        _substitute(factor, size, direction)
        _substitute(factor, size, even)
        add_scaled(direction, -direction.sum() / even.sum(), even)
        direction[0] -= direction.sum()
        change[:] = 0.0
        for a in range(size):
            add_scaled(change, direction[a], q[free[a]])
        gain = bend = 0.0
        for a in range(size):
            gain += direction[a] * (g[free[0]] - g[free[a]])
            bend += direction[a] * change[free[a]]
        if not gain > 0.0:
            return
        step = gain / bend if bend > 0.0 else math.inf
        blocker = -1
        for a in range(size):
            room = (upper[free[a]] if direction[a] > 0.0 else lower[free[a]]) - u[free[a]]
            if abs(room) < step * abs(direction[a]):
                step = room / direction[a]
                blocker = a
        for a in range(size):
            k = free[a]
            u[k] = min(max(u[k] + (math.inf if a == blocker else step) * direction[a], lower[k]), upper[k])
        add_scaled(g, step, change)
        if blocker < 0:
            return
        _drop(factor, size, blocker)
        size -= 1
        for a in range(blocker, size):
            free[a] = free[a + 1]


@compiled
def minimise(q: Floats, u: Floats, g: Floats, lower: Floats, upper: Floats) -> None:
    """Changes `u` and `g` in place. The bounds are finite."""
    enough = _REDUCTION * _pair_step(q, u, g, lower, upper, 0.0)
    for _ in range(_ROUNDS):
        for _ in range(len(u)):
            if not _pair_step(q, u, g, lower, upper, enough) > enough:
                return
        _newton(q, u, g, lower, upper)
