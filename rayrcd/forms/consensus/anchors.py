"""A proximal-point scheme that gives the dual methods a strong convexity which the penalty does not.

A logistic loss has no curvature far from its data, so its only σ_i is its penalty, and no change of
coordinates improves L_i / σ_i. Here node i offers the conjugate of f_i(w) + ½ ρ ‖w − c_i‖², and each call
moves its anchor c_i a little towards the result. At a fixed point c_i = z_i, so the optimum is the same.

The anchor's lag feeds an accelerated method's oscillations. In a linear model they die down while the anchor
moves at less than twice the method's rate, so the pace is set below that. This is not the papers' rule,
and their guarantee does not cover it. The certificate does not rest on it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from rayrcd.forms.consensus.form import ConsensusShare
from rayrcd.functions.oracle import Oracle, evaluate_all
from rayrcd.functions.proximal import anchored_memory, anchored_oracle
from rayrcd.network.graph import Network
from rayrcd.network.spectra import extremes
from rayrcd.numerics.arrays import Floats

_PULL = 0.03
"""ρ as a fraction of the mean L_i. The best would be near the least curvature at the optimum."""
_PACE = 1.5
"""The anchors' pace as a multiple of the rate of an accelerated method."""


@dataclass(frozen=True, eq=False)
class Anchors:
    """The constants of the scheme above."""

    pull: float
    """ρ."""
    paces: Floats
    """The part of the way to its estimate that each node's anchor moves in a call."""

    @classmethod
    def on(cls, network: Network, smoothness: Floats) -> Self:
        pull = _PULL * float(smoothness.mean())
        second, largest = extremes(network)
        rate = np.sqrt(second / largest * pull / (smoothness.max() + pull))
        busyness = np.maximum(network.degrees / network.degrees.mean(), 1.0)
        return cls(pull, _PACE * rate / busyness)


@dataclass(eq=False)
class AnchoredShare(ConsensusShare):
    """Some nodes' functions, each with its pull to an anchor. The anchors are in the oracle's memory."""

    pull: float
    paces: Floats

    def oracle(self) -> Oracle:
        return self._oracle

    @cached_property
    def _oracle(self) -> Oracle:
        return anchored_oracle(self.functions, self.pull, self.paces)

    def memory(self) -> Floats:
        return anchored_memory(self.functions, self.pull)

    def recover(self, x: Floats, memory: Floats) -> Floats:
        return evaluate_all(self.oracle(), x, x.shape[1], memory)
