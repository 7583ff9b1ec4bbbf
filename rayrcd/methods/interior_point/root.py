"""The root's side of `rule`: it holds the rows' slacks and multipliers, and decides each sweep."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from rayrcd.forms.program.constraints import Constraints
from rayrcd.methods.interior_point.barrier import Barrier
from rayrcd.numerics.arrays import EPSILON, Floats, Ints
from rayrcd.protocols.tree.fold import Totals

TRIALS = (1.0, 0.25, 0.0625)
"""The lengths at which a step is tried, where costs are not quadratic."""
_TO_BOUNDARY = 0.995
"""How much of the way to the nearest bound a step may go."""
_RETREAT = 0.3
"""How far a new round goes back to the centre, as the last one's point is too near its bounds to move."""
_FEWEST_ADDED = 50
_NEAR = 0.2
"""A new round also watches rows that are within this fraction of being broken."""
_RUNAWAY = 1e6
"""A row that is broken by this much is added at once, as the problem may be unbounded without it."""


@dataclass(frozen=True)
class Agenda:
    """What the root tells the nodes at the start of an iteration."""

    retreat: float
    """When a round begins, how far each variable goes back to the centre of its bounds. Otherwise 0."""
    target: float
    stiffening: float
    damping: float
    rows: Ints
    multipliers: Floats

    def packed(self) -> Floats:
        numbers = [self.retreat, self.target, self.stiffening, self.damping]
        return np.concatenate([numbers, self.rows, self.multipliers])

    @classmethod
    def unpacked(cls, vector: Floats) -> Self:
        retreat, target, stiffening, damping = vector[:4]
        rows, multipliers = vector[4:].reshape(2, -1)
        return cls(retreat, target, stiffening, damping, rows.astype(np.int64), multipliers)


@dataclass
class RootState:
    """All that the root keeps of a period between iterations."""

    rounds: float
    target: float
    """What the barrier's products are being driven to."""
    first_target: float
    """That at the start of the round."""
    shortfall: float
    """The part of the round's first infeasibility that is left."""
    stiffening: float
    """The product of a distant bound that each variable is given: `target`, until solves lose digits."""
    damping: float
    """The part of its greatest curvature that is added to a cost that is not quadratic."""
    rows: Ints
    """The rows that are watched. The arrays that follow have an entry for each."""
    multipliers: Floats
    slacks: Floats
    duals: Floats

    @classmethod
    def first(cls) -> Self:
        return cls.unpacked(np.array([0.0, 0.0, 0.0, 1.0, 0.0, 0.01]))

    def packed(self) -> Floats:
        numbers = [self.rounds, self.target, self.first_target, self.shortfall, self.stiffening, self.damping]
        return np.concatenate([numbers, self.rows, self.multipliers, self.slacks, *self.duals])

    @classmethod
    def unpacked(cls, vector: Floats) -> Self:
        rounds, target, first_target, shortfall, stiffening, damping = vector[:6]
        table = vector[6:].reshape(5, -1)
        return cls(
            rounds=rounds,
            target=target,
            first_target=first_target,
            shortfall=shortfall,
            stiffening=stiffening,
            damping=damping,
            rows=table[0].astype(np.int64),
            multipliers=table[1],
            slacks=table[2],
            duals=table[3:],
        )


