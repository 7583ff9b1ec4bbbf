"""The coordinates in which a model's pooled columns are orthonormal, and the columns that allow none.

Newton's steps are the same in any coordinates, but their rounding is not. In these, a column's units, its
offset and its likeness to others cost no more digits than they would in a QR factorisation of all the rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy

from rayrcd.errors import InputError, some
from rayrcd.numerics.arrays import EPSILON, Floats

_ALIASED = 1e-10
"""A column is aliased if the others explain it to within this fraction of its spread."""


@dataclass(frozen=True, eq=False)
class Basis:
    """A point u stands for the coefficients `inverse @ u` of the centred columns. The intercept is last."""

    centre: Floats
    """Each column's mean, and 0 for the intercept."""
    shift: float
    """The intercept at u = 0."""
    factor: Floats
    """R, where RᵀR is the Gram matrix of the centred columns plus the penalty."""
    inverse: Floats

    @classmethod
    def of(cls, rows: Floats, centre: Floats, shift: float, l2: float, terms: Sequence[str]) -> Self:
        """`rows` is any matrix with the centred columns' Gram matrix. Raises InputError on aliased terms."""
        size = len(terms)
        order = np.roll(np.arange(size), 1)  # the intercept first, so that it is never the one to blame
        stacked = np.vstack([rows, np.sqrt(l2) * np.eye(size - 1, size)])
        upper = np.asarray(np.linalg.qr(stacked[:, order], mode="r"))
        noise = np.zeros(size) if l2 else np.abs(centre[order] * upper[0, 0])
        if faults := aliased(upper, noise, [terms[term] for term in order.tolist()]):
            remedy = "raise l2, which is lost in rounding in these units" if l2 else "set l2 > 0"
            raise InputError(
                f"Some terms are aliased, so no data could tell their coefficients apart: {faults}. "
                f"Leave out such a column, or {remedy}."
            )
        inverse = scipy.linalg.solve_triangular(upper, np.eye(size))
        back = np.argsort(order)
        return cls(centre, shift, upper[:, back], inverse[back])

    @cached_property
    def spreads(self) -> Floats:
        """The length of each centred column."""
        return np.linalg.norm(self.factor, axis=0)

    @cached_property
    def amplification(self) -> float:
        """How much the change of coordinates magnifies the rounding of a row."""
        return float(np.linalg.norm(self.spreads @ np.abs(self.inverse)))

    def directions(self, vectors: Floats) -> Floats:
        """A vector, or columns of them, as changes in the user's coefficients."""
        changes = self.inverse @ vectors
        changes[-1] -= self.centre @ changes
        return changes

    def coefficients(self, point: Floats) -> Floats:
        coefficients = self.directions(point)
        coefficients[-1] += self.shift
        return coefficients


def aliased(upper: Floats, offsets: Floats, terms: Sequence[str]) -> str:
    """In words, the columns that earlier ones explain. Empty if there are none.

    `upper` is the triangular factor of the columns. `offsets` are the lengths of what centring took from
    them, as values that are far from 0 were rounded coarsely before they ever came here.
    """
    spreads = np.linalg.norm(upper, axis=0)
    kept = list(range(len(terms)))
    faults = []
    place = 0
    while place < len(kept):
        column, earlier = kept[place], kept[:place]
        mix = np.abs(scipy.linalg.solve_triangular(upper[:place, :place], upper[:place, place]))
        limit = _ALIASED * spreads[column] + 16 * EPSILON * (offsets[column] + mix @ offsets[earlier])
        if abs(upper[place, place]) > limit:
            place += 1
            continue
        needed = mix * spreads[earlier] > max(1e-6 * spreads[column], limit)
        others = [terms[earlier[index]] for index in np.flatnonzero(needed)]
        faults.append(
            f"{terms[column]!r} is a combination of {some(others, 10)}"
            if others
            else f"{terms[column]!r} is constant"
        )
        upper = scipy.linalg.qr_delete(np.eye(len(upper)), upper, place, which="col")[1]
        del kept[place]
    return "; ".join(faults[:10] + ([f"and {len(faults) - 10:,} more"] if len(faults) > 10 else []))
