"""The exchange form, minimise Σ φ_i(x_i) subject to Σ x_i = b, which RCD and ESDACD solve.

For allocation φ_i is the node's cost. For consensus it is the conjugate of the node's function, and b = 0.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rayrcd.errors import InputError
from rayrcd.forms.base import Form, Share, ratio
from rayrcd.functions.family import Family, Functions
from rayrcd.functions.oracle import Oracle
from rayrcd.network.graph import Network
from rayrcd.numerics.arrays import Floats, Ints


@dataclass(eq=False)
class ExchangeShare(Share, ABC):
    """Some nodes' φ_i."""

    nodes: Ints
    family: Family
    smoothness: Floats
    """M_i."""

    @cached_property
    def functions(self) -> Functions:
        """The user's f_i."""
        return self.family.load()

    @abstractmethod
    def start(self) -> Floats:
        """These nodes' rows of a feasible point."""

    @abstractmethod
    def oracle(self) -> Oracle:
        """∇φ_i."""

    @abstractmethod
    def memory(self) -> Floats:
        """The oracle's first warm start, a row a node."""

    @abstractmethod
    def recover(self, x: Floats, memory: Floats) -> Floats:
        """The user's variables, from the exchange variables."""


class Exchange(Form):
    """A problem in exchange form, with the constants that the methods design for."""

    network: Network
    family: Family
    smoothness: Floats
    """M_i, the Lipschitz constant of ∇φ_i. It is infinite for a conjugate with a kink."""
    strong_convexity: Floats
    """m_i, which may be 0."""

    @property
    def dimension(self) -> int:
        return self.family.dimension

    @property
    def condition(self) -> float | None:
        return ratio(self.smoothness, self.strong_convexity)


def check_constants(family: Family, network: Network) -> None:
    """Refuse functions that are not convex, or whose constants contradict each other."""
    least, most = family.strong_convexity, family.smoothness
    for wrong, fault in (
        (~np.isfinite(most), "has a curvature too large for float64"),
        (least < 0, "is not convex: its least curvature is negative"),
        (most < least, "has a smoothness below its strong convexity, which no function has"),
    ):
        if wrong.any():
            raise InputError(f"The function of node {network.name(int(wrong.argmax()))!r} {fault}.")
