"""Allocation: minimise Σ f_i(x_i) subject to Σ α_i x_i = b.

With u_i = α_i x_i this is the exchange form. For any price λ the gap is a sum of Fenchel–Young terms, each
at most ‖∇φ_i − λ‖² / (2 m_i). The price used is the one that makes that sum least.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rayrcd.forms.balance import balanced, broken_sum, rounding_noise, score, variable_cost, violation
from rayrcd.forms.base import Answer, Ask, Certificate
from rayrcd.forms.exchange import Exchange, ExchangeShare
from rayrcd.functions.family import Functions
from rayrcd.functions.oracle import Oracle
from rayrcd.network.graph import Network
from rayrcd.numerics.arrays import Floats, Ints, mean
from rayrcd.numerics.fingerprints import digest


@dataclass(eq=False)
class AllocationShare(ExchangeShare):
    """Some nodes' costs. Each node starts with an even share of the total."""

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
    """An allocation with smooth costs."""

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
        flat = self.strong_convexity == 0
        certified = flat.sum() <= 1  # one flat node sets the price, and then has no term
        # The smoothness keeps the flat nodes from dividing by zero.
        weights = 1 / np.where(flat | ~certified, self.smoothness, self.strong_convexity)
        price = gradients[flat][0] if flat.sum() == 1 else mean(gradients, weights)
        misses = ((gradients - price) ** 2).sum(axis=1) * weights
        mismatch = float(misses.sum())
        surplus = x.sum(axis=0) - self.total
        magnitude = np.abs(x).sum(axis=0)
        certificate = balanced(
            float(costs.sum()),
            x / self.weights[:, None],
            mismatch=mismatch,
            noise=rounding_noise(x, gradients, self.smoothness, weights),
            certified=bool(certified),
            price=price,
            surplus=surplus,
            magnitude=magnitude,
        )
        scale = variable_cost(x, 1 / weights)
        return replace(
            certificate,
            scale=scale,
            data_scale=scale,
            node_errors=misses / 2,
            violation=violation(surplus, magnitude),
            broken=broken_sum(x, self.total),
            x_error=self._x_error(mismatch + certificate.resolution, surplus) if certified else None,
        )

    def _x_error(self, mismatch: float, surplus: Floats) -> Floats:
        """Gradients are monotone, so Σ m_i ‖x_i − x_i*‖² ≤ `mismatch`. A flat node takes up the rest."""
        flat = self.strong_convexity == 0
        inverse = 1 / np.where(flat, np.inf, self.strong_convexity)
        inverse[flat] = inverse.sum()
        errors = (np.sqrt(mismatch * inverse)[:, None] + np.abs(surplus)) / np.abs(self.weights)[:, None]
        return np.asarray(errors[:, 0] if self.scalar else errors)

    def answer(self, certificate: Certificate) -> Answer:
        x = certificate.values
        return Answer(x[:, 0] if self.scalar else x, self.network.labels, x, self.columns)

    def fingerprint(self) -> str:
        return digest(self.costs.fingerprint(), self.weights, self.total)
