"""Runs the variants of a job inline, here or side by side in Ray tasks. Their bits are those of any run."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from rayrcd.errors import Error, InputError
from rayrcd.numerics.arrays import Floats
from rayrcd.problems.base import Problem
from rayrcd.runtime.ray.cluster import Cluster
from rayrcd.runtime.run import Output, run
from rayrcd.runtime.spec import RunSpec
from rayrcd.settings import Settings
from rayrcd.studies.variants import Variant

_WORK_SECONDS = 10.0
"""Without `max_updates`, a run gets as many updates as are modelled to take this long."""


class _Outcome(NamedTuple):
    """What a task sends back of its run."""

    status: str
    reason: str
    history: dict[str, Floats]


@dataclass(frozen=True)
class Trial:
    """One run of a comparison."""

    variant: Variant
    seed: int
    status: str
    """A run's status, or `refused` where the method does not fit."""
    reason: str
    history: dict[str, Floats]
    """Empty if it was refused or failed."""

    def last(self, metric: str) -> float:
        return float(self.history[metric][-1]) if metric in self.history else math.nan


def trials(
    variants: list[Variant], seeds: list[int], address: str | None, *, errors: bool
) -> Iterator[Trial]:
    """In order. With `errors`, each history also has the objective's distance from a far tighter solve."""
    specs = _specs(variants)
    problems = dict.fromkeys(spec.problem for spec in specs)
    optima = {problem: _optimum(problem) for problem in problems} if errors else {}
    runs = [(variant, spec, seed) for variant, spec in zip(variants, specs, strict=True) for seed in seeds]
    # Real delays need real actors, and a quiet machine.
    timed = any(spec.timing and spec.timing.impose for spec in specs)
    changes = {} if timed else {"engine": "inline"}
    calls = [
        partial(_run_quietly, spec.with_settings(seed=seed, **changes), address) for _, spec, seed in runs
    ]
    with Cluster(address, specs[0].settings) as cluster:
        if timed and specs[0].settings.engine != "inline":
            cluster.connect()
        outcomes = (call() for call in calls) if timed else cluster.map(calls)
        for (variant, spec, seed), (status, reason, history) in zip(runs, outcomes, strict=True):
            if errors and history:
                history["error"] = history["objective"] - optima[spec.problem]
            yield Trial(variant, seed, status, reason, history)


def _specs(variants: list[Variant]) -> list[RunSpec]:
    """Every key and file is checked before any work. Variants of one problem share it."""
    problems: dict[str, Problem] = {}
    specs = []
    for variant in variants:
        table = repr(variant.job.tables.get("problem"))
        spec = variant.job.spec(problems.get(table))
        problems[table] = spec.problem
        specs.append(replace(spec, work_seconds=_WORK_SECONDS))
    return specs


def _optimum(problem: Problem) -> float:
    tight = RunSpec(problem, settings=Settings(tol=1e-15, engine="inline"), work_seconds=_WORK_SECONDS)
    history = _run_quietly(tight, None).history
    return float(history["objective"][-1]) if history else math.nan


def _run_quietly(spec: RunSpec, address: str | None) -> _Outcome:
    log = logging.getLogger("rayrcd")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        result = run(spec, Output(), address)
    except Error as error:
        return _Outcome("refused" if isinstance(error, InputError) else "failed", str(error), {})
    finally:
        log.setLevel(level)
    return _Outcome(result.status, result.reason, dict(result.history))
