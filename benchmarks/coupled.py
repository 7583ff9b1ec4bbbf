"""The SVM against scikit-learn's, and NSync on a million sparse columns."""

import time
import tracemalloc

import numpy as np
import scipy.sparse
from sklearn.datasets import make_classification
from sklearn.svm import SVC

import rayrcd
from benchmarks.common import inline, report, timed


def main() -> None:
    for features in 20, 200:
        X, y = make_classification(
            25_000, features, n_informative=features // 2, class_sep=2.0, random_state=0
        )
        X /= X.std(axis=0)
        began = time.perf_counter()
        theirs = SVC(kernel="linear", cache_size=2000).fit(X[:20_000], y[:20_000])
        plain = time.perf_counter() - began
        seconds, ours = timed(lambda X=X, y=y: inline(rayrcd.SVM(X[:20_000], y[:20_000]), tol=1e-6), 1)
        accuracy = ((X[20_000:] @ ours.x[:-1] + ours.x[-1] > 0) == y[20_000:]).mean()
        figure = (
            f"{seconds:.1f} s against SVC's {plain:.1f} s; held-out accuracy {accuracy:.4f} against "
            f"{theirs.score(X[20_000:], y[20_000:]):.4f}"
        )
        report(
            f"SVM, 20,000 rows × {features}",
            figure,
            "2 ×",
            ours.status == "converged" and seconds <= 2 * plain,
        )

    inline(rayrcd.LeastSquares(np.eye(4), np.ones(4)))
    for columns, each in (10**5, 5), (10**6, 5), (10**6, 10):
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
            f"{1e9 * seconds['solve'] / result.updates:.0f} ns an update, {peak / X.nnz:.0f} bytes a "
            f"non-zero",
        )
