"""The feasible set of a program: lower ≤ x ≤ upper, and low ≤ A x ≤ high."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rayrcd.errors import some
from rayrcd.numerics.arrays import Floats, Ints


@dataclass(eq=False)
class Constraints(ABC):
    """The rows low ≤ A x ≤ high. A row with low = high is an equation."""

    low: Floats
    high: Floats
    essential: int
    """The rows before this one are always imposed. Few of the others bind, so they are added once broken."""

    @property
    def lazy(self) -> bool:
        return self.essential < len(self.low)

    def excess(self, activity: Floats) -> Floats:
        """How far each row is outside its range. It is negative inside."""
        return np.maximum(self.low - activity, activity - self.high)

    def pressed(self, multipliers: Floats) -> Floats:
        """The end of each range that a multiplier's sign points at, or 0 where the multiplier is."""
        return np.select([multipliers > 0, multipliers < 0], [self.low, self.high], 0.0)

    def signed(self, multipliers: Floats) -> Floats:
        """The multipliers, less those that point at an open end."""
        return np.where(np.isfinite(self.pressed(multipliers)), multipliers, 0.0)

    @abstractmethod
    def for_variables(self, variables: Ints) -> Self:
        """What an actor with these variables holds. If `lazy`, its `activity` still takes all of them."""

    @abstractmethod
    def columns(self, rows: Ints) -> Floats:
        """The entries of some rows of A, with the axes (variable, row)."""

    @abstractmethod
    def activity(self, x: Floats) -> Floats:
        """A x."""

    @abstractmethod
    def prices(self, multipliers: Floats) -> Floats:
        """Aᵀ y: what a unit of each variable is worth."""

    @abstractmethod
    def sizes(self, magnitudes: Floats) -> Floats:
        """What each row's excess is measured against, when |x| is `magnitudes`."""

    @abstractmethod
    def price_sizes(self, multipliers: Floats) -> Floats:
        """The size of the terms of `prices`, which sets their rounding."""

    @abstractmethod
    def conflict(self, rows: Ints) -> str:
        """Says that these rows cannot hold together."""


@dataclass(eq=False)
class Matrix(Constraints):
    """Constraints that are given entry by entry."""

    transposed: Floats
    """Aᵀ, with a row a variable."""
    names: Sequence[str]

    def for_variables(self, variables: Ints) -> Self:
        return replace(self, transposed=self.transposed[variables])

    def columns(self, rows: Ints) -> Floats:
        return self.transposed[:, rows]

    def activity(self, x: Floats) -> Floats:
        return x @ self.transposed

    def prices(self, multipliers: Floats) -> Floats:
        return self.transposed @ multipliers

    def sizes(self, magnitudes: Floats) -> Floats:
        return magnitudes @ np.abs(self.transposed)

    def price_sizes(self, multipliers: Floats) -> Floats:
        return np.abs(self.transposed) @ np.abs(multipliers)

    def conflict(self, rows: Ints) -> str:
        names = some((self.names[row] for row in rows), 10)
        if len(rows) == 1:
            return f"the constraint {names} cannot hold within the bounds"
        return f"the constraints {names} cannot hold together within the bounds"


@dataclass(frozen=True)
class Bounds:
    """Bounds on the variables, and a point well inside them."""

    lower: Floats
    upper: Floats
    reach: Floats
    """How far each variable might have to move, judged by the constraints. It is 0 for a fixed one."""

    @classmethod
    def of(cls, lower: Floats, upper: Floats, periods: Sequence[Constraints]) -> Self:
        anchor = np.clip(0.0, lower, upper)
        half = (upper - lower) / 2
        reach = np.max([_reach(constraints, anchor, half) for constraints in periods], axis=0)
        fallback = np.maximum(np.abs(anchor), reach.max() or 1.0)
        return cls(lower, upper, np.minimum(np.where(reach > 0, reach, fallback), half))

    @property
    def anchor(self) -> Floats:
        """The point nearest to 0."""
        return np.clip(0.0, self.lower, self.upper)

    @property
    def centre(self) -> Floats:
        """The point nearest to 0 that is `reach` from every bound."""
        return np.clip(0.0, self.lower + self.reach, self.upper - self.reach)

    def take(self, variables: Ints) -> Self:
        return type(self)(self.lower[variables], self.upper[variables], self.reach[variables])


def _reach(constraints: Constraints, anchor: Floats, half: Floats) -> Floats:
    """The typical move by which each variable alone would span the essential rows, or 0 if they do not say.

    It does not depend on the units of rows or of variables. Too much costs a few iterations, and too little
    many, so each row is taken to be at least as large as its variables make it.
    """
    rows = np.arange(constraints.essential)
    entries = np.abs(constraints.columns(rows))
    distance = np.abs(constraints.excess(constraints.activity(anchor))[rows])
    spans = np.where(np.isfinite(distance), distance, 0.0) + np.abs(anchor) @ entries
    for _ in range(3):
        known = (entries > 0) & (spans > 0)
        moves = np.sort(np.where(known, spans, np.inf) / np.where(known, entries, 1.0), axis=1)
        typical = moves[np.arange(len(moves)), known.sum(axis=1) // 2]
        reach = np.nan_to_num(np.minimum(typical, half), posinf=0.0)
        spans = np.maximum(spans, (entries * reach[:, None]).max(axis=0))
    return reach
