"""How a run ends whose method is not exact on its links: at a floor, or diverging. Neither is a failure.

Such a run can still converge, since the certificate holds for any point.
"""

import math

from rayrcd.forms.base import Certificate
from rayrcd.runtime.plan import Plan
from rayrcd.runtime.stopping import StoppingRule, Verdict, error_of

_DIVERGED = 1e16
"""Past this growth of the error, float64 has lost the start."""
_GROWN = 1e4
_EPOCHS = 25


def divergence(plan: Plan, stopping: StoppingRule, certificate: Certificate) -> Verdict | None:
    """Asked before a cut is entered, so that the answer stays finite."""
    if not plan.inexactness or not stopping.first:
        return None
    error = error_of(certificate)
    if math.isfinite(error + certificate.objective) and error <= _DIVERGED * stopping.first:
        return None
    return _diverged(plan)


def floor(plan: Plan, stopping: StoppingRule, updates: int, certificate: Certificate) -> Verdict | None:
    """The error has settled once it has set no new low in the second half of the run."""
    if not plan.inexactness or not plan.settings.tol:
        return None
    patience = max(plan.design.rule.patience / 4, _EPOCHS * plan.design.law.epoch(len(plan.network)))
    if updates - stopping.low_at <= max(stopping.low_at, patience):
        return None
    if error_of(certificate) > _GROWN * (stopping.first or math.inf):
        return _diverged(plan)
    measure = "gap" if stopping.certified else "residual"
    return Verdict(
        "stopped",
        f"it settled at a floor, as {plan.inexactness}: its {measure} was {stopping.low:.3g} at update "
        f"{stopping.low_at:,}, and has not fallen since",
    )


def _diverged(plan: Plan) -> Verdict:
    return Verdict("stopped", f"it diverged, as {plan.inexactness}")
