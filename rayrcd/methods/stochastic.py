"""Algorithm 2 of Reddi et al., for least squares with or without equality constraints.

An update draws its nodes and one row l of the m rows, and takes the step of `coupled` for the estimate

    g = m (M_l x − y_l) M_l + v x        scaled by        α_k = step / √(1 + k / (nodes × m))

No residual is kept, so an update costs one row and not all. Every node tells the movers its part of M_l x. A
mover adds y_l and the two terms of A W⁻¹ g, which is linear in what is not yet known. The answer is the best
point seen at a cut.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rayrcd.forms.coupled import L2, CoupledShare
from rayrcd.forms.least_squares import SquaresForm
from rayrcd.methods.base import Design, Method, Task
from rayrcd.methods.rcd import coupled
from rayrcd.methods.rcd.prices import find_price
from rayrcd.numerics.algebra import add_scaled, dot
from rayrcd.numerics.arrays import Floats, Ints
from rayrcd.numerics.compiled import inlined, kernel
from rayrcd.options import Count, Positive
from rayrcd.protocols.paths import Update
from rayrcd.protocols.replicas import Block, Changes, Kernels, run

_PART, _TARGET, _REST = range(3)
"""The entries of an offer."""


class Stochastic(Method):
    """`step` scales the first step, which at 1 is safe for every row. `tau` is as small as can be, by
    default."""

    name = "stochastic"
    default_updates = 10**6
    step: Positive = 1.0
    tau: Count | None = None

    def design(self, task: Task) -> Design:
        form = self.fitting(task, SquaresForm, "a least-squares problem, which is a sum over rows")
        count, height = len(task.network), form.matrix.shape[0]
        law = coupled.spanning_law(task, form, self.tau and max(2, self.tau), height)
        w = form.curvature * (1 + height * (form.matrix.power(2) @ (1 / form.curvature)).max())
        rule = _Sampled(law.width, np.arange(count), w, coupled.grams(form, w), self.step, height)
        return Design(self, law, lambda: rule)


class Data(NamedTuple):
    base: coupled.Data
    rows: Ints
    indptr: Ints
    indices: Ints
    values: Floats
    """Those three hold the block by rows."""
    target: Floats
    step: float
    height: int


@inlined
def _bisect(items: Ints, low: int, high: int, value: int) -> int:
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if items[middle] < value else (low, middle)
    return low


@inlined
def _entries(data: Data, block: Block, here: int, number: int) -> tuple[int, int, int]:
    """The place here of a row of M, and where a node's entries of it begin and end."""
    row = _bisect(data.rows, 0, len(data.rows), number)
    if row == len(data.rows) or data.rows[row] != number:
        return 0, 0, 0
    low, high = data.indptr[row], data.indptr[row + 1]
    return (
        row,
        _bisect(data.indices, low, high, block.starts[here]),
        _bisect(data.indices, low, high, block.starts[here + 1]),
    )


@kernel
def _offer(data: Data, block: Block, update: Update, node: int, out: Floats) -> int:
    here, base, moves, out[:] = block.place[node], data.base, False, 0.0
    row, first, last = _entries(data, block, here, update.tag)
    for entry in range(first, last):
        out[_PART] += data.values[entry] * block.x[data.indices[entry]]
    for mover in update.path:
        moves |= mover == node
    if not moves:
        return 1
    out[_TARGET] = data.target[row] if first < last else math.nan
    for entry in range(first, last):
        column = data.indices[entry]
        add_scaled(out[_REST:], data.values[entry] / base.w[column], base.constraints[column])
    for column in range(block.starts[here], block.starts[here + 1]):
        pull = block.terms[column, L2] * block.x[column] / base.w[column]
        add_scaled(out[_REST + len(base.price) :], pull, base.constraints[column])
    return len(out)


@kernel
def _move(data: Data, block: Block, update: Update, offers: Floats, changes: Changes) -> None:
    base, size, fitted, error = data.base, len(data.base.price), 0.0, 0.0
    for node in range(len(offers)):
        fitted += offers[node, _PART]
    for node in update.path:
        error = error if math.isnan(offers[node, _TARGET]) else data.height * (fitted - offers[node, _TARGET])
    base.price[:] = 0.0
    for node in update.path:
        add_scaled(base.price, error, offers[node, _REST : _REST + size])
        add_scaled(base.price, 1.0, offers[node, _REST + size :])
    find_price(base.prices, update.path, -1, base.price)
    alpha = data.step / math.sqrt(1.0 + update.number / (len(offers) * data.height))
    for node in update.path:
        here = block.place[node]
        if here >= 0:
            for column in range(block.starts[here], block.starts[here + 1]):
                reduced = block.terms[column, L2] * block.x[column] - dot(
                    base.constraints[column], base.price
                )
                block.x[column] -= alpha * reduced / base.w[column]
            _, first, last = _entries(data, block, here, update.tag)
            for entry in range(first, last):
                block.x[data.indices[entry]] -= (
                    alpha * error * data.values[entry] / base.w[data.indices[entry]]
                )


@kernel
def _run(data: Data, block: Block, batch: Any, offers: Floats, changes: Changes) -> None:
    run(_offer, _move, data, block, batch, offers, changes)


@dataclass
class _Sampled(coupled.Blocks):
    step: float
    height: int
    kernels = Kernels(_run, _offer, _move)
    everyone = keeps_best = True

    @property
    def patience(self) -> float:
        return math.inf

    def data(self, share: CoupledShare) -> tuple[Any, int]:
        (base, size), by_rows = super().data(share), share.matrix.tocsr()
        places = by_rows.indptr.astype(np.int64), by_rows.indices.astype(np.int64)
        return Data(
            base, share.rows, *places, by_rows.data, share.target, self.step, self.height
        ), _REST + 2 * size
