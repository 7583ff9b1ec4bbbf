"""tvopt: its gossip on a ring, its best method on a problem of `contest`, or its side of `rounds`."""

import json
import sys
import time
from functools import partial
from typing import Any

import numpy as np
from contest import Contest
from rounds import Rounds
from tvopt import costs, distributed_solvers, networks, sets


class Logistic(costs.Cost):
    """tvopt's own logistic cost adds an intercept, and loops over rows. This one is quicker."""

    def __init__(self, X: Any, y: Any) -> None:
        super().__init__(sets.R(X.shape[1], 1))
        self.rows, self.smooth, self.last = X * y[:, None], 2, np.zeros((X.shape[1], 1))

    def gradient(self, x: Any) -> Any:
        return 2 * x - self.rows.T @ (1 / (1 + np.exp(self.rows @ x)))

    def proximal(self, x: Any, penalty: float = 1) -> Any:
        """Newton's method, from the last answer."""
        for _ in range(50):
            chances = 1 / (1 + np.exp(self.rows @ self.last))
            slope = 2 * self.last - self.rows.T @ chances + (self.last - x) / penalty
            hessian = self.rows.T @ (chances * (1 - chances) * self.rows) + (2 + 1 / penalty) * np.eye(len(x))
            self.last = self.last - (step := np.linalg.solve(hessian, slope))
            if np.abs(step).max() < 1e-3:
                break
        return self.last


class Watched(costs.SeparableCost):
    """Its solvers have no callback, so the estimates are seen where they pass through the cost."""

    def __init__(self, parts: list[Any], watch: Any) -> None:
        super().__init__(parts)
        self.watch, self.latest = watch, np.zeros((100, 50))

    def gradient(self, x: Any) -> Any:
        self.watch(lambda: x[:, 0].T)
        return super().gradient(x)

    def proximal(self, x: Any, penalty: float, i: int) -> Any:
        self.latest[i] = (found := super().proximal(x, penalty=penalty, i=i))[:, 0]
        if i == 99:
            self.watch(lambda: self.latest)
        return found


def gossip() -> None:
    network, began = networks.Network(networks.circle_graph(100)), time.perf_counter()
    distributed_solvers.gossip_consensus(network, np.arange(100.0).reshape(1, 100), num_iter=200_000)
    print(json.dumps({"rate": 200_000 / (time.perf_counter() - began)}))


def race(contest: Contest) -> None:
    def attempt(solver: str, arguments: tuple[float, ...], watch: Any) -> None:
        parts = [
            Logistic(X, y) if contest.logistic else costs.Quadratic(X.T @ X + 2 * np.eye(50), -y @ X)
            for X, y in contest.sites
        ]
        problem = {"f": Watched(parts, watch), "network": networks.Network(contest.adjacency)}
        watch(None)
        getattr(distributed_solvers, solver)(problem, *arguments, num_iter=10**9)

    unit = 1 / contest.smoothness
    penalties = (4, 2, 8, 16) if contest.logistic else (100, 200, 50, 400)
    grid = [("admm", (penalty, relaxation)) for penalty in penalties for relaxation in (0.9, 0.5)]
    steps = (32, 64, 8) if contest.logistic else (0.25, 0.5, 1)
    grid += [(name, (step * unit,)) for name in ("nids", "pg_extra", "prox_ed", "aug_dgm") for step in steps]
    contest.run(
        (f"{name}({', '.join(f'{a:.3g}' for a in given)})", partial(attempt, name, given))
        for name, given in grid
    )


def same_rounds(given: Rounds) -> None:
    def prepare(name: str, rounds: int) -> Any:
        problem = {
            "f": costs.SeparableCost([costs.Quadratic(*cost) for cost in given.costs]),
            "network": networks.Network(given.adjacency, given.mixing(name)),
        }
        if name == "admm":
            solve = partial(distributed_solvers.admm, problem, given.penalty, given.relaxation)
            return lambda: solve(num_iter=rounds)[0][:, 0].T
        solver = distributed_solvers.dpgm if name == "dgd" else distributed_solvers.pg_extra
        return lambda: solver(problem, given.step, num_iter=rounds)[:, 0].T

    given.run({name: partial(prepare, name) for name in ("dgd", "extra", "admm")})


if __name__ == "__main__":
    if sys.argv[1] == "gossip":
        gossip()
    elif sys.argv[1] == "rounds":
        same_rounds(Rounds(sys.argv[2]))
    else:
        race(Contest(sys.argv[1]))
