"""MATPOWER's DC model of a grid, in MW and radians.

A branch carries (θ_from − θ_to − shift) / reactance. Given the buses' injections, one sparse system gives the
angles, with one bus of each island at 0. A branch with no reactance holds its ends at one angle, and its flow
is a further unknown of that system. Where such branches form a loop, physics leaves the flow round it open:
the branch that closes the loop is a `closer`, and is dispatched like a DC line.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from rayrcd.errors import InputError
from rayrcd.network.components import components
from rayrcd.numerics.arrays import Floats, Ints
from rayrcd.numerics.fingerprints import digest


@dataclass(eq=False)
class Grid:
    """The buses and branches that are in service."""

    buses: Sequence[str]
    numbers: Ints
    """Each branch's row in the case, from 1."""
    ends: Ints
    reactance: Floats
    """In radians a MW, with the tap."""
    shift: Floats
    limits: Floats
    """The least and the greatest flow of each branch, by its rating and its angle limits."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_factor"}

    @cached_property
    def islands(self) -> Ints:
        """Each bus's island. They are numbered from 0, in the order of their first buses."""
        return np.unique(components(len(self.buses), self.ends), return_inverse=True)[1]

    @cached_property
    def references(self) -> Ints:
        """The first bus of each island."""
        return np.unique(self.islands, return_index=True)[1]

    @cached_property
    def closers(self) -> Ints:
        from networkx.utils import UnionFind

        joined = UnionFind()
        found = []
        for branch in np.flatnonzero(self.reactance == 0):
            start, end = self.ends[branch]
            if joined[start] == joined[end]:
                found.append(branch)
            joined.union(start, end)
        return np.array(found, np.int64)

    @cached_property
    def capacities(self) -> Floats:
        """What a branch's excess is measured against: its smaller limit that is not 0, or else 1 MW."""
        sizes = np.abs(self.limits)
        smaller = np.where(sizes > 0, sizes, np.inf).min(axis=1)
        return np.where(np.isfinite(smaller), smaller, 1.0)

    def check(self) -> None:
        """Refuse limits that no flow can meet."""
        least, most = self.limits.T
        if len(wrong := np.flatnonzero(np.isnan(least) | np.isnan(most))):
            raise InputError(f"The limits of {self.name(wrong[0])} are not numbers.")
        if len(wrong := np.flatnonzero(least > most)):
            raise InputError(
                f"The problem is infeasible: no flow meets both the rating and the angle limits of "
                f"{self.name(wrong[0])}."
            )

    def flows(self, injections: Floats) -> Floats:
        """The flows that injections cause, without those of the shifts. References take up any imbalance."""
        return np.asarray(self._to_flows @ self._solve(self._to_unknowns @ injections))

    @cached_property
    def shifted_flows(self) -> Floats:
        """The flows that the phase shifts cause by themselves."""
        direct = -self._susceptance * self.shift
        right = -self._to_unknowns @ (self._incidence.T @ direct)
        right[len(right) - len(self._ties) :] = self.shift[self._ties]
        unknowns = self._solve(right)
        mismatch = self._incidence @ (self._to_unknowns.T @ unknowns) - self.shift
        if len(wrong := self.closers[np.abs(mismatch[self.closers]) > 1e-9]):
            raise InputError(
                f"The phase shifts do not cancel round the loop that {self.name(wrong[0])} closes, whose "
                "branches have no reactance."
            )
        return np.asarray(direct + self._to_flows @ unknowns)

    def factors(self, weights: Floats) -> Floats:
        """For each bus, what a MW injected there adds to the sum of the flows with these weights."""
        return np.asarray(self._to_unknowns.T @ self._solve(self._to_flows.T @ weights))

    def name(self, branch: int) -> str:
        start, end = self.ends[branch]
        return f"branch {self.numbers[branch]} (bus {self.buses[start]} to {self.buses[end]})"

    def fingerprint(self) -> str:
        return digest(self.ends, self.reactance, self.shift, self.limits)

    @cached_property
    def _susceptance(self) -> Floats:
        return 1 / np.where(self.reactance != 0, self.reactance, np.inf)

    @cached_property
    def _ties(self) -> Ints:
        """The branches whose flows are unknowns."""
        return np.setdiff1d(np.flatnonzero(self.reactance == 0), self.closers)

    @cached_property
    def _incidence(self) -> Any:
        count = len(self.ends)
        entries = np.tile([1.0, -1.0], count), (np.repeat(np.arange(count), 2), self.ends.ravel())
        return scipy.sparse.csr_array(entries, (count, len(self.buses)))

    @cached_property
    def _to_unknowns(self) -> Any:
        """From buses to the unknowns: the angles but for the references, and then the ties' flows."""
        free = np.delete(np.arange(len(self.buses)), self.references)
        entries = np.ones(len(free)), (np.arange(len(free)), free)
        return scipy.sparse.csr_array(entries, (len(free) + len(self._ties), len(self.buses)))

    @cached_property
    def _tie_flows(self) -> Any:
        """From the unknowns to the branches."""
        count = self._to_unknowns.shape[0]
        entries = np.ones(len(self._ties)), (self._ties, np.arange(count - len(self._ties), count))
        return scipy.sparse.csr_array(entries, (len(self.ends), count))

    @cached_property
    def _to_flows(self) -> Any:
        differences = self._incidence @ self._to_unknowns.T
        return (scipy.sparse.diags_array(self._susceptance) @ differences + self._tie_flows).tocsr()

    @cached_property
    def _factor(self) -> Any:
        """The system is symmetric: each bus's balance, and then each tie's angles."""
        if len(wrong := np.flatnonzero(~np.isfinite(self.reactance + self.shift))):
            raise InputError(f"The reactance, tap or shift of {self.name(wrong[0])} is not a finite number.")
        differences = self._incidence @ self._to_unknowns.T
        matrix = differences.T @ self._to_flows + self._tie_flows.T @ differences
        try:
            return scipy.sparse.linalg.splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.1)
        except RuntimeError:
            raise InputError(
                "The grid's flows are not determined: its negative reactances cancel the positive ones."
            ) from None

    def _solve(self, right: Floats) -> Floats:
        return np.asarray(self._factor.solve(right)) if len(right) else right
