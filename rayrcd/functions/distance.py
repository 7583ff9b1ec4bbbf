"""Half the squared distance to a point: the function whose consensus is an average."""

import numpy as np

from rayrcd.arrays import Floats
from rayrcd.functions.family import Functions
from rayrcd.functions.oracle import Pointer, native


@native
def _value(centre: Pointer, d: int, x: Pointer, out: Pointer, memory: Pointer, inner: int) -> None:
    out[0] = 0.0
    for k in range(d):
        out[0] += 0.5 * (x[k] - centre[k]) ** 2


@native
def _gradient(centre: Pointer, d: int, x: Pointer, out: Pointer, memory: Pointer, inner: int) -> None:
    for k in range(d):
        out[k] = x[k] - centre[k]


@native
def _conjugate(centre: Pointer, d: int, x: Pointer, out: Pointer, memory: Pointer, inner: int) -> None:
    for k in range(d):
        out[k] = x[k] + centre[k]


class Distance(Functions):
    """f_i(w) = ½‖w − c_i‖², for centres with a row a node."""

    quadratic = True
    value_code, gradient_code, conjugate_code = _value, _gradient, _conjugate

    def __init__(self, centres: Floats) -> None:
        self._pack(centres, centres.shape[1], 1e-9 * centres.shape[1])
        self.smoothness = self.strong_convexity = np.ones(len(centres))
