"""The contract between update rules and the runtime.

A `Rule` holds an update and its constants. Its `Worker` does one actor's part of each window. A worker does
no I/O: it takes messages in and gives messages out, in any order and after any delay.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from rayrcd.network.routes import Routes
from rayrcd.numerics.arrays import Floats, Ints, Rows
from rayrcd.sampling.law import Window

State = dict[str, Rows]
"""All that changes in a run, as float64 or int64 rows by node. A checkpoint holds exactly this."""


TARGET, SOURCE = 0, 1
"""A message is a row of float64. These columns hold its two nodes; the rest is the worker's own."""


@dataclass(frozen=True)
class Part:
    """Where a worker stands in the network."""

    part: int
    owner: Ints
    """The part of every node."""
    routes: Routes | None


class Worker(ABC):
    """Changes, in place, the state that it was made with."""

    counters: dict[str, int]
    """For the present window: `messages`, `bytes`, `gradients` and any others. They count what the nodes
    do, whichever actors hold them, so that their sums over actors do not depend on placement."""
    waiting = False
    """Whether the last `advance` is known to have done all that could be done. It saves a call that says
    so."""

    @abstractmethod
    def begin(self, window: Window) -> None:
        """Start on the next window."""

    @abstractmethod
    def accept(self, messages: Floats) -> None:
        """Take messages of the present window. The array may be read-only."""

    @abstractmethod
    def advance(self, budget: int) -> tuple[int, Floats | None]:
        """Do up to `budget` steps of about a gradient each. Returns their number and the messages to send.

        No steps and no messages means that nothing can be done until a message comes.
        """

    @property
    @abstractmethod
    def finished(self) -> bool:
        """Whether the window is done here: every message of it has been sent, received and acted on."""


class Rule(ABC):
    """An update rule and its constants. It is pickled for every actor, so it holds no node's data."""

    rate: float | None = None
    """The expected error is at most `bound_factor` · (1 − rate)^updates times the first gap."""
    bound_factor: float = 1.0
    keeps_best: ClassVar[bool] = False
    """Whether the answer is the best point seen at a cut, not the last."""

    @property
    def patience(self) -> float:
        """How many updates may bring no progress before that is a stall."""
        return 20 / self.rate if self.rate else 0.0

    @abstractmethod
    def start(self, share: Any) -> State: ...

    @abstractmethod
    def worker(self, share: Any, state: State, site: Part) -> Worker: ...

    @abstractmethod
    def look(self, share: Any, state: State, updates: int) -> Rows:
        """The point that the form's certificate scores. Must not change `state`."""

    def metrics(self, counters: Mapping[str, int]) -> dict[str, float]:
        """More columns for the metrics, from one window's counters. At update 0 there are no counters."""
        return {}

    def constants(self) -> dict[str, float]:
        """What `rayrcd plan` shows of the rule."""
        return {}
