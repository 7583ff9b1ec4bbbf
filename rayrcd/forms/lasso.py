"""The certificates of the lasso, where the nodes solve its primal and where they solve its dual."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from rayrcd.forms.base import Answer, Certificate
from rayrcd.forms.coupled import L1, UPPER, Coupled
from rayrcd.numerics.arrays import EPSILON, Floats


@dataclass(eq=False)
class LassoForm(Coupled):
    """Either route of the lasso. `model` makes the coefficients of what the nodes find."""

    present: Callable[[Floats], Answer]
    model: Callable[[Floats], Floats]
    advice = ("raise l2", "drop or centre columns that nearly repeat others")

    def answer(self, certificate: Certificate) -> Answer:
        return self.present(certificate.values)


class LassoPrimal(LassoForm):
    """A plain lasso, in which some columns may have no penalty."""

    tag = "_Primal"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._free = scipy.linalg.orth(self.matrix[:, self.terms[:, L1] == 0].toarray())

    def score(self, x: Floats, residual: Floats) -> Certificate:
        """The dual point is the residual, less what the free columns explain, scaled to be feasible."""
        l1 = self.terms[:, L1]
        dual = residual - self._free @ (residual @ self._free)
        slopes = (dual @ self.matrix) * (l1 > 0)
        scale = 1 / max(1.0, np.abs(slopes).max() / l1.max())
        gap = ((residual - scale * dual) ** 2).sum() / 2 + np.maximum(
            l1 * np.abs(x) + scale * slopes * x, 0
        ).sum()
        size = np.abs(x) @ np.sqrt(self.norms)
        noise = 16 * EPSILON * size * (size + np.linalg.norm(self.target))
        objective = float(residual @ residual / 2 + l1 @ np.abs(x))
        return Certificate(objective, float(gap), 0.0, self.model(x), resolution=float(noise))


@dataclass(eq=False)
class LassoDual(LassoForm):
    """The dual of a generalised lasso: a variable in a box for each row of the penalty."""

    rest: float
    """The least value of the smooth part."""
    tag = "_Dual"

    def score(self, x: Floats, residual: Floats) -> Certificate:
        l1 = self.terms[:, UPPER]
        jumps = -(residual @ self.matrix)
        fitted = self.matrix @ x
        objective = float(self.rest + fitted @ fitted / 2 + l1 @ np.abs(jumps))
        noise = 16 * EPSILON * l1 @ ((np.abs(self.target) + abs(self.matrix) @ np.abs(x)) @ abs(self.matrix))
        gap = float((l1 * np.abs(jumps) - x * jumps).sum())
        return Certificate(objective, gap, 0.0, self.model(-residual), resolution=float(noise))
