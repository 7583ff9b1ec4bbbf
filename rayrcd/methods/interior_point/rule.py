"""Mehrotra's predictor-corrector method for a `Program`: the nodes' side. `root` has the other.

With r = ∇f − Aᵀy, D the inverse of ∇²f plus the barrier's curvature, and p its push, Newton's step is

    (Σ A_i D_i A_iᵀ + D_s) Δy = s − Σ A_i x_i + Σ A_i D_i (r_i − p_i) − D_s (y − p_s)
    Δx_i = D_i (A_iᵀ Δy − r_i + p_i)

where s are the rows' slacks. An iteration is four sweeps for each period:

1. Review. If rows that the root does not watch are broken, it adds them, and a new round begins.
2. Predict. The nodes sum the matrix, and the root solves for the step with no push.
3. Correct. They sum what that step would do, and the root sets the next target of the barrier.
4. Step. They find how far their bounds let them go.

State, with `width` columns a period: x, the multipliers of its bounds, and its price Aᵀy. The root's own
state is a ragged row for each period.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from rayrcd.forms.program.form import ProgramShare
from rayrcd.methods.interior_point.barrier import Barrier
from rayrcd.methods.interior_point.root import TRIALS, Agenda, Root, RootState
from rayrcd.numerics.arrays import EPSILON, Floats, Rows
from rayrcd.protocols.tree.fold import Gram, Terms
from rayrcd.protocols.tree.sweeps import Sweep, TreeRule
from rayrcd.protocols.worker import State

SWEEPS = 4
_LEAST_MARGIN = 1e-8
"""Where costs tie, nothing is at stake. This part of a cost keeps a round's target clear of rounding."""
_TABLES = "x", "lower_dual", "upper_dual", "price"


@dataclass
class PredictorCorrector(TreeRule[ProgramShare]):
    """The rule above."""

    exact: bool
    """Whether all costs are quadratic. Otherwise steps are damped, and tried before they are taken."""
    steady = False

    def start(self, share: ProgramShare) -> State:
        shape = len(share.nodes), len(share.periods) * share.width
        state: State = {name: np.zeros(shape) for name in _TABLES}
        root = self.root_in(share)
        for period in range(len(share.periods)):
            share.write(state["x"], period, share.bounds.centre)
            state[f"root_{period}"] = [np.empty(0)] * len(share.nodes)
            if root is not None:
                state[f"root_{period}"][root] = RootState.first().packed()
        return state

    def update(self, share: ProgramShare, state: State, sweep: Sweep) -> Iterator[int]:
        here = self.root_in(share)
        for period, constraints in enumerate(share.periods):
            stored = state[f"root_{period}"]
            root: Any = None if here is None else Root(constraints, RootState.unpacked(stored[here]))
            iteration = _Iteration(share, state, period, sweep, root, self.exact)
            yield from iteration.run()
            if here is not None:
                stored[here] = root.state.packed()

    def look(self, share: ProgramShare, state: State, updates: int) -> Rows:
        rows = list(state["x"])
        if (root := self.root_in(share)) is not None:
            multipliers = np.zeros((len(share.periods), len(share.periods[0].low)))
            for period, row in enumerate(multipliers):
                held = RootState.unpacked(state[f"root_{period}"][root])
                row[held.rows] = held.multipliers
            rows[root] = np.concatenate([rows[root], multipliers.ravel()])
        return rows


