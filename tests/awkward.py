"""Seeded problems of every kind, each with twins that differ only by shifts, units, copies and labels.

An optimum comes from CVXPY, scikit-learn or a closed form, and is found for the plain problem alone.
"""

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import networkx as nx
import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import kl_div
from sklearn.linear_model import LogisticRegression, PoissonRegressor

import rayrcd
from rayrcd.problems.dispatch import Dispatch
from tests import optima

NODES = list("abcde")
ROWS = 60
DEMAND = 250


class Twist:
    """Draws shifts and units of up to 10⁹. With no seed it leaves everything as it is."""

    def __init__(self, seed=None):
        self.random = np.random.default_rng(seed)
        self.active = seed is not None

    def coin(self, size=None):
        return self.active & (self.random.random(size) < 0.6)

    def shift(self, size=None):
        signed = self.random.choice([-1, 1], size) * 10.0 ** self.random.choice([3, 6, 8, 9], size)
        return np.where(self.coin(size), signed, 0.0)[()]

    def unit(self, size=None):
        return np.where(self.coin(size), 10.0 ** self.random.integers(-9, 10, size), 1.0)[()]

    def labelled(self, values, labels=NODES):
        """A Series in another order."""
        series = pd.Series(values, labels)
        return series.iloc[self.random.permutation(len(series))] if self.active else series


@dataclass
class Case:
    """A plain problem's objective and optimum, and how to make its twins."""

    objective: Callable
    x: np.ndarray
    twin: Callable
    """From a twist, the problem, and a function that gives a result's x in the plain problem's terms."""


def graph(random):
    return random.choice([nx.cycle_graph, nx.complete_graph, nx.wheel_graph])(
        random.permutation(NODES).tolist()
    )


def by_label(result):
    return result.x[[list(result.nodes).index(node) for node in NODES]]


def stiffened(random, values):
    """In half of all cases, one entry is up to 10⁹ times the others."""
    values[random.integers(len(values))] *= 10.0 ** random.choice([0, 0, 0, 3, 6, 9])
    return values


def average(random):
    values = random.normal(size=len(NODES)) + 1

    def twin(twist):
        shift, unit = twist.shift(), twist.unit()
        return rayrcd.Average(twist.labelled((values + shift) * unit)), lambda r: r.x / unit - shift

    return Case(lambda w: ((w - values) ** 2).sum() / 2, values.mean(keepdims=True), twin)


def functions(random):
    weights = stiffened(random, random.uniform(1, 3, len(NODES)))
    centres = random.normal(size=len(NODES)) + 1
    kept = random.choice([0.0, 1.0, 1.0], len(NODES))  # some nodes have no strong convexity
    kept[0] = 1.0

    def value(w, i):
        return weights[i] * (
            np.logaddexp(w - centres[i], centres[i] - w) - np.log(2) + kept[i] * (w - centres[i]) ** 2 / 2
        )

    def slope(w, i):
        return weights[i] * (np.tanh(w - centres[i]) + kept[i] * (w - centres[i]))

    def twin(twist):
        fixed, unit = twist.shift(), twist.unit()
        members = {
            node: rayrcd.Function(
                lambda w, i=i: unit * (value(w, i) + fixed),
                lambda w, i=i: unit * slope(w, i),
                unit * weights[i] * (1 + kept[i]),
                unit * weights[i] * kept[i],
            )
            for i, node in enumerate(NODES)
        }
        return rayrcd.Consensus(members), lambda r: r.x

    best = brentq(lambda w: slope(w, slice(None)).sum(), -10, 10, xtol=1e-15)
    return Case(lambda w: value(w, slice(None)).sum(), np.array([best]), twin)


def projection(random):
    point = 3 * random.normal(size=3) + 3
    normals = random.uniform(-0.5, 1, (len(NODES), 3))
    limits = random.uniform(0.1, 1, len(NODES))
    point += normals[0] * max(0, 2 - normals[0] @ point) / (normals[0] @ normals[0])  # out of the first set
    v = cp.Variable(3)
    best = optima.minimised(v, cp.sum_squares(v - point) / 2, normals @ v <= limits)

    def twin(twist):
        shift, unit = twist.shift(3) / 1e4, twist.unit()  # a set's rounding moves the optimum to first order
        lengths = twist.unit(len(NODES))
        sets = [
            rayrcd.Slab(length * normal, upper=length * unit * (limit + normal @ shift))
            for normal, limit, length in zip(normals, limits, lengths, strict=True)
        ]
        problem = rayrcd.Projection((point + shift) * unit, dict(zip(NODES, sets, strict=True)))
        return problem, lambda r: r.x / unit - shift

    return Case(lambda w: ((w - point) ** 2).sum() / 2, best.x, twin)


