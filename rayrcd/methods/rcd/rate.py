"""The linear rate that a law guarantees RCD_τ: Theorem 3.2 of Necoara et al.

An update on S lowers the objective by at least ½ gᵀ G_S g, where G_S is the Laplacian of the clique on S
with the weights (1/M_i)(1/M_j) / Σ_S 1/M. With G their mean under the law, the rate is λ₂(D_m^½ G D_m^½).
"""

from functools import singledispatch

import numpy as np

from rayrcd.network.mixture import Mixture
from rayrcd.numerics.arrays import Floats, Ints
from rayrcd.sampling.law import Law
from rayrcd.sampling.listed import Listed
from rayrcd.sampling.product import Product
from rayrcd.sampling.subsets import Subsets

_MAX_NODES, _MAX_LINKS = 50_000, 5_000_000
"""RCD does not need its rate in order to run, so a slow spectrum is not worth waiting for."""


def decrease_rate(law: Law, smoothness: Floats, strong_convexity: Floats) -> float | None:
    """A lower bound on the rate, or None where there is none or it is not computed."""
    gap = law_gap(law, smoothness, strong_convexity) if strong_convexity.min() > 0 else None
    return gap and min(1.0, gap)


@singledispatch
def law_gap(law: Law, smoothness: Floats, scales: Floats) -> float | None:
    """A lower bound on λ₂(D^½ G D^½), where D holds the scales. None for a law whose G is not known."""
    return None


@law_gap.register
def _of_product(law: Product, smoothness: Floats, scales: Floats) -> float:
    return law.gap(scales)


@law_gap.register
def _of_subsets(law: Subsets, smoothness: Floats, scales: Floats) -> float:
    """Law (14) has a G in closed form, (15). Another law's G is at least `cover` times that."""
    cover = _least_ratio(law.shares, 1 / smoothness / (1 / smoothness).sum(), law.width)
    return float(cover * (law.width - 1) / (len(smoothness) - 1) * (scales / smoothness).min())


@law_gap.register
def _of_list(law: Listed, smoothness: Floats, scales: Floats) -> float | None:
    if len(smoothness) > _MAX_NODES or law.paths.size * law.width > 2 * _MAX_LINKS:
        return None
    return Mixture(*clique_weights(law.paths, smoothness), scales).gap(law.probabilities)


def clique_weights(paths: Ints, smoothness: Floats) -> tuple[Ints, Floats]:
    """Each path's G_S, as its pairs of nodes (path, pair, end) and their weights (path, pair)."""
    links = paths[:, np.column_stack(np.triu_indices(paths.shape[1], 1))]
    inverse_smoothness = 1 / smoothness
    totals = inverse_smoothness[paths].sum(axis=1, keepdims=True)
    return links, inverse_smoothness[links].prod(axis=2) / totals


def _least_ratio(above: Floats, below: Floats, size: int) -> float:
    """The least Σ_S above / Σ_S below over the sets S of a size, by Dinkelbach's iteration."""
    ratio = 1.0
    while True:
        chosen = np.argpartition(above - ratio * below, size - 1)[:size]
        lower = above[chosen].sum() / below[chosen].sum()
        if not lower < ratio * (1 - 1e-12):
            return ratio
        ratio = float(lower)
