"""A node's logistic loss, f(w) = Σ_j log(1 + exp(−y_j x_j·w)) + ½ penalty ‖w‖².

The parameters are the number of rows n, the penalty, and the rows y_j x_j as columns (d × n) and again as
rows (n × d): both products are then sums of scaled rows, which vectorise without being reordered.
"""

import numpy as np
from numba import carray

from rayrcd.functions.family import Functions
from rayrcd.functions.oracle import Pointer, native
from rayrcd.numerics.algebra import add_combination, dot
from rayrcd.numerics.arrays import Floats, one_thread
from rayrcd.numerics.compiled import compiled
from rayrcd.numerics.exponential import sigmoid, softplus


@compiled
def _margins(table: Floats, w: Floats) -> Floats:
    count = int(table[0])
    margins = np.zeros(count)
    add_combination(margins, w, table[2 : 2 + count * len(w)].reshape(len(w), count))
    return margins


@native
def _value(p: Pointer, d: int, x: Pointer, out: Pointer, memory: Pointer, inner: int) -> None:
    w = carray(x, d)
    out[0] = 0.5 * p[1] * dot(w, w)
    for margin in _margins(carray(p, 2 + int(p[0]) * d), w):
        out[0] += softplus(-margin)


@native
def _gradient(p: Pointer, d: int, x: Pointer, out: Pointer, memory: Pointer, inner: int) -> None:
    count = int(p[0])
    table = carray(p, 2 + 2 * count * d)
    weights = _margins(table, carray(x, d))
    for j in range(count):
        weights[j] = -sigmoid(-weights[j])
    for k in range(d):
        out[k] = p[1] * x[k]
    add_combination(carray(out, d), weights, table[2 + count * d :].reshape(count, d))


class LogisticLoss(Functions):
    tag = "LogisticLoss"
    value_code, gradient_code = _value, _gradient

    def __init__(self, rows: Floats, signs: Floats, penalty: float) -> None:
        """`rows` has the axes (node, row, feature), and `signs` the first two."""
        signed, (nodes, count, d) = rows * signs[:, :, None], rows.shape
        parts = np.tile([count, penalty], (nodes, 1)), signed.mT, signed
        self._pack(np.hstack([part.reshape(nodes, -1) for part in parts]), d, count * (5e-9 + 2e-10 * d))
        with one_thread():
            self.smoothness = np.linalg.svdvals(rows)[:, 0] ** 2 / 4 + penalty
        self.strong_convexity = np.full(nodes, penalty)
