"""The order of a sum up a tree, which the tree alone decides.

A node's subtotal is that of its largest child, plus its own terms, plus those of its other children in turn.
An actor does its nodes' part of that as steps on a stack of subtotals. With the largest child first, the
stack is never deeper than log₂ N.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from rayrcd.network.tree import SpanningTree
from rayrcd.numerics.arrays import Ints
from rayrcd.protocols.worker import Part

START, ADD, ADD_LEAF, MERGE, RECEIVE, SEND = range(6)
"""Push a subtotal of nothing. Add a node's terms to the top. Add a leaf's subtotal to the top. Pop one and
add it to the next. Push what a child on another actor sent. Pop one and send it to a parent on another."""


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
