"""The terms of a model, which all its sites must agree on, and the coding of its target."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from rayrcd.errors import InputError, near_miss, some
from rayrcd.numerics.arrays import Floats
from rayrcd.numerics.labels import natural_order
from rayrcd.problems.glm.records import Column, Factor, Survey, check_size


@dataclass(frozen=True)
class Terms:
    """A term for each numeric column and for each level of a factor but the first. Then the intercept."""

    levels: Mapping[str, Sequence[str] | None]
    """By column. None for one of numbers."""

    @classmethod
    def agreed(cls, sites: Mapping[str, Survey]) -> Self:
        """The columns are in the first site's order, and a factor's levels are the union over all sites."""
        first, columns = next((name, site.features) for name, site in sites.items())
        found: dict[str, set[str]] = {_key(column): set() for column in columns}
        for name, site in sites.items():
            if odd := set(map(_key, site.features)) ^ found.keys():
                written = [column for column in [*columns, *site.features] if _key(column) in odd]
                raise InputError(
                    f"The sites {first!r} and {name!r} differ in the columns {some(written)}. "
                    "List those to fit in `features`."
                )
            for column, summary in site.features.items():
                found[_key(column)].update(summary if isinstance(summary, Mapping) else ())
        terms = cls({column: in_order(found[_key(column)]) or None for column in columns})
        terms._check()
        return terms

    @cached_property
    def names(self) -> list[str]:
        names = []
        for column, levels in self.levels.items():
            names += [column] if levels is None else [f"{column}[{level}]" for level in levels[1:]]
        return [*names, "intercept"]

    @property
    def references(self) -> list[str]:
        return [f"{column}[{levels[0]}]" for column, levels in self.levels.items() if levels]

    def matrix(self, features: Mapping[str, Column], rows: slice, count: int) -> Floats:
        """Some of `count` rows, with a column for each term."""
        matrix = np.zeros((len(self.names), len(range(count)[rows])))
        for name, column in features.items():
            if isinstance(column, Factor):
                terms = np.array([self._term(name, level) for level in column.levels], np.int64)
                matrix[terms[column.codes[rows]], np.arange(matrix.shape[1])] = 1.0
            else:
                matrix[self._term(name)] = column[rows]
        matrix[-1] = 1.0
        return matrix.T

    def means(self, site: Survey) -> Floats:
        """Each term's weighted mean at a site that has rows, and 0 for the intercept."""
        means = np.zeros(len(self.names))
        for name, summary in site.features.items():
            if isinstance(summary, Mapping):
                means[[self._term(name, level) for level in summary]] = np.divide(
                    [*summary.values()], site.weight
                )
            else:
                means[self._term(name)] = summary
        means[-1] = 0.0
        return means

    def centred_factor(self, site: Survey, centre: Floats) -> Floats:
        """A matrix with the site's Gram matrix of the terms less `centre`."""
        terms = []
        lift = -centre
        for name, summary in site.features.items():
            if isinstance(summary, Mapping):
                terms += [self._term(name, level) for level in summary]
            else:
                terms.append(self._term(name))
                lift[terms[-1]] += summary
        ones = site.factor[:, -1]
        factor = np.zeros((len(ones), len(centre)))
        factor[:, terms] = site.factor[:, :-1]
        factor += np.outer(ones, lift)
        factor[:, -1] = ones
        return factor

    @cached_property
    def _places(self) -> dict[str, dict[str | None, int]]:
        """A reference level has the intercept's place, which is always written last."""
        places: dict[str, dict[str | None, int]] = {}
        taken = 0
        for column, levels in self.levels.items():
            own: list[str | None] = [None] if levels is None else list(levels[1:])
            places[_key(column)] = {level: taken + index for index, level in enumerate(own)}
            if levels:
                places[_key(column)][levels[0]] = -1
            taken += len(own)
        return places

    def _term(self, column: str, level: str | None = None) -> int:
        places = self._places[_key(column)]
        if level not in places:
            hint = near_miss(str(level), map(str, places))
            raise InputError(f"The model was fitted with no level {level!r} of {column!r}. {hint}")
        return places[level]

    def _check(self) -> None:
        factors = {column: levels for column, levels in self.levels.items() if levels}
        check_size(len(self.names), factors)
        for column, levels in factors.items():
            if len(levels) == 1:
                raise InputError(
                    f"The factor {column!r} has only the level {levels[0]!r}, so it is aliased with the "
                    "intercept. Leave it out."
                )
        if twice := [name for name, uses in Counter(self.names).items() if uses > 1]:
            raise InputError(f"Two terms would have the name {some(twice)}. Rename the column.")


def in_order(levels: Iterable[str]) -> list[str]:
    """By value if all are numbers, and otherwise so that site2 comes before site10."""
    ordered = sorted(levels, key=natural_order)
    try:
        return (
            sorted(ordered, key=float) if all(math.isfinite(float(level)) for level in ordered) else ordered
        )
    except ValueError:
        return ordered


def target_codes(name: str, targets: Sequence[Any]) -> dict[str, float]:
    """The number for each label of a binomial target, given each site's `Survey.target`.

    0 and 1 stand for themselves. Any other labels must be two, and the later is the event.
    """
    labels = in_order({label for target in targets if isinstance(target, Mapping) for label in target})
    if set(labels) <= {"0", "1"}:
        return {label: float(label) for label in labels}
    if len(labels) == 1:
        raise InputError(f"No finite estimate exists, as the target {name!r} is {labels[0]!r} in every row.")
    if len(labels) > 2 or not all(isinstance(target, Mapping) for target in targets):
        raise InputError(
            f"A binomial target has two labels, or proportions from 0 to 1 with the trials as `weights`, but "
            f"{name!r} holds {some(labels)}."
        )
    return {labels[0]: 0.0, labels[1]: 1.0}


def _key(column: str) -> str:
    return re.sub(r"\s+", "", column).casefold()
