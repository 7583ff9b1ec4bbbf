"""What checkpoints cost."""

import tempfile
import time
from typing import Any
from unittest import mock

import rayrcd
from benchmarks.common import grid_logistic, report
from jobs.papers.experiments import necoara
from rayrcd.runtime.driver import Driver
from rayrcd.runtime.ray import session


def main() -> None:
    with session.private():
        checkpoints("a million scalar nodes", necoara(10**6), "complete", 300_000_000)
        checkpoints("logistic on a 32 × 32 grid", grid_logistic(), "grid", 800_000)


def checkpoints(work: str, problem: Any, graph: str, updates: int) -> None:
    spent = []
    save = Driver.save

    def timed_save(driver: Driver) -> None:
        began = time.perf_counter()
        save(driver)
        spent.append(time.perf_counter() - began)

    with tempfile.TemporaryDirectory() as out, mock.patch.object(Driver, "save", timed_save):
        result = rayrcd.solve(problem, graph, tol=0, max_updates=updates, out=out)
    share = sum(spent) / (result.seconds["solve"] + spent[-1])
    figure = f"{len(spent)} take {share:.1%} of {result.seconds['solve']:.0f} s"
    report(f"Checkpoints of {work}", figure, "5%", share < 0.05)
