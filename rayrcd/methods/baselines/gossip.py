"""Pairwise gossip: the two ends of a uniformly drawn edge take their mean. That is RCD_2 on averaging."""

import numpy as np

from rayrcd.forms.exchange import Exchange
from rayrcd.methods.base import Design, Method
from rayrcd.methods.needs import SMOOTH, Task
from rayrcd.methods.rcd.exchange import with_law
from rayrcd.network.links import DOWNTIME, FAULTS
from rayrcd.sampling.paths import path_law


class Gossip(Method):
    """Pairwise gossip, on edges drawn uniformly."""

    name = "gossip"
    needs = SMOOTH.allowing(FAULTS)
    exact_under = ("loss", *DOWNTIME)

    def design_for(self, task: Task[Exchange]) -> Design:
        return with_law(self, task, path_law(task.network, 2, np.ones(len(task.network))))
