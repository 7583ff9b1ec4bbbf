"""The linear support vector machine with a bias, through its dual. With u_k = y_k α_k that is

minimise ½‖Σ u_k x_k‖² − Σ y_k u_k    subject to    Σ u_k = 0,  0 ≤ y_k u_k ≤ C

so a column is a sample, and the shared residual is the weight vector.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rayrcd.forms.base import Answer, Certificate
from rayrcd.forms.coupled import LINEAR, Coupled
from rayrcd.numerics.arrays import EPSILON, Floats


@dataclass(eq=False)
class SVMForm(Coupled):
    """The dual above, for features from which `means` were taken."""

    means: Floats
    cost: float
    columns: Sequence[str]
    details: dict[str, Any]
    tag = "SVMForm"
    advice = ("set standardize = true", "lower C")

    @property
    def constrained(self) -> bool:
        """By Σ u = 0."""
        return True

    def score(self, x: Floats, residual: Floats) -> Certificate:
        """The objective is the primal one. Each sample's term of the gap is not negative."""
        weights = residual
        bias, shortfall = self._margins(weights)
        losses = self.cost * np.maximum(shortfall, 0)
        alphas = np.abs(x)
        lengths = np.sqrt(self.norms)
        noise = 16 * EPSILON * (self.cost * lengths[x != 0].sum()) * (alphas @ lengths)
        return Certificate(
            objective=float(weights @ weights / 2 + losses.sum()),
            gap=float((losses - alphas * shortfall).sum() + abs(bias * x.sum())),
            residual=float(abs(x.sum())),
            values=x,
            resolution=float(noise),
        )

    def answer(self, certificate: Certificate) -> Answer:
        weights = self.residual(certificate.values)
        bias = self._margins(weights)[0] - float(self.means @ weights)
        support = np.flatnonzero(certificate.values)
        details = {
            "bias": bias,
            "support": support.tolist(),
            "dual_coefficients": certificate.values[support].tolist(),
        }
        model = np.append(weights, bias)
        rows = np.tile(model, (len(self.network), 1))
        return Answer(model, self.network.labels, rows, self.columns, self.details | details)

    def _margins(self, weights: Floats) -> tuple[float, Floats]:
        """The bias that is best for these weights, and how far each sample then falls short of its margin."""
        signs = -self.terms[:, LINEAR]
        kinks = signs - weights @ self.matrix
        positives = int((signs > 0).sum())
        middle = [positives - 1, positives]
        bias = float(np.partition(kinks, middle)[middle].mean())
        return bias, signs * (kinks - bias)
