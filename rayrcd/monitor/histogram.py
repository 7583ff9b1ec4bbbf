"""A histogram of the nodes' values, of which each actor makes its own part."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from rayrcd.numerics.arrays import Floats
from rayrcd.numerics.reductions import Reduction

BINS = 30
_FINE_BINS = 4 * BINS


@dataclass(frozen=True, eq=False)
class Histogram(Reduction):
    """Counts at a few points. The parts have ranges of their own, so they are binned again when merged."""

    points: Floats
    counts: Floats
    low: float
    high: float
    total: float
    squares: float

    @classmethod
    def of(cls, values: Floats) -> Self:
        values = values.ravel()
        low, high = float(values.min()), float(values.max())
        counts, edges = np.histogram(values, _FINE_BINS, _padded(low, high))
        points = (edges[:-1] + edges[1:]) / 2
        return cls(points, counts.astype(float), low, high, float(values.sum()), float(values @ values))

    @classmethod
    def merged(cls, parts: Sequence[Self]) -> Self:
        return cls(
            points=np.concatenate([part.points for part in parts]),
            counts=np.concatenate([part.counts for part in parts]),
            low=min(part.low for part in parts),
            high=max(part.high for part in parts),
            total=sum(part.total for part in parts),
            squares=sum(part.squares for part in parts),
        )

    def binned(self) -> tuple[Floats, Floats]:
        """The counts, and the edges of their bins."""
        points = np.clip(self.points, self.low, self.high)
        return np.histogram(points, BINS, _padded(self.low, self.high), weights=self.counts)


def _padded(low: float, high: float) -> tuple[float, float]:
    pad = max(1e-9 * max(abs(low), abs(high)), 1e-30)
    return low - pad, high + pad
