"""The best law over the pairs of a complete graph, in closed form: p_ij ∝ a_i a_j (M_i + M_j).

Its G is t (D_a − a aᵀ / Σa), so with a = 1/scales every non-zero eigenvalue of D^½ G D^½ is t. No law does
better: Σ M_i G_ii = 1 for every law, and a gap of t needs each G_ii to be at least what it is here.
"""

import numpy as np

from rayrcd.numerics.arrays import Floats, Ints
from rayrcd.numerics.compiled import kernel
from rayrcd.sampling.law import Law, Window
from rayrcd.sampling.stream import Alias, alias_table, pick, stream, uniform


class Product(Law):
    """Draws pairs by the law above."""

    width = 2
    every_subset = True

    def __init__(self, smoothness: Floats, scales: Floats) -> None:
        self._inverse_scales = 1 / scales
        self._ends = np.concatenate([[0.0], np.cumsum(self._inverse_scales)])
        leads = self._inverse_scales * smoothness * (self._ends[-1] - self._inverse_scales)
        self._table = alias_table(leads)
        self._value = self._ends[-1] / leads.sum()

    def gap(self, scales: Floats) -> float:
        """A lower bound on λ₂(D^½ G D^½), exact for the scales that the law was made for."""
        return float(self._value * (self._inverse_scales * scales).min())

    def draw(self, seed: int, start: int, stop: int) -> Window:
        paths = np.empty((stop - start, 2), np.int32)
        _draw(self._table, self._ends, seed, start, paths)
        return Window(start, stop, paths)


@kernel
def _draw(table: Alias, ends: Floats, seed: int, start: int, paths: Ints) -> None:
    """The second node is drawn in proportion to a_j, from a line with the first cut out."""
    for row in range(len(paths)):
        first, state = pick(table, stream(seed, start + row))
        own = ends[first + 1] - ends[first]
        spot = uniform(state)[0] * (ends[len(ends) - 1] - own)
        low, high = 0, len(ends) - 3
        while low < high:
            middle = (low + high + 1) // 2
            begins = ends[middle] if middle < first else ends[middle + 1] - own
            if begins <= spot:
                low = middle
            else:
                high = middle - 1
        paths[row, 0] = first
        paths[row, 1] = low + 1 if low >= first else low
