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
    """Some nodes' functions, and their sets."""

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
        z = evaluate_all(self.oracle(), x, x.shape[1], memory)
        smoothness = self.functions.smoothness[:, None]
        outside = z + (x - self.functions.gradients(z)) / smoothness
        z = self.sets.project(outside)
        return np.hstack([z, smoothness * (outside - z)])


@dataclass(eq=False, kw_only=True)
class Intersection(ConsensusForm):
    """Consensus within a set at each node."""

    sets: Sets

    def __post_init__(self) -> None:
        super().__post_init__()
        if (flat := self.family.strong_convexity == 0).any():
            raise InputError(
                "Consensus within sets needs strong convexity at every node, and node "
                f"{self.network.name(int(flat.argmax()))!r} has none. Add a penalty to its function."
            )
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
        model = mean(estimates)
        table = np.asfortranarray(ask(_score, model))
        values, divergences, duals, outside = table[:, :4].T
        subgradients, gradients = np.hsplit(table[:, 4:], 2)
        convexity = self.family.strong_convexity
        apart = np.linalg.norm(estimates - model, axis=1)
        push = np.linalg.norm(normals, axis=1)
        terms = divergences + (push + push.mean()) * apart + convexity * apart**2 / 2
        gap = float(terms.sum() + (subgradients.sum(axis=0) ** 2).sum() / convexity.sum())

        length = float(np.linalg.norm(model))
        throw = float((push * self.smoothness).max())  # how far the sets hold a node from where it would go
        rounding = 16 * EPSILON * (length + throw)
        noise = rounding * push.sum() + (rounding * self.family.smoothness.sum()) ** 2 / convexity.sum()
        breach = max(float(outside.max()) - rounding, 0.0)
        size = length + min(throw, self.sets.extent or throw)
        tension = self._tension(gradients)
        return Certificate(
            objective=float(values.sum()),
            gap=gap,
            residual=float(apart.max()),
            values=estimates,
            merit=-float(duals.sum()),
            resolution=float(noise),
            scale=tension,
            data_scale=float(tension + noise / (256 * EPSILON)),
            violation=breach / (size or 1.0),
            # Strong convexity bounds the error only of a point that is in the sets.
            x_error=None if breach else np.full(len(model), np.sqrt(2 * (gap + noise) / convexity.sum())),
            node_errors=terms,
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
            found = normals(v)
            return (found**2).sum() / 2, found.sum(axis=0)

        options = {"ftol": 0, "gtol": 0, "maxiter": 2000}
        v = scipy.optimize.minimize(distances, 0 * origin, jac=True, method="L-BFGS-B", options=options).x
        found = normals(v)
        lengths = np.linalg.norm(found, axis=1)
        size = 1 + np.abs(origin / unit + v).max()
        if lengths.max() > 1e-9 * size and np.linalg.norm(found.sum(axis=0)) < 1e-6 * lengths.sum():
            apart = map(self.network.name, np.flatnonzero(lengths > 1e-4 * lengths.max()).tolist())
            raise InputError(
                f"The problem is infeasible: the sets of the nodes {some(apart)} do not meet. The point "
                f"nearest to them all is still {unit * lengths.max():.3g} away from one."
            )


def _score(view: View, model: Floats) -> Floats:
    """For each node: f_i(w), a bound on its Bregman divergence, its term of the dual, the distance from w to
    its set, x_i and ∇f_i(w)."""
    functions = view.share.functions
    z, normals = np.hsplit(view.point, 2)
    functions.audit(z, model - z)
    own, gradients = functions.gradients(z), functions.gradients(model)
    divergences = np.abs(((gradients - own) * (model - z)).sum(axis=1))
    duals = functions.values(z) + ((own + normals) * (model - z)).sum(axis=1)
    outside = np.linalg.norm(model - view.share.sets.project(model), axis=1)
    return np.column_stack([functions.values(model), divergences, duals, outside, own + normals, gradients])
