"""The constants that a law over edges gives ESDACD (Hendrikx et al., section 3.2).

    W = the Laplacian with weights μ_e²        R_e = μ_e² × the effective resistance of e in W
    σ_A = λ₂(D_m^½ W D_m^½)        S² = max_e R_e μ_e² (M_i + M_j) / p_e²        θ = √(σ_A / S²)

This σ_A is tighter than the paper's λ₂(W) / L_max. A lower σ_A or a higher S² is safe; the reverse can
diverge.
"""

import math
from dataclasses import dataclass
from functools import singledispatch

import numpy as np

from rayrcd.errors import InputError
from rayrcd.network.spectra import Laplacian
from rayrcd.numerics.arrays import Floats
from rayrcd.sampling.law import EmptyLaw, Law
from rayrcd.sampling.listed import Listed
from rayrcd.sampling.subsets import Subsets


@dataclass(frozen=True)
class Acceleration:
    """ESDACD's constants for one law."""

    convexity: float
    """σ_A."""
    s_squared: float
    """S²."""
    ratios: Floats
    """μ_e² / p_e for each listed edge, or one value for all."""

    @property
    def theta(self) -> float:
        return min(1.0, math.sqrt(self.convexity / self.s_squared))

    def thinned(self, availability: float) -> "Acceleration":
        """For the same μ when each p_e is so much smaller, and the rest of the time an update is empty."""
        return Acceleration(self.convexity, self.s_squared / availability**2, self.ratios / availability)


@singledispatch
def accelerate(law: Law, smoothness: Floats, strong_convexity: Floats) -> Acceleration:
    """A guess could diverge, so a law must have its own formula."""
    raise NotImplementedError(f"ESDACD has no constants for the law {type(law).__name__}")


@accelerate.register
def _on_lone_node(law: EmptyLaw, smoothness: Floats, strong_convexity: Floats) -> Acceleration:
    """It makes no update, so any will do."""
    return Acceleration(1.0, 1.0, np.ones(1))


@accelerate.register
def _on_listed_edges(law: Listed, smoothness: Floats, strong_convexity: Floats) -> Acceleration:
    weights = law.probabilities**2 / smoothness[law.paths].sum(axis=1)  # the paper's μ_e², in section 5.2
    return with_weights(law, weights, smoothness, strong_convexity)


def with_weights(law: Listed, weights: Floats, smoothness: Floats, strong_convexity: Floats) -> Acceleration:
    """The constants for the given μ_e²."""
    laplacian = Laplacian(len(smoothness), law.paths, weights)
    convexity = laplacian.gap(strong_convexity)
    leverages = laplacian.leverages(strong_convexity, convexity)
    s_squared = (leverages * weights * smoothness[law.paths].sum(axis=1) / law.probabilities**2).max()
    if not 0 < convexity / s_squared < math.inf:
        raise InputError("The nodes' curvatures differ by more than float64 can hold. Rescale the problem.")
    return Acceleration(convexity, float(s_squared), weights / law.probabilities)


@accelerate.register
def _on_complete_graph(law: Subsets, smoothness: Floats, strong_convexity: Floats) -> Acceleration:
    """With μ_ij² = p_ij = (w_i + w_j) / (N − 1), W acts on sums of zero as a diagonal matrix.

    That bounds σ_A and every resistance with no list of edges, and exactly so when the nodes are alike.
    """
    count = len(smoothness)
    diagonal = (count * law.shares + 1) / (count - 1)
    s_squared = np.partition(1 / diagonal, -2)[-2:].sum() * np.partition(smoothness, -2)[-2:].sum()
    return Acceleration(float((diagonal * strong_convexity).min()), float(s_squared), np.ones(1))
