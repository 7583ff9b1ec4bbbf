"""Each kind of problem as the manual states it, solved by CVXPY. Nothing here is shared with rayrcd."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np


class Optimum(NamedTuple):
    """The least value, and where it is reached."""

    objective: float
    x: np.ndarray


def minimised(x, objective, *constraints):
    """As exact as Clarabel can vouch for. An answer that it calls inaccurate is no reference."""
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    for tol in 1e-11, 1e-10, 1e-9:
        problem.solve(solver=cp.CLARABEL, tol_gap_abs=tol, tol_gap_rel=tol, tol_feas=tol)
        if problem.status != cp.OPTIMAL_INACCURATE:
            break
    assert problem.status == cp.OPTIMAL, f"CVXPY gave no reference: {problem.status}"
    return Optimum(problem.value, x.value)


def standardized(X):
    return (X - X.mean(axis=0)) / X.std(axis=0)


def with_ones(X):
    return np.column_stack([X, np.ones(len(X))])


def squares(X, y, l2=0.0, *, l1=0.0, penalty=None, intercept=False, equations=None):
    """Ridge, least squares and the lasso. An intercept takes up the mean of y, which CVXPY is spared."""
    w = cp.Variable(X.shape[1])
    rest = cp.Variable()
    fitted = X @ w + rest + y.mean() if intercept else X @ w
    objective = cp.sum_squares(fitted - y) / 2 + cp.sum(cp.multiply(l2, w**2)) / 2
    if l1:
        objective += l1 * cp.norm1(w if penalty is None else penalty @ w)
    constraints = [equations[0] @ w == equations[1]] if equations else []
    return minimised(cp.hstack([w, rest + y.mean()]) if intercept else w, objective, *constraints)


def logistic(X, positive, l2=1.0):
    w = cp.Variable(X.shape[1])
    margins = cp.multiply(np.where(positive, 1, -1), X @ w)
    return minimised(w, cp.sum(cp.logistic(-margins)) + l2 * cp.sum_squares(w) / 2)


def svm(X, positive, C=1.0):
    w = cp.Variable(X.shape[1] + 1)
    margins = cp.multiply(np.where(positive, 1, -1), with_ones(X) @ w)
    return minimised(w, cp.sum_squares(w[:-1]) / 2 + C * cp.sum(cp.pos(1 - margins)))


def quadratic(x, c2, c1=0.0, c0=0.0):
    return cp.sum(cp.multiply(c2, x**2) + cp.multiply(c1, x) + c0)


def softplus(x, a, b, c, d):
    return cp.sum(cp.multiply(a / 2, (x - c) ** 2) + cp.logistic(cp.multiply(b, x - d)))


def differences(count, edges=None):
    """The matrix of differences along edges, which are by default those of a path."""
    edges = edges or [(k, k + 1) for k in range(count - 1)]
    return np.array([np.eye(count)[j] - np.eye(count)[i] for i, j in edges])
