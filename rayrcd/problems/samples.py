"""Rows of features and targets, and the encoding that all the nodes must agree on."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rayrcd.errors import InputError, some
from rayrcd.forms.base import headings
from rayrcd.numerics import machine
from rayrcd.numerics.arrays import EPSILON, Floats, floats
from rayrcd.numerics.fingerprints import digest
from rayrcd.numerics.labels import aligned, index_of, with_columns

MAX_FEATURES = 10_000
"""A node keeps d × d matrices."""


@dataclass(frozen=True)
class Samples:
    """Checked rows of features, and their targets."""

    rows: Floats
    targets: Any
    """Numbers, or class labels."""
    columns: Sequence[str]
    indices: range | None = None
    """The columns' numbers, in an svmlight file. Any other number is a column of zeros there."""

    @classmethod
    def checked(cls, rows: Any, targets: Any, columns: Sequence[str] | None, *, classes: bool) -> Self:
        rows, columns = with_columns("X", rows, columns)
        targets = aligned("y", targets, index_of(rows), "the rows of X")
        shape: Any = getattr(rows, "shape", ())
        if len(shape) > 1 and shape[1] > MAX_FEATURES:
            raise InputError(f"X has {shape[1]:,} features, past this problem's limit of {MAX_FEATURES:,}.")
        if hasattr(rows, "toarray") and 32 * math.prod(shape) > machine.memory():
            raise InputError(
                f"X has {math.prod(shape):,} cells, which this problem keeps dense. That is past the limit "
                f"of {machine.memory() // 32:,} that memory sets."
            )
        rows = floats("X", rows.toarray() if hasattr(rows, "toarray") else rows, 2)
        targets = class_labels(targets) if classes else floats("y", targets, 1)
        if targets.shape != rows.shape[:1]:
            raise InputError(f"X has {len(rows):,} rows, but y has the shape {targets.shape}.")
        indices = columns if isinstance(columns, range) else None
        return cls(rows, targets, headings(columns, rows.shape[1]), indices)

    def fingerprint(self) -> str:
        return digest(self.rows, self.targets)


Reader = Callable[[], Samples]


def class_labels(targets: Any) -> Any:
    """Labels as finite numbers, or else as text."""
    labels = np.asarray(targets)
    if labels.dtype.kind == "O":
        if any(label is None or label != label for label in labels.flat):
            raise InputError("y holds a missing label. Remove or fill it.")
        labels = np.array(labels.tolist())
    return floats("y", labels, 1) if labels.dtype.kind in "biuf" else labels.astype(str)


def two_classes(labels: Sequence[Any]) -> list[Any]:
    """The negative label and the positive one, which is the later in sort order."""
    if len({type(label) for label in labels}) > 1:
        raise InputError(f"The target mixes numbers and text: {some(labels)}.")
    if len(classes := sorted(set(labels))) != 2:
        raise InputError(f"The target must have two labels, but it has {len(classes):,}: {some(classes)}.")
    return classes


@dataclass(frozen=True)
class Summary:
    """What a site first tells the driver of its rows."""

    count: int
    mean: Floats
    scatter: Floats
    """Each column's sum of squared deviations."""
    columns: Sequence[str]
    labels: Sequence[Any]
    fingerprint: str
    level: float
    """The mean of a target that is no class."""
    indices: range | None = None

    @classmethod
    def of(cls, read: Reader, classes: bool) -> Self:
        samples = read()
        mean = samples.rows.mean(axis=0)
        scatter = ((samples.rows - mean) ** 2).sum(axis=0)
        labels = np.unique(samples.targets)[:100].tolist() if classes else []
        return cls(
            count=len(samples.rows),
            mean=mean,
            scatter=scatter,
            columns=samples.columns,
            labels=labels,
            fingerprint=samples.fingerprint(),
            level=0.0 if classes else float(samples.targets.mean()),
            indices=samples.indices,
        )

    @staticmethod
    def pooled_level(sites: Collection["Summary"]) -> float:
        return float(np.average([site.level for site in sites], weights=[site.count for site in sites]))


