"""Least squares, the lasso and the SVM, against CVXPY and scikit-learn."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
import scipy.sparse
from sklearn.datasets import load_breast_cancer, load_diabetes, load_digits
from sklearn.linear_model import Lasso as ReferenceLasso
from sklearn.preprocessing import scale
from sklearn.svm import SVC

from rayrcd import RCD, SVM, BlockNewton, InputError, Lasso, LeastSquares, NSync, Stochastic, Topology
from tests.answers import assert_certified, optimum, solve

SETS = [[0, 1, 2, 3, 4], [3, 4, 5, 6], [6, 7, 8, 9, 10, 11]]


def data(seed, rows=40, columns=12, density=1.0):
    random = np.random.default_rng(seed)
    X = random.normal(size=(rows, columns)) * (random.random((rows, columns)) < density)
    return X * random.uniform(0.5, 3, columns), random.normal(size=rows) * 3


@pytest.mark.parametrize(
    "method",
    [None, NSync(sampling="lipschitz"), NSync(tau=5), NSync(tau="all"), NSync(tau=2, sets=SETS), RCD(tau=3),
     NSync(tau="all", sets=SETS, sampling=[3, 1, 2])],
)  # fmt: skip
@pytest.mark.parametrize(("density", "l2"), [(1.0, 0.0), (0.2, 0.5)])
def test_least_squares(method, density, l2):
    (X, y), w = data(0, density=density), cp.Variable(12)
    best = optimum(cp.sum_squares(X @ w - y) / 2 + l2 * cp.sum_squares(w) / 2)
    result = solve(LeastSquares(scipy.sparse.coo_array(X) if density < 1 else X, y, l2), "ring", method)
    assert_certified(result, best, 1e-10)
    np.testing.assert_allclose(result.x, w.value, atol=1e-5)


def test_more_columns_than_rows_are_fitted_exactly():
    X, y = data(1, rows=6)
    result = solve(LeastSquares(X, y))
    assert result.status == "converged" and result.objective <= result.gap < 1e-20
    np.testing.assert_allclose(X @ result.x, y, atol=1e-9)


@pytest.mark.parametrize("method", [None, RCD()])
@pytest.mark.parametrize("nodes", [1, 2, 4, 13])
def test_equality_constraints(nodes, method):
    (X, y), A, w = data(nodes), np.random.default_rng(0).normal(size=(3, 12)), cp.Variable(13)
    best = optimum(cp.sum_squares(X @ w[:12] + w[12] - y) / 2, A @ w[:12] == [1, 2, 3])
    problem = LeastSquares(X, y, constraints=A, total=[1, 2, 3], intercept=True)
    result = solve(problem, Topology(graph="path", nodes=nodes), method)
    assert_certified(result, best, 1e-10)
    assert result.history["constraint_residual"].max() < 1e-11


def test_pairs_of_single_columns_cannot_keep_three_constraints():
    problem = LeastSquares(*data(0), constraints=np.random.default_rng(0).normal(size=(3, 12)))
    with pytest.raises(InputError, match=r"cannot span.*tau = 4"):
        solve(problem, Topology(nodes=12), RCD(tau=2))


@pytest.mark.parametrize("constraints", [None, np.ones(12)])
def test_the_stochastic_error_falls_as_the_steps_do(constraints):
    """Theorem 4 promises k^(−1/4). With strong convexity the error follows the step, which is k^(−1/2)."""
    problem = LeastSquares(*data(2), 1.0, constraints=constraints, total=1.0)
    best, curves = solve(problem).objective, []
    for seed in range(8):
        result = solve(problem, Topology(nodes=3), Stochastic(), seed=seed, tol=0, max_updates=300_000)
        assert result.objective == result.history["objective"].min()
        assert result.history["constraint_residual"].max() < 1e-11
        curves.append(result.history["objective"] - best)
    late = result.history["updates"] > 2000
    slope = np.polyfit(np.log(result.history["updates"][late]), np.log(np.mean(curves, axis=0)[late]), 1)[0]
    assert -0.65 < slope < -0.4


@pytest.mark.parametrize("method", [NSync(), BlockNewton()])
def test_the_plain_lasso_is_scikit_learns(method):
    X, y = load_diabetes(return_X_y=True)
    model = ReferenceLasso(alpha=40 / len(y), tol=1e-14, max_iter=10**6).fit(X, y)
    result = solve(Lasso(X, y, 40, intercept=True), None, method)
    assert_certified(result, ((model.predict(X) - y) ** 2).sum() / 2 + 40 * np.abs(model.coef_).sum(), 1e-13)
    assert [*(result.x[:-1] == 0)] == [*(model.coef_ == 0)] and not result.x.all()


@pytest.mark.parametrize(
    ("rows", "shape", "l2"),
    [(40, "fused", 0), (8, "fused", 0), (0, "fused", 0), (40, "grid", 0), (8, "grid", 0.3), (0, "grid", 0.2),
     (40, "matrix", 0), (8, "plain", 0), (8, "plain", 0.5)],
)  # fmt: skip
@pytest.mark.parametrize("method", [NSync(), BlockNewton()])
def test_the_generalised_lasso(rows, shape, l2, method):
    X, y = data(3, rows=rows or 12)
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 4))
    penalty, D = {
        "plain": (None, np.eye(12)),
        "fused": ("fused", np.diff(np.eye(12), axis=0)),
        "grid": (grid, nx.incidence_matrix(grid, oriented=True).T),
        "matrix": (np.diff(np.eye(12), 2, axis=0),) * 2,
    }[shape]
    w = cp.Variable(12)
    best = optimum(
        cp.sum_squares((X @ w if rows else w) - y) / 2 + l2 * cp.sum_squares(w) / 2 + 2 * cp.norm1(D @ w)
    )
    result = solve(Lasso(X if rows else None, y, 2, penalty, l2=l2), None, method, tol=1e-10)
    assert_certified(result, best, 1e-9)
    np.testing.assert_allclose(result.x, w.value, atol=1e-4)


def primal(X, signs, C, w, bias):
    return w @ w / 2 + C * np.maximum(0, 1 - signs * (X @ w + bias)).sum()


def cancer():
    X, y = load_breast_cancer(return_X_y=True)
    return scale(X), y, 1.0


def digits():
    X, y = load_digits(return_X_y=True)
    return scipy.sparse.csr_matrix(X / 16), y % 2, 0.5


@pytest.mark.parametrize(
    ("load", "nodes", "method"),
    [(cancer, 4, None), (cancer, 4, RCD()), (cancer, 1, RCD()), (cancer, 9, RCD(tau=2)), (digits, 5, RCD())],
)
def test_the_svm_is_scikit_learns(load, nodes, method):
    X, y, C = load()
    dense = scipy.sparse.csr_array(X).toarray()
    model = SVC(kernel="linear", C=C, tol=1e-9).fit(dense, y)
    result = solve(SVM(X, y, C), Topology(graph="ring", nodes=nodes), method, tol=1e-10)
    assert result.status == "converged"
    assert result.objective == pytest.approx(
        primal(dense, 2 * y - 1, C, result.x[:-1], result.x[-1]), rel=1e-12
    )
    # libsvm keeps its kernel in float32, so its dual value is nearer the optimum than its primal one.
    dual = np.abs(model.dual_coef_).sum() - (model.coef_**2).sum() / 2
    assert result.objective == pytest.approx(dual, rel=1e-8)
    assert (result.history["objective"] - result.history["gap"] <= dual * (1 + 1e-8)).all()
    np.testing.assert_allclose(result.x, [*model.coef_[0], *model.intercept_], atol=1e-4)
    assert result.details["support"] == sorted(model.support_)


@pytest.mark.parametrize("method", [None, RCD()])
def test_the_svm_in_raw_units(method):
    X, y = load_breast_cancer(return_X_y=True)
    w, bias = cp.Variable(30), cp.Variable()
    best = optimum(cp.sum_squares(w) / 2 + cp.sum(cp.pos(1 - cp.multiply(2 * y - 1, X @ w + bias))))
    assert_certified(solve(SVM(X, y), None, method, tol=1e-7), best, 1e-8)
