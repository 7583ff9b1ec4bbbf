"""Consensus: minimise F(w) = Σ f_i(w), through the dual in exchange form.

Node i's estimate is z_i = ∇f_i*(x_i), and the answer is their mean λ. The certificate needs only the
estimates. With x_i = ∇f_i(z_i), the Fenchel–Young term of a node is the Bregman divergence of f_i from
z_i to λ. It is at most ⟨∇f_i(λ) − ∇f_i(z_i), λ − z_i⟩, and exactly half that for a quadratic: a form that
does not cancel. If those x_i sum to r, not 0, then F(λ) − F* ≤ terms + ‖r‖ ‖λ − w*‖, and strong convexity
bounds the last factor. So the gap holds however inexact the estimates are, and for any method.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rayrcd.errors import InputError
from rayrcd.forms.base import Answer, Ask, Certificate, View, point
from rayrcd.forms.exchange import Exchange, ExchangeShare, check_constants
from rayrcd.functions.family import Family
from rayrcd.functions.oracle import Oracle, evaluate_all
from rayrcd.network.graph import Network
from rayrcd.numerics.arrays import EPSILON, Floats, Ints, mean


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
