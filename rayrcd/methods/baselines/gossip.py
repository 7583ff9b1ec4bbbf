"""Pairwise gossip: the two ends of a uniformly drawn edge take their mean. That is RCD_2 on averaging."""

from dataclasses import replace

from rayrcd.forms.exchange import Exchange
from rayrcd.methods.base import Design, Method, Task
from rayrcd.methods.rcd.exchange import RCD


class Gossip(Method):
    name = "gossip"

    def design(self, task: Task) -> Design:
        self.fitting(task, Exchange, "a smooth allocation or consensus problem")
        return replace(RCD(sampling="uniform").design(task), method=self)
