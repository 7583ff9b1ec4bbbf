"""Columns that move together must share a step. Nearly equal columns are where a longer one overshoots."""

import numpy as np
import pytest

import rayrcd
from tests import optima
from tests.answers import assert_certified, solve

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(40, 1)) + 0.15 * RANDOM.normal(size=(40, 12))
Y = X @ RANDOM.uniform(0, 2, 12) + RANDOM.normal(size=40)
EQUATIONS = np.array([(-1.0) ** np.arange(12)]), [1.0]  # this leaves the columns free to rise together


def named(method):
    return f"{method.name}-{method.tau}"


def assert_descends_to(result, best):
    objectives = result.history["objective"]
    assert (np.diff(objectives) <= 1e-12 * objectives[0]).all()
    assert_certified(result, best.objective, 1e-8)


@pytest.mark.parametrize("nodes", [4, 6])
@pytest.mark.parametrize("method", [rayrcd.RCD(), rayrcd.RCD(tau=3), rayrcd.RCD(tau=4)], ids=named)
def test_least_squares_with_constraints(method, nodes):
    problem = rayrcd.LeastSquares(X, Y, 0.1, constraints=EQUATIONS[0], total=EQUATIONS[1])
    result = solve(problem, rayrcd.Topology(graph="ring", nodes=nodes), method, tol=1e-8)
    assert_descends_to(result, optima.squares(X, Y, 0.1, equations=EQUATIONS))


@pytest.mark.parametrize("l1", [0, 5])
@pytest.mark.parametrize(
    "method",
    [
        rayrcd.RCD(tau=4),
        rayrcd.NSync(tau=3),
        rayrcd.NSync(tau="all"),
        rayrcd.NSync(tau=4, sets=[[0, 1, 2, 3, 4, 5, 6], [5, 6, 7, 8, 9, 10, 11]]),
    ],
    ids=named,
)
def test_least_squares_and_the_lasso(method, l1):
    problem = rayrcd.Lasso(X, Y, l1, l2=0.1) if l1 else rayrcd.LeastSquares(X, Y, 0.1)
    assert_descends_to(solve(problem, "ring", method, tol=1e-8), optima.squares(X, Y, 0.1, l1=l1))


@pytest.mark.parametrize("tau", [2, 4])
def test_the_stochastic_method(tau):
    problem = rayrcd.LeastSquares(X, Y, 5.0, constraints=EQUATIONS[0], total=EQUATIONS[1])
    result = solve(problem, "ring", rayrcd.Stochastic(tau=tau), tol=0, max_updates=20_000)
    best = optima.squares(X, Y, 5.0, equations=EQUATIONS)
    assert result.history["objective"].max() == result.history["objective"][0]
    assert result.objective == pytest.approx(best.objective, rel=0.02)


@pytest.mark.parametrize("tau", [2, 4])
def test_an_svm_whose_nodes_hold_nearly_equal_samples(tau):
    samples = np.tile(X[:10], (4, 1)) + 0.01 * X[::-1]
    positive = np.tile(np.arange(10) % 3 == 0, 4)
    result = solve(rayrcd.SVM(samples, positive), "ring", rayrcd.RCD(tau=tau), tol=1e-8)
    assert_certified(result, optima.svm(samples, positive).objective, 1e-8)
