"""The stored runs that `solve` began. Resuming one takes its problem again, so these must not change."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
import scipy.sparse

import rayrcd
from tests import optima
from tests.optima import differences, squares, standardized, with_ones
from tests.released import answers
from tests.released import data as d


@dataclass(frozen=True)
class Program:
    """The arguments of `solve`, and a function that gives the right answer."""

    problem: Callable[[], Any]
    optimum: Callable[[], optima.Optimum]
    method: Any = None
    graph: Any = "ring"
    keys: dict[str, Any] = field(default_factory=dict)


class Momentum(rayrcd.EdgeMethod):
    """A user's method with state of its own."""

    keep: float = 0.3

    def start(self, node):
        return {"last": np.zeros_like(node.x), "visits": 0}

    def message(self, node):
        return np.append(node.gradient() - self.keep * node.state["last"], node.smoothness)

    def update(self, node, mine, theirs):
        node.x += (theirs[:-1] - mine[:-1]) / (mine[-1] + theirs[-1])
        node.state["last"] = (theirs[:-1] - mine[:-1]) / 10
        node.state["visits"] += 1


def _own(centre, strong_convexity=1.0):
    return rayrcd.Function(
        value=lambda w: np.logaddexp(0, w - centre).sum() + w @ w / 2,
        gradient=lambda w: 1 / (1 + np.exp(centre - w)) + w,
        smoothness=1.25,
        strong_convexity=strong_convexity,
    )


def own_consensus(dimension=2):
    return rayrcd.Consensus(dict(zip(d.NODES, map(_own, d.VALUES), strict=True)), dimension)


def _own_allocation(strong_convexity=1.0):
    return rayrcd.Allocation([_own(centre, strong_convexity) for centre in d.VALUES], [1, 2])


def _weighted():
    return rayrcd.Allocation(rayrcd.Quadratic(d.C2, d.C1, d.C0), 10, weights=d.WEIGHTS, nodes=d.NODES)


def _limited():
    return rayrcd.Allocation(rayrcd.Quadratic(d.C2, d.C1), [6, 14], lower=d.LOWER, upper=d.UPPER, l1=0.5)


def _piecewise():
    curves = {1: [(0, 0), (2, 2), (8, 20)]}
    return rayrcd.Allocation(rayrcd.Quadratic(d.C2, d.C1), 10, weights=d.WEIGHTS, piecewise=curves)


def _prox():
    battery = rayrcd.Prox(lambda v, step: v - v.mean())
    fee = rayrcd.Prox(lambda v, step: v - np.clip(v, -step, step), lambda v: np.abs(v).sum())
    return rayrcd.Allocation(rayrcd.Quadratic(d.C2, d.C1), [6, 14], prox={0: battery, 3: fee})


def _constrained():
    costs = [rayrcd.Quadratic([c2] * block.shape[1], -1.0) for c2, block in zip(d.C2, d.BLOCKS, strict=True)]
    return rayrcd.Constrained(costs, d.BLOCKS, [5, -3])


def _local_sets():
    sets = [rayrcd.Box(upper=[2.5, 4]), rayrcd.Ball([0, 0], 3.5), None, rayrcd.Slab([1, -1], lower=-0.2)]
    return rayrcd.Consensus(rayrcd.Quadratic(np.full((4, 2), 0.5), -(d.VALUES + 6)), sets=sets)


def _projection():
    sets = [rayrcd.Slab([1, 1, 1], 1, 1), lambda v: np.clip(v, 0, 0.7), rayrcd.Ball(0.3, 0.4)]
    return rayrcd.Projection([3, 2, -1], [*sets, rayrcd.Slab([1, -1, 0], upper=0.1)])


def _linear(kind, *arguments, **keys):
    """A model of the squares' family, whose keys CVXPY's version takes too."""
    return partial(kind, *arguments, **keys), partial(squares, *arguments, **keys)


def _lasso(X, y, l1, penalty, matrix, **keys):
    rows = np.eye(len(y)) if X is None else X
    problem = partial(rayrcd.Lasso, X, y, l1, penalty, **keys)
    return problem, partial(squares, rows, y, l1=l1, penalty=matrix, **keys)


