"""The oracle x ↦ argmin f_i(w) + ½ shift_i ‖w‖² − ⟨x, w⟩, for any smooth convex f_i and positive shifts."""

import numpy as np
from numba import carray

from rayrcd.functions import conjugate
from rayrcd.functions.distance import Distance
from rayrcd.functions.family import Functions
from rayrcd.functions.oracle import Oracle, Pointer, call, native
from rayrcd.functions.quadratic import Quadratic
from rayrcd.numerics.algebra import add_combination, assign
from rayrcd.numerics.arrays import Floats, one_thread

_FAR = 2.0**200
"""So far out, a quadratic's gradient is its Hessian times the point, whatever its offset."""


def proximal_oracle(functions: Functions, shifts: Floats) -> Oracle:
    """It is valid for as long as `functions` lives. Quadratics are solved in closed form."""
    if not functions.quadratic:
        return _by_search(functions, shifts)
    d = functions.dimension
    slopes = functions.gradients(np.zeros(d))
    if isinstance(functions, Distance | Quadratic):
        return Quadratic((functions.curvatures()[0] + shifts[:, None]) / 2, slopes).conjugate_oracle()
    hessians = np.stack([functions.gradients(_FAR * unit) / _FAR for unit in np.eye(d)], axis=1)
    with one_thread():
        inverses = np.linalg.inv(hessians + shifts[:, None, None] * np.eye(d))
        minimisers = -np.linalg.solve(hessians + shifts[:, None, None] * np.eye(d), slopes[:, :, None])
    table = np.concatenate([minimisers.mT, inverses], axis=1, dtype=np.float64)
    return Oracle(_affine.address, table.reshape(-1), np.arange(len(table) + 1) * table[0].size)


def proximal_memory(functions: Functions, shifts: Floats, start: Floats) -> Floats:
    """That oracle's first warm start, a row a node. A search begins at `start`."""
    if functions.quadratic:
        return np.empty((len(functions), 0))
    d = functions.dimension
    memory = conjugate.first_memory(functions.smoothness + shifts, functions.strong_convexity + shifts, d)
    memory[:, 3 : 3 + d] = start
    return memory


def anchored_oracle(functions: Functions, pull: float, paces: Floats) -> Oracle:
    """x ↦ argmin f_i(w) + ½ pull ‖w − c_i‖² − ⟨x, w⟩. A call moves c_i towards that, by its pace."""
    pulls = np.full(len(functions), pull)
    search = _by_search(functions, pulls)
    return _wrapped(_anchored.address, search, pulls, paces)._replace(inner=search.inner)


def anchored_memory(functions: Functions, pull: float) -> Floats:
    """That oracle's first memory: c_i, which starts at 0, and then the warm start of the search."""
    anchors = np.zeros((len(functions), functions.dimension))
    return np.hstack([anchors, proximal_memory(functions, np.full(len(functions), pull), anchors)])


def _by_search(functions: Functions, shifts: Floats) -> Oracle:
    shifted = _wrapped(_shifted_gradient.address, functions.gradient_oracle(), shifts)
    return shifted._replace(address=conjugate.solve.address, inner=shifted.address)


def _wrapped(address: int, plain: Oracle, *numbers: Floats) -> Oracle:
    """An oracle whose parameters are the address of `plain`, some numbers, and then those of `plain`."""
    addresses = np.full(len(numbers[0]), plain.address, np.int64).view(np.float64)
    heads = np.column_stack([addresses, *numbers])
    parameters = np.insert(plain.parameters, np.repeat(plain.offsets[:-1], heads.shape[1]), heads.reshape(-1))
    return Oracle(address, parameters, plain.offsets + heads.shape[1] * np.arange(len(plain.offsets)))


@native
def _anchored(p: Pointer, d: int, x: Pointer, out: Pointer, memory: Pointer, inner: int) -> None:
    pull, pace = p[1], p[2]
    state = carray(memory, d + 1)
    anchor = state[:d]
    tilt = np.empty(d)
    for k in range(d):
        tilt[k] = x[k] + pull * anchor[k]
    call(np.float64(p[0]).view(np.int64), carray(p, 4)[3:], d, tilt, out, state[d:], inner)
    for k in range(d):
        anchor[k] += pace * (out[k] - anchor[k])


@native
def _shifted_gradient(p: Pointer, d: int, x: Pointer, out: Pointer, memory: Pointer, inner: int) -> None:
    call(np.float64(p[0]).view(np.int64), carray(p, 3)[2:], d, x, out, memory, 0)
    for k in range(d):
        out[k] += p[1] * x[k]


@native
def _affine(p: Pointer, d: int, x: Pointer, out: Pointer, memory: Pointer, inner: int) -> None:
    table = carray(p, (d + 1, d))
    assign(carray(out, d), table[0])
    add_combination(carray(out, d), carray(x, d), table[1:])
