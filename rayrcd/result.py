"""What a run gives back."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from rayrcd.numerics.arrays import Floats, Rows

Status = Literal["converged", "completed", "stopped", "interrupted", "failed"]


@dataclass(frozen=True, eq=False)
class Result:
    status: Status
    reason: str
    """Why the run ended, in words."""
    x: Floats
    """The model, for a consensus problem. For an allocation, an entry or a row for each of `nodes`."""
    objective: float
    gap: float | None
    """A certified upper bound on objective − optimum, or None where no finite one is known."""
    price: float | Floats | None
    updates: int
    messages: int
    actors: int
    restarts: int
    seconds: Mapping[str, float]
    """`setup` and `solve`."""
    directory: str | None
    nodes: Sequence[Hashable] = field(repr=False)
    by_node: Rows = field(repr=False)
    """A row for each of `nodes`: its own estimate of the model, or its allocation."""
    columns: Sequence[str] = field(repr=False)
    details: Mapping[str, Any] = field(repr=False)
    """What only some problems have, such as the classes of a classifier."""
    history: Mapping[str, Floats] = field(repr=False)
    """The columns of metrics.parquet, with an entry for each window."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM ended a run. `result` holds the best answer so far."""

    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self.result = result
