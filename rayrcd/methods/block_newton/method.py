"""Block Newton's choice of an elimination, its start, and when it is the default."""

from dataclasses import dataclass

import numpy as np
import scipy

from rayrcd.forms.coupled import DENSE_COLUMNS, L1, LINEAR, LOWER, UPPER, Coupled, Sparse
from rayrcd.methods.base import Design, Method
from rayrcd.methods.block_newton.by_columns import NestedHub, NestedNode, WholeHub, WholeNode
from rayrcd.methods.block_newton.by_rows import DenseRowsHub, DenseRowsNode, SparseRowsHub, SparseRowsNode
from rayrcd.methods.block_newton.rule import NewtonSteps
from rayrcd.methods.block_newton.system import HubSide, NodeSide
from rayrcd.methods.needs import Needs, Task
from rayrcd.numerics.arrays import Floats
from rayrcd.protocols.hub import HubLaw

_FLOOR = 1e-11
"""The least Θ that is divided by, as a fraction of its column's curvature."""
_WELL_CONDITIONED = 1e3
"""Below this condition number coordinate steps are quick."""
_DEFAULT_SECONDS = 15.0
"""The longest modelled run for which it is the default."""
_QUICK_SECONDS = 1.0
"""The same, where coordinate steps look quick too."""
_MOST_SECONDS = 1000.0
_MOST_ENTRIES = 10**8
"""Of the dense matrices that the hub holds at once."""
_FLOP = 5e-11
_SPARSE_FLOP = 1e-9
_ENTRY = 2e-8
_NODE = 1e-3
"""Those four are seconds: an operation in a dense factor and in a sparse one, an entry, and a node's turn."""


@dataclass(frozen=True)
class _Elimination:
    """A way to solve Newton's system, and its modelled time in an update."""

    node: type[NodeSide]
    hub: type[HubSide]
    seconds: float


def affordable(task: Task[Coupled]) -> str | None:
    if _within(task.form, _MOST_SECONDS):
        return None
    height, count = task.form.matrix.shape
    return f"a matrix that it can factorise, but this one of {height:,} × {count:,} would fill in too much"


def worthwhile(task: Task[Coupled]) -> bool:
    """Whether coordinate steps may be slow, and its factors are cheap."""
    form = task.form
    easy = not form.constrained and (form.condition or np.inf) < _WELL_CONDITIONED
    if easy and not _bounded(form):  # in a very wide box, a gap needs the residual as a variable of its own
        return False
    return _within(form, _QUICK_SECONDS if easy or _few_columns_matter(form) else _DEFAULT_SECONDS)


class BlockNewton(Method):
    """Newton's method for least squares, the lasso and the SVM. Ill-conditioning hardly slows it.

    Each node eliminates what it can of its own block from Newton's system, and a central node solves for the
    rest. Bounds and ℓ1 terms are followed along an interior-point path. It has no parameters.
    """

    name = "block-newton"
    needs = Needs("a least-squares, lasso or SVM problem", (Coupled,), (affordable,), preferred=worthwhile)
    default_updates = 500

    def design_for(self, task: Task[Coupled]) -> Design:
        form = task.form
        elimination = _elimination(form, _MOST_SECONDS)
        products = _first_products(form)
        law = HubLaw(task.network, 4 if products.size else 1, elimination.seconds)
        rule = NewtonSteps(
            law,
            elimination.node,
            elimination.hub,
            softness=np.pad(np.ones(form.matrix.shape[0]), (0, form.constraints.shape[1])),
            floor=_FLOOR * np.minimum(form.curvature, form.natural_curvature),
            pairs=2 * products.size,
            first_goal=float(products.mean()) if products.any() else 1.0,
        )
        return Design(self, law, lambda: rule)


def _first_products(form: Coupled) -> Floats:
    """For each column with bounds or an ℓ1 term, about what that term could be worth at the start."""
    residual = form.residual(form.start)
    if _bounded(form):
        gradient = residual @ form.matrix + form.terms[:, LINEAR]
        return np.asarray(np.abs(gradient) * (form.terms[:, UPPER] - form.terms[:, LOWER]) / 2)
    size = np.linalg.norm(residual)
    l1 = form.terms[:, L1]
    return np.asarray(size * np.minimum(l1 / np.sqrt(form.curvature), size)[l1 > 0])


def _bounded(form: Coupled) -> bool:
    return bool(np.isfinite(form.terms[:, UPPER]).all())


def _smooth(form: Coupled) -> bool:
    return not form.terms[:, L1].any() and not _bounded(form)


def _few_columns_matter(form: Coupled) -> bool:
    """Whether l1 is within a factor of 30 of the least at which every penalised coefficient is 0."""
    return bool(30 * form.terms[:, L1].max() > np.abs(form.target @ form.matrix).max())


def _within(form: Coupled, seconds: float) -> bool:
    """Whether a run is modelled to take no longer."""
    return _elimination(form, seconds).seconds * _updates(form) <= seconds


def _updates(form: Coupled) -> int:
    """About how many a run takes."""
    return 3 if _smooth(form) else 20


def _elimination(form: Coupled, limit: float) -> _Elimination:
    """One that is accurate for the matrix's shape: the sparse one, which sends less, unless it is slow.

    A sparse factor's cost takes time to estimate, so that is spared where the run would pass `limit` anyway.
    """
    budget = limit / _updates(form)
    height, count = form.matrix.shape
    touched = np.bincount(form.touching.indices, minlength=len(form.network)).astype(float)
    passes = _NODE * len(form.network) + _ENTRY * (form.matrix.nnz + touched.sum())
    factor = _dense_seconds(count**2 * (6.0 * count + 2 * height / _updates(form)), entries=count**2)
    dense = _Elimination(WholeNode, WholeHub, passes + factor)
    if _smooth(form) and count <= DENSE_COLUMNS and dense.seconds * _updates(form) < _DEFAULT_SECONDS:
        return dense  # it alone tells dependent columns from those that are nearly so
    full = 10 * form.matrix.nnz > height * count
    if count <= height:
        if full or 4 * passes > budget:
            return dense
        system = scipy.sparse.block_array([[None, form.pattern.T], [form.pattern, None]])
        sparse = _Elimination(NestedNode, NestedHub, 4 * (passes + _factor_seconds(system)))
    else:
        products = (np.diff(form.matrix.indptr) ** 2.0).sum()
        squaring = _FLOP * 2 * height**2 * count if full else _SPARSE_FLOP * 5 * products
        entries = (touched**2).sum()
        factor = _ENTRY / 2 * entries + _dense_seconds(float(height) ** 3, entries + height**2)
        dense = _Elimination(DenseRowsNode, DenseRowsHub, passes + squaring + factor)
        if full or passes + 5 * _ENTRY * products > min(budget, dense.seconds + 3 * passes):
            return dense
        factor = 5 * _ENTRY * products + _factor_seconds(form.pattern @ form.pattern.T)
        sparse = _Elimination(SparseRowsNode, SparseRowsHub, passes + factor)
    return sparse if sparse.seconds < dense.seconds + 3 * passes else dense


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
