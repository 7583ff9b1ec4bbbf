"""Which node each row of some data belongs to: by name where it has names, else by position."""

from collections.abc import Hashable, Sequence

import numpy as np

from rayrcd.errors import InputError, some
from rayrcd.network.graph import Network
from rayrcd.numerics.arrays import Ints


def nodes_of_rows(network: Network, labels: Sequence[Hashable] | None, rows: int) -> Ints:
    """The node of each row. Rows without labels go in equal consecutive blocks."""
    count = len(network)
    if labels is None:
        if rows < count:
            raise InputError(f"The graph has {count:,} nodes, but the data has only {rows:,} rows.")
        sizes = np.full(count, rows // count)
        sizes[: rows % count] += 1
        return np.repeat(np.arange(count), sizes)
    nodes = network.locate(labels)
    bare = np.flatnonzero(np.bincount(nodes, minlength=count) == 0)
    if len(bare):
        raise InputError(f"The graph has nodes with no data: {some(map(network.name, bare.tolist()))}.")
    return nodes


def row_of_nodes(network: Network, labels: Sequence[Hashable] | None, rows: int) -> Ints:
    """The row of each node, for data with one row a node."""
    if labels is None and rows != len(network):
        raise InputError(f"The graph has {len(network):,} nodes, but the problem has {rows:,}.")
    return np.argsort(nodes_of_rows(network, labels, rows), kind="stable")
