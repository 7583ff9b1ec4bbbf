"""The projected gradient method, a baseline of Necoara et al.: x_i −= (g_i − the mean of g) / max M.

The mean is a sum over all the nodes. Its messages are counted as those of a sum up and down a spanning tree.
"""

import numpy as np

from rayrcd.forms.exchange import Exchange, ExchangeShare
from rayrcd.methods.base import Design, Method, Task
from rayrcd.numerics.arrays import Floats
from rayrcd.protocols.rounds import Mixing, Synchronous
from rayrcd.protocols.worker import State


class ProjectedGradient(Method):
    name = "projected-gradient"

    def design(self, task: Task) -> Design:
        form, count = (
            self.fitting(task, Exchange, "a smooth allocation or consensus problem"),
            len(task.network),
        )
        rule = Downhill(Mixing(np.full(count, 1 / (count * form.smoothness.max())), None, 2 * (count - 1)))
        rule.rate = float(form.strong_convexity.min() / form.smoothness.max()) or None
        return rule.designed(self, task.network)


class Downhill(Synchronous):
    def step(self, share: ExchangeShare, state: State, mixed: Floats) -> None:
        state["x"] -= mixed
