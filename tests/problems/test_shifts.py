"""What cannot move the optimum does not move the answer, and the bound on x's error holds."""

import json

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import brentq

import rayrcd
from rayrcd import ESDACD, RCD, Allocation, Quadratic, Ridge, Slab
from tests.optima import standardized, with_ones

RANDOM = np.random.default_rng(3)
C2, C1 = RANDOM.uniform(0.01, 0.1, 8), RANDOM.uniform(10, 14, 8)
X = RANDOM.normal([50, 25], [6, 3], (200, 2))
NOISE = RANDOM.normal(size=200)


def solve(problem, method=None, **settings):
    return rayrcd.solve(problem, "ring", method, engine="inline", **settings)


def cleared(c2, upper=np.inf):
    """The outputs at which the marginal costs are equal."""

    def outputs(price):
        return np.minimum((price - C1) / (2 * c2), upper)

    return outputs(brentq(lambda price: outputs(price).sum() - 500, 0, 100, xtol=1e-14))


def ridge(X, y, l2=1.0):
    centred = X - X.mean(axis=0)
    slopes = np.linalg.solve(centred.T @ centred + l2 * np.eye(X.shape[1]), centred.T @ (y - y.mean()))
    return np.append(slopes, y.mean() - X.mean(axis=0) @ slopes)


def assert_within_bound(result, x, most):
    assert result.status == "converged", result.reason
    assert (np.abs(result.x - x) <= result.x_errors).all()
    assert result.x_error == result.x_errors.max() <= most


@pytest.mark.parametrize(("method", "upper"), [(ESDACD(), None), (RCD(), None), (RCD(), 80.0)])
@pytest.mark.parametrize(("price", "fixed"), [(0, 1e9), (1e7, 0), (-1e6, 1e15)])
def test_a_fixed_cost_or_a_common_price(method, upper, price, fixed):
    plain = solve(Allocation(Quadratic(C2, C1), 500, upper=upper), method)
    moved = solve(Allocation(Quadratic(C2, C1 + price, fixed), 500, upper=upper), method)
    assert_within_bound(moved, cleared(C2, upper or np.inf), 0.1)
    assert moved.updates == plain.updates
    assert moved.objective == pytest.approx(plain.objective + 500 * price + 8 * fixed, rel=1e-12)


@pytest.mark.parametrize("upper", [None, 100.0])
def test_one_stiff_cost(upper):
    c2 = np.append(1e9, C2[1:])
    result = solve(Allocation(Quadratic(c2, C1, 1e9), 500, upper=upper), RCD(tau=3))
    assert_within_bound(result, cleared(c2, upper or np.inf), 0.1)


def test_the_bound_is_in_the_units_of_a_weighted_node():
    weights = 10.0 ** np.arange(-4, 4)
    result = solve(Allocation(Quadratic(C2 * weights**2, C1 * weights), 500, weights=weights))
    assert_within_bound(result, cleared(C2) / weights, 1e3)
    assert (result.x_errors * weights < 0.1).all()


@pytest.mark.parametrize(
    "method", [None, ESDACD(), rayrcd.ExactDiffusion()], ids=["default", "dual", "primal"]
)
@pytest.mark.parametrize("level", [5e6, 1e9])
def test_a_target_with_a_large_mean(method, level):
    y = X @ [1, -1] + NOISE + level
    result = solve(Ridge(X, y, standardize=True), method)
    assert_within_bound(result, ridge(standardized(X), y), 1e-3)


def test_timestamps_beside_a_column_of_ones():
    seconds = np.linspace(0, 60, 200)[RANDOM.permutation(200)]
    y = seconds / 2 + NOISE
    rows = with_ones(1.7e9 + seconds[:, None])
    result = solve(Ridge(rows, y, 0.0, intercept=False), ESDACD())
    assert_within_bound(result, ridge(rows[:, :1], y, 0.0), np.inf)
    assert result.x_errors[0] < 1e-4


@pytest.mark.parametrize("method", [None, ESDACD()], ids=["default", "dual"])
def test_an_exact_fit_names_its_floor_and_a_faint_signal_needs_none(method):
    exact = solve(Ridge(X, X @ [1, -1] + 3, 0.0), method)
    assert_within_bound(exact, [1, -1, 3], 1e-8)
    assert "floor" in exact.reason
    y = X @ [1e8, -1] + NOISE
    faint = solve(Ridge(X, y, 0.0), method)
    assert "floor" not in faint.reason and faint.x[1] == pytest.approx(ridge(X, y, 0.0)[1], abs=1e-4)


def test_the_mean_is_no_answer_until_the_nodes_agree():
    values = 1e9 + np.arange(20.0)
    result = solve(rayrcd.Average(values))
    assert result.status == "converged" and np.abs(result.by_node - values.mean()).max() < 3e-3


def test_a_far_point_does_not_excuse_leaving_the_sets():
    sets = [Slab([1, 0], upper=1), Slab([1, 1], upper=1.5), Slab([0, 1], upper=1)]
    result = solve(rayrcd.Projection([2e4, 1e4], sets), tol=1e-3, max_updates=10**6)
    assert result.status == "converged" and result.x == pytest.approx([1, 0.5], abs=1e-5)


@pytest.mark.parametrize("form", [rayrcd.Consensus, lambda functions: Allocation(functions, 3.0)])
@pytest.mark.parametrize(("unit", "fixed"), [(1e-9, 0), (1e9, 0), (1, 1e9)])
def test_with_no_gap_the_test_has_no_units(form, unit, fixed):
    def problem(unit, fixed):
        def function(c):
            return rayrcd.Function(
                lambda w: unit * np.logaddexp(w - c, c - w) + fixed, lambda w: unit * np.tanh(w - c), unit
            )

        return form([function(c) for c in (0.0, 0.5, 1.0)])

    plain, moved = solve(problem(1, 0)), solve(problem(unit, fixed))
    assert moved.status == "converged" and moved.gap is None and moved.x_error is None
    assert moved.updates == plain.updates
    assert moved.x == pytest.approx([0.5] if len(moved.x) == 1 else [0.5, 1, 1.5], abs=1e-7)


def test_the_summary_holds_the_bound(tmp_path):
    result = rayrcd.solve(
        Allocation(Quadratic(C2, C1), 500), nx.cycle_graph(8), engine="inline", out=tmp_path
    )
    assert json.loads((tmp_path / "summary.json").read_text())["x_error"] == result.x_error > 0


def test_a_stiff_variable_beside_soft_ones_in_one_node():
    c2 = np.array([[1e7, 0.01], [0.01, 0.05], [0.02, 0.1]])
    result = solve(rayrcd.Constrained(Quadratic(c2), [[[1, 1]]] * 3, 600), tol=1e-8, max_updates=1000)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, (600 / c2 / (1 / c2).sum()).ravel(), rtol=1e-4)
