"""Each edge as its two directions, for rules that keep state for an edge at its ends."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from rayrcd.network.graph import Network
from rayrcd.numerics.arrays import Ints, Rows
from rayrcd.protocols.worker import State


@dataclass(frozen=True)
class Arcs:
    """The arcs that leave some nodes, sorted by their near end and then by their far end."""

    nodes: Ints
    indptr: Ints
    """The arcs of `nodes[row]` are those from `indptr[row]` up to `indptr[row + 1]`."""
    far: Ints

    @classmethod
    def of(cls, network: Network) -> Self:
        adjacency = network.adjacency
        indptr = adjacency.indptr.astype(np.int64)
        return cls(np.arange(len(network)), indptr, adjacency.indices.astype(np.int64))

    def __len__(self) -> int:
        return len(self.far)

    @cached_property
    def degrees(self) -> Ints:
        return np.diff(self.indptr)

    @cached_property
    def near(self) -> Ints:
        return np.repeat(self.nodes, self.degrees)

    def leaving(self, nodes: Ints) -> Self:
        """Those of the whole network's arcs that leave some nodes, which are in rising order."""
        indptr = np.concatenate([[0], np.cumsum(self.degrees[nodes])])
        return type(self)(np.asarray(nodes, np.int64), indptr, self.far[np.isin(self.near, nodes)])

    def by_node(self, table: Any) -> Rows:
        """A table with a row an arc, as state: for each node, a flat view of its arcs' rows."""
        return [rows.reshape(-1) for rows in np.split(table, self.indptr[1:-1])]

    def bind(self, state: State, name: str) -> Any:
        """The table that `state[name]` was made from. From now on, changing it changes the state."""
        flat = np.concatenate(state[name])
        table = flat.reshape(len(self), len(flat) // max(len(self), 1))
        state[name] = self.by_node(table)
        return table
