"""Allocation: nodes share out a total at the least cost."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from rayrcd.errors import InputError
from rayrcd.forms.allocation import AllocationForm
from rayrcd.forms.base import Form, headings
from rayrcd.forms.exchange import check_constants
from rayrcd.functions.custom import as_family
from rayrcd.functions.kinks import Kinks, checked_curve
from rayrcd.functions.prox import Prox
from rayrcd.functions.separable import Separable
from rayrcd.network.assignment import row_of_nodes
from rayrcd.network.graph import Network
from rayrcd.numerics.arrays import floats
from rayrcd.problems.base import AtNodes, Problem
from rayrcd.problems.nodes import ByRow, keyed, row_labels


class Allocation(Problem):
    """Minimise Σ f_i(x_i) and any non-smooth terms, with Σ weight_i · x_i = `total`, a number or a vector.

    `costs` is a built-in family, a list of functions in the graph's node order, or a dict by node. `lower`,
    `upper` and `l1` (which adds l1 · |x|) are numbers, or have a row a node and perhaps a column a
    coordinate. `piecewise` adds convex costs given as points (x, cost), and `prox` adds a user's own `Prox`
    terms. Each of those is a list with None for the nodes that have none. Any argument by node may also be a
    dict.
    """

    def __init__(
        self,
        costs: Any,
        total: Any = 0.0,
        *,
        weights: Any = None,
        lower: Any = None,
        upper: Any = None,
        l1: Any = None,
        piecewise: Any = None,
        prox: Any = None,
        nodes: Iterable[Hashable] | None = None,
        columns: Sequence[str] | None = None,
    ) -> None:
        costs, nodes = keyed(costs, nodes)
        total = floats("total", total, 0, 1)
        family = as_family(costs, total.size).load()
        if isinstance(family, Separable) and family.dimension == 1 < total.size:
            family = family.widened(total.size)
        if total.ndim and total.size != family.dimension:
            raise InputError(f"`total` has {total.size} entries, but the costs take {family.dimension}.")
        self._family, self._total = family, np.full(family.dimension, total)
        self._scalar = total.ndim == 0 and family.dimension == 1
        self.count = len(family)
        self.labels = row_labels(nodes, self.count, unique=True)
        self._columns = headings(columns, family.dimension)
        rows = ByRow(self.labels or range(self.count))
        self._weights = rows.numbers("weights", weights, 1.0, 1)[:, 0]
        self._own: list[Prox | None] = []
        self._kinks = None
        if (
            any(term is not None for term in (lower, upper, l1, piecewise, prox))
            or not family.smoothness.all()
        ):
            self._own = rows.items("prox", prox, None)
            self._kinks = _kinks(rows, family.dimension, lower, upper, l1, piecewise, self._own)

    def pose(self, network: Network, at_nodes: AtNodes) -> Form:
        order = row_of_nodes(network, self.labels, len(self._family))
        family, weights = self._family.take(order).named(), self._weights[order]
        check_constants(family, network)
        if not weights.all():
            name = network.name(int(np.argmin(weights != 0)))
            raise InputError(f"Node {name!r} has a weight of 0, so the constraint does not involve it.")
        if self._kinks and (self._kinks.present.any() or any(self._own) or not family.smoothness.all()):
            from rayrcd.forms.composite import Composite

            terms = self._kinks.take(order), [self._own[row] for row in order]
            return Composite(network, family, *terms, weights, self._total, self._columns, self._scalar)
        return AllocationForm(network, family, weights, self._total, self._columns, self._scalar)


def _kinks(rows: ByRow, d: int, lower: Any, upper: Any, l1: Any, piecewise: Any, own: list[Any]) -> Kinks:
    lower, upper = rows.numbers("lower", lower, -np.inf, d), rows.numbers("upper", upper, np.inf, d)
    l1, curves = rows.numbers("l1", l1, 0.0, d), rows.items("piecewise", piecewise, None)
    empty = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    rows.refuse(empty, "has a lower bound above its upper bound, so the problem is infeasible")
    rows.refuse(l1 < 0, "has a negative l1, which is not convex")
    rows.refuse([not isinstance(term, Prox | None) for term in own], "has a prox that is not a rayrcd.Prox")
    for row, points in enumerate(curves):
        if points is not None:
            curves[row] = checked_curve(points, f"The piecewise-linear cost of node {str(rows.names[row])!r}")
    kinks = Kinks.of(lower, upper, l1, curves)
    both = kinks.present & np.array([term is not None for term in own])
    rows.refuse(both, "has both a prox and built-in non-smooth terms. Put those into its prox")
    return kinks
