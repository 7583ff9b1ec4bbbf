"""Bad input is refused with its cause, before Ray starts."""

import subprocess
import sys

import networkx as nx
import numpy as np
import pytest

import rayrcd
from rayrcd import ESDACD, RCD, Allocation, Average, Function, Logistic, Quadratic, Ridge, Topology, solve
from rayrcd.runtime.ray.cluster import Cluster

X, Y = np.arange(12.0).reshape(6, 2), np.arange(6.0)
FLAT = Function(lambda x: 0.0, lambda x: 0 * x, smoothness=1.0)
SPIDER = nx.Graph([(0, 1), (1, 2), (2, 3), (3, 4), (2, "leg")])

CASES = {
    "disconnected.*'2'": lambda: solve(Average([1, 2, 3]), nx.Graph([(0, 1), (2, 2)])),
    "not in the graph: 'x'.*'c'": lambda: solve(Average({"a": 1, "b": 2, "x": 3}), nx.path_graph("abc")),
    "no data: 'c'": lambda: solve(Average({"a": 1, "b": 2}), nx.path_graph("abc")),
    "several for 'a'": lambda: Average([1, 2], nodes="aa"),
    "written '1'": lambda: solve(Average([1, 2]), nx.Graph([(1, "1")])),
    "has 3 nodes, but the problem has 2": lambda: solve(Average([1, 2]), nx.path_graph(3)),
    "only 6 rows": lambda: solve(Ridge(X, Y), nx.path_graph(7)),
    r"X holds NaN at index \[1, 1\]": lambda: Ridge(np.where(X == 3, np.nan, X), Y),
    "y has the shape": lambda: Ridge(X, Y[1:]),
    "real numbers": lambda: Average(["a", "b"]),
    "two labels, but it has 6": lambda: solve(Logistic(X, Y)),
    "no path of 4 nodes": lambda: solve(Average(Y), "star", RCD(tau=4)),
    "no path of 7 nodes": lambda: solve(Average(Y), None, RCD(tau=7)),
    "no path of 5 nodes that joins 'leg'": lambda: solve(Average(Y), SPIDER, RCD(tau=5)),
    "ESDACD needs strong convexity; node 'b'": lambda: solve(
        Allocation({"b": FLAT, "c": FLAT}), None, ESDACD()
    ),
    "'1' is not convex": lambda: solve(Allocation(Quadratic([1, -1]))),
    "no `gradient`": lambda: Allocation([type("Half", (), {"value": abs})()]),
    "100,000 actors need about": lambda: solve(Average(np.zeros(100_000)), actors="per-node"),
    "1,000,000,000 nodes is past the limit": lambda: solve(Ridge(X, Y), Topology(nodes=1e9)),
    "power of 2": lambda: solve(Average(Y), "hypercube"),
    "Did you mean 'ring'": lambda: solve(Average(Y), "rnig"),
    "max_update: unknown key. Did you mean 'max_updates'": lambda: solve(Average(Y), max_update=3),
    "tol: should be greater": lambda: solve(Average(Y), tol=-1),
    "seed: should be a number": lambda: solve(Average(Y), seed=True),
    "tau: should be greater": lambda: RCD(tau=1),
    "method must be": lambda: solve(Average(Y), None, "rcd"),
    "`timing` must be one such as rayrcd.Timing": lambda: solve(Average(Y), timing={"link_delay": 0.01}),
    "`links` must be one such as rayrcd.Links": lambda: solve(Average(Y), links={"loss": 0.3}),
    "run.pin names nodes that are not in the graph": lambda: solve(Average(Y), pin={"mars": "site"}),
    "cannot be sent to an actor": lambda: solve(
        Allocation([Function(lambda x, items=(n for n in "a"): 0.0, lambda x: x, 1, 1)] * 2), engine="ray"
    ),
}


@pytest.mark.parametrize("message", CASES)
def test_refused_before_ray_starts(message, monkeypatch):
    monkeypatch.setattr(Cluster, "connect", lambda _: pytest.fail("Ray was started"))
    monkeypatch.setattr("rayrcd.runtime.ray.connection.Connection.callers_own", False)
    with pytest.raises(rayrcd.InputError, match=message):
        CASES[message]()


def test_importing_starts_nothing_and_changes_no_variable():
    program = """if True:
        import os, sys
        before = dict(os.environ)
        import rayrcd
        for name in rayrcd.__all__:
            getattr(rayrcd, name)
        assert dict(os.environ) == before
        assert not {"ray", "cvxpy", "matplotlib", "pandas"} & set(sys.modules)
    """
    subprocess.run([sys.executable, "-c", program], check=True)
