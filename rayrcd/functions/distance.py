"""Half the squared distance to a point: the function whose consensus is an average."""

import numpy as np

from rayrcd.functions.family import Functions
from rayrcd.functions.oracle import Pointer, native
from rayrcd.numerics.arrays import Floats


@native
def _value(p: Pointer, d: int, x: Pointer, out: Pointer, memory: Pointer, inner: int) -> None:
    out[0] = 0.0
    for k in range(d):
        out[0] += 0.5 * p[d] * (x[k] - p[k]) ** 2


@native
def _gradient(p: Pointer, d: int, x: Pointer, out: Pointer, memory: Pointer, inner: int) -> None:
    for k in range(d):
        out[k] = p[d] * (x[k] - p[k])


@native
def _conjugate(p: Pointer, d: int, x: Pointer, out: Pointer, memory: Pointer, inner: int) -> None:
    for k in range(d):
        out[k] = x[k] * p[d + 1] + p[k]


class Distance(Functions):
    """f_i(w) = ½ weight ‖w − c_i‖². A node's parameters are c_i, the weight and its inverse."""

    quadratic = True
    tag = "Distance"
    value_code = _value
    gradient_code = _gradient
    conjugate_code = _conjugate

    def __init__(self, centres: Floats, weight: float = 1.0) -> None:
        self._pack(
            np.hstack([centres, np.tile([weight, 1 / weight], (len(centres), 1))]),
            centres.shape[1],
            1e-9 * centres.shape[1],
        )
        self.smoothness = self.strong_convexity = np.full(len(centres), weight)
