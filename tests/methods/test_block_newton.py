"""Block Newton: ill-conditioned problems finish by default, by each of its eliminations."""

import logging

import networkx as nx
import numpy as np
import pytest
import scipy.sparse

from rayrcd import RCD, SVM, BlockNewton, InputError, Lasso, LeastSquares, NSync, Topology
from rayrcd.methods.default import DefaultMethod
from rayrcd.protocols.messages import HEADER
from rayrcd.runtime.forecast import advice
from tests import optima
from tests.answers import assert_certified, solve
from tests.simulation import assert_same_bits, plan_for, random_owner, simulate


def signal(count):
    time = np.linspace(0, 1, count)
    return 5 * np.sin(6 * time) + 3 * (time > 0.4) + np.random.default_rng(0).normal(size=count)


def differences(count, order):
    return scipy.sparse.csr_array(np.diff(np.eye(count), order, axis=0))


def design(rows, columns, correlation=0.0, density=1.0):
    random = np.random.default_rng(1)
    X = np.sqrt(1 - correlation) * random.normal(size=(rows, columns))
    X += np.sqrt(correlation) * random.normal(size=(rows, 1))
    X *= random.random(X.shape) < density
    return X, X[:, :5] @ [3, -2, 1, 1, -1] + random.normal(size=rows)


def smoothing(count, l1, D):
    y = signal(count)
    return Lasso(None, y, l1, D), lambda: optima.squares(scipy.sparse.eye_array(count), y, l1=l1, penalty=D)


def regression(X, y, l1, l2=0.0):
    return Lasso(X, y, l1, l2=l2, intercept=True), lambda: optima.squares(X, y, l2, l1=l1, intercept=True)


def classification(X, y):
    return SVM(X, y > 0, 10.0), lambda: optima.svm(X, y > 0, 10.0)


SLOW = {
    "trend": lambda: smoothing(500, 1000.0, differences(500, 2)),
    "quadratic trend": lambda: smoothing(300, 3000.0, differences(300, 3)),
    "fused": lambda: smoothing(1000, 50.0, differences(1000, 1)),
    "image": lambda: smoothing(400, 2.0, nx.incidence_matrix(nx.grid_2d_graph(20, 20), oriented=True).T),
    "tree": lambda: smoothing(255, 5.0, nx.incidence_matrix(nx.balanced_tree(2, 7), oriented=True).T),
    "small l1": lambda: regression(*design(40, 80), 1e-3),
    "sparse": lambda: regression(*design(60, 150, density=0.05), 1e-2),
    "correlated": lambda: regression(*design(100, 30, 0.999), 0.1),
    "elastic net": lambda: regression(*design(30, 60, 0.9), 0.01, l2=0.001),
    "svm": lambda: classification(*design(200, 8, 0.9)),
    "wide svm": lambda: classification(*design(20, 40)),
}


@pytest.mark.parametrize("name", SLOW)
def test_ill_conditioned_problems_take_a_few_updates_by_default(name):
    problem, optimum = SLOW[name]()
    result, best = solve(problem, Topology(nodes=4), tol=1e-8, max_updates=40), optimum()
    assert_certified(result, best.objective, 1e-8)
    np.testing.assert_allclose(result.x, best.x, atol=2e-3)
    if result.x_errors is not None:
        assert (np.abs(result.x - best.x) <= result.x_errors + 1e-6).all()


def test_the_lassos_zeros_are_exact():
    problem, optimum = regression(*design(40, 80), 5.0)
    assert [*(solve(problem, tol=1e-8).x != 0)] == [*(np.abs(optimum().x) > 1e-7)]


def test_a_cubic_trend_is_certified_though_its_dual_is_huge():
    """Above some l1 the answer is the best cubic. M x − y has too few digits to show that."""
    y, time = signal(200), np.linspace(-1, 1, 200)
    result = solve(Lasso(None, y, 1e6, differences(200, 4)), Topology(nodes=4), tol=1e-8)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, np.polyval(np.polyfit(time, y, 3), time), atol=1e-4)