def _cleared(c2, c1, lower, upper):
    """The outputs that meet the demand, by bisection on the price. A marginal linear cost takes the rest."""

    def outputs(price):
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.clip(np.nan_to_num((price - c1) / (2 * c2)), lower, upper)

    price = brentq(lambda price: outputs(price).sum() - DEMAND, 0, 1e3, xtol=1e-14)
    below, above = outputs(price - 1e-9), outputs(price + 1e-9)
    return below + (above - below) * (DEMAND - below.sum()) / (above - below).sum()


def _market(random, make, *, bounded=True, linear=False):
    c2 = stiffened(random, random.uniform(0.01, 0.1, len(NODES)))
    c1 = random.uniform(10, 14, len(NODES))
    lower, upper = (0, random.uniform(70, 120, len(NODES))) if bounded else (-np.inf, np.inf)
    if linear:
        c2[random.random(len(NODES)) < 0.6] = 0

    def twin(twist):
        money, unit = twist.unit(), twist.unit()
        coefficients = c2 / unit**2, (c1 + twist.shift()) / unit, twist.shift(len(NODES))
        problem, outputs = make(twist, money * np.array(coefficients), DEMAND * unit, upper * unit)
        return problem, lambda r: outputs(r) / unit

    return Case(lambda x: c2 @ x**2 + c1 @ x, _cleared(c2, c1, lower, upper), twin)


def _allocation(twist, coefficients, demand, upper):
    bounds = {"lower": 0, "upper": twist.labelled(upper)} if np.ndim(upper) else {}
    return rayrcd.Allocation(rayrcd.Quadratic(*map(twist.labelled, coefficients)), demand, **bounds), by_label


def _dispatch(twist, coefficients, demand, upper):
    """MATPOWER's tables for a line of buses, each with one generator and an equal load."""
    count = len(upper)
    buses = range(1, count + 1)
    case = {
        "bus": [
            [bus, 3 if bus == 1 else 2, demand / count, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9] for bus in buses
        ],
        "gen": [[bus, 0, 0, 0, 0, 1, 100, 1, upper[bus - 1], 0] for bus in buses],
        "branch": [[bus, bus + 1, 0, 0.1, 0, 0, 0, 0, 0, 0, 1] for bus in buses[:-1]],
        "gencost": [[2, 0, 0, 3, *row] for row in coefficients.T],
    }
    return Dispatch({name: np.array(rows, float) for name, rows in case.items()}), lambda r: r.x


def constrained(random):
    c2 = stiffened(random, random.uniform(0.01, 0.1, 3 * len(NODES)))
    c1 = random.uniform(1, 2, len(c2))
    rows = np.vstack([np.ones(len(c2)), random.normal(size=len(c2))])
    total = np.array([300.0, 20.0])
    price = np.linalg.solve(rows / (2 * c2) @ rows.T, total + rows @ (c1 / (2 * c2)))

    def twin(twist):
        money, units = twist.unit(), twist.unit(2)
        coefficients = c2, c1 + twist.shift(), twist.shift(len(c2))
        costs = rayrcd.Quadratic(*(money * each.reshape(len(NODES), -1) for each in coefficients))
        blocks = np.hsplit(rows * units[:, None], len(NODES))
        problem = rayrcd.Constrained(costs, blocks, total * units, nodes=NODES)
        return problem, lambda r: np.concatenate([r.by_node[list(r.nodes).index(node)] for node in NODES])

    return Case(lambda x: c2 @ x**2 + c1 @ x, (price @ rows - c1) / (2 * c2), twin)


def _table(random, width=3):
    """Correlated columns, the last of which is a dummy, and a target."""
    X = random.normal(size=(ROWS, width)) + random.normal(size=(ROWS, 1)) / 2
    X[:, -1] = X[:, -1] > 0
    return X, X @ random.normal(size=width) + random.normal(size=ROWS) + 1


def _twisted_table(twist, X, y, *, penalised, classes=False, intercept=True, dependent=True):
    """The twin's X and y, the units of its columns and of its target, and the way back.

    A penalty ties the columns to one unit, and makes a dependent column change the optimum.
    """
    shifts = twist.shift(X.shape[1]) if intercept else np.zeros(X.shape[1])
    units = np.full(X.shape[1], twist.unit()) if penalised else twist.unit(X.shape[1])
    level, unit = (0.0, 1.0) if classes else (twist.shift(), twist.unit())
    columns = (X + shifts) * units
    dependent = dependent and not penalised and twist.coin()
    if dependent:  # the dummy's other level, so that the two sum to the intercept
        columns[:, -1], shifts[-1], units[-1] = X[:, -1], 0.0, 1.0
        columns = np.column_stack([columns, 1 - X[:, -1]])

    def back(result):
        w = result.x / unit
        if dependent:
            w = np.append(w[:-3], [w[-3] - w[-2], w[-1] + w[-2]])
        slopes = w[: len(units)] * units
        return np.append(slopes, w[-1] + slopes @ shifts - level) if intercept else slopes

    names = [f"row {row}" for row in range(len(X))]
    target = twist.labelled(y if classes else (y + level) * unit, names)
    return pd.DataFrame(columns, names), target, units[0], unit, back