class Root:
    """One iteration at the root. Each method decides a sweep, and they are called in this order."""

    def __init__(self, constraints: Constraints, state: RootState) -> None:
        self.constraints = constraints
        self.state = state
        self._retreat = 0.0

    def review(self, totals: Totals) -> Floats:
        state = self.state
        stakes = totals.sums[0]
        movable = totals.sums[1]
        x = totals.sums[2:]
        rows = self._rows_of_new_round(x)
        if rows is not None:
            multipliers = np.zeros(len(self.constraints.low))
            multipliers[state.rows] = state.multipliers
            self._retreat = _RETREAT if state.rounds else 1.0
            state.rounds += 1
            state.target = self._retreat * stakes / max(movable, 1.0) or 1.0
            state.first_target = state.target
            state.stiffening = state.target
            state.shortfall = 1.0
            state.rows = rows
            state.multipliers = multipliers[rows]
        return Agenda(
            self._retreat, state.target, state.stiffening, state.damping, state.rows, state.multipliers
        ).packed()

    def predict(self, totals: Totals) -> Floats:
        state = self.state
        activity, sizes, pull = totals.sums.reshape(3, -1)
        self._low = self.constraints.low[state.rows]
        self._high = self.constraints.high[state.rows]
        if self._retreat:
            self._place_slacks(activity, np.sqrt(state.target * totals.gram.diagonal()))
        self._barrier = Barrier.at(state.slacks, self._low, self._high, state.duals)
        curvature = self._barrier.curvature
        self._inverse = 1 / np.where(curvature > 0, curvature, np.inf)
        self._sizes = sizes + np.abs(state.slacks)
        # A row is never pressed to hold more exactly than its rounding, or its multiplier would run away.
        leeway = (1e-12 * self._sizes) ** 2 / state.target
        self._solve = _solver(totals.gram + np.diag(self._inverse + leeway))
        self._residual = state.slacks - activity
        self._change = self._solve(self._residual + pull - self._inverse * state.multipliers)
        self._step = -self._inverse * (self._change + state.multipliers)
        return self._change

    def correct(self, totals: Totals) -> Floats:
        state, barrier = self.state, self._barrier
        dual_step = barrier.dual_step(self._step, 0.0)
        count = totals.sums[0] + barrier.present.sum()
        products = totals.sums[1:5] + barrier.products(self._step, dual_step).sum(axis=0)
        primal, dual = 1 / np.maximum(self._strain(totals, dual_step), 1.0)
        spared = 0.0
        target = 1e-3 * state.target
        if count:
            left = np.clip(products @ [1.0, primal, dual, primal * dual] / products[0], 0.01, 1.0)
            target = left**3 * products[0] / count
            spared = min(left**3, 0.5)
        state.target = max(target, EPSILON**2 * state.first_target)
        weight = 1.0 if min(primal, dual) > 0.1 else min(primal, dual)  # a blocked prediction misleads
        self._targets = state.target - weight * barrier.second_order(self._step, dual_step)

        moved, centring, second_order, imbalance = totals.sums[5:].reshape(4, -1)
        error = self._residual - moved + self._step
        self._stiffen(error)
        unmet = error - spared * self._residual
        pushed = state.target * centring - weight * second_order + spared * imbalance
        push = barrier.push(self._targets) + spared * (state.multipliers - barrier.force)
        correction = self._solve(unmet - pushed + self._inverse * push)
        self._change = self._change + correction
        self._step = self._step + self._inverse * (push - correction)
        self._spared = spared
        return np.concatenate([[state.target, weight, spared], correction])

    def step(self, totals: Totals) -> Floats:
        state = self.state
        dual_step = self._barrier.dual_step(self._step, self._targets)
        strain = self._strain(totals, dual_step)
        if not np.isfinite(strain.sum() + self._change.sum()):
            return np.zeros(2)
        primal, dual = _TO_BOUNDARY / np.maximum(strain, _TO_BOUNDARY)
        if len(totals.sums):
            length = next(
                (length for length, over in zip(TRIALS, totals.sums, strict=True) if over <= 0), 0.0
            )
            state.damping = min(max(state.damping * (0.1 if length == 1 else 10), 1e-16), 1.0)
            primal = dual = min(primal, dual, length)
        state.shortfall *= 1 - primal * (1 - self._spared)
        state.slacks = np.clip(state.slacks + primal * self._step, self._low, self._high)
        state.multipliers = state.multipliers + dual * self._change
        state.duals = state.duals + dual * dual_step
        return np.array([primal, dual])

    def _stiffen(self, error: Floats) -> None:
        """Linear costs off their bounds make the matrix ill-conditioned, as the solve's error shows."""
        state = self.state
        worst = (np.abs(error) / (self._sizes + np.abs(self._residual) + 1e-300)).max()
        factor = 100.0 if worst > 1e-10 else 1.0 if worst > 1e-13 else 1e-3
        state.stiffening = max(min(factor * state.stiffening, 1e-3 * state.first_target), state.target)

    def _strain(self, totals: Totals, dual_step: Floats) -> Floats:
        return np.asarray(np.maximum(totals.maxima, self._barrier.strain(self._step, dual_step).max(axis=0)))

    def _rows_of_new_round(self, x: Floats) -> Ints | None:
        """None while the present round should go on."""
        state, constraints = self.state, self.constraints
        if not state.rounds:
            return np.arange(constraints.essential)
        if not constraints.lazy:
            return None
        excess = constraints.excess(constraints.activity(x))
        excess[state.rows] = -np.inf
        excess /= np.maximum(constraints.sizes(np.abs(x)), 1e-300)
        settled = state.target <= 0.1 * state.first_target and state.shortfall <= 0.05
        if not excess.max() > (0.0 if settled else _RUNAWAY):
            return None
        worst = np.argsort(-excess, kind="stable")[: max(_FEWEST_ADDED, len(state.rows) // 2)]
        return np.union1d(state.rows, worst[excess[worst] > -_NEAR])

    def _place_slacks(self, activity: Floats, reach: Floats) -> None:
        """As near to the rows' values as `reach`, which is how far those can easily move, lets them be."""
        state = self.state
        margin = np.minimum(np.where(reach > 0, reach, 1.0), self._retreat * (self._high - self._low) / 2)
        state.slacks = np.clip(activity, self._low + margin, self._high - margin)
        stakes = state.multipliers * margin
        state.duals = Barrier.centred(state.slacks, self._low, self._high, state.target, stakes).duals


def _solver(matrix: Floats) -> Callable[[Floats], Floats]:
    """Rows may depend on each other, so the diagonal is raised as little as lets Cholesky succeed."""
    diagonal = matrix.diagonal()
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scaled = matrix * np.outer(scale, scale)
    for shift in 10.0 ** np.arange(-15, 0):
        try:
            factor = scipy.linalg.cho_factor(scaled + shift * np.eye(len(scale)), check_finite=False)
        except np.linalg.LinAlgError:
            continue
        return lambda right: scale * scipy.linalg.cho_solve(factor, scale * right, check_finite=False)
    return lambda right: np.full_like(right, np.nan)
