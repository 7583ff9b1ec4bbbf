"""The centre-free gradient method of Xiao and Boyd with Metropolis weights, a baseline of Necoara et al.

x_i += Σ_j w_ij (g_j − g_i)        w_ij = min(1 / (degree_i M_i), 1 / (degree_j M_j))

A bipartite graph of equal quadratics would swing for ever with those, so each degree counts one more.
"""

from rayrcd.forms.exchange import Exchange
from rayrcd.methods.base import Design, Method, Task
from rayrcd.methods.baselines.projected_gradient import Downhill
from rayrcd.protocols.rounds import Mixing


class CentreFree(Method):
    name = "centre-free"

    def design(self, task: Task) -> Design:
        form, network = self.fitting(task, Exchange, "a smooth allocation or consensus problem"), task.network
        return Downhill(Mixing.on(network, 1 / ((network.degrees + 1) * form.smoothness))).designed(
            self, network
        )
