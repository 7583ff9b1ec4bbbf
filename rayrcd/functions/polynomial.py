"""Polynomial costs of any degree, on an interval."""

import numpy as np
from numpy.polynomial import Polynomial as Series

from rayrcd.functions.family import Functions
from rayrcd.functions.oracle import Pointer, native
from rayrcd.numerics.arrays import Floats


@native
def _value(p: Pointer, d: int, x: Pointer, out: Pointer, memory: Pointer, inner: int) -> None:
    out[0] = 0.0
    for k in range(d):
        total = 0.0
        for power in range(int(p[0]), -1, -1):
            total = total * x[k] + p[1 + power]
        out[0] += total


@native
def _gradient(p: Pointer, d: int, x: Pointer, out: Pointer, memory: Pointer, inner: int) -> None:
    for k in range(d):
        out[k] = 0.0
        for power in range(int(p[0]), 0, -1):
            out[k] = out[k] * x[k] + power * p[1 + power]


class Polynomial(Functions):
    """The same polynomial for each coordinate. Its constants hold between `lower` and `upper`."""

    tag = "Polynomial"
    value_code, gradient_code = _value, _gradient

    def __init__(self, coefficients: Floats, lower: Floats, upper: Floats, dimension: int) -> None:
        """`coefficients` has a row a node, from the constant term up. A node's parameters are its degree,
        then those."""
        degrees = np.full(len(coefficients), coefficients.shape[1] - 1)
        self._pack(np.column_stack([degrees, coefficients]), dimension, 1e-9 * dimension * degrees[0])
        self.smoothness, self.strong_convexity = np.zeros((2, len(coefficients)))
        for node in np.flatnonzero(coefficients[:, 2:].any(axis=1) & (lower < upper)):
            bend = Series(coefficients[node]).deriv(2).trim()
            turns = np.clip(bend.deriv().roots().real, lower[node], upper[node])
            values = bend(np.append(turns, [lower[node], upper[node]])) if bend.degree() else bend.coef
            self.smoothness[node] = values.max()
            if abs(values.min()) > 1e-12 * values.max():
                self.strong_convexity[node] = values.min()
