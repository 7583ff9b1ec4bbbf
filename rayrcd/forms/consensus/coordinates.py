"""The coordinates in which the nodes fit a linear model: w = basis · u + origin, where w is the user's."""

from dataclasses import dataclass

import numpy as np

from rayrcd.numerics.algebra import add_combination
from rayrcd.numerics.arrays import EPSILON, Floats, squared_norms
from rayrcd.numerics.compiled import kernel


@dataclass(frozen=True, eq=False)
class Coordinates:
    """A change of variables that leaves the problem as it is. By default there is none."""

    basis: Floats | None = None
    origin: Floats | float = 0.0

    @property
    def unique(self) -> bool:
        """False if some coefficients are held at 0, as their columns depend on the others."""
        return self.basis is None or self.basis.shape[0] == self.basis.shape[1]

    def to_user(self, rows: Floats) -> Floats:
        return rows if self.basis is None else rows @ self.basis.T + self.origin

    def lengths(self, moves: Floats) -> Floats:
        """How far each row of changes in u takes w. BLAS would make a row's bits depend on the others."""
        if self.basis is not None:
            changes = np.zeros((len(moves), len(self.basis)))
            _multiply(np.ascontiguousarray(moves), self.basis.T.copy(), changes)
            moves = changes
        return np.asarray(np.sqrt(squared_norms(moves)))

    def errors(self, point: Floats, axes: Floats | float) -> Floats:
        """Bounds on the errors of w, where the error of u is `axes` times a vector no longer than 1."""
        basis = self.basis
        if basis is None:
            spread = np.linalg.norm(axes, axis=1) if np.ndim(axes) else axes
            return np.asarray(spread + 4 * EPSILON * np.abs(point))
        spread = np.linalg.norm(np.dot(basis, axes), axis=1)
        return np.asarray(spread + 4 * EPSILON * (np.abs(basis) @ np.abs(point) + np.abs(self.origin)))


@kernel
def _multiply(rows: Floats, matrix: Floats, out: Floats) -> None:
    for row in range(len(rows)):
        add_combination(out[row], rows[row], matrix)
