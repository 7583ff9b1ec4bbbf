"""50 kills at seeded random moments, and what checkpoints cost."""

import subprocess
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import ray

import rayrcd
from benchmarks.common import grid_logistic, report
from jobs.papers.experiments import necoara
from rayrcd.runtime.driver import Driver
from rayrcd.runtime.ray import session
from tests.chaos import RIDGE, VICTIMS, command, outcome, survive


def main() -> None:
    with tempfile.TemporaryDirectory() as name, session.private():
        folder, same = Path(name), 0
        subprocess.run(
            command("run", RIDGE, "--out", folder / "calm", run__engine="inline"), capture_output=True
        )
        for seed in range(10):
            random, directory = np.random.default_rng(seed), folder / f"run{seed}"
            victims, transport = (
                [*random.permutation(VICTIMS), random.choice(VICTIMS)],
                ["zmq", "ray"][seed % 2],
            )
            address = ray.get_runtime_context().gcs_address
            survive(directory, victims, random, address, 4000, run__actors=2, run__transport=transport)
            same += outcome(directory) == outcome(folder / "calm")
        report("10 runs with 5 kills each", f"{same} have the undisturbed bits", "all", same == 10)

        for work, problem, graph, updates in (
            ("a million scalar nodes", necoara(10**6), "complete", 300_000_000),
            ("logistic on a 32 × 32 grid", grid_logistic(), "grid", 800_000),
        ):
            spent, save = [], Driver.save

            def timed_save(driver: Driver, spent: list[float] = spent, save: object = save) -> None:
                began = time.perf_counter()
                save(driver)
                spent.append(time.perf_counter() - began)

            with mock.patch.object(Driver, "save", timed_save):
                result = rayrcd.solve(problem, graph, tol=0, max_updates=updates, out=folder / work)
            share = sum(spent) / (result.seconds["solve"] + spent[-1])
            figure = f"{len(spent)} take {share:.1%} of {result.seconds['solve']:.0f} s"
            report(f"Checkpoints of {work}", figure, "5%", share < 0.05)
