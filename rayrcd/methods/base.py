"""The contract between methods and the runtime.

A `Method` holds the user's choices. For a task it makes a `Design`: a sampling law for the scheduler, and a
`Rule`, with its constants, for the actors. A rule's `Worker` does one actor's part of each window. A worker
does no I/O: it takes messages in and gives messages out, in any order and after any delay.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, TypeVar

from rayrcd.arrays import Floats, Ints, Rows
from rayrcd.errors import InputError
from rayrcd.network.delays import Delays
from rayrcd.network.graph import Network
from rayrcd.network.routes import Routes
from rayrcd.options import Options
from rayrcd.problems.exchange import Exchange
from rayrcd.problems.form import Form
from rayrcd.sampling.law import Law, Window

State = dict[str, Rows]
"""All that changes in a run, as float64 or int64 rows by node. A checkpoint holds exactly this."""

TARGET, SOURCE = 0, 1
"""A message is a row of float64. These columns hold its two nodes; the rest is the worker's own."""

FormType = TypeVar("FormType", bound=Form)


@dataclass(frozen=True)
class Task:
    """What a method designs for."""

    form: Form
    network: Network
    delays: Delays | None = None


@dataclass(frozen=True)
class Site:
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
    def worker(self, share: Any, state: State, site: Site) -> Worker: ...

    @abstractmethod
    def look(self, share: Any, state: State, updates: int) -> Rows:
        """The point that the form's certificate scores. Must not change `state`."""

    def metrics(self, counters: Mapping[str, int]) -> dict[str, float]:
        """More columns for the metrics, from one window's counters. At update 0 there are no counters."""
        return {}

    def constants(self) -> dict[str, float]:
        """What `rayrcd plan` shows of the rule."""
        return {}


@dataclass(frozen=True)
class Design:
    method: "Method"
    """The method, with every choice that it left open filled in."""
    law: Law
    make_rule: Callable[[], Rule]
    """Spectra can be slow, so they are left to this call, which is made while Ray starts."""

    @cached_property
    def rule(self) -> Rule:
        return self.make_rule()


class Method(Options, ABC):
    name: ClassVar[str]
    default_updates: ClassVar[int] = 10**10
    """The budget of a run that has a tolerance and no `max_updates`."""

    @abstractmethod
    def design(self, task: Task) -> Design:
        """Raises InputError if the method does not fit the problem or the graph."""

    def fitting(self, task: Task, kind: type[FormType], needs: str) -> FormType:
        """The task's form, if it is of the kind that this method solves."""
        if not isinstance(task.form, kind):
            found = f", but {task.form.obstacle}" * bool(task.form.obstacle)
            raise InputError(f"The method {self.name} needs {needs}{found}. Use {task.form.default_method}.")
        return task.form

    def strongly_convex(self, task: Task) -> Exchange:
        form = self.fitting(task, Exchange, "a smooth, strongly convex allocation or consensus problem")
        if (flat := form.strong_convexity == 0).any():
            name = task.network.name(int(flat.argmax()))
            raise InputError(f"{self.name.upper()} needs strong convexity; node {name!r} has none. Use rcd.")
        return form
