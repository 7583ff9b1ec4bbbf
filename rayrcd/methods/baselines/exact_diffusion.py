"""Exact diffusion, also known as NIDS, for consensus. Like gradient tracking it needs only ∇f_i, but it sends
half as much, and takes steps as long as a central method's on any graph.

    ψ' = w − α ∇f(w)        w' = P (ψ' + w − ψ)        α = step / max L

P is the lazy Metropolis matrix. State: w and ψ (nodes × d).
"""

import numpy as np

from rayrcd.forms.consensus.form import ConsensusForm
from rayrcd.forms.exchange import ExchangeShare
from rayrcd.methods.base import Design, Method
from rayrcd.methods.baselines.primal import PRIMAL, Primal, first_estimates
from rayrcd.methods.needs import Task
from rayrcd.numerics.arrays import Floats
from rayrcd.options import Positive
from rayrcd.protocols.worker import State


class ExactDiffusion(Method):
    """Exact diffusion, also known as NIDS.

    Parameters
    ----------
    step
        In units of 1 / max L. Any below 2 converges, and a logistic loss often allows far more.
    """

    name = "exact-diffusion"
    needs = PRIMAL
    step: Positive = 1.0

    def design_for(self, task: Task[ConsensusForm]) -> Design:
        rule = _Diffusion.lazy_metropolis(task, self.step)
        return Design(self, rule.law(task.network), lambda: rule)


class _Diffusion(Primal):
    """The rule above."""

    def start(self, share: ExchangeShare) -> State:
        w = first_estimates(share, len(self.mixing.weights))
        return {"w": w, "psi": w.copy()}

    def offer(self, share: ExchangeShare, state: State) -> Floats:
        psi = state["w"] - self.alpha * share.functions.gradients(state["w"])
        state["w"] = psi + (state["w"] - state["psi"])
        state["psi"] = psi
        return np.asarray(state["w"])

    def step(self, share: ExchangeShare, state: State, mixed: Floats) -> None:
        state["w"] -= mixed
