"""The rules for a peer's side of benchmarks/baselines.py. This runs in its environment, with NumPy alone."""

import json
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

Prepare = Callable[[int], Callable[[], Any]]
"""Sets a method up for so many rounds. What it returns does them, and gives the estimates, a row a node."""


class Rounds:
    """The quadratic costs, the graph and the steps that both sides use."""

    def __init__(self, path: str) -> None:
        data = np.load(path)
        self.costs = list(zip(data["hessians"], data["slopes"], strict=True))
        self.adjacency = data["adjacency"]
        self.step = float(data["step"])
        self.penalty = float(data["penalty"])
        self.relaxation = float(data["relaxation"])
        self.rounds = int(data["rounds"])

    def mixing(self, method: str) -> Any:
        """Metropolis's matrix, which our DGD makes lazy."""
        degrees = self.adjacency.sum(axis=1)
        weights = self.adjacency / (1 + np.maximum.outer(degrees, degrees)) / (2 if method == "dgd" else 1)
        return weights + np.diag(1 - weights.sum(axis=1))

    def run(self, methods: Mapping[str, Prepare]) -> None:
        """A round's time is from the difference of a long run and a short one, so that no set-up is in it."""
        found = {}
        for name, prepare in methods.items():
            short, long = (min(_seconds(prepare(n)) for _ in range(3)) for n in (2, 2 + self.rounds))
            found[name] = {"x": prepare(self.rounds)().tolist(), "seconds": (long - short) / self.rounds}
        print(json.dumps(found))


def _seconds(work: Callable[[], Any]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began
