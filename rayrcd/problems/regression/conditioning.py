"""Centring and whitening the rows of a linear model, which changes its variables and not its optimum."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from rayrcd.errors import InputError
from rayrcd.forms.consensus.coordinates import Coordinates
from rayrcd.numerics.arrays import EPSILON, Floats, Ints, one_thread

HOPELESS = 1e12
"""No method gets far past this condition number, so such a model is whitened whether or not that is asked."""


@dataclass(frozen=True, eq=False)
class Conditioning:
    """What each site does to its rows. By default it leaves them as they are."""

    centre: Floats | None = None
    """What is taken from each column. The intercept's column is the last, and its entry is 0."""
    level: float = 0.0
    """What is taken from the target."""
    whitening: Floats | None = None
    """What the centred rows are multiplied by."""

    def apply(self, rows: Floats, targets: Floats) -> tuple[Floats, Floats]:
        if self.centre is not None:
            rows = rows - self.centre
        if self.whitening is not None:
            with one_thread():
                rows = rows @ self.whitening
        return rows, targets - self.level

    def coordinates(self) -> Coordinates:
        if self.centre is None:
            return Coordinates(self.whitening)
        basis = np.eye(len(self.centre)) if self.whitening is None else self.whitening.copy()
        basis[-1] -= self.centre @ basis
        origin = np.zeros(len(self.centre))
        origin[-1] = self.level
        return Coordinates(basis, origin)

    def whitened(self, upper: Floats, kept: Ints) -> Self:
        """The one under which the `kept` columns of the pooled factor are orthonormal. The rest drop out."""
        inverse = scipy.linalg.solve_triangular(triangle([upper[:, kept]]), np.eye(len(kept)))
        whitening = np.zeros((upper.shape[1], len(kept)))
        whitening[kept] = inverse
        return replace(self, whitening=whitening)

    def independent_columns(self, upper: Floats, count: int) -> Ints:
        """A largest set of columns of which none is a mix of the others, within the rounding of the data.

        `upper` is the pooled factor of `count` centred rows. The intercept and early columns win ties.
        """
        sizes = np.linalg.norm(upper, axis=0)
        preference = 1 - 1e-3 * np.arange(len(sizes)) / len(sizes)
        if self.centre is not None:  # an offset leaves its rounding behind
            sizes += np.sqrt(count) * np.abs(self.centre) / 64
            preference[-1] = 2
        scaled = upper * preference / np.where(sizes > 0, sizes, np.inf)
        pivoted, order = scipy.linalg.qr(scaled, mode="r", pivoting=True)
        rank = int((np.abs(pivoted.diagonal()) > 64 * EPSILON * np.sqrt(len(sizes))).sum())
        if not rank:
            raise InputError("Every feature is 0, and with l2 = 0 there is nothing to fit.")
        return np.asarray(np.sort(order[:rank]))


def triangle(blocks: Sequence[Floats]) -> Floats:
    """The square R, with no negative entry on its diagonal, for which RᵀR = Σ BᵀB over the blocks."""
    stacked = np.vstack(blocks)
    upper = np.zeros((stacked.shape[1], stacked.shape[1]))
    with one_thread():
        upper[: len(stacked)] = np.linalg.qr(stacked, mode="r")
    return np.asarray(upper * np.where(upper.diagonal() < 0, -1.0, 1.0)[:, None])


def condition(upper: Floats) -> float:
    """The condition number of RᵀR."""
    singular = np.linalg.svdvals(upper)
    return float(singular[0] / singular[-1]) ** 2 if singular[-1] > 1e-100 * singular[0] else np.inf
