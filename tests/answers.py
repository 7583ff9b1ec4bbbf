"""Solving inline, and checking the outcome against an optimum from elsewhere."""

import cvxpy as cp

import rayrcd
from tests.optima import minimised


def solve(*arguments, **settings):
    return rayrcd.solve(*arguments, **{"engine": "inline", "tol": 1e-12} | settings)


def optimum(objective, *constraints):
    return minimised(cp.Constant(0), objective, *constraints).objective


def assert_certified(result, optimum, slack=2e-15):
    """`slack` is the relative accuracy of `optimum` itself."""
    assert result.status == "converged", result.reason
    errors = result.history["objective"] - optimum
    assert (errors <= result.history["gap"] + slack * abs(optimum)).all()
    assert errors.min() >= -max(slack, 1e-13) * abs(optimum)
