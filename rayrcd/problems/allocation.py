"""Allocation: minimise Σ f_i(x_i) subject to Σ α_i x_i = b.

With u_i = α_i x_i this is the exchange form. For any price λ the gap is a sum of Fenchel–Young terms, each
at most ‖∇φ_i − λ‖² / (2 m_i). The price used is the one that makes that sum least.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rayrcd.arrays import EPSILON, Floats, Ints, floats, mean
from rayrcd.errors import InputError
from rayrcd.fingerprints import digest
from rayrcd.functions.custom import as_family
from rayrcd.functions.family import Functions
from rayrcd.functions.kinks import Kinks, checked_curve
from rayrcd.functions.oracle import Oracle
from rayrcd.functions.prox import Prox
from rayrcd.functions.separable import Separable
from rayrcd.network.graph import Network
from rayrcd.problems.balance import balanced, check_kept, score
from rayrcd.problems.exchange import Exchange, ExchangeShare, check_constants
from rayrcd.problems.form import Answer, Ask, Certificate, Form, Problem, Survey
from rayrcd.problems.nodes import ByRow, headings, keyed, row_labels, row_of_nodes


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

    def pose(self, network: Network, survey: Survey) -> Form:
        order = row_of_nodes(network, self.labels, len(self._family))
        family, weights = self._family.take(order).named(), self._weights[order]
        check_constants(family, network)
        if not weights.all():
            name = network.name(int(np.argmin(weights != 0)))
            raise InputError(f"Node {name!r} has a weight of 0, so the constraint does not involve it.")
        if self._kinks and (self._kinks.present.any() or any(self._own) or not family.smoothness.all()):
            from rayrcd.problems.composite import Composite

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


@dataclass(eq=False)
class AllocationShare(ExchangeShare):
    even_share: Floats

    def start(self) -> Floats:
        return np.tile(self.even_share, (len(self.nodes), 1))

    def oracle(self) -> Oracle:
        return self.functions.gradient_oracle()

    def memory(self) -> Floats:
        return np.empty((len(self.nodes), 0))

    def recover(self, x: Floats, memory: Floats) -> Floats:
        return x


@dataclass(eq=False)
class AllocationForm(Exchange):
    network: Network
    costs: Functions
    weights: Floats
    total: Floats
    columns: Sequence[str]
    scalar: bool
    residual_name = "constraint_residual"

    def __post_init__(self) -> None:
        self.family = self.costs if (self.weights == 1).all() else self.costs.rescaled(self.weights)
        self.smoothness, self.strong_convexity = self.family.smoothness, self.family.strong_convexity
        self.seconds = self.family.seconds

    def share(self, nodes: Ints) -> AllocationShare:
        even_share = self.total / len(self.network)
        return AllocationShare(nodes, self.family.take(nodes), self.smoothness[nodes], even_share)

    def certify(self, ask: Ask) -> Certificate:
        costs, x, gradients = np.hsplit(np.asfortranarray(ask(score)), [1, 1 + self.dimension])
        check_kept(x, self.total)
        flat = self.strong_convexity == 0
        certified = flat.sum() <= 1  # one flat node sets the price, and then has no term
        # Ones keep the flat nodes from dividing by zero.
        weights = 1 / np.where(flat, 1.0, self.strong_convexity) if certified else np.ones(len(x))
        price = gradients[flat][0] if flat.sum() == 1 else mean(gradients, weights)
        spread = ((gradients - price) ** 2).sum(axis=1) @ weights
        noise = (
            (16 * EPSILON) ** 2 * ((self.smoothness[:, None] * x) ** 2 + gradients**2).sum(axis=1) @ weights
        )
        return balanced(
            float(costs.sum()),
            x / self.weights[:, None],
            spread=spread,
            noise=noise,
            certified=bool(certified),
            price=price,
            surplus=x.sum(axis=0) - self.total,
            magnitude=np.abs(x).sum(axis=0),
        )

    def answer(self, certificate: Certificate) -> Answer:
        x = certificate.values
        return Answer(x[:, 0] if self.scalar else x, self.network.labels, x, self.columns)

    def fingerprint(self) -> str:
        return digest(self.costs.fingerprint(), self.weights, self.total)