def test_wide_least_squares_with_constraints_is_solved_by_rows():
    (X, y), ones = design(10, 2100), np.ones((1, 2100))
    result = solve(LeastSquares(X, y, 0.01, constraints=ones, total=1), max_updates=5)
    stacked = np.vstack([X, ones])
    best = stacked.T @ np.linalg.solve(stacked @ stacked.T + np.diag([0.01] * 10 + [0]), [*y, 1])
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, best, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "side"),
    [("trend", "NestedNode"), ("image", "SparseRowsNode"), ("small l1", "DenseRowsNode")],
)
def test_each_elimination_has_the_same_bits_anywhere_and_counts_what_it_sends(name, side):
    plan = plan_for(SLOW[name]()[0], nx.path_graph(6), tol=0, max_updates=2)
    assert plan.design.rule.node_side.__name__ == side
    serial, _ = simulate(plan)
    assert_same_bits(simulate(plan, random_owner(6, 3, np.random.default_rng(0)))[0], serial)
    apart, sent = simulate(plan, np.arange(6))
    assert_same_bits(apart, serial)
    assert serial[-1].counters["messages"] == len(sent)
    payloads = [rows[0, HEADER:] for _, _, rows in sent]
    assert serial[-1].counters["bytes"] == 8 * sum(len(each) - 1 - each[0] for each in payloads)


def test_nodes_along_a_signal_send_only_their_borders():
    def traffic(count):
        plan = plan_for(Lasso(None, signal(count), 9, differences(count, 2)), "ring", tol=0, max_updates=2)
        return simulate(plan)[0][-1].counters["bytes"]

    assert traffic(400) == traffic(1600)


def large_sparse(l2):
    random, count = np.random.default_rng(0), 30_000
    entries = random.normal(size=5 * count), random.integers(count // 2, size=5 * count)
    X = scipy.sparse.csc_array((*entries, 5 * np.arange(count + 1)), (count // 2, count))
    return LeastSquares(X, random.normal(size=count // 2), l2)


def test_coordinate_steps_stay_the_default_where_they_are_quick_or_factors_are_not():
    for problem in LeastSquares(*design(100, 10)), large_sparse(1.0), large_sparse(0.0):
        assert plan_for(problem).design.method.name == "nsync"
    with pytest.raises(InputError, match=r"15,000 × 30,000 would fill in too much\. Use nsync"):
        plan_for(large_sparse(1.0), None, BlockNewton())


def test_keys_without_a_name_keep_their_method():
    plan = plan_for(SLOW["small l1"]()[0], None, DefaultMethod({"tau": 2}))
    assert plan.design.method.name == "nsync"


def slow_and_advised():
    """A slow problem, its method, and the problem after following each piece of advice."""
    X, y = design(60, 8, 0.995)
    twins = np.column_stack([X - X[:, :1], X[:, 0], X[:, 0] + 0.02 * X[::-1, 1]])[:, 1:]
    twins[:, :7] *= 10
    raw = 100 + np.random.default_rng(0).normal(size=(100, 8)) * np.geomspace(1, 30, 8)
    labels = np.random.default_rng(1).normal(size=100) + raw[:, 0] > 100
    drop = "drop columns that nearly repeat others"
    return [
        (
            LeastSquares(twins, y),
            NSync(),
            {drop: LeastSquares(twins[:, :-1], y), "raise l2": LeastSquares(twins, y, 1.0)},
        ),
        (
            Lasso(twins, y, 1e-3),
            NSync(),
            {
                "raise l1": Lasso(twins, y, 1.0),
                "raise l2": Lasso(twins, y, 1e-3, l2=1.0),
                drop: Lasso(twins[:, :-1], y, 1e-3),
            },
        ),
        (Lasso(None, signal(200), 30, "fused"), NSync(), {"lower l1": Lasso(None, signal(200), 1, "fused")}),
        (
            SVM(raw, labels),
            RCD(tau=2),
            {"set standardize = true": SVM(raw, labels, standardize=True), "lower C": SVM(raw, labels, 0.01)},
        ),
    ]


@pytest.mark.parametrize("case", range(4))
def test_following_any_advice_shortens_a_slow_run(case, caplog):
    caplog.set_level(logging.ERROR)
    problem, method, advised = slow_and_advised()[case]
    assert advice(plan_for(problem, None, method)) == ["use the method block-newton", *advised, "raise tol"]
    slow = solve(problem, None, method, tol=1e-8, max_updates=10**6 if method.name == "nsync" else 1000)
    runs = [solve(problem, None, BlockNewton(), tol=1e-8)]
    runs += [solve(changed, None, method, tol=1e-8) for changed in advised.values()]
    for run in runs:
        assert run.status == "converged" and run.updates < slow.updates / 2
