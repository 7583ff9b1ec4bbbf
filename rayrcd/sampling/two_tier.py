"""The laws of the coupled form, which every actor follows in full.

NSync's two-tier law picks a set of columns, and then τ of them uniformly. Serial, τ-nice and fully parallel
samplings are special cases, and so is any list of sets that are taken whole.
"""

import numpy as np

from rayrcd.network.graph import Network
from rayrcd.network.routes import find_routes
from rayrcd.numerics.arrays import Floats, Ints
from rayrcd.numerics.compiled import compiled, kernel
from rayrcd.sampling.law import Broadcast, Window
from rayrcd.sampling.relayed import relayed_law
from rayrcd.sampling.stream import Alias, alias_table, below, pick, stream


class TwoTier(Broadcast):
    """Set j with the probability q_j, and then `tau` of its columns."""

    def __init__(self, network: Network, owner: Ints, columns: Ints, ends: Ints, q: Floats, tau: int) -> None:
        """Set j is `columns[ends[j] : ends[j + 1]]`. One with fewer than `tau` is taken whole."""
        self._owner = owner.astype(np.int32)
        self._columns = columns.astype(np.int32)
        self._ends = ends
        self._table = alias_table(q)
        self.routes = find_routes(network)
        sizes = np.diff(ends)
        self.width = int(min(tau, sizes.max()))
        self.chances = q * np.minimum(tau, sizes) / sizes
        """For each set, the probability that an update is drawn from it and has a given column of it."""
        self.probabilities = np.bincount(columns, np.repeat(self.chances, sizes), len(owner))
        """p_i, by (11)."""

    def draw(self, seed: int, start: int, stop: int) -> Window:
        paths = np.full((stop - start, self.width), -1, np.int32)
        _draw(self._table, self._columns, self._ends, seed, start, paths)
        return Window(start, stop, paths)

    def nodes(self, paths: Ints) -> Ints:
        return np.asarray(self._owner[np.where(paths < 0, paths[:, :1], paths)])

    def visits(self, count: int) -> Floats:
        return np.asarray(np.bincount(self._owner, self.probabilities) / np.bincount(self._owner) + 1e-12)

    def epoch(self, count: int) -> int:
        return super().epoch(len(self._owner))

    def seconds(self, costs: Floats) -> float:
        return float(self.visits(len(costs)) @ costs)


class TauNice(Broadcast):
    """Any τ nodes, uniformly. With `rows`, each update's tag is also one of that many rows."""

    every_subset = True

    def __init__(self, network: Network, width: int, rows: int = 0) -> None:
        self._inner = relayed_law(network, width) if width > 1 else None
        self._rows = rows
        self.width = width
        self.routes = self._inner.routes if self._inner else None

    def draw(self, seed: int, start: int, stop: int) -> Window:
        if self._inner:
            paths = self._inner.draw(seed, start, stop).paths
        else:
            paths = np.zeros((stop - start, 1), np.int32)
        tags = np.empty(stop - start if self._rows else 0, np.int32)
        _draw_rows(self._rows, seed, start, tags)
        return Window(start, stop, paths, tags)

    def visits(self, count: int) -> Floats:
        return np.full(count, self.width / count)

    def epoch(self, count: int) -> int:
        return 2 * count // self.width + self._rows // 8

    def seconds(self, costs: Floats) -> float:
        return super().seconds(costs) / max(1, self._rows) + 1e-7


@compiled
def _draw(table: Alias, columns: Ints, ends: Ints, seed: int, start: int, paths: Ints) -> None:
    """A partial shuffle, undone afterwards so that no draw depends on an earlier one."""
    swaps = np.empty(paths.shape[1], np.int64)
    for row in range(len(paths)):
        chosen, state = pick(table, stream(seed, start + row))
        first = ends[chosen]
        size = ends[chosen + 1] - first
        if size <= paths.shape[1]:
            for position in range(size):
                paths[row, position] = columns[first + position]
            continue
        for position in range(paths.shape[1]):
            offset, state = below(size - position, state)
            swaps[position] = other = first + position + offset
            paths[row, position] = columns[other]
            columns[other] = columns[first + position]
        for position in range(paths.shape[1] - 1, -1, -1):
            columns[swaps[position]] = paths[row, position]


@kernel
def _draw_rows(count: int, seed: int, start: int, tags: Ints) -> None:
    for row in range(len(tags)):
        tags[row] = below(count, stream(seed ^ 0x5555555555555555, start + row))[0]