class _Iteration:
    """One iteration of one period at an actor's nodes. `root` is None unless the root is among them."""

    def __init__(
        self, share: ProgramShare, state: State, period: int, sweep: Sweep, root: Root, exact: bool
    ) -> None:
        self.share = share
        self.state = state
        self.period = period
        self.sweep = sweep
        self.root = root
        self.exact = exact
        self.x, lower_dual, upper_dual, self.price = (share.read(state[name], period) for name in _TABLES)
        self.barrier = Barrier.at(
            self.x, share.bounds.lower, share.bounds.upper, np.array([lower_dual, upper_dual])
        )
        self.gradients = share.costs.gradients(self.x)

    def run(self) -> Iterator[int]:
        share, x = self.share, self.x
        agenda = yield from self._review()
        columns = np.ascontiguousarray(share.periods[self.period].columns(agenda.rows))
        price = _times(columns, agenda.multipliers)
        if agenda.retreat:
            x = self._begin_round(agenda, price)
        barrier = self.barrier
        factor = self._inverse_factor(agenda)
        scaled = factor @ columns

        def inverse(force: Floats) -> Floats:
            return np.asarray(factor.T @ (factor @ force))

        reduced = self.gradients - price
        activity = columns * x[:, None]
        terms = Terms(
            self._summed(activity, np.abs(activity), scaled * (factor @ reduced)[:, None]),
            gram=Gram(scaled, np.ones(len(x)), share.costs.starts),
        )
        predicted = yield from self.sweep(terms, lambda totals: self.root.predict(totals))
        force = _times(columns, predicted) - reduced
        step = inverse(force)
        dual_step = barrier.dual_step(step, 0.0)

        second_order = barrier.second_order(step, dual_step)
        imbalance = reduced - barrier.force
        moves = step, *map(inverse, (barrier.push(1.0), barrier.push(second_order), imbalance))
        sums = self._summed(
            barrier.present.sum(axis=0)[:, None],
            barrier.products(step, dual_step),
            *(columns * move[:, None] for move in moves),
        )
        terms = Terms(sums, maxima=self._largest(barrier.strain(step, dual_step)))
        decision = yield from self.sweep(terms, lambda totals: self.root.correct(totals))
        target, weight, spared = decision[:3]
        correction = decision[3:]
        targets = target - weight * second_order
        extra = _times(columns, correction) + barrier.push(targets) + spared * imbalance
        step = step + inverse(extra)
        dual_step = barrier.dual_step(step, targets)

        sums = self._summed(self._overshoots(step, force + extra))
        terms = Terms(sums, maxima=self._largest(barrier.strain(step, dual_step)))
        primal, dual = yield from self.sweep(terms, lambda totals: self.root.step(totals))
        if primal or dual:  # both are 0 if the step is not finite
            x = np.clip(x + primal * step, share.bounds.lower, share.bounds.upper)
            duals = barrier.duals + dual * dual_step
            price = price + dual * _times(columns, predicted + correction)
        else:
            duals = barrier.duals
        for name, values in zip(_TABLES, (x, *duals, price), strict=True):
            share.write(self.state[name], self.period, values)

    def _review(self) -> Generator[int, None, Agenda]:
        """Sums what is at stake, which sets a new round's target, and x itself if some rows are unwatched."""
        share = self.share
        reach = share.bounds.reach
        margins = np.maximum(np.abs(self.gradients - self.price), _LEAST_MARGIN * np.abs(self.gradients))
        stakes = margins * reach + share.costs.least * reach**2
        entries = np.column_stack([stakes, reach > 0, self.x])
        places = np.column_stack(
            [np.zeros_like(share.variables), np.ones_like(share.variables), 2 + share.variables]
        )
        lazy = share.periods[self.period].lazy
        kept = 3 if lazy else 2
        sums = scipy.sparse.csr_array(
            (entries[:, :kept].ravel(), places[:, :kept].ravel(), kept * share.costs.starts),
            (len(share.nodes), 2 + share.count if lazy else 2),
        )
        return Agenda.unpacked((yield from self.sweep(Terms(sums), lambda totals: self.root.review(totals))))

    def _begin_round(self, agenda: Agenda, price: Floats) -> Floats:
        bounds = self.share.bounds
        self.x = self.x + agenda.retreat * (bounds.centre - self.x)
        self.gradients = self.share.costs.gradients(self.x)
        stakes = agenda.retreat * (self.gradients - price) * bounds.reach
        self.barrier = Barrier.centred(self.x, bounds.lower, bounds.upper, agenda.target, stakes)
        return self.x

    def _inverse_factor(self, agenda: Agenda) -> "scipy.sparse.csr_array":
        """Every variable gets the curvature of a distant bound, so that D is finite and not too uneven."""
        bounds, x = self.share.bounds, self.x
        fixed = bounds.reach == 0
        distant = np.where(fixed, 1.0, 30 * np.maximum(bounds.reach, np.abs(x - bounds.centre)))
        diagonal = self.barrier.curvature + agenda.stiffening / distant**2
        diagonal += agenda.damping * (self.share.costs.most - self.share.costs.least)
        probe = np.where(x - bounds.lower > bounds.upper - x, -bounds.reach, bounds.reach)
        return self.share.costs.inverse_factor(x, np.where(fixed, np.inf, diagonal), probe)

    def _overshoots(self, step: Floats, force: Floats) -> Floats:
        """For each trial length: by how much the slope along the step rises beyond what its model allows."""
        if self.exact or not np.isfinite(step).all():
            return np.zeros((len(step), 0 if self.exact else len(TRIALS)))
        bounds = self.share.bounds
        allowed = 1.5 * step * force + 16 * EPSILON * np.abs(self.gradients * step)
        trials = (np.clip(self.x + length * step, bounds.lower, bounds.upper) for length in TRIALS)
        rises = [(self.share.costs.gradients(trial) - self.gradients) * step for trial in trials]
        return np.transpose(np.array(rises) - allowed)

    def _summed(self, *terms: Floats) -> "scipy.sparse.csr_array":
        """Terms with a row a variable, as each node's part of their sums."""
        table = np.hstack(terms)
        count, width = table.shape
        columns = np.tile(np.arange(width), count)
        starts = width * self.share.costs.starts
        return scipy.sparse.csr_array((table.ravel(), columns, starts), (len(self.share.nodes), width))

    def _largest(self, terms: Floats) -> Floats:
        largest = np.zeros((len(self.share.nodes), terms.shape[1]))
        np.maximum.at(largest, self.share.costs.holders, terms)
        return largest


def _times(columns: Floats, multipliers: Floats) -> Floats:
    """Not by BLAS, whose bits would depend on which variables share an actor."""
    return np.asarray((columns * multipliers).sum(axis=1))
