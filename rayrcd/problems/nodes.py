"""A problem's arguments in the order of its nodes: by name where they have names, else by position."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rayrcd.errors import InputError, some
from rayrcd.numerics.arrays import Floats, floats


def keyed(items: Any, nodes: Iterable[Hashable] | None) -> tuple[Any, Iterable[Hashable] | None]:
    """Split a dict by node into its values and its labels. Anything else passes through."""
    return (list(items.values()), list(items)) if isinstance(items, Mapping) else (items, nodes)


@dataclass(frozen=True)
class ByRow:
    """Puts a problem's other arguments in the order of its rows, whose nodes have these names."""

    names: Sequence[Hashable]

    def items(self, what: str, value: Any, default: Any) -> list[Any]:
        """From a list, or from a dict that may leave nodes out."""
        if value is None:
            return [default] * len(self.names)
        if isinstance(value, Mapping):
            given = {str(name): item for name, item in value.items()}
            if unknown := given.keys() - map(str, self.names):
                raise InputError(f"`{what}` names nodes that the problem does not: {some(sorted(unknown))}.")
            return [given.get(str(name), default) for name in self.names]
        if not hasattr(value, "__len__") or len(value) != len(self.names):
            raise InputError(f"`{what}` needs an entry for each of the {len(self.names):,} nodes.")
        return [default if item is None else item for item in value]

    def numbers(self, what: str, value: Any, default: float, width: int) -> Floats:
        """A row a node, from one number, a number a node or a row a node."""
        if isinstance(value, Mapping | list | tuple):
            value = self.items(what, value, default)
            if len({np.size(item) for item in value}) > 1:
                value = [[item] * width if np.ndim(item) == 0 else item for item in value]
        array = floats(what, default if value is None else value, 0, 1, 2, infinite=np.isinf(default))
        shape = len(self.names), width
        if array.shape not in ((), shape[:1], shape, (1, width), (shape[0], 1)):
            raise InputError(
                f"`{what}` has the shape {array.shape}, for {shape[0]:,} nodes with {width} each."
            )
        return np.broadcast_to(array[:, None] if array.ndim == 1 else array, shape)

    def refuse(self, wrong: Any, fault: str) -> None:
        if len(found := np.argwhere(wrong)):
            raise InputError(f"Node {str(self.names[found[0, 0]])!r} {fault}.")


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


def distinct(labels: Sequence[Hashable] | None) -> tuple[list[Hashable] | None, int | None]:
    """The nodes that some labels name, and their number."""
    if labels is None:
        return None, None
    nodes = list({str(label): label for label in labels}.values())
    return nodes, len(nodes)
