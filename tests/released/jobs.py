"""The stored runs that `rayrcd run` began. Each resumes from the job.toml in its own directory."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from tests import optima
from tests.optima import differences, squares, standardized, with_ones
from tests.released import answers
from tests.released import data as d


@dataclass(frozen=True)
class Job:
    """A job's [problem] table and its others, and a function that gives the right answer."""

    problem: dict[str, Any]
    optimum: Callable[[], optima.Optimum]
    tables: dict[str, Any] = field(default_factory=dict)


def _model(kind, data, target, **keys):
    return {"kind": kind, "data": data, "target": target, "features": d.FEATURES} | keys


def _ridge(X, y):
    return partial(squares, X, y, 1.0, intercept=True)


def _logistic(X):
    return partial(optima.logistic, with_ones(X), d.POSITIVE)


_FAR = d.Y + d.OFFSET
_SCALED = standardized(d.RAW)
_SITES = "sites/*.csv"
_AVERAGE = {"kind": "average", "data": "values.csv"}
_LINKS = {"network": {"file": "links.csv"}}
_RING = {"network": {"graph": "ring", "nodes": 4}}
_SETS = [
    {"node": "budget", "type": "hyperplane", "normal": [1, 1, 1], "offset": 1.0},
    {"node": "limits", "type": "box", "lower": 0.0, "upper": 0.7},
    {"node": "risk", "type": "ball", "centre": [0.3, 0.3, 0.3], "radius": 0.4},
    {"node": "policy", "type": "halfspace", "normal": [1, -1, 0], "offset": 0.1},
]

JOBS = {
    "average-timed": Job(
        _AVERAGE, answers.average, _LINKS | {"timing": {"link_delay": "km", "link_scale": 5e-6}}
    ),
    "own-method": Job(
        _AVERAGE, answers.average, _LINKS | {"method": {"name": "tests.released.programs:Momentum"}}
    ),
    "ridge": Job(_model("ridge", "samples.csv", "y"), _ridge(d.RAW, d.Y), _RING),
    "ridge-on-actors": Job(
        _model("ridge", "owned.csv", "y", standardize=True),
        _ridge(_SCALED, d.Y),
        _LINKS | {"run": {"engine": "ray", "actors": 2}},
    ),
    "ridge-offset": Job(_model("ridge", "owned.csv", "far"), _ridge(d.RAW, _FAR)),
    "ridge-sites": Job(_model("ridge", _SITES, "y"), _ridge(d.RAW, d.Y), _LINKS),
    "ridge-sites-offset": Job(_model("ridge", _SITES, "far", standardize=True), _ridge(_SCALED, _FAR)),
    "logistic": Job(_model("logistic", "samples.csv", "label"), _logistic(d.RAW), _RING),
    "logistic-standardized": Job(
        _model("logistic", "owned.csv", "label", standardize=True), _logistic(_SCALED)
    ),
    "logistic-sites": Job(_model("logistic", _SITES, "label"), _logistic(d.RAW)),
    "logistic-sites-standardized": Job(
        _model("logistic", _SITES, "label", standardize=True), _logistic(_SCALED), _LINKS
    ),
    "logistic-svmlight": Job({"kind": "logistic", "data": "sparse.svm"}, _logistic(d.SPARSE)),
    "allocation": Job({"kind": "allocation", "data": "costs.csv", "total": 10}, answers.weighted, _LINKS),
    "allocation-bounds": Job(
        {"kind": "allocation", "data": "limited.csv", "total": [6, 14]}, answers.limited
    ),
    "allocation-softplus": Job(
        {"kind": "allocation", "data": "softplus.csv", "cost": "softplus", "total": 3}, answers.softplus
    ),
    "dispatch": Job({"kind": "dispatch", "data": "grid.m"}, partial(answers.dispatch, d.LOAD)),
    "dispatch-periods": Job(
        {"kind": "dispatch", "data": "grid.m", "total": [320, 450]}, partial(answers.dispatch, [320, 450])
    ),
    "dispatch-shunt": Job({"kind": "dispatch", "data": "shunt.m"}, partial(answers.dispatch, d.LOAD)),
    "projection": Job({"kind": "projection", "point": [3, 2, -1], "sets": _SETS}, answers.projection),
    "projection-table": Job({"kind": "projection", "point": [1] * 6, "data": "slabs.csv"}, answers.slabs),
    "squares": Job(_model("least_squares", "samples.csv", "y", l2=0.5), partial(squares, d.RAW, d.Y, 0.5)),
    "squares-offset": Job(
        _model("least_squares", "samples.csv", "far", intercept=True),
        partial(squares, d.RAW, _FAR, intercept=True),
    ),
    "equations": Job(
        _model("least_squares", "samples.csv", "y", constraints="equations.csv", intercept=True),
        partial(squares, d.RAW, d.Y, intercept=True, equations=d.EQUATIONS),
    ),
    "lasso-offset": Job(
        _model("lasso", "samples.csv", "far", l1=8.0, intercept=True),
        partial(squares, d.RAW, _FAR, l1=8.0, intercept=True),
    ),
    "lasso-signal": Job(
        {"kind": "lasso", "data": "signal.csv", "signal": True, "penalty": "graph", "edges": "cycle.csv"},
        partial(squares, np.eye(6), d.Y[:6], l1=1.0, penalty=differences(6, d.CYCLE)),
    ),
    "lasso-factored": Job(
        _model("lasso", "samples.csv", "y", l1=8.0, l2=0.5, penalty="graph", edges="cycle.csv"),
        partial(squares, d.RAW, d.Y, 0.5, l1=8.0, penalty=differences(6, d.CYCLE)),
    ),
    "svm": Job(
        _model("svm", "owned.csv", "label", standardize=True),
        partial(optima.svm, _SCALED, d.POSITIVE),
        _LINKS,
    ),
    "svm-svmlight": Job(
        {"kind": "svm", "data": "sparse.svm"},
        partial(optima.svm, d.SPARSE, d.POSITIVE),
        {"method": {"tau": 2}},
    ),
    "custom": Job(
        {"kind": "custom", "factory": "tests.released.programs:own_consensus", "arguments": {"dimension": 2}},
        answers.own_consensus,
    ),
}
