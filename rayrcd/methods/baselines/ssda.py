"""SSDA: Scaman, Bach, Bubeck, Lee and Massoulié's synchronous accelerated method, the baseline of Hendrikx
et al. It is Nesterov's method in the metric of the graph's Laplacian W:

    y' = x − W ∇φ(x) / (λ_max(W) max M)        x' = y' + β (y' − y)        β = (1 − √q) / (1 + √q)

where q = λ₂(W) min m / (λ_max(W) max M). State: x and y (nodes × d), and the oracle's memory.
"""

import math
from dataclasses import dataclass

import numpy as np

from rayrcd.forms.exchange import ExchangeShare
from rayrcd.methods.base import Design, Method, Task
from rayrcd.network.spectra import extremes
from rayrcd.numerics.arrays import Floats
from rayrcd.protocols.rounds import Mixing, Synchronous
from rayrcd.protocols.worker import State


class SSDA(Method):
    name = "ssda"

    def design(self, task: Task) -> Design:
        form, (second, largest) = self.strongly_convex(task), extremes(task.network)
        step = 1 / (largest * form.smoothness.max())
        root = math.sqrt(min(1.0, step * second * form.strong_convexity.min()))
        rule = _Momentum(Mixing.on(task.network, np.full(len(task.network), step)), (1 - root) / (1 + root))
        rule.rate, rule.bound_factor = root, 2.0
        return rule.designed(self, task.network)


@dataclass
class _Momentum(Synchronous):
    beta: float

    def start(self, share: ExchangeShare) -> State:
        return super().start(share) | {"y": share.start()}

    def step(self, share: ExchangeShare, state: State, mixed: Floats) -> None:
        y = state["x"] - mixed
        state["x"], state["y"] = y + self.beta * (y - state["y"]), y

    def look(self, share: ExchangeShare, state: State, updates: int) -> Floats:
        return share.recover(state["y"], state["memory"])
