"""The projected gradient method, a baseline of Necoara et al.: x_i −= (g_i − the mean of g) / max M."""

import numpy as np

from rayrcd.forms.exchange import Exchange, ExchangeShare
from rayrcd.methods.base import Design, Method
from rayrcd.methods.needs import SMOOTH, Task
from rayrcd.numerics.arrays import Floats
from rayrcd.protocols.rounds.mixing import Mixing
from rayrcd.protocols.rounds.vectors import Synchronous
from rayrcd.protocols.worker import State


class ProjectedGradient(Method):
    """The projected gradient method. Each round takes a sum over all the nodes."""

    name = "projected-gradient"
    needs = SMOOTH

    def design_for(self, task: Task[Exchange]) -> Design:
        count = len(task.network)
        smoothness = task.form.smoothness.max()
        rule = GradientStep(Mixing.among_all(np.full(count, 1 / (count * smoothness))))
        rule.rate = float(task.form.strong_convexity.min() / smoothness) or None
        return Design(self, rule.law(task.network), lambda: rule)


class GradientStep(Synchronous):
    """x −= W ∇φ(x). The step size is part of W."""

    def step(self, share: ExchangeShare, state: State, mixed: Floats) -> None:
        state["x"] -= mixed
