"""The nearest point that lies in every node's set."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from rayrcd.errors import InputError
from rayrcd.functions.distance import Distance
from rayrcd.numerics.arrays import floats
from rayrcd.problems.consensus import Consensus
from rayrcd.problems.nodes import keyed


class Projection(Consensus):
    """Minimise ½‖v − point‖² over the intersection of `sets`, a list or a dict with one for each node.

    A set is a `Slab`, a `Box`, a `Ball`, or a function that projects onto a closed convex set.
    """

    def __init__(
        self,
        point: Any,
        sets: Any,
        *,
        nodes: Iterable[Hashable] | None = None,
        columns: Sequence[str] | None = None,
    ) -> None:
        point, (sets, nodes) = floats("point", point, 1), keyed(sets, nodes)
        if not isinstance(sets, Sequence) or not sets:
            raise InputError(f"Give a set for each node, in a list or a dict; found {sets!r:.80}.")
        distances = Distance(np.tile(point, (len(sets), 1)), 1 / len(sets))
        super().__init__(distances, sets=sets, nodes=nodes, columns=columns)
