"""A small dense problem, solved in a kernel: minimise g·d + ½ dᵀQd with Σ d = 0 and u + d within bounds.

Pair steps, as in SMO, find which variables are free. Newton steps on those then undo any ill-conditioning.
"""

import math

import numpy as np

from rayrcd.arrays import Floats
from rayrcd.compiled import compiled, inlined
from rayrcd.functions.algebra import add_scaled, dot
from rayrcd.functions.cholesky import factorise, improve

_REDUCTION, _ROUNDS, _NEWTON_STEPS, _NEWTON_SIZE = 1e-4, 6, 40, 160


@inlined
def _pair_step(q: Floats, u: Floats, g: Floats, lower: Floats, upper: Floats, enough: float) -> float:
    """Trade between the pair that gains most, if the worst violation is above `enough`. Returns that."""
    i, j, least, violation, best = -1, -1, math.inf, 0.0, 0.0
    for k in range(len(u)):
        if u[k] < upper[k] and g[k] < least:
            i, least = k, g[k]
    for k in range(len(u)):
        if u[k] > lower[k] and g[k] > least:
            bend = max(q[i, i] + q[k, k] - 2 * q[i, k], 1e-14 * (q[i, i] + q[k, k]), 1e-300)
            violation = max(violation, g[k] - least)
            if (g[k] - least) ** 2 > best * bend:
                j, best = k, (g[k] - least) ** 2 / bend
    if violation > enough and j >= 0:
        step = min(best / (g[j] - least), upper[i] - u[i], u[j] - lower[j])
        u[i] = upper[i] if step == upper[i] - u[i] else min(u[i] + step, upper[i])
        u[j] = lower[j] if step == u[j] - lower[j] else max(u[j] - step, lower[j])
        for k in range(len(u)):
            g[k] += step * (q[i, k] - q[j, k])
    return violation


@compiled
def _newton_step(q: Floats, u: Floats, g: Floats, lower: Floats, upper: Floats) -> bool:
    """Go towards the optimum of the free variables. Returns whether a bound stopped that."""
    free, count = np.empty(len(u), np.int64), 0
    for k in range(len(u)):
        if lower[k] < u[k] < upper[k]:
            free[count], count = k, count + 1
    if not 2 < count <= _NEWTON_SIZE:
        return False
    size, last, top = count - 1, free[count - 1], 0.0  # the last one takes up the others' sum
    matrices, vectors, order = np.empty((2, size, size)), np.zeros((3, count)), np.empty(size, np.int64)
    hessian, direction, downhill = matrices[0], vectors[0], vectors[1, :size]
    for a in range(size):
        for b in range(size):
            hessian[a, b] = (q[free[a], free[b]] - q[free[a], last]) - (q[last, free[b]] - q[last, last])
        downhill[a], top = g[last] - g[free[a]], max(top, q[free[a], free[a]] + q[last, last])
    for a in range(size):
        hessian[a, a] += 1e-12 * top  # where Q is flat, the step then runs to a bound
    rank = factorise(hessian, matrices[1], order)
    improve(hessian, matrices[1], order[:rank], downhill, direction[:size], vectors[2])
    change, bend = np.zeros(len(u)), 0.0
    for a in range(count):
        add_scaled(change, direction[a], q[free[a]])
        direction[size] -= direction[a] * (a < size)
    for a in range(count):
        bend += direction[a] * change[free[a]]
    gain = dot(downhill, direction[:size])
    if not gain > 0.0:
        return False
    step, blocker = gain / bend if bend > 0.0 else math.inf, -1
    for a in range(count):
        room = (upper[free[a]] if direction[a] > 0.0 else lower[free[a]]) - u[free[a]]
        if abs(room) < step * abs(direction[a]):
            step, blocker = room / direction[a], a
    for a in range(count):
        k = free[a]
        u[k] = min(max(u[k] + (math.inf if a == blocker else step) * direction[a], lower[k]), upper[k])
    add_scaled(g, step, change)
    return blocker >= 0


@compiled
def minimise(q: Floats, u: Floats, g: Floats, lower: Floats, upper: Floats) -> None:
    """Changes `u` and `g` in place. The bounds are finite."""
    enough = _REDUCTION * _pair_step(q, u, g, lower, upper, 0.0)
    for _ in range(_ROUNDS):
        for _ in range(len(u)):
            if not _pair_step(q, u, g, lower, upper, enough) > enough:
                return
        for _ in range(_NEWTON_STEPS):
            if not _newton_step(q, u, g, lower, upper):
                break
