"""The generalised lasso: minimise ½‖Xβ − y‖² + ½ l2 ‖β‖² + l1 ‖Dβ‖₁.

Reddi et al.'s slack form has bounds and general constraints together, on which pairs stall. So it takes one
of two routes with no constraint between the nodes:

    primal   D = I, or a D of full row rank, where θ = Dβ is the variable of a plain lasso
    dual     XᵀX + l2 = RᵀR is definite:  minimise ½‖R⁻ᵀ(Dᵀu − Xᵀy)‖² over |u| ≤ l1
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import scipy

from rayrcd.errors import InputError
from rayrcd.forms.base import Form
from rayrcd.forms.coupled import Sparse, column_terms
from rayrcd.forms.lasso import LassoDual, LassoPrimal
from rayrcd.network.graph import Network
from rayrcd.numerics.arrays import floats
from rayrcd.problems.base import AtNodes
from rayrcd.problems.least_squares import ByColumns
from rayrcd.problems.matrices import sparse_matrix

_MAX_DENSE = 200_000_000
"""The most entries that a dense factor of a general X or D may have."""


class Lasso(ByColumns):
    """Minimise ½‖Xβ − y‖² + ½ l2 ‖β‖² + l1 ‖Dβ‖₁.

    Parameters
    ----------
    X
        A row a sample: an array, a data frame or any scipy.sparse matrix. None smooths y itself.
    y
        The target of each row.
    l1
        The weight of the penalty: scikit-learn's `alpha` times the number of rows.
    penalty
        D. None for the plain lasso, "fused" for the differences of consecutive coefficients, a networkx graph
        on the coefficients for the differences along its edges, or any matrix with a column for each.
    l2
        The weight of the ridge.
    intercept
        Whether to fit one. It is not penalised, and comes last in `Result.x`.
    columns
        The coefficients' names. By default those of a data frame.
    """

    def __init__(
        self,
        X: Any,
        y: Any,
        l1: float = 1.0,
        penalty: Any = None,
        *,
        l2: float = 0.0,
        intercept: bool = False,
        columns: Sequence[Hashable] | None = None,
    ) -> None:
        self._signal = X is None and not intercept
        super().__init__(scipy.sparse.eye_array(np.size(y)) if X is None else X, y, intercept, columns)
        self._l1 = float(floats("l1", l1, 0))
        ridge = self._by_column("l2", l2)
        if self._l1 <= 0:
            raise InputError(f"l1 must be positive, but it is {l1}. Without it, this is least squares.")
        if ridge.any():
            self._matrix = scipy.sparse.vstack(
                [self._matrix, scipy.sparse.diags_array(np.sqrt(ridge))], "csc"
            )
            self._target = np.pad(self._target, (0, len(ridge)))
        self._penalty = None if penalty is None else self._differences(penalty)
        self.default_count = min(16, len(ridge) if self._penalty is None else self._penalty.shape[0])

    def _differences(self, penalty: Any) -> Sparse:
        count = self._features
        if isinstance(penalty, str) or hasattr(penalty, "is_directed"):
            if not isinstance(penalty, str):
                place = Network(self._names[:count], None)
                ends = place.locate([end for edge in penalty.edges() for end in edge], "`penalty`").reshape(
                    -1, 2
                )
            elif penalty == "fused":
                ends = np.column_stack([np.arange(count - 1), np.arange(1, count)])
            else:
                raise InputError(f'`penalty` must be "fused", a graph or a matrix, not {penalty!r}.')
            if not len(ends):
                raise InputError("The penalty has no pair of coefficients to compare.")
            places = np.repeat(np.arange(len(ends)), 2), ends.ravel()
            penalty = scipy.sparse.coo_array((np.tile([-1.0, 1.0], len(ends)), places), (len(ends), count))
        matrix = sparse_matrix("penalty", penalty)
        if matrix.shape[1] != count:
            raise InputError(f"`penalty` has {matrix.shape[1]:,} columns, but X has {count:,}.")
        matrix.resize(matrix.shape[0], len(self._names))
        return matrix

    def pose(self, network: Network, at_nodes: AtNodes) -> Form:
        X, y, D, l1, count = self._matrix, self._target, self._penalty, self._l1, len(self._names)
        if D is None:
            terms = column_terms(count, l1=self._by_column("l1", l1))
            return LassoPrimal(network, X, y, terms, self._answer, lambda x: x)
        box = column_terms(D.shape[0], lower=-l1, upper=l1)
        if self._signal:
            root = np.sqrt(X.power(2).sum(axis=0))
            q = y[:count] / root
            rest = ((1 - root**-2) @ y[:count] ** 2) / 2
            return LassoDual(
                network, scipy.sparse.csc_array((D / root).T), q, box, self._answer, lambda z: z / root, rest
            )
        if count * max(X.shape[0], D.shape[0], count) > _MAX_DENSE:
            raise InputError(
                f"With X and a penalty both, their factors may have up to {_MAX_DENSE:,} entries."
            )
        upper: Any = np.linalg.qr(np.column_stack([X.toarray(), y]), mode="r")
        r, scales = upper[:count, :count], np.sqrt(X.power(2).sum(axis=0))
        if len(r) == count and scales.all() and np.linalg.cond(r / scales) < 1e6:
            matrix = scipy.sparse.csc_array(scipy.linalg.solve_triangular(r, D.T.toarray(), trans="T"))
            rest = (upper[count:, count] ** 2).sum() / 2
            return LassoDual(
                network, matrix, upper[:count, count], box, self._answer, np.linalg.inv(r).__matmul__, rest
            )
        free = scipy.linalg.null_space(dense := D.toarray())
        if len(dense) + free.shape[1] != count:
            raise InputError(
                "The columns of X depend on each other, and so do the rows of the penalty, as on a graph "
                f"with a cycle. Set l2 above {1e-9 * scales.max() ** 2:.1g}."
            )
        _, singular, turn = np.linalg.svd(X @ free, full_matrices=False)  # keep only what X can see
        basis = np.hstack([np.linalg.pinv(dense), free @ turn[singular > 1e-12 * scales.max()].T])
        count = basis.shape[1]
        terms = column_terms(count, l1=l1 * (np.arange(count) < len(dense)))
        return LassoPrimal(
            network, scipy.sparse.csc_array(X @ basis), y, terms, self._answer, basis.__matmul__
        )
