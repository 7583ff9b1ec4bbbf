"""Matching a problem's data to the nodes of a network: by name where it has names, else by position."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from rayrcd.arrays import Ints
from rayrcd.errors import InputError, some
from rayrcd.network.graph import Network


def keyed(items: Any, nodes: Iterable[Hashable] | None) -> tuple[Any, Iterable[Hashable] | None]:
    """Split a dict by node into its values and its labels. Anything else passes through."""
    return (list(items.values()), list(items)) if isinstance(items, Mapping) else (items, nodes)


def row_labels(nodes: Iterable[Hashable] | None, rows: int, *, unique: bool) -> list[Hashable] | None:
    """The checked label of each row."""
    if nodes is None:
        return None
    labels = nodes.tolist() if isinstance(nodes, np.ndarray) else list(nodes)
    if len(labels) != rows:
        raise InputError(f"`nodes` has {len(labels):,} labels for {rows:,} rows.")
    if unique and len(set(map(str, labels))) < rows:
        twice = [name for name, uses in Counter(map(str, labels)).items() if uses > 1]
        raise InputError(f"This problem takes one row a node, but there are several for {some(twice)}.")
    return labels


def nodes_of_rows(network: Network, labels: Sequence[Hashable] | None, rows: int) -> Ints:
    """The node of each row. Rows without labels go in equal consecutive blocks."""
    count = len(network)
    if labels is None:
        if rows < count:
            raise InputError(f"The graph has {count:,} nodes, but the data has only {rows:,} rows.")
        return np.repeat(np.arange(count), rows // count + (np.arange(count) < rows % count))
    nodes = network.locate(labels)
    if len(bare := np.flatnonzero(np.bincount(nodes, minlength=count) == 0)):
        raise InputError(f"The graph has nodes with no data: {some(map(network.name, bare.tolist()))}.")
    return nodes


def row_of_nodes(network: Network, labels: Sequence[Hashable] | None, rows: int) -> Ints:
    """The row of each node, for data with one row a node."""
    if labels is None and rows != len(network):
        raise InputError(f"The graph has {len(network):,} nodes, but the problem has {rows:,}.")
    return np.argsort(nodes_of_rows(network, labels, rows), kind="stable")


def headings(columns: Sequence[str] | None, dimension: int) -> list[str]:
    """The user's names for the coordinates, or plain ones."""
    if columns is None:
        return ["x"] if dimension == 1 else [f"x{index}" for index in range(dimension)]
    if len(columns) != dimension:
        raise InputError(f"`columns` has {len(columns)} names for {dimension} columns.")
    return list(map(str, columns))
