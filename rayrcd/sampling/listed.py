"""A law given as a list of edges or paths and their probabilities."""

import numpy as np

from rayrcd.numerics.arrays import Floats, Ints, sums_by
from rayrcd.numerics.compiled import kernel
from rayrcd.sampling.law import Law, Listing, Window
from rayrcd.sampling.stream import Alias, alias_table, pick, stream


class Listed(Law):
    """Draws from a list of paths. An update's tag is its place in the list."""

    def __init__(self, paths: Ints, weights: Floats) -> None:
        self.paths = np.ascontiguousarray(paths, np.int32)
        self.width = paths.shape[1]
        self.probabilities = weights / weights.sum()
        self.listing = Listing(self.paths, self.probabilities)
        self._table = alias_table(weights)

    def draw(self, seed: int, start: int, stop: int) -> Window:
        tags = np.empty(stop - start, np.int32)
        _draw(self._table, seed, start, tags)
        return Window(start, stop, self.paths.take(tags, axis=0), tags)

    def connecting_paths(self, count: int) -> Ints:
        """A path through each edge that any path takes."""
        edges = np.sort(np.stack([self.paths[:, :-1], self.paths[:, 1:]], axis=2), axis=2).reshape(-1, 2)
        firsts = np.unique(edges, axis=0, return_index=True)[1]
        return self.paths[firsts // (self.width - 1)]

    def visits(self, count: int) -> Floats:
        return sums_by(self.paths.ravel(), np.repeat(self.probabilities, self.width), count)


@kernel
def _draw(table: Alias, seed: int, start: int, tags: Ints) -> None:
    for row in range(len(tags)):
        tags[row] = pick(table, stream(seed, start + row))[0]