def _equations(y, **keys):
    matrix, total = d.EQUATIONS
    problem = partial(rayrcd.LeastSquares, d.X, y, 0.5, constraints=matrix, total=total, **keys)
    return problem, partial(squares, d.X, y, 0.5, equations=d.EQUATIONS, **keys)


_FAR = d.Y + d.OFFSET
_AVERAGE = partial(rayrcd.Average, d.VALUES, nodes=d.NODES), answers.average
_WEIGHTED = _weighted, answers.weighted
_SOFTPLUS = (lambda: rayrcd.Allocation(rayrcd.Softplus(*d.SOFTPLUS), 3)), answers.softplus
_LIMITED = _limited, partial(answers.limited, l1=0.5)
_CONSTRAINED = _constrained, answers.constrained
_RIDGE = _linear(rayrcd.Ridge, d.RAW, d.Y, 2.0, intercept=True)
_LOGISTIC = partial(rayrcd.Logistic, d.RAW, d.LABELS), partial(optima.logistic, with_ones(d.RAW), d.POSITIVE)
_SQUARES = _linear(rayrcd.LeastSquares, d.X, d.Y, 0.5)
_SVM = partial(rayrcd.SVM, d.X, d.LABELS, 0.5), partial(optima.svm, d.X, d.POSITIVE, 0.5)
_TIMING = {"timing": rayrcd.Timing(link_delay=0.01, compute_time=0.002, distribution="exponential")}

_BY_DEFAULT = {
    "average": Program(*_AVERAGE, graph=None),
    "average-on-actors": Program(*_AVERAGE, keys={"engine": "ray", "actors": 2}),
    "weighted": Program(*_WEIGHTED),
    "softplus": Program(*_SOFTPLUS, graph=nx.path_graph(4)),
    "softplus-weighted": Program(
        lambda: rayrcd.Allocation(rayrcd.Softplus(*d.SOFTPLUS), 3, weights=d.WEIGHTS),
        partial(answers.softplus, d.WEIGHTS),
    ),
    "bounds": Program(*_LIMITED),
    "piecewise": Program(_piecewise, answers.piecewise),
    "prox": Program(_prox, answers.prox),
    "constrained": Program(*_CONSTRAINED),
    "own-consensus": Program(own_consensus, answers.own_consensus),
    "own-allocation": Program(_own_allocation, answers.own_allocation),
    "own-allocation-uncertified": Program(partial(_own_allocation, 0.0), answers.own_allocation),
    "local-sets": Program(_local_sets, answers.local_sets),
    "projection": Program(_projection, answers.projection),
    "ridge": Program(*_RIDGE),
    "ridge-no-intercept": Program(*_linear(rayrcd.Ridge, d.RAW, d.Y, 2.0, intercept=False)),
    "ridge-offset": Program(*_linear(rayrcd.Ridge, d.RAW, _FAR, 2.0, intercept=True)),
    "ridge-standardized": Program(
        partial(rayrcd.Ridge, d.RAW, d.Y, standardize=True, nodes=d.ROW_NODES),
        partial(squares, standardized(d.RAW), d.Y, 1.0, intercept=True),
    ),
    "logistic": Program(*_LOGISTIC),
    "logistic-standardized": Program(
        partial(rayrcd.Logistic, d.RAW, d.LABELS, intercept=False, standardize=True),
        partial(optima.logistic, standardized(d.RAW), d.POSITIVE),
    ),
    "squares": Program(*_linear(rayrcd.LeastSquares, d.X, d.Y), graph=None),
    "squares-sparse": Program(
        partial(rayrcd.LeastSquares, scipy.sparse.csr_array(d.SPARSE), d.Y, np.arange(1.0, 7)),
        partial(squares, d.SPARSE, d.Y, np.arange(1.0, 7)),
    ),
    "squares-offset": Program(*_linear(rayrcd.LeastSquares, d.RAW, _FAR, intercept=True)),
    "squares-dependent": Program(
        partial(rayrcd.LeastSquares, np.column_stack([d.X, d.POSITIVE, ~d.POSITIVE]), d.Y, intercept=True),
        lambda: squares(np.column_stack([d.X, d.POSITIVE]), d.Y, intercept=True)._replace(x=None),
    ),
    "equations": Program(*_equations(d.Y)),
    "equations-offset": Program(*_equations(_FAR, intercept=True)),
    "lasso": Program(*_lasso(d.X, d.Y, 8.0, None, None)),
    "lasso-offset": Program(*_lasso(d.RAW, _FAR, 8.0, None, None, l2=0.5, intercept=True)),
    "lasso-signal": Program(*_lasso(None, d.Y, 1.5, "fused", differences(32), l2=0.5)),
    "lasso-signal-offset": Program(*_lasso(None, _FAR, 1.5, "fused", differences(32))),
    "lasso-factored": Program(*_lasso(d.X, _FAR, 8.0, "fused", differences(6), intercept=True)),
    "lasso-factored-wide": Program(*_lasso(d.X[:5], d.Y[:5], 1.0, differences(6), differences(6))),
    "svm": Program(*_SVM),
}

