"""Consensus: minimise F(w) = Σ f_i(w), through the dual in exchange form.

Node i's estimate is z_i = ∇f_i*(x_i), and the answer is their mean λ. The certificate needs only the
estimates. With x_i = ∇f_i(z_i), the Fenchel–Young term of a node is the Bregman divergence of f_i from
z_i to λ. It is at most ⟨∇f_i(λ) − ∇f_i(z_i), λ − z_i⟩, and exactly half that for a quadratic: a form that
does not cancel. If those x_i sum to r, not 0, then F(λ) − F* ≤ terms + ‖r‖ ‖λ − w*‖, and strong convexity
bounds the last factor. So the gap holds however inexact the estimates are, and for any method.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rayrcd.arrays import EPSILON, Floats, Ints, floats, mean
from rayrcd.errors import InputError
from rayrcd.functions.custom import as_family
from rayrcd.functions.distance import Distance
from rayrcd.functions.family import Family
from rayrcd.functions.oracle import Oracle, evaluate_all
from rayrcd.functions.sets import Sets
from rayrcd.network.graph import Network
from rayrcd.problems.exchange import Exchange, ExchangeShare, check_constants
from rayrcd.problems.form import Answer, Ask, Certificate, Form, Problem, Survey, View, point
from rayrcd.problems.nodes import ByRow, headings, keyed, row_labels, row_of_nodes


class Consensus(Problem):
    """Minimise Σ f_i(w) over one w with `dimension` entries.

    `functions` is a list in the graph's node order, a dict by node, or a built-in family. Each must be
    strongly convex. `sets` confines w to a set at each node, or at some: see `Projection`.
    """

    def __init__(
        self,
        functions: Any,
        dimension: int = 1,
        *,
        sets: Any = None,
        nodes: Iterable[Hashable] | None = None,
        columns: Sequence[str] | None = None,
    ) -> None:
        functions, nodes = keyed(functions, nodes)
        self._family = as_family(functions, dimension)
        self.count = len(self._family)
        self.labels = row_labels(nodes, self.count, unique=True)
        self._columns = headings(columns, self._family.dimension)
        self._sets = (
            None if sets is None else ByRow(self.labels or range(self.count)).items("sets", sets, None)
        )

    def pose(self, network: Network, survey: Survey) -> Form:
        order = row_of_nodes(network, self.labels, len(self._family))
        family = self._family.load().take(order).named()
        if self._sets is None:
            return ConsensusForm(network, family, self._columns, family.fingerprint())
        from rayrcd.problems.intersection import Intersection

        sets = Sets.of([self._sets[row] for row in order], family.dimension, network.name)
        return Intersection(network, family, self._columns, family.fingerprint(), sets=sets)


class Average(Consensus):
    """Minimise ½ Σ‖w − c_i‖². `values` has a row a node, or is a dict by node."""

    def __init__(
        self, values: Any, *, nodes: Iterable[Hashable] | None = None, columns: Sequence[str] | None = None
    ) -> None:
        values, nodes = keyed(values, nodes)
        centres = floats("values", values, 1, 2)
        super().__init__(Distance(centres.reshape(len(centres), -1)), nodes=nodes, columns=columns)


class ConsensusShare(ExchangeShare):
    def start(self) -> Floats:
        return np.zeros((len(self.nodes), self.family.dimension))

    def oracle(self) -> Oracle:
        return self.functions.conjugate_oracle()

    def memory(self) -> Floats:
        return self.functions.conjugate_memory()

    def recover(self, x: Floats, memory: Floats) -> Floats:
        return evaluate_all(self.oracle(), x, self.family.dimension, memory)


@dataclass(eq=False)
class ConsensusForm(Exchange):
    network: Network
    family: Family
    columns: Sequence[str]
    source: str
    """The fingerprint of the user's data."""
    details: Mapping[str, Any] = field(default_factory=dict)
    advice: Sequence[str] = ()
    residual_name = "disagreement"

    def __post_init__(self) -> None:
        check_constants(self.family, self.network)
        if (flat := self.family.strong_convexity == 0).any():
            raise InputError(
                f"Consensus by ESDACD or RCD needs strong convexity at every node, and node "
                f"{self.network.name(int(flat.argmax()))!r} has none, to the precision of float64. "
                "Add a penalty, such as l2 > 0, or set standardize = true if a column has a large offset."
            )
        self.smoothness, self.strong_convexity = 1 / self.family.strong_convexity, 1 / self.family.smoothness
        self.seconds = self.family.conjugate_seconds

    def share(self, nodes: Ints) -> ConsensusShare:
        return ConsensusShare(nodes, self.family.take(nodes), self.smoothness[nodes])

    def certify(self, ask: Ask) -> Certificate:
        estimates = ask(point)
        model = mean(estimates)
        totals = np.asfortranarray(ask(_score, model)).sum(axis=0)  # by column, so that it sums pairwise
        convexity = 2 * self.family.strong_convexity.sum()
        imbalance = (totals[2:] ** 2).sum() / convexity
        rounding = 16 * EPSILON * self.family.smoothness.sum() * np.linalg.norm(model)
        return Certificate(
            objective=float(totals[0]),
            gap=float((np.sqrt(totals[1] + imbalance) + np.sqrt(imbalance)) ** 2),
            residual=float(np.sqrt(((estimates - model) ** 2).sum(axis=1).max())),
            values=estimates,
            resolution=float(rounding**2 / convexity),
        )

    def answer(self, certificate: Certificate) -> Answer:
        estimates = certificate.values
        return Answer(mean(estimates), self.network.labels, estimates, self.columns, self.details)

    def fingerprint(self) -> str:
        return self.source


def _score(view: View, model: Floats) -> Floats:
    """For each node: f_i(λ), its term of the gap, and ∇f_i(z_i)."""
    functions, apart = view.share.functions, model - view.point
    functions.audit(view.point, apart)
    duals = functions.gradients(view.point)
    terms = ((functions.gradients(model) - duals) * apart).sum(axis=1) * (0.5 if functions.quadratic else 1)
    least = functions.strong_convexity / 2 * (apart**2).sum(axis=1)
    return np.column_stack([functions.values(model), np.maximum(terms, least), duals])
