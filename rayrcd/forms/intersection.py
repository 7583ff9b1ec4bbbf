"""Consensus with a constraint set at each node: minimise Σ f_i(w) over the intersection of the sets.

Its dual is the exchange form with m_i = 0 (Necoara et al., section 5). Node i's estimate z_i lies in its own
set, with a subgradient x_i = ∇f_i(z_i) + n_i, where n_i is normal to the set. The answer is their mean w,
which may lie just outside a set. So the gap adds, to the terms of plain consensus, each node's distance
‖w − z_i‖ priced at the size of the normals: it vanishes only when w is feasible too.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from rayrcd.errors import InputError, NodeError, some
from rayrcd.forms.base import Ask, Certificate, View, point
from rayrcd.forms.consensus import ConsensusForm, ConsensusShare
from rayrcd.functions.oracle import Oracle, evaluate_all
from rayrcd.functions.sets import Sets
from rayrcd.numerics.arrays import EPSILON, Floats, Ints, mean
from rayrcd.numerics.fingerprints import digest


@dataclass(eq=False)
class IntersectionShare(ConsensusShare):
    sets: Sets

    def oracle(self) -> Oracle:
        return self._oracle

    @cached_property
    def _oracle(self) -> Oracle:
        return self.sets.conjugate_oracle(self.functions)

    def memory(self) -> Floats:
        return self.start()

    def recover(self, x: Floats, memory: Floats) -> Floats:
        """z_i and n_i. One more projected step makes n_i normal at z_i, however inexact the oracle was."""
        z, smoothness = evaluate_all(self.oracle(), x, x.shape[1], memory), self.functions.smoothness[:, None]
        outside = z + (x - self.functions.gradients(z)) / smoothness
        z = self.sets.project(outside)
        return np.hstack([z, smoothness * (outside - z)])


@dataclass(eq=False, kw_only=True)
class Intersection(ConsensusForm):
    sets: Sets

    def __post_init__(self) -> None:
        super().__post_init__()
        steps = np.sqrt(self.smoothness / self.strong_convexity)
        self.seconds = (self.family.seconds + (1e-5 if self.sets.own else 4e-8)) * (10 * steps - 9)
        self.strong_convexity = np.zeros(len(self.network))
        try:
            self._check_sets_meet()
        except NodeError as error:
            raise InputError(f"Node {self.network.name(error.node)!r} failed: {error.cause}") from error

    def share(self, nodes: Ints) -> IntersectionShare:
        return IntersectionShare(
            nodes, self.family.take(nodes), self.smoothness[nodes], self.sets.take(nodes)
        )

    def certify(self, ask: Ask) -> Certificate:
        estimates, normals = np.hsplit(ask(point), 2)
        model, convexity = mean(estimates), self.family.strong_convexity
        totals = np.asfortranarray(ask(_score, model)).sum(axis=0)
        apart, push = np.linalg.norm(estimates - model, axis=1), np.linalg.norm(normals, axis=1)
        terms = totals[1] + (push + push.mean()) @ apart + convexity @ apart**2 / 2
        size = np.linalg.norm(model) + (push * self.smoothness).max()
        rounding = 16 * EPSILON * size
        return Certificate(
            objective=float(totals[0]),
            gap=float(terms + totals[3:] @ totals[3:] / convexity.sum()),
            residual=float(apart.max()),
            values=estimates,
            merit=-float(totals[2]),
            resolution=float(
                rounding * push.sum() + (rounding * self.family.smoothness.sum()) ** 2 / convexity.sum()
            ),
        )

    def fingerprint(self) -> str:
        return digest(self.source, self.sets.tables)

    def _check_sets_meet(self) -> None:
        """Where Σ dist²(v, set) is least and not 0, the normals there cancel: no point is in all the sets."""
        origin = mean(self.sets.project(np.zeros(self.dimension)))
        if not (unit := np.abs(origin - self.sets.project(origin)).max()):
            return

        def normals(v: Floats) -> Floats:
            return (origin + unit * v - self.sets.project(origin + unit * v)) / unit

        def distances(v: Floats) -> tuple[float, Floats]:
            return ((found := normals(v)) ** 2).sum() / 2, found.sum(axis=0)

        options = {"ftol": 0, "gtol": 0, "maxiter": 2000}
        v = scipy.optimize.minimize(distances, 0 * origin, jac=True, method="L-BFGS-B", options=options).x
        lengths = np.linalg.norm(found := normals(v), axis=1)
        size = 1 + np.abs(origin / unit + v).max()
        if lengths.max() > 1e-9 * size and np.linalg.norm(found.sum(axis=0)) < 1e-6 * lengths.sum():
            apart = map(self.network.name, np.flatnonzero(lengths > 1e-4 * lengths.max()).tolist())
            raise InputError(
                f"The problem is infeasible: the sets of the nodes {some(apart)} do not meet. The point "
                f"nearest to them all is still {unit * lengths.max():.3g} away from one."
            )


def _score(view: View, model: Floats) -> Floats:
    """For each node: f_i(w), a bound on its Bregman divergence, its term of the dual, and x_i."""
    functions, (z, normals) = view.share.functions, np.hsplit(view.point, 2)
    functions.audit(z, model - z)
    gradients = functions.gradients(z)
    terms = ((functions.gradients(model) - gradients) * (model - z)).sum(axis=1)
    dual = functions.values(z) + ((gradients + normals) * (model - z)).sum(axis=1)
    return np.column_stack([functions.values(model), np.abs(terms), dual, gradients + normals])
