"""Bounds and ℓ1 terms, as a primal-dual interior-point method sees them.

Either term answers the gradient of the smooth part with a force. Of x and that force, one lies in a box and
the other is the difference of two parts. Each part is complementary to the slack at one end of the box:

    bounds      lower ≤ x ≤ upper        force = part₀ − part₁
    ℓ1          −l1 ≤ force ≤ l1         x = part₀ − part₁

A step aims each product slack × part at a goal. To first order the force is then `force + stiffness · dx`.
Slacks and parts have the shape (2, columns), with the upper end first.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rayrcd.forms.coupled.form import L1, LOWER, UPPER
from rayrcd.numerics.arrays import Floats, Ints

_SIGNS = np.array([[1.0], [-1.0]])


class Move(NamedTuple):
    """A direction for the slacks and the parts."""

    slacks: Floats
    parts: Floats


@dataclass
class Barrier(ABC):
    """The columns of one node that have such a term. Its arrays are views of the state."""

    columns: Ints
    lower: Floats
    upper: Floats
    """The ends of the box."""
    slacks: Floats
    parts: Floats

    @abstractmethod
    def stiffness(self) -> Floats: ...

    @abstractmethod
    def force(self, goals: Floats) -> Floats: ...

    @abstractmethod
    def move(self, dx: Floats, goals: Floats) -> Move: ...

    @abstractmethod
    def exact(self, x: Floats) -> Floats:
        """x, without the rounding that it has gathered apart from the slacks and parts."""

    @abstractmethod
    def rounded(self, x: Floats, vanishing: Ints) -> Floats:
        """x, put at its bound or at 0 where the `vanishing` slacks say that it is going there."""

    def vanishing(self, move: Move) -> Ints:
        """Which slacks a move with goals of 0 shrinks by more than their parts. No scale enters that."""
        return np.asarray(move.slacks * self.parts < move.parts * self.slacks)

    def speed(self, move: Move) -> float:
        """The reciprocal of the longest step that keeps the slacks and parts positive."""
        return float(np.maximum(-move.slacks / self.slacks, -move.parts / self.parts).max(initial=0.0))

    def products(self, move: Move) -> list[float]:
        """The sum of slack × part after a step, as a polynomial in its length, from the constant up."""
        return [
            (self.slacks * self.parts).sum(),
            (self.slacks * move.parts + move.slacks * self.parts).sum(),
            (move.slacks * move.parts).sum(),
        ]

    def _ratio(self) -> Floats:
        """By how much the difference of the parts grows with what is in the box."""
        return np.asarray((self.parts / self.slacks).sum(axis=0))

    def _aim(self, goals: Floats) -> Floats:
        """The difference of the parts that meets the goals, if what is in the box stays."""
        return np.asarray((_SIGNS * goals / self.slacks).sum(axis=0))

    def _following(self, boxed_step: Floats, goals: Floats) -> Move:
        slacks = -_SIGNS * boxed_step
        return Move(slacks, (goals - self.parts * slacks) / self.slacks - self.parts)


class Bounds(Barrier):
    """x is in the box."""

    def stiffness(self) -> Floats:
        return self._ratio()

    def force(self, goals: Floats) -> Floats:
        return self._aim(goals)

    def move(self, dx: Floats, goals: Floats) -> Move:
        return self._following(dx, goals)

    def exact(self, x: Floats) -> Floats:
        near = 4 * self.slacks < self.upper - self.lower
        return np.select(list(near), [self.upper - self.slacks[0], self.lower + self.slacks[1]], x)

    def rounded(self, x: Floats, vanishing: Ints) -> Floats:
        return np.select(list(vanishing), [self.upper, self.lower], x)


class Absolute(Barrier):
    """The force is in the box."""

    def stiffness(self) -> Floats:
        return 1 / self._ratio()

    def force(self, goals: Floats) -> Floats:
        return (self.slacks[1] - self.slacks[0]) / 2 + self._excess(goals) / self._ratio()

    def move(self, dx: Floats, goals: Floats) -> Move:
        return self._following((dx + self._excess(goals)) / self._ratio(), goals)

    def exact(self, x: Floats) -> Floats:
        return np.asarray(self.parts[0] - self.parts[1])

    def rounded(self, x: Floats, vanishing: Ints) -> Floats:
        return np.where(vanishing.any(axis=0), x, 0.0)

    def _excess(self, goals: Floats) -> Floats:
        return np.asarray(self.parts[0] - self.parts[1] - self._aim(goals))


def barrier_of(terms: Floats, slacks: Floats, parts: Floats) -> Barrier:
    """For a node's columns, with two entries a column in each array. No form has both kinds of term."""
    if np.isfinite(terms[:, UPPER]).all():
        columns = np.arange(len(terms))
        return Bounds(columns, terms[:, LOWER], terms[:, UPPER], slacks.reshape(2, -1), parts.reshape(2, -1))
    columns = np.flatnonzero(terms[:, L1])
    l1 = terms[columns, L1]
    slacks, parts = (array[: 2 * len(columns)].reshape(2, -1) for array in (slacks, parts))
    return Absolute(columns, -l1, l1, slacks, parts)
