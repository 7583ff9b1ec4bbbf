"""A user's design matrix, checked and kept sparse."""

from typing import Any

import numpy as np
import scipy

from rayrcd.errors import InputError
from rayrcd.forms.coupled import Sparse
from rayrcd.numerics.arrays import Floats, floats


def sparse_matrix(what: str, value: Any) -> Sparse:
    """A checked CSC copy of an array, a data frame or any scipy.sparse matrix."""
    if not scipy.sparse.issparse(value):
        return scipy.sparse.csc_array(floats(what, value, 2))
    if value.ndim != 2 or 0 in value.shape or value.dtype.kind == "c":
        raise InputError(f"{what} must be a real matrix that is not empty, but its shape is {value.shape}.")
    matrix = scipy.sparse.csc_array(value, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not (finite := np.isfinite(matrix.data)).all():
        row = matrix.indices[finite.argmin()]
        raise InputError(f"{what} holds NaN or an infinite value in row {row}. Remove or fill it.")
    return matrix


def centred(matrix: Sparse) -> tuple[Sparse, Floats]:
    """The matrix less the means of its dense columns, and those means.

    Where a free intercept takes up the difference, this changes no answer, and conditions the problem better.
    """
    counts = np.diff(matrix.indptr)
    means = np.where(2 * counts > matrix.shape[0], matrix.mean(axis=0), 0.0)
    if (dense := np.flatnonzero(means)).size:
        rows, columns = np.tile(np.arange(matrix.shape[0]), len(dense)), np.repeat(dense, matrix.shape[0])
        matrix = matrix - scipy.sparse.csc_array((means[columns], (rows, columns)), matrix.shape)
    return scipy.sparse.csc_array(matrix), means
