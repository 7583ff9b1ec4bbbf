"""Gradient tracking (DIGing), for consensus.

    w' = P w − α s        s' = P s + ∇f(w') − ∇f(w)        α = step / max L

P is the lazy Metropolis matrix, whose eigenvalues are not negative. State: w, s and ∇f(w) (nodes × d).
"""

import numpy as np

from rayrcd.forms.consensus.form import ConsensusForm
from rayrcd.forms.exchange import ExchangeShare
from rayrcd.methods.base import Design, Method
from rayrcd.methods.baselines.primal import PRIMAL, Primal
from rayrcd.methods.needs import Task
from rayrcd.numerics.arrays import Floats
from rayrcd.options import Positive
from rayrcd.protocols.worker import State


class GradientTracking(Method):
    """Gradient tracking, also known as DIGing.

    Parameters
    ----------
    step
        In units of 1 / max L. Equal quadratics on any graph are stable up to 0.5.
    """

    name = "gradient-tracking"
    needs = PRIMAL
    step: Positive = 0.4

    def design_for(self, task: Task[ConsensusForm]) -> Design:
        rule = _Tracking.lazy_metropolis(task, self.step)
        return Design(self, rule.law(task.network), lambda: rule)


class _Tracking(Primal):
    """The rule above."""

    vectors = 2

    def start(self, share: ExchangeShare) -> State:
        w = share.recover(share.start(), share.memory())  # each node's own minimiser, as in the other methods
        gradient = share.functions.gradients(w)
        return {"w": w, "s": gradient.copy(), "gradient": gradient}

    def offer(self, share: ExchangeShare, state: State) -> Floats:
        return np.hstack([state["w"], state["s"]])

    def step(self, share: ExchangeShare, state: State, mixed: Floats) -> None:
        mixed_w, mixed_s = np.hsplit(mixed, 2)
        state["w"] -= mixed_w + self.alpha * state["s"]
        gradient = share.functions.gradients(state["w"])
        state["s"] += (gradient - state["gradient"]) - mixed_s
        state["gradient"] = gradient
