"""The rules for a peer's time to 1e-6. This runs in the peers' own environments, with NumPy alone.

The error is Hendrikx et al.'s: the worst node's objective, relative to the optimum. Every method is tried
over a grid of its parameter, and the quickest counts. Its set-up is timed apart, and its tuning and the
checks not at all.
"""

import json
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

LIMIT = 90.0


class Stop(Exception):
    pass


class Contest:
    def __init__(self, path: str) -> None:
        data = np.load(path)
        self.X, self.y, self.logistic, self.best = (
            data["X"],
            data["y"],
            bool(data["logistic"]),
            float(data["best"]),
        )
        self.sites = [(self.X[data["owners"] == node], self.y[data["owners"] == node]) for node in range(100)]
        self.adjacency, self._gram, self._moment = data["adjacency"], self.X.T @ self.X, self.y @ self.X
        self.smoothness = 2 + max(np.linalg.norm(X, 2) ** 2 for X, _ in self.sites) / (
            4 if self.logistic else 1
        )

    def error(self, estimates: Any) -> float:
        """`estimates` has a row a node."""
        if self.logistic:
            losses = np.logaddexp(0, -self.y * (estimates @ self.X.T)).sum(axis=1)
        else:
            losses = ((estimates @ self._gram / 2 - self._moment) * estimates).sum(
                axis=1
            ) + self.y @ self.y / 2
        return float((losses + 100 * (estimates**2).sum(axis=1)).max() / self.best - 1)

    def run(self, entries: Iterable[tuple[str, Callable[[Callable[..., None]], None]]]) -> None:
        """An entry runs for ever, and calls its argument after each round with a way to get the estimates."""
        winner = {"seconds": LIMIT, "setup": 0.0, "method": None}
        for name, entry in entries:
            clock = {"spent": 0.0, "since": time.perf_counter(), "checked": 0.0}

            def watch(estimates: Callable[[], Any] | None, name: str = name, clock: Any = clock) -> None:
                clock["spent"] += time.perf_counter() - clock["since"]
                if estimates is None:  # the set-up is over
                    clock["setup"] = clock["spent"]
                    clock["spent"] = 0.0
                elif clock["spent"] > 1.03 * clock["checked"]:
                    error, clock["checked"] = self.error(estimates()), clock["spent"]
                    if error <= 1e-6 and clock["spent"] < winner["seconds"]:
                        winner.update(seconds=clock["spent"], setup=clock["setup"], method=name)
                    if not 1e-6 < error < 1e9 or clock["spent"] > winner["seconds"]:
                        raise Stop
                clock["since"] = time.perf_counter()

            try:
                with np.errstate(all="ignore"):
                    entry(watch)
            except Stop:
                continue
        print(json.dumps(winner))
