"""Runs the variants of a job side by side: each inline, as a Ray task. Their bits are those of any run."""

import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

from rayrcd.errors import Error, InputError
from rayrcd.numerics.arrays import Floats
from rayrcd.runtime.ray.cluster import Cluster
from rayrcd.runtime.run import Output, run
from rayrcd.runtime.spec import RunSpec
from rayrcd.studies.variants import Variant

_WORK_SECONDS = 10.0
"""Without `max_updates`, a run gets as many updates as are modelled to take this long."""


@dataclass(frozen=True)
class Trial:
    variant: Variant
    seed: int
    status: str
    """A run's status, or `refused` where the method does not fit."""
    reason: str
    history: dict[str, Floats]


def trials(
    variants: list[Variant], seeds: list[int], address: str | None, *, errors: bool
) -> Iterator[Trial]:
    """In order. With `errors`, each history also has the objective's distance from a far tighter solve."""
    specs: list[RunSpec] = []
    references: dict[str, RunSpec] = {}
    for variant in variants:  # every key and file is checked before any work
        known = references.get(key := repr(variant.job.tables.get("problem")))
        specs.append(
            spec := replace(variant.job.spec(known.problem if known else None), work_seconds=_WORK_SECONDS)
        )
        tight = spec.settings.model_copy(update={"tol": 1e-15, "max_updates": None, "engine": "inline"})
        references.setdefault(key, RunSpec(spec.problem, settings=tight, work_seconds=_WORK_SECONDS))
    timed = any(spec.timing and spec.timing.impose for spec in specs)
    calls: list[Callable[[], tuple[str, str, dict[str, Floats]]]] = []
    for spec in specs:
        for seed in seeds:
            changes = {"seed": seed} | ({} if timed else {"engine": "inline"})
            calls.append(
                partial(_trial, replace(spec, settings=spec.settings.model_copy(update=changes)), address)
            )
    best = {
        key: _trial(spec, None)[2].get("objective", [math.nan])[-1]
        for key, spec in references.items()
        if errors
    }
    with Cluster(address, specs[0].settings) as cluster:
        if timed and specs[0].settings.engine == "ray":  # real delays need real actors, and a quiet machine
            cluster.connect()
        outcomes = (call() for call in calls) if timed else cluster.map(calls)
        for index, (status, reason, history) in enumerate(outcomes):
            variant = variants[index // len(seeds)]
            if errors and history:
                history["error"] = history["objective"] - best[repr(variant.job.tables.get("problem"))]
            yield Trial(variant, seeds[index % len(seeds)], status, reason, history)


def _trial(spec: RunSpec, address: str | None) -> tuple[str, str, dict[str, Floats]]:
    log = logging.getLogger("rayrcd")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        result = run(spec, Output(), address)
    except Error as error:
        return "refused" if isinstance(error, InputError) else "failed", str(error), {}
    finally:
        log.setLevel(level)
    return result.status, result.reason, dict(result.history)
