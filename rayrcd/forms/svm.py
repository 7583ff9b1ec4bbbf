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
        weights, bias, shortfall = self._model(x)
        losses, alphas = self.cost * np.maximum(shortfall, 0), np.abs(x)
        return Certificate(
            objective=float(weights @ weights / 2 + losses.sum()),
            gap=float((losses - alphas * shortfall).sum() + abs(bias * x.sum())),
            residual=float(abs(x.sum())),
            values=x,
            resolution=float(
                16
                * EPSILON
                * (self.cost * np.sqrt(self.norms[x != 0]).sum())
                * (alphas @ np.sqrt(self.norms))
            ),
        )

    def answer(self, certificate: Certificate) -> Answer:
        (weights, bias, _), support = self._model(certificate.values), np.flatnonzero(certificate.values)
        bias -= float(self.means @ weights)
        details = {
            "bias": bias,
            "support": support.tolist(),
            "dual_coefficients": certificate.values[support].tolist(),
        }
        model = np.append(weights, bias)
        return Answer(
            model,
            self.network.labels,
            np.tile(model, (len(self.network), 1)),
            self.columns,
            self.details | details,
        )

    def _model(self, x: Floats) -> tuple[Floats, float, Floats]:
        """w, the bias that is best for it, and how far each sample falls short of its margin."""
        weights, signs = self.matrix @ x, -self.terms[:, LINEAR]
        kinks, positives = signs - weights @ self.matrix, int((signs > 0).sum())
        bias = float(np.partition(kinks, [positives - 1, positives])[positives - 1 : positives + 1].mean())
        return weights, bias, signs * (kinks - bias)
