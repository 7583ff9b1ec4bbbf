"""Decentralized gradient descent (DGD) of Nedić and Ozdaglar, for consensus.

    w' = P w − α ∇f(w)        α = step / max L

P is the lazy Metropolis matrix. With a fixed step it settles at a distance of order α from the optimum.
State: w (nodes × d).
"""

import numpy as np

from rayrcd.forms.base import Form
from rayrcd.forms.consensus.form import ConsensusForm
from rayrcd.forms.exchange import ExchangeShare
from rayrcd.methods.base import Design, Method
from rayrcd.methods.baselines.primal import PRIMAL, Primal, first_estimates
from rayrcd.methods.needs import Task
from rayrcd.numerics.arrays import Floats
from rayrcd.options import Positive
from rayrcd.protocols.worker import State


class DGD(Method):
    """Decentralized gradient descent. Its step is fixed, so it settles at a floor even on perfect links.

    Parameters
    ----------
    step
        In units of 1 / max L. Any up to 1 is stable. A shorter one is slower, and has a lower floor.
    """

    name = "dgd"
    needs = PRIMAL
    step: Positive = 0.1

    @classmethod
    def inexactness(cls, task: Task[Form]) -> str:
        return "dgd is not exact with a fixed step"

    def design_for(self, task: Task[ConsensusForm]) -> Design:
        rule = _Descent.lazy_metropolis(task, self.step)
        return Design(self, rule.law(task.network), lambda: rule)


class _Descent(Primal):
    """The rule above."""

    def start(self, share: ExchangeShare) -> State:
        return {"w": first_estimates(share, len(self.mixing.weights))}

    def offer(self, share: ExchangeShare, state: State) -> Floats:
        return np.asarray(state["w"])

    def step(self, share: ExchangeShare, state: State, mixed: Floats) -> None:
        self.descend(share, state)
        state["w"] -= mixed
