"""The names of a problem's coordinates: from `columns`, or from the labels of its pandas arguments."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from rayrcd.forms.base import headings
from rayrcd.numerics.arrays import Ints
from rayrcd.numerics.labels import Labels, columns_of, index_of, match_or_rename


@dataclass(frozen=True)
class Coordinates:
    """What the coordinates are called in the answer, and in the arguments."""

    names: list[str]
    labels: Labels | None
    """What an argument with an entry a coordinate is matched to, if anything names them."""
    order: Ints | None
    """The order in which to take the main argument's coordinates, if `columns` asks for another."""

    @classmethod
    def of(
        cls,
        what: str,
        own: Labels | None,
        dimension: int,
        columns: Sequence[str] | None,
        others: Iterable[Labels | None] = (),
    ) -> Self:
        """From the main argument's `own` labels, the user's `columns`, and the other arguments' labels."""

        def usable(labels: Labels | None) -> bool:
            return labels is not None and len(labels) == dimension and not labels.default

        own = own if usable(own) else None
        lent = [labels for labels in others if labels is not None and usable(labels)]
        if columns is None:
            labels = own or next(iter(lent), None)
            distinct = labels is not None and len(set(labels.texts())) == dimension
            return cls(labels.texts() if labels and distinct else headings(None, dimension), labels, None)
        names = headings(columns, dimension)
        order = match_or_rename(what, own, columns, "`columns`")
        if own is not None and any(labels.order_for(own) is not None for labels in lent):
            return cls(names, own.take(order), order)
        return cls(names, Labels.of(columns), order)


def coordinates_of(value: Any) -> Labels | None:
    """The labels of the coordinates of an argument by node: a frame, or a list or dict that holds Series."""
    if not isinstance(value, Mapping | list | tuple):
        return columns_of(value)
    rows = value.values() if isinstance(value, Mapping) else value
    return next(filter(None, map(index_of, rows)), None)
