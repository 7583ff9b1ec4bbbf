"""Proofs that a program has no solution.

When it has none, a method's multipliers or its point run off along a ray. Once they seem to, a small linear
program finds a clean ray through the same rows, which is then checked.
"""

import numpy as np
import scipy

from rayrcd.forms.program.constraints import Bounds, Constraints
from rayrcd.functions.costs import Costs
from rayrcd.numerics.arrays import Floats, Ints

_ROUNDING = 1e-11
"""A sum counts as 0 below this fraction of the size of its terms."""
_FAR = 100.0
"""A point seems to run off once it is this many times its reach from the centre."""
_MOST_DROPS = 40


def conflicting_rows(constraints: Constraints, bounds: Bounds, multipliers: Floats) -> Ints | None:
    """A few rows that no point within the bounds can meet, if the multipliers lead to any."""
    far = _FAR * bounds.reach
    lower = np.where(np.isinf(bounds.lower), bounds.centre - far, bounds.lower)
    upper = np.where(np.isinf(bounds.upper), bounds.centre + far, bounds.upper)
    if not _separates(constraints, Bounds(lower, upper, bounds.reach), multipliers):
        return None
    sizes = _row_sizes(constraints, bounds)
    weights = np.abs(multipliers) * sizes
    weights[: constraints.essential] += weights.max()
    rows = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
    for count in *range(constraints.essential + 20, len(rows), 100), len(rows):
        ray = _least_violation(constraints, bounds, rows[:count], sizes)
        if _separates(constraints, bounds, ray):
            return _irreducible(constraints, bounds, ray, sizes)
    return np.flatnonzero(multipliers) if _separates(constraints, bounds, multipliers) else None


def conflicting_essentials(constraints: Constraints, bounds: Bounds) -> Ints | None:
    """The same among the rows that are always watched, with no multipliers to go by."""
    sizes = _row_sizes(constraints, bounds)
    ray = _least_violation(constraints, bounds, np.arange(constraints.essential), sizes)
    return _irreducible(constraints, bounds, ray, sizes) if _separates(constraints, bounds, ray) else None


def endless_variables(
    constraints: Constraints, bounds: Bounds, costs: Costs, x: Floats, gradients: Floats, multipliers: Floats
) -> Ints | None:
    """Variables with linear costs that can move for ever as the cost falls, if `x` leads to any."""
    ends = np.column_stack([bounds.lower, bounds.upper])
    open_ends = np.isinf(ends) & (costs.most == 0)[:, None]
    if not (open_ends.any(axis=1) & (np.abs(x - bounds.centre) > _FAR * bounds.reach)).any():
        return None
    rows = np.union1d(np.arange(constraints.essential), np.flatnonzero(multipliers))
    sizes = _row_sizes(constraints, bounds)
    matrix, limits = _inequalities(constraints, bounds, rows, sizes)
    slopes = gradients * bounds.reach * open_ends.any(axis=1)
    matrix = matrix[np.isfinite(limits)]
    found = scipy.optimize.linprog(
        slopes / (np.abs(slopes).max() or 1.0),
        matrix,
        np.zeros(len(matrix)),
        bounds=np.sign(ends) * open_ends,
    )
    if not found.success or slopes @ found.x >= -1e-9 * np.abs(slopes) @ np.abs(found.x):
        return None
    change = constraints.activity(found.x * bounds.reach)
    blocked = np.isfinite(np.where(change > 0, constraints.high, constraints.low))
    if (np.abs(change) > _ROUNDING * sizes)[blocked].any():
        return None
    return np.flatnonzero(np.abs(found.x) > _ROUNDING)


def _irreducible(constraints: Constraints, bounds: Bounds, ray: Floats, sizes: Floats) -> Ints:
    """Drops each row that the conflict does not need, the lightest first."""
    for row in np.argsort(np.abs(ray) * sizes, kind="stable")[-np.count_nonzero(ray) :][:_MOST_DROPS]:
        others = np.setdiff1d(np.flatnonzero(ray), row)
        if ray[row] and len(others):
            fewer = _least_violation(constraints, bounds, others, sizes)
            if _separates(constraints, bounds, fewer):
                ray = fewer
    return np.flatnonzero(ray)


def _separates(constraints: Constraints, bounds: Bounds, multipliers: Floats) -> bool:
    """Farkas's test: the rows need y·Ax to be more than any point within the bounds makes it."""
    prices = constraints.prices(multipliers)
    noise = _ROUNDING * constraints.price_sizes(multipliers)
    best = np.where(prices > 0, bounds.upper, bounds.lower)
    best = np.where(np.isinf(best) & (np.abs(prices) <= noise), bounds.anchor, best)
    if np.isinf(best).any():
        return False
    needed = multipliers * constraints.pressed(multipliers)
    rounding = noise @ (np.abs(best) + bounds.reach) + _ROUNDING * np.abs(needed).sum()
    return bool(needed.sum() - prices @ best > rounding)


def _least_violation(constraints: Constraints, bounds: Bounds, rows: Ints, sizes: Floats) -> Floats:
    """The multipliers of the point that breaks these rows least. At a vertex, few are not 0."""
    matrix, limits = _inequalities(constraints, bounds, rows, sizes)
    finite = np.isfinite(limits)
    unit = np.where(bounds.reach > 0, bounds.reach, 1.0)
    ends = np.transpose((np.array([bounds.lower, bounds.upper]) - bounds.centre) / unit)
    found = scipy.optimize.linprog(
        np.append(np.zeros(len(unit)), 1.0),
        np.column_stack([matrix, -np.ones(len(matrix))])[finite],
        limits[finite],
        bounds=np.vstack([ends, [0.0, np.inf]]),
    )
    marginals = np.zeros(len(limits))
    if found.success:
        marginals[finite] = np.where(found.ineqlin.marginals < -1e-13, found.ineqlin.marginals, 0.0)
    above, below = marginals.reshape(2, -1)
    multipliers = np.zeros(len(sizes))
    multipliers[rows] = (above - below) / sizes[rows]
    return multipliers


def _inequalities(
    constraints: Constraints, bounds: Bounds, rows: Ints, sizes: Floats
) -> tuple[Floats, Floats]:
    """The rows' upper ends and then their lower, as M u ≤ h, where x = centre + reach · u."""
    matrix = constraints.columns(rows).T * bounds.reach / sizes[rows, None]
    activity = constraints.activity(bounds.centre)
    room = np.array([constraints.high - activity, activity - constraints.low]) / sizes
    return np.vstack([matrix, -matrix]), room[:, rows].ravel()


def _row_sizes(constraints: Constraints, bounds: Bounds) -> Floats:
    sizes = constraints.sizes(bounds.reach)
    return np.where(sizes > 0, sizes, 1.0)