_BY_METHOD = {
    "rcd": Program(*_RIDGE, rayrcd.RCD()),
    "rcd-paths": Program(*_SOFTPLUS, rayrcd.RCD(tau=3, alpha=1.0), keys={"seed": 7}),
    "rcd-given": Program(*_SOFTPLUS, rayrcd.RCD(sampling={(0, 1): 2, (1, 2): 1, (2, 3): 1})),
    "rcd-optimal": Program(*_WEIGHTED, rayrcd.RCD(sampling="optimal")),
    "rcd-bounds": Program(*_LIMITED, rayrcd.RCD(tau=3)),
    "rcd-constrained": Program(*_CONSTRAINED, rayrcd.RCD(tau=3)),
    "rcd-squares": Program(*_SQUARES, rayrcd.RCD()),
    "rcd-equations": Program(*_equations(d.Y), rayrcd.RCD(tau=3)),
    "rcd-svm": Program(*_SVM, rayrcd.RCD(tau=2)),
    "esdacd": Program(*_LOGISTIC, rayrcd.ESDACD(sampling="lipschitz")),
    "esdacd-timed": Program(*_RIDGE, rayrcd.ESDACD(sampling="optimal"), keys=_TIMING),
    "gossip": Program(*_AVERAGE, rayrcd.Gossip()),
    "heavy-ball": Program(*_WEIGHTED, rayrcd.HeavyBall(beta=0.3)),
    "ssda": Program(*_RIDGE, rayrcd.SSDA()),
    "projected-gradient": Program(*_SOFTPLUS, rayrcd.ProjectedGradient()),
    "centre-free": Program(*_WEIGHTED, rayrcd.CentreFree()),
    "gradient-tracking": Program(*_RIDGE, rayrcd.GradientTracking(step=0.3)),
    "exact-diffusion": Program(*_LOGISTIC, rayrcd.ExactDiffusion()),
    "nsync": Program(*_SQUARES, rayrcd.NSync(tau=3)),
    "nsync-parallel": Program(*_lasso(d.X, d.Y, 8.0, None, None), rayrcd.NSync(tau="all")),
    "nsync-sets": Program(
        *_SQUARES, rayrcd.NSync(tau=2, sets=[[0, 1, 2], [2, 3, 4, 5]], sampling=[0.4, 0.6])
    ),
    "stochastic": Program(*_equations(d.Y), rayrcd.Stochastic(), keys={"tol": 0.02}),
    "async": Program(*_SOFTPLUS, rayrcd.Asynchronous()),
    "async-single": Program(*_AVERAGE, rayrcd.Asynchronous(locking="single", staleness=2)),
    "async-double": Program(*_WEIGHTED, rayrcd.Asynchronous(locking="double")),
    "async-constrained": Program(*_CONSTRAINED, rayrcd.Asynchronous()),
    "own-method": Program(*_AVERAGE, Momentum(keep=0.2)),
}

PROGRAMS = _BY_DEFAULT | _BY_METHOD
