"""Least squares with its columns spread over the nodes, and perhaps with linear equality constraints."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from rayrcd.arrays import EPSILON, Floats, floats
from rayrcd.errors import InputError
from rayrcd.fingerprints import digest
from rayrcd.network.graph import Network
from rayrcd.problems.balance import balanced, whitening
from rayrcd.problems.coupled import L2, Coupled, centred, column_terms, sparse_matrix
from rayrcd.problems.form import Answer, Certificate, Form, Problem, Survey
from rayrcd.problems.nodes import distinct, row_labels


class ByColumns(Problem):
    """A linear model whose coefficients, and not its rows, belong to the nodes."""

    def __init__(self, X: Any, y: Any, intercept: bool, columns: Sequence[Hashable] | None) -> None:
        columns = list(X.columns) if columns is None and hasattr(X, "columns") else columns
        self._matrix, self._target = sparse_matrix("X", X), floats("y", y, 1)
        height, self._features = self._matrix.shape
        if len(self._target) != height:
            raise InputError(f"X has {height:,} rows, but y has {len(self._target):,}.")
        self._names = range(self._features) if columns is None else columns
        if len(self._names) != self._features:
            raise InputError(f"`columns` has {len(self._names):,} names for {self._features:,} columns.")
        self._means = np.zeros(self._features)
        if intercept:
            self._matrix, self._means = centred(self._matrix)
            self._matrix = scipy.sparse.hstack([self._matrix, np.ones((height, 1))], format="csc")
            self._names = [*self._names, "intercept"]

    def _answer(self, model: Floats) -> Answer:
        """With the intercept moved back from the centred columns to the user's."""
        model = model.copy()
        model[self._features :] -= self._means @ model[: self._features]
        return Answer(model, self._names, model[:, None], ["coefficient"])

    def _by_column(self, what: str, value: Any) -> Floats:
        """A weight for each coefficient. The intercept's is 0."""
        weights = floats(what, value, 0, 1)
        if weights.size not in (1, self._features) or weights.min() < 0:
            raise InputError(f"{what} must be one number, or one for each column, and not negative.")
        return np.pad(np.full(self._features, weights), (0, len(self._names) - self._features))


class LeastSquares(ByColumns):
    """Minimise ½‖Xw − y‖² + ½ Σ l2_k w_k², subject to `constraints` · w = `total` if they are given.

    X is dense or scipy.sparse. `nodes` names the node of each coefficient; without it they go to the nodes in
    equal consecutive blocks. An intercept is not penalised or constrained, and comes last.
    """

    def __init__(
        self,
        X: Any,
        y: Any,
        l2: Any = 0.0,
        *,
        constraints: Any = None,
        total: Any = 0.0,
        intercept: bool = False,
        nodes: Iterable[Hashable] | None = None,
        columns: Sequence[Hashable] | None = None,
    ) -> None:
        super().__init__(X, y, intercept, columns)
        count, self._l2 = len(self._names), self._by_column("l2", l2)
        self._owners = row_labels(nodes, count, unique=False)
        self.labels, self.count = distinct(self._owners)
        self.default_count, self._equations = min(count, 16), None
        if constraints is not None:
            dense = constraints.toarray() if scipy.sparse.issparse(constraints) else constraints
            rows, total = np.atleast_2d(floats("constraints", dense, 1, 2)), floats("total", total, 0, 1)
            if rows.shape[1] != self._features or total.size not in (1, len(rows)) or not rows.any():
                raise InputError(
                    f"`constraints` has the shape {rows.shape}, for {self._features:,} columns and "
                    f"{total.size} entries of `total`. It must fit both, and not be zero."
                )
            self._equations = np.pad(rows, ((0, 0), (0, int(intercept)))), np.full(len(rows), total)
            self.default_count = min(count, 4)

    def pose(self, network: Network, survey: Survey) -> Form:
        terms = column_terms(len(self._names), l2=self._l2)
        return SquaresForm(
            network, self._matrix, self._target, terms, self._answer, self._equations, labels=self._owners
        )


@dataclass(eq=False)
class SquaresForm(Coupled):
    """With a diagonal c under the Hessian, the gap is Σ (g − Aᵀλ)_k² / (2 c_k) at the best λ."""

    present: Callable[[Floats], Answer]
    equations: tuple[Floats, Floats] | None
    tag = "SquaresForm"
    advice = ("drop or centre columns that nearly repeat others", "raise l2")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.equations is not None:
            self.tied[:] = self.equations[0].any(axis=0)
        self._certified = bool(self.convexity.all())
        self._ease = 1 / (self.convexity if self._certified else self.curvature)
        if self.equations is not None:
            rows, total = self.equations
            self._whitening = whitening(rows, total, self._ease)
            self.constraints = np.ascontiguousarray((self._whitening @ rows).T)
            self.start = self.constraints @ (self._whitening @ total) * self._ease

    def score(self, x: Floats, residual: Floats) -> Certificate:
        l2 = self.terms[:, L2]
        gradient = residual @ self.matrix + l2 * x
        multiplier = (gradient * self._ease) @ self.constraints
        spread = (gradient - self.constraints @ multiplier) ** 2 @ self._ease
        size = np.abs(x) @ np.sqrt(self.curvature) + np.linalg.norm(self.target)
        noise = (16 * EPSILON * size) ** 2 * self.curvature @ self._ease
        price, surplus, magnitude = None, np.zeros(1), np.zeros(1)
        if self.equations is not None:
            rows, total = self.equations
            price, surplus = multiplier @ self._whitening, rows @ x - total
            magnitude = np.abs(rows) @ np.abs(x)
        return balanced(
            float(residual @ residual + l2 @ x**2) / 2,
            x,
            spread=spread,
            noise=noise,
            certified=self._certified,
            price=price,
            surplus=surplus,
            magnitude=magnitude,
        )

    def answer(self, certificate: Certificate) -> Answer:
        return self.present(certificate.values)

    def fingerprint(self) -> str:
        return digest(super().fingerprint(), *self.equations or ())
