"""Quadratic costs."""

from rayrcd.functions.oracle import Pointer, native
from rayrcd.functions.separable import Separable
from rayrcd.numerics.arrays import Floats


@native
def _value(p: Pointer, d: int, x: Pointer, out: Pointer, memory: Pointer, inner: int) -> None:
    out[0] = 0.0
    for k in range(d):
        out[0] += (p[3 * k] * x[k] + p[3 * k + 1]) * x[k] + p[3 * k + 2]


@native
def _gradient(p: Pointer, d: int, x: Pointer, out: Pointer, memory: Pointer, inner: int) -> None:
    for k in range(d):
        out[k] = 2.0 * p[3 * k] * x[k] + p[3 * k + 1]


@native
def _conjugate(p: Pointer, d: int, x: Pointer, out: Pointer, memory: Pointer, inner: int) -> None:
    for k in range(d):
        out[k] = (x[k] - p[3 * k + 1]) / (2.0 * p[3 * k])


class Quadratic(Separable):
    """f_i(x) = c2·x² + c1·x + c0, summed over the coordinates of x.

    Each coefficient is a number, or has a row a node and perhaps a column a coordinate.

    Parameters
    ----------
    c2
        Half the curvature. It must not be negative.
    c1
        The marginal cost at 0.
    c0
        The fixed cost.
    """

    quadratic = True
    tag = "Quadratic"
    value_code = _value
    gradient_code = _gradient
    conjugate_code = _conjugate

    def __init__(self, c2: object, c1: object = 0.0, c0: object = 0.0) -> None:
        curvature = 2 * self._pack_coefficients(2e-9, c2=c2, c1=c1, c0=c0)[0]
        self.smoothness = curvature.max(axis=1)
        self.strong_convexity = curvature.min(axis=1)

    def curvatures(self) -> tuple[Floats, Floats]:
        return 2 * self.coefficients[0], 2 * self.coefficients[0]

    def rescaled(self, scales: Floats) -> "Quadratic":
        c2, c1, c0 = self.coefficients
        return Quadratic(c2 / scales[:, None] ** 2, c1 / scales[:, None], c0)
