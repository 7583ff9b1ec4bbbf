"""Bounds for a sum of losses with |ℓ‴| ≤ ℓ″, such as the logistic and Poisson ones, which need no penalty.

Let H be the Hessian at a point. The decrement ν is the gradient's norm under H⁻¹, and the reach R is the
largest such norm of any row. At a distance r under H, the curvature is at least exp(−R r) of what it was.
Integrating that along a line gives both bounds whenever R ν < 1, which also proves that an optimum exists.
"""

import math


def concordant_gap(decrement: float, reach: float) -> float:
    """A bound on the distance above the optimum, about ν² / 2. It is infinite unless R ν < 1."""
    a = reach * decrement
    if not a < 1:
        return math.inf
    if a < 1e-3:  # the formula cancels, so this is its series, with the tail rounded up
        return decrement**2 * (1 / 2 + a / 6 + a**2 / 6)
    return (a + (1 - a) * math.log1p(-a)) / reach**2


def concordant_radius(decrement: float, reach: float) -> float:
    """A bound on the distance to the minimiser under H, about ν. It is infinite unless R ν < 1."""
    a = reach * decrement
    if not a < 1:
        return math.inf
    return -math.log1p(-a) / reach if a else decrement
