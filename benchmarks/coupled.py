"""Least squares, the lasso and the SVM against scikit-learn and CVXPY, and NSync on sparse columns.

rayrcd runs inline, by its default method. Each side is timed warm, from the arrays to the answer, set-up
included. Ours includes its certificates. Errors are of the objective, above the best that any side found.
"""

import tracemalloc
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse
from sklearn.datasets import make_classification
from sklearn.linear_model import Lasso, LassoLars, LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, LinearSVC

import rayrcd
from benchmarks.common import inline, report, timed

Fit = Callable[[], Any]


def contest(
    work: str,
    problem: Fit,
    peers: dict[str, Fit],
    objective: Callable[[Any], float],
    goal: float | None = None,
) -> None:
    """Each peer returns what `objective` takes, as `Result.x` does. `goal` is our most seconds."""
    seconds, ours = timed(lambda: inline(problem()), 1)
    times, values = {"rayrcd": seconds}, {"rayrcd": objective(ours.x)}
    for name, fit in peers.items():
        times[name], x = timed(fit, 1)
        values[name] = objective(x)
    best = min(values.values())
    sides = [f"{name} {times[name]:.2g} s, error {values[name] / best - 1:.0e}" for name in times]
    ratio = seconds / min(times[name] for name in peers)
    figure = f"{'; '.join(sides)}. {ours.status} in {ours.updates:,} updates; {ratio:.2g} × the quickest"
    met = None if goal is None else ours.status == "converged" and seconds < goal
    report(work, figure, f"{goal} s", met)


def smoothing(work: str, count: int, order: int, l1: float) -> None:
    position = np.linspace(0, 1, count)
    y = 5 * np.sin(6 * position) + 3 * (position > 0.4) + np.random.default_rng(0).normal(size=count)
    D = scipy.sparse.eye_array(count, format="csr")
    for _ in range(order):
        D = D[1:] - D[:-1]

    def by_cvxpy() -> Any:
        x = cp.Variable(count)
        cp.Problem(cp.Minimize(cp.sum_squares(x - y) / 2 + l1 * cp.norm1(D @ x))).solve(solver=cp.CLARABEL)
        return x.value

    def objective(x: Any) -> float:
        return float(((x - y) ** 2).sum() / 2 + l1 * np.abs(D @ x).sum())

    contest(work, lambda: rayrcd.Lasso(None, y, l1, D), {"CVXPY": by_cvxpy}, objective, goal=10)


def lasso(rows: int, columns: int, fraction: float, goal: float | None = None) -> None:
    """l1 is a fraction of the least at which every coefficient is 0."""
    random = np.random.default_rng(0)
    X = np.asfortranarray(random.normal(size=(rows, columns)))
    y = X[:, :10] @ random.normal(size=10) + random.normal(size=rows)
    l1 = fraction * np.abs(y @ X).max()
    descent = Lasso(l1 / rows, fit_intercept=False, tol=1e-8, max_iter=20_000, precompute=rows > columns)
    path = LassoLars(l1 / rows, fit_intercept=False, max_iter=20_000, fit_path=False)
    contest(
        f"Lasso, {rows:,} × {columns:,}, l1 at {fraction:g} of its limit",
        lambda: rayrcd.Lasso(X, y, l1),
        {"Lasso": lambda: descent.fit(X, y).coef_, "LassoLars": lambda: path.fit(X, y).coef_.ravel()},
        lambda x: float(((X @ x - y) ** 2).sum() / 2 + l1 * np.abs(x).sum()),
        goal,
    )


def powers_of_the_year() -> None:
    random = np.random.default_rng(0)
    year = random.integers(1990, 2021, 300).astype(float)
    X, y = year[:, None] ** [1, 2, 3], np.sin(year / 5) + random.normal(size=300)

    def by_scikit_learn() -> Any:
        scaler, model = make_pipeline(StandardScaler(), LinearRegression(tol=1e-12)).fit(X, y)
        weights = model.coef_ / scaler.scale_
        return np.append(weights, model.intercept_ - scaler.mean_ @ weights)

    contest(
        "Least squares on three powers of the year",
        lambda: rayrcd.LeastSquares(X, y, intercept=True),
        {"LinearRegression": by_scikit_learn},
        lambda x: float(((X @ x[:-1] + x[-1] - y) ** 2).sum() / 2),
        goal=10,
    )


def svm(features: int) -> None:
    """`LinearSVC` penalises its bias. With the hinge loss that is all but our problem; its default is not."""
    X, y = make_classification(20_000, features, n_informative=features // 2, class_sep=2.0, random_state=0)
    X = StandardScaler().fit_transform(X)

    def fit(model: Any) -> Fit:
        return lambda: np.append(model.fit(X, y).coef_, model.intercept_)

    def objective(x: Any) -> float:
        return float(x[:-1] @ x[:-1] / 2 + np.maximum(0, 1 - (2 * y - 1) * (X @ x[:-1] + x[-1])).sum())

    peers = {
        "LinearSVC (squared hinge, its default)": fit(LinearSVC(random_state=0)),
        "LinearSVC (hinge)": fit(LinearSVC(loss="hinge", max_iter=100_000, random_state=0)),
        "SVC": fit(SVC(kernel="linear", cache_size=2000)),
    }
    contest(f"SVM, 20,000 rows × {features}", lambda: rayrcd.SVM(X, y), peers, objective)


def sparse_ridge(columns: int, each: int) -> None:
    random, rows = np.random.default_rng(0), columns // 2
    entries = random.normal(size=columns * each), random.integers(rows, size=columns * each)
    X = scipy.sparse.csc_array((*entries, np.arange(columns + 1) * each), (rows, columns))
    tracemalloc.start()
    result = inline(rayrcd.LeastSquares(X, random.normal(size=rows), 1.0), tol=1e-6)
    peak, seconds = tracemalloc.get_traced_memory()[1], result.seconds
    tracemalloc.stop()
    report(
        f"NSync, {columns:,} columns, {X.nnz:,} non-zeros",
        f"{result.status}; set-up {seconds['setup']:.1f} s, solve {seconds['solve']:.1f} s, "
        f"{1e9 * seconds['solve'] / result.updates:.0f} ns an update, {peak / X.nnz:.0f} bytes a non-zero",
    )


def main() -> None:
    smoothing("Trend filtering, 500 points", 500, 2, 1000.0)
    smoothing("Fused signal, 2,000 points", 2000, 1, 50.0)
    lasso(100, 200, 1e-6, goal=10)
    powers_of_the_year()
    lasso(500, 5000, 0.1)
    lasso(10_000, 200, 0.01)
    for features in 20, 200:
        svm(features)
    inline(rayrcd.LeastSquares(np.eye(4), np.ones(4)))
    for columns, each in (10**5, 5), (10**6, 5), (10**6, 10):
        sparse_ridge(columns, each)
