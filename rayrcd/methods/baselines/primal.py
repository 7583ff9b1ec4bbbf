"""What the primal methods for consensus share. They need gradients of the f_i, not of their conjugates."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rayrcd.forms.consensus import ConsensusForm
from rayrcd.forms.exchange import ExchangeShare
from rayrcd.methods.needs import Needs, Task
from rayrcd.numerics.arrays import Floats
from rayrcd.protocols.rounds import Mixing, Synchronous
from rayrcd.protocols.worker import State


def no_sets(task: Task[ConsensusForm]) -> str | None:
    return None if task.form.strong_convexity.all() else "a problem with no constraint sets"


PRIMAL = Needs("a consensus problem", (ConsensusForm,), (no_sets,))


@dataclass
class Primal(Synchronous):
    """A rule whose state holds each node's estimate itself, as w."""

    alpha: float
    """The step size."""

    @classmethod
    def lazy_metropolis(cls, task: Task[ConsensusForm], step: float) -> Self:
        """With W = I − P for the lazy Metropolis matrix P, and α = step / max L."""
        mixing = Mixing.on(task.network, 0.5 / (task.network.degrees + 1))
        return cls(mixing, step / task.form.family.smoothness.max())

    def look(self, share: ExchangeShare, state: State, updates: int) -> Floats:
        return np.asarray(state["w"])
