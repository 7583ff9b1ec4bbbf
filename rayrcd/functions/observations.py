"""One site's rows of a generalised linear model, and the sums over them.

Each site is summed by itself, in blocks of a fixed size, so its bits do not depend on what shares its actor.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rayrcd.functions.responses import Response
from rayrcd.numerics.arrays import Floats
from rayrcd.numerics.expansion import Expansion

_BLOCK_ENTRIES = 2**16


def blocks(rows: int, width: int) -> Iterator[slice]:
    """Runs of rows that fit in the processor's cache."""
    size = max(_BLOCK_ENTRIES // width, 4 * width)
    return (slice(first, first + size) for first in range(0, rows, size))


@dataclass(frozen=True, eq=False)
class Observations:
    """The loss Σ weight_j ℓ(row_j·u + offset_j, target_j). There may be no rows."""

    response: Response
    rows: Floats
    targets: Floats
    offsets: Floats
    weights: Floats

    def expansion(self, point: Floats) -> tuple[Expansion, float]:
        """The loss's expansion at a point, and Σ weight × slope², which sizes the gradient's rounding."""
        predictors = self.rows @ point + self.offsets
        slopes = self.response.slopes(predictors, self.targets)
        expansion = self._summed(self._loss(predictors), slopes, self.response.curvatures(predictors))
        return expansion, float(self.weights @ slopes**2)

    def first_expansion(self, typical: float) -> Expansion:
        """The loss at 0, with slopes and curvatures as if each row were fitted halfway to a typical target.

        A Newton step on these is the first step of iteratively reweighted least squares.
        """
        guesses = self.response.link((self.targets + typical) / 2)
        curvatures = self.response.curvatures(guesses)
        slopes = self.response.slopes(guesses, self.targets) + curvatures * (self.offsets - guesses)
        return self._summed(self._loss(self.offsets), slopes, curvatures)

    def level(self, intercept: float) -> tuple[float, float]:
        """The loss of a model that is only an intercept, and its slope."""
        predictors = self.offsets + intercept
        return self._loss(predictors), float(self.weights @ self.response.slopes(predictors, self.targets))

    def reach(self, root: Floats) -> float:
        """The greatest length of a row times `root`."""
        products = (self.rows[block] @ root for block in blocks(*self.rows.shape))
        return float(np.sqrt(max((np.einsum("ij,ij->i", z, z).max() for z in products), default=0.0)))

    def _loss(self, predictors: Floats) -> float:
        return float((self.weights * self.response.losses(predictors, self.targets)).sum())

    def _summed(self, loss: float, slopes: Floats, curvatures: Floats) -> Expansion:
        size = self.rows.shape[1]
        pulls = self.weights * slopes
        roots = np.sqrt(self.weights * curvatures)
        gradient = np.zeros(size)
        hessian = np.zeros((size, size))
        for block in blocks(*self.rows.shape):
            gradient += pulls[block] @ self.rows[block]
            scaled = roots[block, None] * self.rows[block]
            hessian += scaled.T @ scaled
        return Expansion(loss, gradient, hessian)
