"""The certificate of least squares, with or without linear equality constraints."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rayrcd.forms.balance import balanced, whitening
from rayrcd.forms.base import Answer, Certificate
from rayrcd.forms.coupled import L2, Coupled
from rayrcd.numerics.arrays import EPSILON, Floats
from rayrcd.numerics.fingerprints import digest


@dataclass(eq=False)
class SquaresForm(Coupled):
    """With a diagonal c under the Hessian, the gap is Σ (g − Aᵀλ)_k² / (2 c_k) at the best λ."""

    present: Callable[[Floats], Answer]
    equations: tuple[Floats, Floats] | None
    tag = "SquaresForm"
    advice = ("drop or centre columns that nearly repeat others", "raise l2")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.equations is not None:
            self.tied[:] = self.equations[0].any(axis=0)
        self._certified = bool(self.convexity.all())
        self._inverse_curvature = 1 / (self.convexity if self._certified else self.curvature)
        if self.equations is not None:
            rows, total = self.equations
            self._whitening = whitening(rows, total, self._inverse_curvature)
            self.constraints = np.ascontiguousarray((self._whitening @ rows).T)
            self.start = self.constraints @ (self._whitening @ total) * self._inverse_curvature

    def score(self, x: Floats, residual: Floats) -> Certificate:
        l2 = self.terms[:, L2]
        gradient = residual @ self.matrix + l2 * x
        multiplier = (gradient * self._inverse_curvature) @ self.constraints
        mismatch = (gradient - self.constraints @ multiplier) ** 2 @ self._inverse_curvature
        size = np.abs(x) @ np.sqrt(self.curvature) + np.linalg.norm(self.target)
        noise = (16 * EPSILON * size) ** 2 * self.curvature @ self._inverse_curvature
        price, surplus, magnitude = None, np.zeros(1), np.zeros(1)
        if self.equations is not None:
            rows, total = self.equations
            price, surplus = multiplier @ self._whitening, rows @ x - total
            magnitude = np.abs(rows) @ np.abs(x)
        return balanced(
            float(residual @ residual + l2 @ x**2) / 2,
            x,
            mismatch=mismatch,
            noise=noise,
            certified=self._certified,
            price=price,
            surplus=surplus,
            magnitude=magnitude,
        )

    def answer(self, certificate: Certificate) -> Answer:
        return self.present(certificate.values)

    def fingerprint(self) -> str:
        return digest(super().fingerprint(), *self.equations or ())