def _squares(random, make, *, l2=0.0, l1=0.0):
    X, y = _table(random)
    if random.random() < 0.3:  # a stiff node
        X[: ROWS // len(NODES), 0] *= 100
    rows = optima.with_ones(X)
    penalty = np.diag([l2] * X.shape[1] + [0])
    best = np.linalg.solve(rows.T @ rows + penalty, rows.T @ y)
    if l1:
        best = optima.squares(X, y, l1=l1, intercept=True).x

    def twin(twist):
        X2, y2, column_unit, unit, back = _twisted_table(twist, X, y, penalised=bool(l2 or l1))
        return make(X2, y2, l2 * column_unit**2 + l1 * column_unit * unit), back

    def objective(w):
        return ((rows @ w - y) ** 2).sum() / 2 + w @ penalty @ w / 2 + l1 * np.abs(w[:-1]).sum()

    return Case(objective, best, twin)


def _classes(random):
    X, y = _table(random)
    y = y + 2 * random.normal(size=ROWS)
    return X, y > np.median(y)


def _logistic(random, l2, precondition=False):
    """The intercept is penalised, so only the fit with no penalty has one that takes up shifts."""
    X, y = _classes(random)
    rows = X if l2 else optima.with_ones(X)
    peer = LogisticRegression(
        C=1 / l2 if l2 else np.inf, fit_intercept=False, solver="newton-cholesky", tol=1e-12
    )

    def twin(twist):
        X2, y2, unit, _, back = _twisted_table(
            twist, X, y, penalised=bool(l2), classes=True, intercept=not l2
        )
        return rayrcd.Logistic(X2, y2, l2 * unit**2, intercept=not l2, precondition=precondition), back

    def objective(w):
        return np.logaddexp(0, np.where(y, -1, 1) * (rows @ w)).sum() + l2 * w @ w / 2

    return Case(objective, peer.fit(rows, y).coef_[0], twin)


def poisson(random):
    X, y = _table(random)
    counts = random.poisson(np.exp(y / 4))
    rows = optima.with_ones(X)
    peer = PoissonRegressor(alpha=0, fit_intercept=False, solver="newton-cholesky", tol=1e-12)

    def twin(twist):
        # A GLM refuses dependent columns, by name.
        X2, y2, _, _, back = _twisted_table(twist, X, counts, penalised=False, classes=True, dependent=False)
        table = X2.add_prefix("x").assign(count=y2, node=np.repeat(NODES, ROWS // len(NODES)))
        return rayrcd.GLM(table, "count", family="poisson", node_column="node"), back

    return Case(lambda w: kl_div(counts, np.exp(rows @ w)).sum(), peer.fit(rows, counts).coef_, twin)


def svm(random):
    X, y = _classes(random)

    def twin(twist):
        shifts, unit = twist.shift(X.shape[1]) / 1e4, twist.unit()  # a hinge feels rounding to first order

        def back(result):
            slopes = result.x[:-1] * unit
            return np.append(slopes, result.x[-1] + slopes @ shifts)

        return rayrcd.SVM((X + shifts) * unit, y, 1 / unit**2), back

    def objective(w):
        return w[:-1] @ w[:-1] / 2 + np.maximum(1 - np.where(y, 1, -1) * (optima.with_ones(X) @ w), 0).sum()

    return Case(objective, optima.svm(X, y).x, twin)


def _least_squares(X, y, l2):
    return rayrcd.LeastSquares(X, y, l2, intercept=True)


KINDS = {
    "average": average,
    "functions": functions,
    "projection": projection,
    "allocation": lambda random: _market(random, _allocation, bounded=False),
    "bounds": lambda random: _market(random, _allocation),
    "linear costs": lambda random: _market(random, _allocation, linear=True),
    "dispatch": lambda random: _market(random, _dispatch, linear=True),
    "constrained": constrained,
    "ridge": lambda random: _squares(random, rayrcd.Ridge, l2=2.0),
    "ridge, no penalty": lambda random: _squares(random, rayrcd.Ridge),
    "ridge, whitened": lambda random: _squares(random, lambda *a: rayrcd.Ridge(*a, precondition=True)),
    "logistic": lambda random: _logistic(random, 1.0),
    "logistic, whitened": lambda random: _logistic(random, 1.0, precondition=True),
    "logistic, no penalty": lambda random: _logistic(random, 0.0),
    "least squares": lambda random: _squares(random, _least_squares),
    "least squares, l2": lambda random: _squares(random, _least_squares, l2=2.0),
    "lasso": lambda random: _squares(random, lambda *a: rayrcd.Lasso(*a, intercept=True), l1=3.0),
    "svm": svm,
    "poisson": poisson,
}
OWN_NETWORK = {"dispatch", "least squares", "least squares, l2", "lasso"}
"""These make their own network."""
