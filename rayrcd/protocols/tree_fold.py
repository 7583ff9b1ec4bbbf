"""The arithmetic of a sum up a tree, in an order that the tree alone decides.

A node's subtotal is that of its largest child, plus its own terms, plus those of its other children in turn.
An actor does its nodes' part of that as steps on a stack of subtotals. With the largest child first, the
stack is never deeper than log₂ N, and all the steps between two messages are one call of a kernel.

A subtotal is one vector: the sums, the lower triangle of the Gram matrix by rows, the maxima, and the
negated minima.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from rayrcd.network.tree import SpanningTree
from rayrcd.numerics.arrays import Floats, Ints
from rayrcd.numerics.compiled import inlined, kernel
from rayrcd.protocols.worker import Part

START, ADD, ADD_LEAF, MERGE, RECEIVE, SEND = range(6)
"""Push a subtotal of nothing. Add a node's terms to the top. Add a leaf's subtotal to the top. Pop one and
add it to the next. Push what a child on another actor sent. Pop one and send it to a parent on another."""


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

    sums: Floats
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


@dataclass(frozen=True)
class Program:
    """One actor's steps, as rows of a code and a node. The node is a local index unless a message moves."""

    steps: Ints
    height: int
    """Enough room on the stack."""

    @classmethod
    def of(cls, tree: SpanningTree, part: Part) -> Self:
        children = tree.children()
        parent = tree.parent.tolist()
        local = part.local_indices().tolist()
        steps = []
        walk = [(tree.root, iter(children[tree.root]))]
        while walk:
            node, unvisited = walk[-1]
            if (child := next(unvisited, None)) is not None:
                walk.append((child, iter(children[child])))
                continue
            walk.pop()
            here = local[node] >= 0
            above = parent[node]
            parent_here = node != tree.root and local[above] >= 0
            first = node == tree.root or node == children[above][0]
            if here and not children[node]:
                if parent_here and not first:
                    steps.append((ADD_LEAF, local[node]))
                    continue
                steps += [(START, 0), (ADD, local[node])]
            if node != tree.root and here != parent_here:
                steps.append((SEND if here else RECEIVE, node))
            if parent_here:
                steps.append((ADD, local[above]) if first else (MERGE, 0))
        return cls(np.array(steps, np.int64), int(math.log2(len(parent))) + 3)


class Fold:
    """The stack of one sweep on one actor."""

    def __init__(self, terms: Terms, height: int) -> None:
        count = len(terms.sums)
        nothing = np.empty((count, 0))
        gram = terms.gram or Gram(np.empty((0, 0)), np.empty(0), np.zeros(count + 1, np.int64))
        maxima = nothing if terms.maxima is None else terms.maxima
        minima = nothing if terms.minima is None else terms.minima
        if len(gram.starts) != count + 1 or not gram.starts[-1] == len(gram.rows) == len(gram.weights):
            raise ValueError("The rows, weights and starts of a Gram matrix do not fit the nodes.")
        self._sums = _plain(terms.sums)
        self._gram = Gram(_plain(gram.rows), _plain(gram.weights), np.array(gram.starts, np.int64))
        self._extremes = _plain(np.hstack([maxima, -minima]))
        self._size = gram.rows.shape[1]
        self._ends = np.cumsum([terms.sums.shape[1], self._size * (self._size + 1) // 2, maxima.shape[1]])
        self.width = int(self._ends[-1]) + minima.shape[1]
        self._stack = np.empty((height, self.width))
        self._top = -1

    def run(self, steps: Ints) -> None:
        """Do some steps, none of which moves a message."""
        self._top = _run(steps, self._stack, self._top, self._sums, self._gram, self._extremes)

    def push(self, subtotal: Floats) -> None:
        self._top += 1
        self._stack[self._top] = subtotal

    def pop(self) -> Floats:
        self._top -= 1
        return self._stack[self._top + 1].copy()

    def totals(self) -> Totals:
        """At the root, after the last step."""
        sums, triangle, maxima, minima = np.split(self.pop(), self._ends)
        gram = np.empty((self._size, self._size))
        lower = np.tri(self._size, dtype=bool)
        gram[lower] = triangle
        gram.T[lower] = triangle
        return Totals(sums, gram, maxima, -minima)


def _plain(array: Floats) -> Floats:
    """In the one layout that the kernel is compiled for."""
    return np.require(array, np.float64, ["C", "W"])


@kernel
def _run(steps: Ints, stack: Floats, top: int, sums: Floats, gram: Gram, extremes: Floats) -> int:
    additive = stack.shape[1] - extremes.shape[1]
    for index in range(len(steps)):
        code = steps[index, 0]
        node = steps[index, 1]
        if code == ADD_LEAF and gram.starts[node + 1] - gram.starts[node] <= 1:
            code = ADD  # one addition to each entry has the same bits without a subtotal
        if code in (START, ADD_LEAF):
            top += 1
            stack[top, :additive] = 0.0
            stack[top, additive:] = -np.inf
        if code in (ADD, ADD_LEAF):
            _add(stack[top], sums[node])
            for row in range(gram.starts[node], gram.starts[node + 1]):
                _add_outer(stack[top, sums.shape[1] :], gram.weights[row], gram.rows[row])
            _raise(stack[top, additive:], extremes[node])
        if code in (MERGE, ADD_LEAF):
            top -= 1
            _add(stack[top], stack[top + 1, :additive])
            _raise(stack[top, additive:], stack[top + 1, additive:])
    return top


@inlined
def _add(total: Floats, terms: Floats) -> None:
    for k in range(len(terms)):
        total[k] += terms[k]


@inlined
def _raise(maxima: Floats, terms: Floats) -> None:
    for k in range(len(terms)):
        maxima[k] = np.maximum(maxima[k], terms[k])


@inlined
def _add_outer(triangle: Floats, weight: float, row: Floats) -> None:
    for j in range(len(row)):
        factor = weight * row[j]
        if factor != 0.0:
            line = triangle[j * (j + 1) // 2 :]
            for k in range(j + 1):
                line[k] += factor * row[k]
