"""The costs (28) of Necoara, Nesterov and Glineur."""

from rayrcd.functions.oracle import LANES, Pointer, native
from rayrcd.functions.separable import Separable
from rayrcd.numerics.arrays import Floats
from rayrcd.numerics.compiled import inlined
from rayrcd.numerics.exponential import sigmoid, softplus


@native
def _value(p: Pointer, size: int, x: Pointer, out: Pointer, memory: Pointer, inner: int) -> None:
    out[0] = 0.0
    for k in range(size):
        a = p[4 * k]
        b = p[4 * k + 1]
        c = p[4 * k + 2]
        d = p[4 * k + 3]
        out[0] += 0.5 * a * (x[k] - c) ** 2 + softplus(b * (x[k] - d))


@inlined
def _slope(a: float, b: float, c: float, d: float, x: float) -> float:
    return a * (x - c) + b * sigmoid(b * (x - d))


@native
def _gradient(p: Pointer, size: int, x: Pointer, out: Pointer, memory: Pointer, inner: int) -> None:
    for k in range(size):
        out[k] = _slope(p[4 * k], p[4 * k + 1], p[4 * k + 2], p[4 * k + 3], x[k])


@native
def _lanes(p: Pointer, size: int, x: Pointer, out: Pointer, memory: Pointer, inner: int) -> None:
    a = LANES
    b = 2 * LANES
    c = 3 * LANES
    d = 4 * LANES
    for k in range(size):
        first = 4 * int(memory[k])
        memory[a + k], memory[b + k] = p[first], p[first + 1]
        memory[c + k], memory[d + k] = p[first + 2], p[first + 3]
    for k in range((size + 3) // 4 * 4):
        out[k] = _slope(memory[a + k], memory[b + k], memory[c + k], memory[d + k], x[k])


class Softplus(Separable):
    """f_i(x) = ½ a (x − c)² + log(1 + exp(b (x − d))), summed over the coordinates of x.

    Each coefficient is a number, or has a row a node and perhaps a column a coordinate.

    Parameters
    ----------
    a, c
        The curvature of the quadratic part, which must not be negative, and its centre.
    b, d
        The final slope of the softplus part, and where it bends.
    """

    tag = "Softplus"
    value_code = _value
    gradient_code = _gradient
    lanes_code = _lanes

    def __init__(self, a: object, b: object, c: object, d: object) -> None:
        least, slope, _, _ = self._pack_coefficients(1e-8, a=a, b=b, c=c, d=d)
        self.smoothness = (least + slope**2 / 4).max(axis=1)
        self.strong_convexity = least.min(axis=1)

    def rescaled(self, scales: Floats) -> "Softplus":
        a, b, c, d = self.coefficients
        scale = scales[:, None]
        return Softplus(a / scale**2, b / scale, c * scale, d * scale)