@dataclass(frozen=True)
class Encoding:
    """Puts any site's rows in the same columns and units."""

    columns: Sequence[str]
    mean: Floats | None
    scale: Floats | None
    intercept: bool
    classes: Sequence[Any]

    @classmethod
    def agreed(cls, sites: dict[str, Summary], standardize: bool, intercept: bool) -> Self:
        columns = _shared_columns(sites)
        labels = [label for site in sites.values() for label in site.labels]
        classes = two_classes(labels) if labels else []
        if not standardize:
            return cls(columns, None, None, intercept, classes)
        mean, variance = _moments(sites, columns)
        scale = np.sqrt(variance)
        constant = scale <= sum(site.count for site in sites.values()) * EPSILON * np.abs(mean)
        return cls(columns, mean, np.where(constant, 1.0, scale), intercept, classes)

    def moments(self, sites: dict[str, Summary]) -> tuple[Floats, Floats]:
        """The pooled mean and variance of each column that `apply` gives. The intercept's both count as 0."""
        mean, variance = _moments(sites, self.columns)
        if self.mean is not None and self.scale is not None:
            mean = (mean - self.mean) / self.scale
            variance = variance / self.scale**2
        padding = (0, int(self.intercept))
        return np.pad(mean, padding), np.pad(variance, padding)

    def apply(self, samples: Samples) -> tuple[Floats, Floats]:
        """The rows, with a last column of ones for an intercept, and the targets, with classes as ±1."""
        rows = _in_columns(samples.rows, samples.columns, self.columns)
        if self.mean is not None and self.scale is not None:
            rows = (rows - self.mean) / self.scale
        if self.intercept:
            rows = np.column_stack([rows, np.ones(len(rows))])
        targets = np.where(samples.targets == self.classes[1], 1.0, -1.0) if self.classes else samples.targets
        return np.ascontiguousarray(rows), targets

    def details(self) -> dict[str, Any]:
        """What a user needs in order to apply the model to new rows."""
        found: dict[str, Any] = {"classes": list(self.classes)} if self.classes else {}
        if self.mean is not None and self.scale is not None:
            found |= {"feature_mean": self.mean.tolist(), "feature_scale": self.scale.tolist()}
        return found


def _shared_columns(sites: dict[str, Summary]) -> Sequence[str]:
    """Tables must all have the same ones. An svmlight file does not show the columns that it never uses."""
    spans = [site.indices for site in sites.values() if site.indices is not None]
    if len(spans) == len(sites) > 1:
        return [*map(str, range(min(span.start for span in spans), max(span.stop for span in spans)))]
    first = next(iter(sites))
    columns = sites[first].columns
    for name, site in sites.items():
        if odd := sorted(set(map(_key, site.columns)) ^ set(map(_key, columns))):
            raise InputError(f"The files of {first!r} and {name!r} differ in the columns {some(odd)}.")
    return columns


def _moments(sites: dict[str, Summary], columns: Sequence[str]) -> tuple[Floats, Floats]:
    counts = np.array([[site.count] for site in sites.values()])
    means = np.array([_in_columns(site.mean, site.columns, columns) for site in sites.values()])
    within = sum(_in_columns(site.scatter, site.columns, columns) for site in sites.values())
    mean = (counts * means).sum(axis=0) / counts.sum()
    return mean, (within + (counts * (means - mean) ** 2).sum(axis=0)) / counts.sum()


def _key(column: str) -> str:
    return "".join(column.split()).casefold()


def _in_columns(values: Floats, columns: Sequence[str], wanted: Sequence[str]) -> Floats:
    """`values` with its last axis in the order `wanted`, and zeros for the columns that it lacks."""
    if len(columns) == len(wanted):
        return values[..., _order(columns, wanted)]
    widened = np.zeros((*values.shape[:-1], len(wanted)))
    widened[..., _order(wanted, columns)] = values
    return widened


def _order(columns: Sequence[str], wanted: Sequence[str]) -> list[int]:
    if list(columns) == list(wanted):
        return list(range(len(columns)))
    place = {_key(column): index for index, column in enumerate(columns)}
    return [place[_key(column)] for column in wanted]
