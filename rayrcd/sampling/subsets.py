"""Laws (14) and (16) of Necoara et al. on a complete graph, whose paths are never listed.

Drawing one node in proportion to its weight, and the other τ − 1 uniformly, gives each set of τ nodes a
probability in proportion to the sum of its weights.
"""

import numpy as np

from rayrcd.numerics.arrays import Floats, Ints
from rayrcd.numerics.compiled import compiled, kernel
from rayrcd.sampling.law import Law, Window
from rayrcd.sampling.stream import Alias, alias_table, below, pick, stream


class Subsets(Law):
    """Draws sets of nodes, in proportion to the sums of their weights."""

    every_subset = True

    def __init__(self, weights: Floats, width: int) -> None:
        self.shares = weights / weights.sum()
        self.width = width
        self._table = alias_table(weights)

    def draw(self, seed: int, start: int, stop: int) -> Window:
        paths = np.empty((stop - start, self.width), np.int32)
        draw = _draw_pairs if self.width == 2 else _draw
        draw(self._table, seed, start, paths)
        return Window(start, stop, paths)

    def visits(self, count: int) -> Floats:
        return self.shares + (1 - self.shares) * (self.width - 1) / (count - 1)


@kernel
def _draw_pairs(table: Alias, seed: int, start: int, paths: Ints) -> None:
    for row in range(len(paths)):
        first, state = pick(table, stream(seed, start + row))
        second = below(len(table.keep) - 1, state)[0]
        paths[row, 0] = first
        paths[row, 1] = second + 1 if second >= first else second


@compiled
def _draw(table: Alias, seed: int, start: int, paths: Ints) -> None:
    """A partial shuffle, undone afterwards so that no draw depends on an earlier one."""
    count = len(table.keep)
    width = paths.shape[1]
    nodes = np.arange(count)
    swaps = np.empty(width, np.int64)
    for row in range(len(paths)):
        swaps[0], state = pick(table, stream(seed, start + row))
        for position in range(width):
            if position:
                offset, state = below(count - position, state)
                swaps[position] = position + offset
            other = swaps[position]
            paths[row, position] = nodes[other]
            nodes[other] = nodes[position]
        for position in range(width):
            nodes[swaps[position]] = swaps[position]
