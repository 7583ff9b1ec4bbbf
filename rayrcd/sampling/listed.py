"""A law given as a list of edges or paths and their probabilities."""

import numpy as np

from rayrcd.numerics.arrays import Floats, Ints, sums_by
from rayrcd.numerics.compiled import kernel, prefetch
from rayrcd.sampling.law import Law, Listing, Window
from rayrcd.sampling.stream import Alias, alias_table, below, pick, stream

_BATCH = 64
_CACHED_PATHS = 2**16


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
        paths = np.empty((stop - start, self.width), np.int32)
        _draw(self._table, self.paths, seed, start, tags, paths)
        return Window(start, stop, paths, tags)

    def connecting_paths(self, count: int) -> Ints:
        """A path through each edge that any path takes."""
        edges = np.sort(np.stack([self.paths[:, :-1], self.paths[:, 1:]], axis=2), axis=2).reshape(-1, 2)
        firsts = np.unique(edges, axis=0, return_index=True)[1]
        return self.paths[firsts // (self.width - 1)]

    def visits(self, count: int) -> Floats:
        return sums_by(self.paths.ravel(), np.repeat(self.probabilities, self.width), count)


@kernel
def _draw(table: Alias, listed: Ints, seed: int, start: int, tags: Ints, paths: Ints) -> None:
    """A long list is far from the processor, so each batch is asked for before it is read."""
    width = listed.shape[1]
    for first in range(0, len(tags), _BATCH):
        batch = range(first, min(first + _BATCH, len(tags)))
        if len(listed) > _CACHED_PATHS:
            for row in batch:
                index = below(len(listed), stream(seed, start + row))[0]
                prefetch(table.keep, index)
                prefetch(table.other, index)
        for row in batch:
            tag = pick(table, stream(seed, start + row))[0]
            tags[np.uint64(row)] = tag
            prefetch(listed, tag * width)
        for row in batch:
            path = paths[np.uint64(row)]
            drawn = listed[np.uint64(tags[np.uint64(row)])]
            path[0], path[1] = drawn[0], drawn[1]
            for position in range(2, width):
                path[position] = drawn[position]
