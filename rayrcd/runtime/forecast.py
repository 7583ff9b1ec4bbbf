"""How long a run should take by its guaranteed rate, and what would shorten it."""

import math
from dataclasses import dataclass

from rayrcd.formatting import duration
from rayrcd.methods.base import best_fit
from rayrcd.runtime.plan import Plan

_LONG_SECONDS = 60.0
_LONG_EPOCHS = 30_000


@dataclass(frozen=True)
class Forecast:
    updates: int
    seconds: float
    long: bool


def forecast(plan: Plan, error: float, target: float) -> Forecast | None:
    """None when the method guarantees no linear rate here. Guarantees are often pessimistic."""
    rule, settings = plan.design.rule, plan.settings
    if settings.tol == 0:
        updates = plan.budget
    elif rule.rate and error > target > 0:
        updates = math.ceil((math.log(rule.bound_factor * error) - math.log(target)) / rule.rate)
    else:
        return None
    seconds = updates * plan.placement.seconds
    slow = settings.tol > 0 and updates > min(
        plan.budget, _LONG_EPOCHS * plan.design.law.epoch(len(plan.network))
    )
    return Forecast(updates, seconds, slow or seconds > _LONG_SECONDS)


def advice(plan: Plan) -> list[str]:
    """What would shorten the run, the likeliest first."""
    found, settings = list(plan.form.advice), plan.settings
    best = best_fit(plan.task).name
    if plan.design.method.name != best:
        found.append(f"use the method {best}")
    if settings.engine == "ray" and settings.actors != "auto" and plan.placement.actors > 1:
        found.append('set actors = "auto", as messages between actors are slow')
    if not plan.network.complete:
        found.append("add edges to the graph")
    return [*found, "raise tol" if settings.tol else "lower max_updates"]


def warning(plan: Plan, expected: Forecast) -> str:
    over = f", more than max_updates ({plan.budget:,})" if expected.updates > plan.budget else ""
    return (
        f"This run may {'be long' if expected.seconds > 1 else 'take many updates'}: the forecast is up to "
        f"{expected.updates:,} updates{over}, or about "
        f"{duration(expected.seconds)}. To shorten it: {'; '.join(advice(plan))}."
    )
