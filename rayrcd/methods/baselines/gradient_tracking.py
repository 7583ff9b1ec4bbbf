"""Gradient tracking (DIGing), for consensus. It needs gradients of the f_i, not of their conjugates.

    w' = P w − α s        s' = P s + ∇f(w') − ∇f(w)        α = step / max L

P is the lazy Metropolis matrix, whose eigenvalues are not negative. State: w, s and ∇f(w) (nodes × d).
"""

from dataclasses import dataclass

import numpy as np

from rayrcd.errors import InputError
from rayrcd.forms.consensus import ConsensusForm
from rayrcd.forms.exchange import ExchangeShare
from rayrcd.methods.base import Design, Method, Task
from rayrcd.numerics.arrays import Floats
from rayrcd.options import Positive
from rayrcd.protocols.rounds import Mixing, Synchronous
from rayrcd.protocols.worker import State


class GradientTracking(Method):
    """`step` is in units of 1 / max L. Equal quadratics on any graph are stable up to 0.5."""

    name = "gradient-tracking"
    step: Positive = 0.4

    def design(self, task: Task) -> Design:
        return _Tracking(*lazy_metropolis(self, task, self.step)).designed(self, task.network)


def lazy_metropolis(method: Method, task: Task, step: float) -> tuple[Mixing, float]:
    """I − P, and α."""
    form, network = method.fitting(task, ConsensusForm, "a consensus problem"), task.network
    if not form.strong_convexity.all():
        raise InputError(f"The method {method.name} takes no constraint sets. Use rcd.")
    return Mixing.on(network, 0.5 / (network.degrees + 1)), step / form.family.smoothness.max()


@dataclass
class Primal(Synchronous):
    """A rule whose state holds each node's estimate itself."""

    alpha: float

    def look(self, share: ExchangeShare, state: State, updates: int) -> Floats:
        return np.asarray(state["w"])


class _Tracking(Primal):
    def start(self, share: ExchangeShare) -> State:
        w = share.recover(share.start(), share.memory())  # each node's own minimiser, as in the other methods
        return {"w": w, "s": share.functions.gradients(w), "gradient": share.functions.gradients(w)}

    def offer(self, share: ExchangeShare, state: State) -> Floats:
        return np.hstack([state["w"], state["s"]])

    def step(self, share: ExchangeShare, state: State, mixed: Floats) -> None:
        d = share.family.dimension
        state["w"] -= mixed[:, :d] + self.alpha * state["s"]
        gradient = share.functions.gradients(state["w"])
        state["s"] += (gradient - state["gradient"]) - mixed[:, d:]
        state["gradient"] = gradient
