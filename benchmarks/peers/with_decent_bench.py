"""decent-bench's best method on a problem of `contest`, with its own costs and without its metrics."""

import sys
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
from contest import Contest
from decent_array import interoperability as arrays
from decent_bench.agents import Agent
from decent_bench.algorithms import p2p
from decent_bench.costs import L2RegularizerCost, LogisticRegressionCost, QuadraticCost
from decent_bench.networks import P2PNetwork


def cost(X: Any, y: Any) -> Any:
    if not contest.logistic:
        return QuadraticCost(arrays.from_numpy(X.T @ X + 2 * np.eye(50)), arrays.from_numpy(-y @ X))
    rows = [
        (arrays.from_numpy(row), arrays.from_numpy(np.array([float(label > 0)])))
        for row, label in zip(X, y, strict=True)
    ]
    return len(X) * LogisticRegressionCost(rows) + 2 * L2RegularizerCost((50,))


def attempt(method: Any, watch: Any) -> None:
    agents = [Agent(cost(*site), state_snapshot_period=10**9) for site in contest.sites]
    network = P2PNetwork(nx.from_numpy_array(contest.adjacency), agents)
    watch(None)
    method.run(
        network, 10**9, 0, lambda _: watch(lambda: np.array([arrays.to_numpy(agent.x) for agent in agents]))
    )


if __name__ == "__main__":
    arrays.set_backend("numpy")
    contest = Contest(sys.argv[1])
    unit, methods = 1 / contest.smoothness, []
    if not contest.logistic:  # its sum of a loss and a penalty has no prox
        methods += [
            p2p.ADMM(penalty, relaxation) for penalty in (100, 200, 50, 400) for relaxation in (0.9, 0.5)
        ]
    steps = (32, 64, 8) if contest.logistic else (0.25, 0.5, 1)
    methods += [kind(step * unit) for kind in (p2p.NIDS, p2p.EXTRA, p2p.ED, p2p.AugDGM) for step in steps]
    names = [f"{m.name}({getattr(m, 'step_size', None) or m.penalty:.3g})" for m in methods]
    contest.run((name, partial(attempt, method)) for name, method in zip(names, methods, strict=True))
