"""How a run ends whose method is not exact on its links: at a floor, or diverging. Neither is a failure.

Such a run can still converge, since the certificate holds for any point.
"""

import math

from rayrcd.forms.base import Certificate
from rayrcd.runtime.plan import Plan
from rayrcd.runtime.stopping import StoppingRule, Verdict, error_of

_DIVERGED = 1e16
"""Past this growth of the error, float64 has lost the start."""
_GROWN = 1e3
"""An error that ends above its start, and this far above its low, has not settled."""
_EPOCHS = 25


def divergence(plan: Plan, stopping: StoppingRule, certificate: Certificate) -> Verdict | None:
    """Asked before a cut is entered, so that the answer stays finite."""
    if not plan.inexactness or not stopping.first:
        return None
    error = error_of(certificate)
    if math.isfinite(error + certificate.objective) and error <= _DIVERGED * stopping.first:
        return None
    return _diverged(plan)


def floor(
    plan: Plan, stopping: StoppingRule, updates: int, certificate: Certificate, usual: Verdict | None
) -> Verdict | None:
    """What takes the place of the `usual` verdict. An error has settled once it has set no new low in the
    second half of the run."""
    if not plan.inexactness or (usual and usual.status != "stopped") or not plan.settings.tol:
        return usual
    last = max(stopping.low_at, stopping.merit_at) if certificate.provisional else stopping.low_at
    patience = max(plan.design.rule.patience / 4, _EPOCHS * plan.design.law.epoch(len(plan.network)))
    settled = updates - last > max(last, patience)
    grown = error_of(certificate) > max(stopping.first or math.inf, _GROWN * stopping.low)
    if grown and (settled or (usual and updates < plan.budget)):
        return _diverged(plan)
    if not settled:
        return usual
    measure = "gap" if stopping.certified else "stationarity"
    return Verdict(
        "stopped",
        f"it settled at a floor, as {plan.inexactness}: its {measure} was {stopping.low:.3g} at update "
        f"{stopping.low_at:,}, and has not fallen since",
    )


def _diverged(plan: Plan) -> Verdict:
    return Verdict("stopped", f"it diverged, as {plan.inexactness}")
