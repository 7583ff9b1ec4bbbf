"""Runs the variants of a job side by side: each inline, as a Ray task. Their bits are those of any run."""

import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

from rayrcd.arrays import Floats
from rayrcd.errors import Error, InputError
from rayrcd.files.variants import Variant
from rayrcd.runtime.cluster import Cluster
from rayrcd.runtime.plan import Order
from rayrcd.runtime.run import Output, run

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
    orders: list[Order] = []
    references: dict[str, Order] = {}
    for variant in variants:  # every key and file is checked before any work
        known = references.get(key := repr(variant.job.tables.get("problem")))
        orders.append(
            order := replace(variant.job.order(known.problem if known else None), work_seconds=_WORK_SECONDS)
        )
        tight = order.settings.model_copy(update={"tol": 1e-15, "max_updates": None, "engine": "inline"})
        references.setdefault(key, Order(order.problem, settings=tight, work_seconds=_WORK_SECONDS))
    timed = any(order.timing and order.timing.impose for order in orders)
    calls: list[Callable[[], tuple[str, str, dict[str, Floats]]]] = []
    for order in orders:
        for seed in seeds:
            changes = {"seed": seed} | ({} if timed else {"engine": "inline"})
            calls.append(
                partial(_trial, replace(order, settings=order.settings.model_copy(update=changes)), address)
            )
    best = {
        key: _trial(order, None)[2].get("objective", [math.nan])[-1]
        for key, order in references.items()
        if errors
    }
    with Cluster(address, orders[0].settings) as cluster:
        if timed and orders[0].settings.engine == "ray":  # real delays need real actors, and a quiet machine
            cluster.connect()
        outcomes = (call() for call in calls) if timed else cluster.spread(calls)
        for index, (status, reason, history) in enumerate(outcomes):
            variant = variants[index // len(seeds)]
            if errors and history:
                history["error"] = history["objective"] - best[repr(variant.job.tables.get("problem"))]
            yield Trial(variant, seeds[index % len(seeds)], status, reason, history)


def _trial(order: Order, address: str | None) -> tuple[str, str, dict[str, Floats]]:
    log = logging.getLogger("rayrcd")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        result = run(order, Output(), address)
    except Error as error:
        return "refused" if isinstance(error, InputError) else "failed", str(error), {}
    finally:
        log.setLevel(level)
    return result.status, result.reason, dict(result.history)
