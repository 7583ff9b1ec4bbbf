"""Badly scaled and degenerate problems get the right answer, or say truthfully that they did not."""

import numpy as np
import pytest

import rayrcd
from rayrcd import SVM, Allocation, Constrained, Lasso, LeastSquares, Projection, Prox, Quadratic, Slab
from tests.answers import solve

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(60, 3))
Y = X @ [1, 2, -3] + RANDOM.normal(size=60)


@pytest.mark.parametrize(
    "model",
    [
        lambda X: LeastSquares(X, Y, intercept=True),
        lambda X: rayrcd.Ridge(X, Y),
        lambda X: Lasso(X, Y, intercept=True),
        lambda X: SVM(X, Y > 0),
    ],
)
def test_an_offset_only_moves_a_free_intercept(model):
    plain, moved = solve(model(X), tol=1e-10), solve(model(X + np.array([1e8, 0, 0])), tol=1e-10)
    assert moved.status == "converged"
    np.testing.assert_allclose(moved.x, plain.x - [0, 0, 0, 1e8 * plain.x[0]], rtol=1e-4)


@pytest.mark.parametrize("scale", [1, 1e-6])
def test_a_slack_variable(scale):
    result = solve(LeastSquares([[scale, 0]], [1], constraints=[[1, 1]]))
    assert result.status == "converged" and result.x == pytest.approx([1 / scale, -1 / scale])


def test_a_fused_lasso_whose_constant_direction_is_invisible():
    rows, y = np.array([[1, -1, 0], [0, 1, -1], [1, 0, -1], [2, -1, -1]]), np.array([1, 2, -1, 3])
    result = solve(Lasso(rows, y, 0.1, "fused"))
    value = ((rows @ result.x - y) ** 2).sum() / 2 + 0.1 * np.abs(np.diff(result.x)).sum()
    assert np.abs(result.x).max() < 10 and result.objective == pytest.approx(value)


@pytest.mark.parametrize(
    ("problem", "method", "x"),
    [
        (Projection([0, 0], [Slab([0, 1], upper=0), Slab([0.03, 1], lower=0.03)]), None, [1, 0]),
        (Lasso(None, [0] * 100 + [1] * 100, 1e4, "fused"), None, [0.5] * 200),
        (Lasso(np.diag([1e3, 1]), [1, 1], 0.1), rayrcd.NSync(sampling="lipschitz"), [1e-3, 0.9]),
    ],
)
def test_a_gap_that_is_slow_to_fall_is_no_stall(problem, method, x):
    result = solve(problem, None, method, tol=1e-7)
    assert result.status == "converged" and result.x == pytest.approx(x, abs=1e-4)


def test_a_huge_penalty_does_not_make_the_start_look_optimal():
    assert solve(Lasso(None, [1, 2, 4, 0.3], 1e15, "fused")).x == pytest.approx([1.825] * 4)


@pytest.mark.parametrize("curvature", [0, 1e-15, 1e-9])
def test_a_prox_with_almost_linear_costs_stays_feasible(curvature):
    box = Prox(lambda v, t: np.clip(v, 0, 1))
    result = solve(
        Allocation(Quadratic([curvature, curvature, 1], [10, 20, 0]), 2.5, prox=[box] * 3), tol=1e-8
    )
    assert result.status == "converged" and result.x == pytest.approx([1, 0.5, 1], abs=1e-7)


@pytest.mark.parametrize(
    ("slopes", "terms", "best"),
    [
        ([0.1, 0.3], {"weights": [1, 3]}, 0.1),
        ([0.3, 0.6, 0.9], {"weights": [0.1, 0.2, 0.3]}, 3),
        ([0.1, 0.8], {"l1": [0.7, 0]}, 0.8),
        ([0, 1], {"lower": 0, "piecewise": {0: [(0, 0.1 + 0.2), (1, 0.1 + 0.2), (2, 0.3), (3, 5)]}}, 0.3),
    ],
)
def test_ties_that_differ_by_rounding(slopes, terms, best):
    result = solve(Allocation(Quadratic(0, slopes), 1, **terms))
    assert result.status == "converged" and result.objective == pytest.approx(best)


def test_with_every_unit_fixed_the_price_is_the_dearest_ones():
    assert solve(Allocation(Quadratic(0, [10, 20]), 100, lower=[40, 60], upper=[40, 60])).price == 20


def test_costs_of_any_scale_do_not_change_the_rank_of_the_constraints():
    problem = Constrained(Quadratic([1e-12, 1e12, 1e12]), [[[1], [1]], [[1], [0]], [[0], [1]]], [1, 2])
    assert solve(problem, None, rayrcd.RCD(tau=3), tol=1e-6).x == pytest.approx([1.5, -0.5, 0.5], abs=1e-2)
