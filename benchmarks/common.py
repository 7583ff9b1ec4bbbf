"""Timing, reporting, and the problems that several benchmarks use."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import rayrcd

ROOT = Path(__file__).parents[1]


def inline(*arguments: Any, **settings: Any) -> rayrcd.Result:
    return rayrcd.solve(*arguments, engine="inline", **settings)


def timed(call: Callable[[], Any], repeats: int = 5) -> tuple[float, Any]:
    """The median wall time, after one call that warms the caches, and the call's result."""
    result, seconds = call(), []
    for _ in range(repeats):
        began = time.perf_counter()
        result = call()
        seconds.append(time.perf_counter() - began)
    return float(np.median(seconds)), result


def rate(result: rayrcd.Result) -> float:
    """Updates a second over a run's second half, when every actor has loaded its code."""
    updates, seconds = result.history["updates"], result.history["seconds"]
    half = np.searchsorted(updates, updates[-1] / 2) - 1
    return float((updates[-1] - updates[half]) / (seconds[-1] - seconds[half]))


def report(work: str, figure: str, goal: str = "", met: bool | None = None) -> None:
    verdict = "" if met is None else f" (goal {goal}: {'met' if met else 'MISSED'})"
    print(f"- {work}: {figure}{verdict}", flush=True)


def grid_logistic(side: int = 32) -> rayrcd.Logistic:
    """Hendrikx et al.'s classification problem, with 400 rows a node."""
    y = np.arange(400 * side**2) % 2
    X = np.random.default_rng(0).normal(size=(len(y), 50)) + 0.2 * (y[:, None] - 0.5)
    return rayrcd.Logistic(X, y, 2.0 * side**2, intercept=False, nodes=np.arange(len(y)) // 400)
