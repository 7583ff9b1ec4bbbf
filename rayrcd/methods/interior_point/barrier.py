"""The logarithmic barrier of some variables' bounds. Nodes use it for x, and the root for the rows' slacks.

Arrays with two rows hold the lower bounds and then the upper. A bound has a room, which is the distance to
it, and a multiplier. Their product is driven to a target that falls to 0.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rayrcd.numerics.arrays import EPSILON, Floats

_INWARD = np.array([[1.0], [-1.0]])


@dataclass(frozen=True)
class Barrier:
    """The barrier at one point."""

    present: Floats
    """1 for a finite bound of a variable that is not fixed, and 0 otherwise."""
    room: Floats
    duals: Floats

    @classmethod
    def at(cls, x: Floats, lower: Floats, upper: Floats, duals: Floats) -> Self:
        present = np.isfinite([lower, upper]) & (lower < upper)
        room = np.maximum([x - lower, upper - x], EPSILON / 4 * np.abs(x) + 1e-150)
        return cls(present.astype(float), np.where(present, room, 1.0), duals)

    @classmethod
    def centred(cls, x: Floats, lower: Floats, upper: Floats, target: float, stakes: Floats) -> Self:
        """With products of `target`, and more by |stakes| at the bound that a variable's cost falls to."""
        bare = cls.at(x, lower, upper, np.zeros((2, len(x))))
        products = target + np.maximum(_INWARD * stakes, 0.0)
        return cls(bare.present, bare.room, bare.present * products / bare.room)

    @property
    def curvature(self) -> Floats:
        return np.asarray((self.duals / self.room).sum(axis=0))

    @property
    def force(self) -> Floats:
        """What the multipliers exert. At the optimum it is the reduced cost."""
        return self.duals[0] - self.duals[1]

    def push(self, targets: Floats | float) -> Floats:
        """The force away from the bounds that these products would exert."""
        return np.asarray((_INWARD * self.present * targets / self.room).sum(axis=0))

    def dual_step(self, step: Floats, targets: Floats | float) -> Floats:
        """Newton's change of the multipliers, as the variables take `step`."""
        return self.present * (targets - self.duals * _INWARD * step) / self.room - self.duals

    def second_order(self, step: Floats, dual_step: Floats) -> Floats:
        """The change in each product that Newton's linear model leaves out."""
        return _INWARD * step * dual_step

    def products(self, step: Floats, dual_step: Floats) -> Floats:
        """By variable: the coefficients of 1, α, β and αβ in its products after steps of lengths α and β."""
        change = _INWARD * step
        terms = [self.room * self.duals, change * self.duals, self.room * dual_step, change * dual_step]
        return np.asarray(np.sum(terms, axis=1).T)

    def strain(self, step: Floats, dual_step: Floats) -> Floats:
        """By variable: the most of any room, and of any multiplier, that the steps would use up."""
        primal = -_INWARD * self.present * step / self.room
        dual = -dual_step / np.where(self.duals > 0, self.duals, np.inf)
        return np.column_stack([primal.max(axis=0), dual.max(axis=0)])
