"""General linear constraints: minimise Σ f_i(x_i) subject to Σ A_i x_i = b.

Blocks are padded to one size with variables that are in no constraint and stay at 0. The constraints are made
orthonormal, which changes no iterate. For a price λ, node i's term of the gap is at most
‖∇f_i − A_iᵀλ‖² / (2 m_i), and the price used makes their sum least.
"""

from dataclasses import dataclass

import numpy as np

from rayrcd.forms.balance import balanced, score, whitening
from rayrcd.forms.base import Answer, Ask, Certificate, Form, Share, headings, ratio
from rayrcd.functions.family import Functions
from rayrcd.network.graph import Network
from rayrcd.numerics.arrays import EPSILON, Floats, Ints
from rayrcd.numerics.fingerprints import digest


@dataclass(eq=False)
class ConstrainedShare(Share):
    nodes: Ints
    functions: Functions
    blocks: Floats
    start: Floats


@dataclass(eq=False)
class ConstrainedForm(Form):
    network: Network
    family: Functions
    given: Floats
    """The user's blocks, with the axes (node, constraint, variable)."""
    sizes: Ints
    total: Floats
    residual_name = "constraint_residual"

    def __post_init__(self) -> None:
        self.smoothness, convexity = self.family.smoothness, self.family.strong_convexity
        self._certified = bool(convexity.all())
        self._inverse_curvature = 1 / (convexity if self._certified else self.smoothness)
        inverse_curvature = np.repeat(self._inverse_curvature, self.given.shape[2])
        self._whitening = whitening(np.hstack(list(self.given)), self.total, inverse_curvature)
        self.blocks = self._whitening @ self.given
        self.seconds = self.family.seconds + 1e-9 * self.blocks.shape[1] * sum(self.blocks.shape[1:])

    @property
    def condition(self) -> float | None:
        return ratio(self.smoothness, self.family.strong_convexity)

    def share(self, nodes: Ints) -> ConstrainedShare:
        blocks = self.blocks[nodes]
        nearest = (blocks * (self._whitening @ self.total)[:, None]).sum(axis=1) * self._inverse_curvature[
            nodes, None
        ]
        return ConstrainedShare(nodes, self.family.take(nodes), blocks, nearest)

    def certify(self, ask: Ask) -> Certificate:
        costs, x, gradients = np.hsplit(ask(score), [1, 1 + self.family.dimension])
        multiplier = np.einsum("nmd,nd->m", self.blocks, gradients * self._inverse_curvature[:, None])
        mismatch = ((gradients - multiplier @ self.blocks) ** 2).sum(axis=1) @ self._inverse_curvature
        noise = (
            (16 * EPSILON) ** 2
            * ((self.smoothness[:, None] * x) ** 2 + gradients**2).sum(axis=1)
            @ self._inverse_curvature
        )
        return balanced(
            float(costs.sum()),
            x,
            mismatch=mismatch,
            noise=noise,
            certified=self._certified,
            price=multiplier @ self._whitening,
            surplus=np.einsum("nmd,nd->m", self.given, x) - self.total,
            magnitude=np.einsum("nmd,nd->m", np.abs(self.given), np.abs(x)),
        )

    def answer(self, certificate: Certificate) -> Answer:
        rows = [row[:size] for row, size in zip(certificate.values, self.sizes, strict=True)]
        return Answer(np.concatenate(rows), self.network.labels, rows, headings(None, self.family.dimension))

    def fingerprint(self) -> str:
        return digest(self.family.fingerprint(), self.given, self.sizes, self.total)
