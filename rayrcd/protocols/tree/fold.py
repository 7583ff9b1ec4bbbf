"""The arithmetic of a sum up a tree. All the steps between two messages run without a call from Python.

A subtotal is one vector: the sums, the lower triangle of the Gram matrix by rows, the maxima, and the
negated minima. It is folded in pieces, each on a stack of its own. The triangle is cut into bands that stay
in the processor's cache, and a subtotal that holds nothing yet costs nothing.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from rayrcd.numerics.arrays import Floats, Ints
from rayrcd.numerics.compiled import inlined, kernel
from rayrcd.numerics.expansion import symmetric
from rayrcd.protocols.tree.steps import ADD, ADD_LEAF, MERGE, START

_DENSE, _SPARSE, _BAND, _MAXIMA = range(4)
_BAND_ENTRIES = 2**14


class Gram(NamedTuple):
    """Each node's matrix Σ_j weight_j row_j row_jᵀ, as its factors, so that the matrices are never held."""

    rows: Floats
    """(rows × m), those of each node together, in the order of the nodes."""
    weights: Floats
    starts: Ints
    """Node i has the rows from `starts[i]` up to `starts[i + 1]`, which may be none."""


@dataclass(frozen=True)
class Terms:
    """What an actor's nodes put into a sweep. Each array has a row a node, of the same width everywhere."""

    sums: "Floats | scipy.sparse.csr_array"
    gram: Gram | None = None
    maxima: Floats | None = None
    minima: Floats | None = None


@dataclass(frozen=True)
class Totals:
    """`Terms` over all the nodes. What was not given is empty."""

    sums: Floats
    gram: Floats
    maxima: Floats
    minima: Floats


class _Items(NamedTuple):
    """What the nodes add to one piece of the subtotal. Node i has those from `starts[i]` on."""

    kind: int
    starts: Ints
    rows: Floats
    """An item is a row, unless the piece is sparse."""
    weights: Floats
    """A band's weights, or sparse entries."""
    places: Ints
    """A band's rows of the triangle, or the columns of sparse entries."""


class _Piece:
    """A stack of some entries of the subtotals."""

    def __init__(self, items: _Items, width: int, height: int) -> None:
        self.items = items
        self.width = width
        self.stack = np.empty((height, width))
        self.filled = np.zeros(height, np.bool_)


class Fold:
    """The stack of one sweep on one actor."""

    def __init__(self, terms: Terms, height: int) -> None:
        count = terms.sums.shape[0]
        maxima = np.empty((count, 0)) if terms.maxima is None else terms.maxima
        minima = np.empty((count, 0)) if terms.minima is None else terms.minima
        extremes = np.hstack([maxima, -minima])
        self._pieces = [
            _Piece(_sums(terms.sums), terms.sums.shape[1], height),
            *(_bands(terms.gram, count, height) if terms.gram else []),
            _Piece(_items(_MAXIMA, np.arange(count + 1), rows=extremes), extremes.shape[1], height),
        ]
        self._size = terms.gram.rows.shape[1] if terms.gram else 0
        self._ends = np.cumsum([terms.sums.shape[1], self._size * (self._size + 1) // 2, maxima.shape[1]])
        self.width = sum(piece.width for piece in self._pieces)
        self._top = -1

    def run(self, steps: Ints) -> None:
        """Do some steps, none of which moves a message."""
        for piece in self._pieces:
            top = _run(steps, piece.items, piece.stack, piece.filled, self._top)
        self._top = top

    def push(self, subtotal: Floats) -> None:
        self._top += 1
        for piece in self._pieces:
            piece.stack[self._top] = subtotal[: piece.width]
            piece.filled[self._top] = True
            subtotal = subtotal[piece.width :]

    def pop(self) -> Floats:
        top = self._top
        self._top -= 1
        return np.concatenate(
            [piece.stack[top] if piece.filled[top] else np.zeros(piece.width) for piece in self._pieces]
        )

    def totals(self) -> Totals:
        """At the root, after the last step."""
        sums, triangle, maxima, minima = np.split(self.pop(), self._ends)
        return Totals(sums, symmetric(triangle, self._size), maxima, -minima)


def _items(
    kind: int, starts: Ints, rows: object = ((),), weights: object = (), places: object = ()
) -> _Items:
    """In the one layout that the kernel is compiled for."""
    return _Items(
        kind,
        np.require(starts, np.int64, ["C", "W"]),
        np.require(rows, np.float64, ["C", "W"]),
        np.require(weights, np.float64, ["C", "W"]),
        np.require(places, np.int64, ["C", "W"]),
    )


def _sums(sums: "Floats | scipy.sparse.csr_array") -> _Items:
    if isinstance(sums, np.ndarray):
        return _items(_DENSE, np.arange(len(sums) + 1), rows=sums)
    return _items(_SPARSE, sums.indptr, weights=sums.data, places=sums.indices)


def _bands(gram: Gram, count: int, height: int) -> list[_Piece]:
    if len(gram.starts) != count + 1 or not gram.starts[-1] == len(gram.rows) == len(gram.weights):
        raise ValueError("The rows, weights and starts of a Gram matrix do not fit the nodes.")
    items = _items(_BAND, gram.starts, gram.rows, gram.weights)
    lines = np.arange(gram.rows.shape[1])
    _, firsts = np.unique(np.cumsum(lines) // _BAND_ENTRIES, return_index=True)
    bands = [lines[first:stop] for first, stop in pairwise([*firsts, len(lines)])]
    return [_Piece(items._replace(places=band), int((band + 1).sum()), height) for band in bands]


@kernel
def _run(steps: Ints, items: _Items, stack: Floats, filled: Ints, top: int) -> int:
    for index in range(len(steps)):
        code = steps[index, 0]
        first = items.starts[steps[index, 1]]
        stop = items.starts[steps[index, 1] + 1]
        if code == ADD_LEAF and stop - first <= 1:
            code = ADD  # one addition to each entry has the same bits without a subtotal
        if code in (START, ADD_LEAF):
            top += 1
            filled[top] = False
        if code in (ADD, ADD_LEAF):
            for item in range(first, stop):
                _open(items.kind, stack, filled, top)
                _add_item(stack[top], items, item)
        if code in (MERGE, ADD_LEAF):
            top -= 1
            if filled[top + 1]:
                _open(items.kind, stack, filled, top)
                _combine(items.kind, stack[top], stack[top + 1])
    return top


@inlined
def _open(kind: int, stack: Floats, filled: Ints, level: int) -> None:
    if not filled[level]:
        stack[level, :] = -np.inf if kind == _MAXIMA else 0.0
        filled[level] = True


@inlined
def _combine(kind: int, total: Floats, terms: Floats) -> None:
    if kind == _MAXIMA:
        for k in range(len(terms)):
            total[k] = np.maximum(total[k], terms[k])
    else:
        for k in range(len(terms)):
            total[k] += terms[k]


@inlined
def _add_item(total: Floats, items: _Items, item: int) -> None:
    if items.kind == _SPARSE:
        total[items.places[item]] += items.weights[item]
    elif items.kind == _BAND:
        row = items.rows[item]
        for j in items.places:
            factor = items.weights[item] * row[j]
            if factor != 0.0:
                for k in range(j + 1):
                    total[k] += factor * row[k]
            total = total[j + 1 :]
    else:
        _combine(items.kind, total, items.rows[item])
