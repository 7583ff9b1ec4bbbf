"""The gap bounds the error at every cut, on costs that are as far from quadratic as smooth ones get.

A log-cosh cost has all its curvature at its minimum. With one weak node far from the others, the first error
is nearly all of the first gap, so a bound that is true only of quadratics fails.
"""

import cvxpy as cp
import numpy as np
import pytest

import rayrcd
from tests import optima
from tests.answers import assert_certified, solve

HEIGHTS = np.array([1.0, 1.0, 1.0, 0.05])
CENTRES = np.array([0.0, 0.2, -0.1, 40.0])
CONVEXITY = 0.01 * HEIGHTS


def log_cosh(height, centre, convexity):
    return rayrcd.Function(
        value=lambda w: (
            height * np.logaddexp(w - centre, centre - w) + convexity / 2 * (w - centre) ** 2
        ).sum(),
        gradient=lambda w: height * np.tanh(w - centre) + convexity * (w - centre),
        smoothness=height + convexity,
        strong_convexity=convexity,
    )


def log_cosh_sum(w):
    apart = w - CENTRES
    return HEIGHTS @ (cp.logistic(2 * apart) - apart) + CONVEXITY @ apart**2 / 2


FUNCTIONS = [*map(log_cosh, HEIGHTS, CENTRES, CONVEXITY)]


def own_functions():
    w = cp.Variable()
    return rayrcd.Consensus(FUNCTIONS), optima.minimised(w, log_cosh_sum(w))


def softplus():
    """The quadratic part tilts each softplus into a log-cosh."""
    w = cp.Variable()
    parameters = CONVEXITY, 2 * HEIGHTS, CENTRES + HEIGHTS / CONVEXITY, CENTRES
    return rayrcd.Consensus(rayrcd.Softplus(*parameters)), optima.minimised(
        w, optima.softplus(w, *parameters)
    )


def logistic():
    """Two equal rows of opposite classes make a log-cosh. The last node's are faint, and of one class."""
    X = np.array([4, 4, 5, 5, 3, 3, 0.1, 0.1])[:, None]
    positive = np.array([1, 0, 1, 0, 1, 0, 1, 1]) > 0
    return rayrcd.Logistic(X, positive, 0.004, intercept=False), optima.logistic(X, positive, 0.004)


def allocation():
    x = cp.Variable(4)
    return rayrcd.Allocation(FUNCTIONS, 50), optima.minimised(x, log_cosh_sum(x), cp.sum(x) == 50)


def allocation_with_bounds():
    x = cp.Variable(4)
    best = optima.minimised(x, log_cosh_sum(x), cp.sum(x) == 50, x >= 0.3, x <= 45)
    return rayrcd.Allocation(FUNCTIONS, 50, lower=0.3, upper=45), best


def general_constraints():
    x = cp.Variable(4)
    row = np.array([1.0, -2.0, 0.5, 1.0])
    problem = rayrcd.Constrained(FUNCTIONS, row.reshape(4, 1, 1), [50])
    return problem, optima.minimised(x, log_cosh_sum(x), row @ x == 50)


CONSENSUS = [own_functions, softplus, logistic]
OTHERS = [allocation, allocation_with_bounds, general_constraints]


@pytest.mark.parametrize("case", CONSENSUS + OTHERS)
def test_the_default_methods_gap_is_never_below_its_error(case):
    problem, best = case()
    result = solve(problem, "ring", tol=1e-7)
    assert_certified(result, best.objective, 1e-8)


@pytest.mark.parametrize("method", [rayrcd.RCD(), rayrcd.GradientTracking()], ids=lambda method: method.name)
@pytest.mark.parametrize("case", CONSENSUS)
def test_the_gap_holds_from_a_start_where_it_is_nearly_tight(case, method):
    problem, best = case()
    result = solve(problem, "ring", method, tol=1e-4)
    assert_certified(result, best.objective, 1e-8)
    assert result.history["objective"][0] - best.objective > 0.6 * result.history["gap"][0]


def test_the_gap_holds_with_local_sets():
    w = cp.Variable()
    best = optima.minimised(w, log_cosh_sum(w), w >= 0.5)
    problem = rayrcd.Consensus(FUNCTIONS, sets=[rayrcd.Box(lower=0.5), None, None, None])
    history = solve(problem, "ring", tol=0, max_updates=100).history
    assert history["objective"][0] > 2 * best.objective
    assert (history["objective"] - best.objective <= history["gap"]).all()
