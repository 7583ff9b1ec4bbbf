"""The one record of a window that every monitor reads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from rayrcd.numerics.arrays import Floats


@dataclass(frozen=True)
class Record:
    updates: int
    metrics: Mapping[str, float]
    """A row of metrics.parquet. NaN stands for a value that does not exist."""
    done: float
    """Roughly how much of the run is behind it, from 0 to 1."""
    values: Floats
    actors: Sequence[tuple[float, float]]
    """Each actor's seconds at work, and waiting."""


class Monitor(Protocol):
    def show(self, record: Record) -> None: ...

    def flush(self) -> None:
        """Called before a checkpoint, so that a resumed run finds no hole."""

    def close(self) -> None: ...
