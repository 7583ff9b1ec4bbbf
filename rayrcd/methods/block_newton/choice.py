"""Which way of solving Newton's system suits a matrix, and how long a run would take by it."""

from dataclasses import dataclass

import numpy as np
import scipy

from rayrcd.forms.coupled.form import DENSE_COLUMNS, L1, Coupled, Sparse
from rayrcd.methods.block_newton.by_columns import NestedHub, NestedNode, WholeHub, WholeNode
from rayrcd.methods.block_newton.by_rows import DenseRowsHub, DenseRowsNode, SparseRowsHub, SparseRowsNode
from rayrcd.methods.block_newton.system import HubSide, NodeSide

_WHOLE_SECONDS = 15.0
"""How long least squares may take by the whole factor before another is tried."""
_MOST_ENTRIES = 10**8
"""Of the dense matrices that the hub holds at once."""
_WIDEST = 10_000
"""The most rows in a separator of a sparse factor."""
_FLOP = 5e-11
_SPARSE_FLOP = 1e-9
_ENTRY = 2e-8
_NODE = 1e-3
"""Those four are seconds: an operation in a dense factor and in a sparse one, an entry, and a node's turn."""


@dataclass(frozen=True)
class Elimination:
    """A way to solve Newton's system, and its modelled time in an update."""

    node: type[NodeSide]
    hub: type[HubSide]
    seconds: float


def _smooth(form: Coupled) -> bool:
    return not form.terms[:, L1].any() and not form.bounded


def within(form: Coupled, seconds: float) -> bool:
    """Whether a run is modelled to take no longer."""
    return best_elimination(form, seconds).seconds * _updates(form) <= seconds


def _updates(form: Coupled) -> int:
    """About how many a run takes."""
    return 3 if _smooth(form) else 20


def best_elimination(form: Coupled, limit: float) -> Elimination:
    """One that is accurate for the matrix's shape: the sparse one, which sends less, unless it is slow.

    A sparse factor's cost takes time to estimate, so that is spared where the run would pass `limit` anyway.
    """
    budget = limit / _updates(form)
    height, count = form.matrix.shape
    touched = np.bincount(form.touching.indices, minlength=len(form.network)).astype(float)
    passes = _NODE * len(form.network) + _ENTRY * (form.matrix.nnz + touched.sum())
    factor = _dense_seconds(count**2 * (6.0 * count + 2 * height / _updates(form)), entries=count**2)
    dense = Elimination(WholeNode, WholeHub, passes + factor)
    if _smooth(form) and count <= DENSE_COLUMNS and dense.seconds * _updates(form) < _WHOLE_SECONDS:
        return dense  # it alone tells dependent columns from those that are nearly so
    full = 10 * form.matrix.nnz > height * count
    hopeless = full or _tangled(form)
    if count <= height:
        if hopeless or 4 * passes > budget:
            return dense
        system = scipy.sparse.block_array([[None, form.pattern.T], [form.pattern, None]])
        sparse = Elimination(NestedNode, NestedHub, 4 * (passes + _factor_seconds(system)))
    else:
        products = (np.diff(form.matrix.indptr) ** 2.0).sum()
        squaring = _FLOP * 2 * height**2 * count if full else _SPARSE_FLOP * 5 * products
        entries = (touched**2).sum()
        factor = _ENTRY / 2 * entries + _dense_seconds(float(height) ** 3, entries + height**2)
        dense = Elimination(DenseRowsNode, DenseRowsHub, passes + squaring + factor)
        if hopeless or passes + 5 * _ENTRY * products > min(budget, dense.seconds + 3 * passes):
            return dense
        factor = 5 * _ENTRY * products + _factor_seconds(form.pattern @ form.pattern.T)
        sparse = Elimination(SparseRowsNode, SparseRowsHub, passes + factor)
    return sparse if sparse.seconds < dense.seconds + 3 * passes else dense


def _tangled(form: Coupled) -> bool:
    """A quick sign that a large matrix has no sparse factor: one column soon leads to very many rows."""
    pattern = form.pattern
    if pattern.nnz < 10 * _WIDEST:
        return False
    columns = np.arange(pattern.shape[1]) == np.diff(pattern.indptr).argmax()
    for _ in range(5):
        rows = pattern @ columns > 0
        if rows.sum() > _WIDEST:
            return True
        columns = rows @ pattern > 0
    return False


def _dense_seconds(flops: float, entries: float) -> float:
    return _FLOP * flops if entries <= _MOST_ENTRIES else np.inf


def _factor_seconds(symmetric: Sparse) -> float:
    """From the widths of a banded ordering: its envelope, or a dissection by separators as wide as it is."""
    graph = scipy.sparse.csr_array(symmetric)
    place = np.argsort(scipy.sparse.csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True))
    first = place.copy()
    np.minimum.at(first, np.repeat(np.arange(len(place)), np.diff(graph.indptr)), place[graph.indices])
    widths = (place - first).astype(float)
    flops = min((widths**2).sum(), 10 * (widths.max() ** 3 + widths.sum()))
    return float(_SPARSE_FLOP * flops + 50 * _ENTRY * len(place))
