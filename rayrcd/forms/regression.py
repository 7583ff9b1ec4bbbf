"""Consensus on a linear model. The pooled Hessian makes its certificate tight in any units."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rayrcd.forms.base import Ask, Certificate
from rayrcd.forms.consensus import ConsensusForm, Scores
from rayrcd.forms.curvature import Curvature

_HESSIAN_ENTRIES = 2**24
"""The most that the nodes send for a tighter certificate, where the penalty gives one without them."""


@dataclass(eq=False, kw_only=True)
class RidgeForm(ConsensusForm):
    """Ridge regression. Its Hessian is known from the start, so estimates that agree get the exact gap."""

    hessian: Curvature
    null_loss: float
    """The loss of the model with no features."""
    has_hessians = True

    @cached_property
    def pooled_convexity(self) -> float:
        return float(np.linalg.norm(np.atleast_2d(self.hessian.inverse_root), 2) ** -2)

    def _judged(self, bare: Certificate, scores: Scores, ask: Ask) -> Certificate:
        return replace(self._bounded(bare, scores, self.hessian), data_scale=self.null_loss)


class LogisticForm(ConsensusForm):
    """Logistic regression. It has no floor: a loss that falls to 0 means that the classes are separated."""

    has_hessians = True

    def _judged(self, bare: Certificate, scores: Scores, ask: Ask) -> Certificate:
        penalty = self._from_constants()
        bounds = [] if penalty is None else [penalty]
        if penalty is None or self._worth_tightening(scores, penalty):
            local = Curvature.at(ask, scores.model)
            if local is not None and np.isfinite(scores.excess(local)):
                bounds.append(local)
        if bounds:
            return self._bounded(bare, scores, min(bounds, key=lambda each: each.excess(scores.gradient)))
        # A loss is never negative, so the objective is a gap, but no proof that an optimum exists.
        return replace(bare, gap=scores.objective, provisional=True)

    def _worth_tightening(self, scores: Scores, penalty: Curvature) -> bool:
        """Where the penalty's gap is mostly slack, or the run is near its end and needs a bound on x."""
        if len(self.network) * self.dimension**2 > _HESSIAN_ENTRIES:
            return False
        terms = scores.terms.sum()
        return bool(scores.excess(penalty) > 2 * terms or terms < 1e-6 * scores.objective)
