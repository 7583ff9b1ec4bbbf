"""Least squares with its columns spread over the nodes, and perhaps with linear equality constraints."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import scipy

from rayrcd.errors import InputError
from rayrcd.forms.base import Answer, Form
from rayrcd.forms.coupled import column_terms
from rayrcd.forms.least_squares import SquaresForm
from rayrcd.network.graph import Network
from rayrcd.numerics.arrays import Floats, floats
from rayrcd.problems.base import AtNodes, Problem
from rayrcd.problems.matrices import centred, sparse_matrix
from rayrcd.problems.nodes import distinct, row_labels


class ByColumns(Problem):
    """A linear model whose coefficients, and not its rows, belong to the nodes."""

    def __init__(self, X: Any, y: Any, intercept: bool, columns: Sequence[Hashable] | None) -> None:
        columns = list(X.columns) if columns is None and hasattr(X, "columns") else columns
        self._matrix = sparse_matrix("X", X)
        self._target = floats("y", y, 1)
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

    Parameters
    ----------
    X
        A row a sample: an array, a data frame or any scipy.sparse matrix.
    y
        The target of each row.
    l2
        The weight of the ridge: one number, or one for each column.
    constraints
        A matrix with a row an equation, and a column for each of X's.
    total
        The equations' right-hand side: one number, or one for each.
    intercept
        Whether to fit one. It is not penalised or constrained, and comes last in `Result.x`.
    nodes
        The node of each coefficient. Without it, they go to the nodes in equal consecutive blocks.
    columns
        The coefficients' names. By default those of a data frame.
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
        count = len(self._names)
        self._l2 = self._by_column("l2", l2)
        self._owners = row_labels(nodes, count, unique=False)
        self.labels, self.count = distinct(self._owners)
        self.default_count = min(count, 16)
        self._equations = None
        if constraints is not None:
            dense = constraints.toarray() if scipy.sparse.issparse(constraints) else constraints
            rows = np.atleast_2d(floats("constraints", dense, 1, 2))
            total = floats("total", total, 0, 1)
            if rows.shape[1] != self._features or total.size not in (1, len(rows)) or not rows.any():
                raise InputError(
                    f"`constraints` has the shape {rows.shape}, for {self._features:,} columns and "
                    f"{total.size} entries of `total`. It must fit both, and not be zero."
                )
            self._equations = np.pad(rows, ((0, 0), (0, int(intercept)))), np.full(len(rows), total)
            self.default_count = min(count, 4)

    def pose(self, network: Network, at_nodes: AtNodes) -> Form:
        terms = column_terms(len(self._names), l2=self._l2)
        return SquaresForm(
            network, self._matrix, self._target, terms, self._answer, self._equations, labels=self._owners
        )
