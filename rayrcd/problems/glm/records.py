"""One site's rows of a model as they were read, and all that the site tells the driver of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from rayrcd.errors import InputError
from rayrcd.functions.observations import blocks
from rayrcd.numerics.arrays import Floats, Ints
from rayrcd.numerics.fingerprints import digest

MAX_TERMS = 5_000
"""Every site sends a matrix of this size squared."""


@dataclass(frozen=True, eq=False)
class Factor:
    """A column of labels."""

    levels: Sequence[str]
    """Those that occur, in any order."""
    codes: Ints

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Any) -> "Factor":
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        return Factor([self.levels[level] for level in used], codes)


Column = Floats | Factor


@dataclass(frozen=True, eq=False)
class Records:
    """Rows with nothing missing and positive weights. There may be none."""

    features: Mapping[str, Column]
    targets: Column
    offsets: Floats
    weights: Floats

    def __len__(self) -> int:
        return len(self.weights)

    def take(self, rows: Ints) -> "Records":
        features = {name: column[rows] for name, column in self.features.items()}
        return Records(features, self.targets[rows], self.offsets[rows], self.weights[rows])

    def fingerprint(self) -> str:
        parts: list[object] = [list(self.features)]
        for column in [*self.features.values(), self.targets, self.offsets, self.weights]:
            parts += [list(column.levels), column.codes] if isinstance(column, Factor) else [column]
        return digest(*parts)


@dataclass(frozen=True)
class Reading:
    """The rows that a table gave, and how many it did not."""

    records: Records
    incomplete: int = 0
    weightless: int = 0


Reader = Callable[[], Reading]


class Rereader:
    """A reader whose second call gives what its first read, if both are in one process. Rows never pickle."""

    def __init__(self, read: Reader) -> None:
        self._read = read
        self._calls = 0
        self._kept: Reading | None = None

    def __call__(self) -> Reading:
        reading = self._kept or self._read()
        self._calls += 1
        self._kept = reading if self._calls == 1 else None
        return reading

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (self._read,)


@dataclass(frozen=True, eq=False)
class Survey:
    """All that a site tells the driver before a fit."""

    rows: int
    incomplete: int
    weightless: int
    weight: float
    features: Mapping[str, float | Mapping[str, float]]
    """A column's weighted mean, or the weight of each of its levels."""
    target: float | Mapping[str, float]
    offset: float
    factor: Floats
    """R, where RᵀR is the weighted Gram matrix of: each number less its mean, each level, and ones."""
    lone_level: bool
    """Whether some level has just one row."""
    fingerprint: str

    @classmethod
    def of(cls, read: Reader) -> Self:
        reading = read()
        records = reading.records
        features = {name: _summary(column, records.weights) for name, column in records.features.items()}
        factors = {name: column for name, column in records.features.items() if isinstance(column, Factor)}
        check_size(len(features) + sum(len(column.levels) - 1 for column in factors.values()), factors)
        return cls(
            rows=len(records),
            incomplete=reading.incomplete,
            weightless=reading.weightless,
            weight=float(records.weights.sum()),
            features=features,
            target=_summary(records.targets, records.weights),
            offset=_mean(records.offsets, records.weights),
            factor=_gram_factor(records, features),
            lone_level=any((np.bincount(column.codes) == 1).any() for column in factors.values()),
            fingerprint=records.fingerprint(),
        )


def check_size(terms: int, factors: Mapping[str, Any]) -> None:
    if terms > MAX_TERMS:
        hint = f" Is each of {', '.join(map(repr, factors))} really a factor?" if factors else ""
        raise InputError(f"The model has {terms:,} terms or more, past the limit of {MAX_TERMS:,}.{hint}")


def _mean(numbers: Floats, weights: Floats) -> float:
    """It is exact for a constant."""
    return float(numbers[0] + np.average(numbers - numbers[0], weights=weights)) if len(numbers) else 0.0


def _summary(column: Column, weights: Floats) -> float | dict[str, float]:
    if isinstance(column, Factor):
        return dict(zip(column.levels, np.bincount(column.codes, weights).tolist(), strict=True))
    return _mean(column, weights)


def _gram_factor(records: Records, summaries: Mapping[str, Any]) -> Floats:
    width = 1 + sum(len(summary) if isinstance(summary, dict) else 1 for summary in summaries.values())
    upper = np.empty((0, width))
    for block in blocks(len(records), width):
        roots = np.sqrt(records.weights[block])
        columns = [
            np.arange(len(column.levels))[:, None] == column.codes[block]
            if isinstance(column, Factor)
            else column[block] - summaries[name]
            for name, column in records.features.items()
        ]
        scaled = np.vstack([*columns, np.ones(len(roots))]) * roots
        upper = np.asarray(np.linalg.qr(np.hstack([upper.T, scaled]).T, mode="r"))
    return upper
