"""Answers agree with scikit-learn and CVXPY, and no gap is ever below the true error."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from scipy.special import expit
from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.preprocessing import StandardScaler

import rayrcd
from tests.answers import assert_certified, solve

METHODS = [rayrcd.ESDACD(), rayrcd.RCD(), rayrcd.RCD(tau=3, sampling="uniform"), rayrcd.RCD(tau=6, alpha=0.5)]
GRAPHS = [nx.path_graph(6), nx.cycle_graph("abcdef"), nx.grid_2d_graph(2, 3), nx.complete_graph(6)]
every_method = pytest.mark.parametrize(
    ("method", "graph"), list(zip(METHODS * 2, GRAPHS + GRAPHS[::-1], strict=True))
)


@every_method
@pytest.mark.parametrize("intercept", [True, False])
def test_ridge(method, graph, intercept):
    X, y = load_diabetes(return_X_y=True, scaled=False)
    Z = StandardScaler().fit_transform(X)
    model = Ridge(alpha=3.0, fit_intercept=intercept).fit(Z, y)
    result = solve(rayrcd.Ridge(X, y, 3.0, intercept=intercept, standardize=True), graph, method)
    assert_certified(result, ((model.predict(Z) - y) ** 2).sum() / 2 + 1.5 * model.coef_ @ model.coef_)
    np.testing.assert_allclose(result.x, [*model.coef_, *[model.intercept_] * intercept], atol=1e-3)
    np.testing.assert_allclose(
        (X - result.details["feature_mean"]) / result.details["feature_scale"], Z, atol=1e-12
    )


@every_method
def test_logistic(method, graph):
    X, y = load_breast_cancer(return_X_y=True)
    X, labels = StandardScaler().fit_transform(X[:, :8]), np.array(["malignant", "benign"])[y]
    model = LogisticRegression(C=0.5, solver="liblinear", tol=1e-14, max_iter=1000).fit(X, labels)
    w = np.append(model.coef_, model.intercept_)
    margins = np.where(labels == "malignant", 1, -1) * model.decision_function(X)
    result = solve(rayrcd.Logistic(X, labels, 2.0), graph, method)
    assert_certified(result, np.logaddexp(0, -margins).sum() + w @ w, slack=1e-13)
    np.testing.assert_allclose(result.x, w, atol=1e-5)
    assert result.details["classes"] == ["benign", "malignant"]


def test_logistic_on_features_in_raw_units():
    X, y = load_breast_cancer(return_X_y=True)
    model = LogisticRegression(solver="newton-cholesky", fit_intercept=False, tol=1e-14).fit(X, y)
    result = solve(rayrcd.Logistic(X, y, intercept=False), nx.path_graph(1), tol=1e-8)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, model.coef_[0], atol=1e-4)


@every_method
def test_average(method, graph):
    values = np.random.default_rng(0).normal(size=(6, 3))
    result = solve(rayrcd.Average(values), graph, method)
    assert_certified(result, ((values - values.mean(axis=0)) ** 2).sum() / 2)
    np.testing.assert_allclose(result.by_node, np.tile(values.mean(axis=0), (6, 1)), atol=1e-5)


@every_method
@pytest.mark.parametrize("cost", ["quadratic", "softplus", "custom"])
@pytest.mark.parametrize("d", [1, 2])
def test_weighted_allocation(method, graph, cost, d):
    random = np.random.default_rng(d)
    a, (b, c, e) = random.uniform(0.2, 3, (6, d)), 2 * random.normal(size=(3, 6, d))
    weights, total = random.uniform(0.5, 2, 6) * [1, 1, -1, 1, 1, 1], random.normal(size=d)
    x = cp.Variable((6, d))
    objective = cp.multiply(a / 2, (x - c) ** 2) + cp.logistic(cp.multiply(b, x - e))
    costs = rayrcd.Softplus(a, b, c, e)
    if cost == "quadratic":
        objective, costs = cp.multiply(a, x**2) + cp.multiply(b, x) + c, rayrcd.Quadratic(a, b, c)
    elif cost == "custom":
        costs = [softplus_by_hand(*row) for row in zip(a, b, c, e, strict=True)]
    reference = cp.Problem(cp.Minimize(cp.sum(objective)), [weights @ x == total])
    reference.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)

    result = solve(rayrcd.Allocation(costs, total, weights=weights), graph, method)
    assert_certified(result, reference.value, slack=1e-9)
    np.testing.assert_allclose(result.x, x.value, atol=1e-4)
    np.testing.assert_allclose(weights @ result.x, total, atol=1e-12)
    np.testing.assert_allclose(result.price, -reference.constraints[0].dual_value, atol=1e-4)


def softplus_by_hand(a, b, c, e):
    return rayrcd.Function(
        lambda x: (a / 2 * (x - c) ** 2 + np.logaddexp(0, b * (x - e))).sum(),
        lambda x: a * (x - c) + b * expit(b * (x - e)),
        smoothness=(a + b**2 / 4).max(),
        strong_convexity=a.min(),
    )


class Huber:
    smoothness, strong_convexity = 2.1, 0.1

    def __init__(self, centre):
        self.centre = centre

    def value(self, w):
        apart = abs(w - self.centre)
        return np.where(apart < 1, apart**2, 2 * apart - 1).sum() + 0.05 * w @ w

    def gradient(self, w):
        return 2 * np.clip(w - self.centre, -1, 1) + 0.1 * w


@pytest.mark.parametrize("method", METHODS[::2])
def test_consensus_of_a_users_class(method):
    centres, w = 2 * np.random.default_rng(0).normal(size=(6, 3)), cp.Variable(3)
    reference = cp.Problem(
        cp.Minimize(sum(cp.sum(cp.huber(w - c)) for c in centres) + 0.3 * cp.sum_squares(w))
    )
    reference.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    result = solve(rayrcd.Consensus([Huber(centre) for centre in centres], 3), "ring", method)
    assert_certified(result, reference.value, slack=1e-9)
    np.testing.assert_allclose(result.x, w.value, atol=1e-4)


def test_without_strong_convexity_there_is_no_gap_but_still_an_answer():
    shifts = np.array([-1.0, 0.5, 2.0, 3.0])
    costs = [
        rayrcd.Function(lambda x, s=s: np.logaddexp(x - s, s - x), lambda x, s=s: np.tanh(x - s), 1)
        for s in shifts
    ]
    result = solve(rayrcd.Allocation(costs, 6.5), "path", tol=1e-9)
    assert (result.status, result.gap) == ("converged", None)
    np.testing.assert_allclose(result.x, shifts + 0.5, atol=1e-7)


def test_a_large_price_does_not_make_the_total_drift():
    costs = rayrcd.Quadratic(np.linspace(1e-6, 1e-5, 6), 1e6 + np.linspace(0, 1e-4, 6))
    result = solve(rayrcd.Allocation(costs, 60.0), "ring", rayrcd.RCD(tau=4), tol=0, max_updates=100_000)
    assert result.x.sum() == pytest.approx(60.0, abs=1e-9)


def test_named_data_is_matched_to_the_graph_by_name():
    costs = rayrcd.Quadratic([1.0, 2.0, 4.0])
    result = solve(rayrcd.Allocation(costs, 7.0, nodes=["3", "b", "a"]), nx.path_graph(["a", 3, "b"]))
    assert dict(zip(result.nodes, result.x, strict=True)) == pytest.approx({3: 4, "b": 2, "a": 1}, abs=1e-5)


def test_rows_go_to_the_nodes_that_they_name():
    X, y, nodes = np.ones((6, 1)), [1.0, 10, 1, 100, 10, 1], list("abacba")
    result = solve(
        rayrcd.Ridge(X, y, 0.0, intercept=False, nodes=nodes), nx.path_graph("cab"), tol=0, max_updates=0
    )
    np.testing.assert_allclose(result.by_node[:, 0], [100, 1, 10])
