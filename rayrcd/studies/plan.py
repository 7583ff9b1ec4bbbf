"""What `rayrcd plan` reports: all that is known of a run before its first update."""

import math
from dataclasses import replace
from typing import Any

from rayrcd.errors import InputError, NodeError
from rayrcd.network.spectra import extremes
from rayrcd.numerics.arrays import one_thread
from rayrcd.runtime import pickling
from rayrcd.runtime.forecast import advice, forecast
from rayrcd.runtime.placement import ACTOR_BYTES, place
from rayrcd.runtime.ray.cluster import Cluster
from rayrcd.runtime.shard import Request, Shard
from rayrcd.runtime.spec import RunSpec, make_plan
from rayrcd.runtime.stopping import StoppingRule, error_of

_SPECTRUM_NODES = 200_000
_RISK = 0.05


def plan_report(spec: RunSpec, address: str | None) -> dict[str, Any]:
    """JSON values. The data is read in this process, and Ray is only asked, at `address`, for its CPUs."""
    settings = spec.settings
    here = replace(spec, settings=settings.model_copy(update={"engine": "inline"}))
    with one_thread(), Cluster(address, settings) as cluster:
        alone = make_plan(here, Cluster(None, here.settings))
        plan = replace(
            alone, placement=place(alone.task, alone.design.law, settings, cluster), settings=settings
        )
        rule, network, stopping = plan.design.rule, plan.network, StoppingRule()
        try:
            shard = Shard(alone.shares[0], rule, alone.part(0), None, 0)
            first = plan.form.certify(
                lambda question, *given: shard.answer(Request(0, 0, question, given))[0]
            )
        except NodeError as error:
            raise InputError(f"Node {network.name(error.node)!r} failed: {error.cause}") from error
        stopping.observe(0, first)
        target, constants = stopping.target(first, settings.tol), rule.constants()
        second, largest = extremes(network) if len(network) <= _SPECTRUM_NODES else (None, None)
        expected, bound = forecast(plan, error_of(first), target), None
        if rule.rate and error_of(first) > target > 0:  # by Markov's inequality, as in NSync's Theorem 3
            logarithm = math.log(rule.bound_factor * error_of(first) / _RISK) - math.log(target)
            bound = math.ceil(constants.get("Lambda", 1 / rule.rate) * logarithm)
        processes = 1 if settings.engine == "inline" else plan.placement.actors + 4
        data = sum(len(pickling.pack(share)) for share in plan.shares) if processes > 1 else 0
    return {
        "nodes": len(network),
        "edges": network.edge_count,
        "method": spec.describe(plan)["method"],
        "condition_number": plan.form.condition,
        "algebraic_connectivity": second,
        "spectral_gap": second and largest and second / largest,
        "constants": constants,
        "rate": rule.rate,
        "first_objective": first.objective,
        "first_gap": first.gap,
        "forecast_updates": expected and expected.updates,
        "forecast_seconds": expected and expected.seconds,
        "updates_for_95_percent": bound,
        "actors": 0 if settings.engine == "inline" else plan.placement.actors,
        "placement": plan.placement.reason,
        "memory_bytes": processes * ACTOR_BYTES + 3 * data,
        "long": bool(expected and expected.long),
        "advice": advice(plan) if error_of(first) > target else [],
        "notes": list(plan.form.notes),
    }
