"""The contract between forms and the rest.

A `Form` is a problem as it lies on a network, in the shape that methods design for. Each actor holds a
`Share` of it. The form, not the method, scores the point that a run has reached.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, Self, TypeVar

from rayrcd.errors import InputError
from rayrcd.numerics.arrays import Floats, Ints, Rows, gather
from rayrcd.numerics.reductions import merged

T = TypeVar("T")


class Share:
    """All that one actor holds of a problem. It is pickled, so it loads any data on first use."""

    nodes: Ints

    def in_user_units(self, point: Floats) -> Floats:
        """These nodes' values, for a form that leaves them at the nodes."""
        raise NotImplementedError


class View(Protocol):
    """One actor's nodes at a consistent cut."""

    @property
    def share(self) -> Any: ...

    @property
    def point(self) -> Rows:
        """What `Rule.look` makes of the nodes' state."""

    def once(self, question: Callable[..., T], *arguments: Hashable) -> T:
        """`question(view, *arguments)`, which is kept for any later question at this cut."""


@dataclass(frozen=True)
class Ask:
    """How a form reads the nodes at a cut. A question is a module-level `question(view, *arguments)`."""

    each: Callable[..., list[Any]]
    """Each actor's answer to a question."""
    parts: Sequence[Ints]
    tol: float = 0.0
    """The run's. A form may spare itself a costly bound while that could not end the run."""

    @classmethod
    def of(cls, view: View) -> Self:
        """For a view of all the nodes, in this process."""
        return cls(lambda question, *arguments: [question(view, *arguments)], [view.share.nodes])

    def __call__(self, question: Callable[..., Rows], *arguments: Any) -> Rows:
        """A row from each node, in node order."""
        return gather(self.parts, self.each(question, *arguments))

    def totals(self, question: Callable[..., T], *arguments: Any) -> T:
        """The `numerics.reductions` of all the nodes. The driver gets no more for more nodes."""
        totals: T = merged(self.each(question, *arguments))
        return totals


@dataclass(frozen=True)
class Certificate:
    """How good a point is, in the user's units. `runtime.stopping` turns that into a verdict."""

    objective: float
    gap: float | None
    """An upper bound on the objective's distance above the optimum. None where no finite one is known."""
    residual: float
    """The disagreement, or how far the constraints are from holding. See `Form.residual_name`."""
    values: Any = None
    """The point, from which `Form.answer` makes the answer. None leaves it at the nodes until it is needed:
    see `Form.completed`."""
    price: Floats | None = None
    stationarity: float = 0.0
    """Without a gap: √(2 × what a gradient step would gain). Its square is in the objective's units."""
    resolution: float = 0.0
    """The gap, or the stationarity, that rounding the point to float64 could cause by itself."""
    merit: float | None = None
    """What the method lowers, where that is not the objective: the value of a dual."""
    scale: float | None = None
    """The objective's size without what cannot move the optimum, such as a fixed cost, if it has any."""
    data_scale: float = 0.0
    """The data's own size in the objective's units, such as the loss of a model with no features.

    The floor for an optimum of 0 comes from it, so it must not depend on the start or on an offset.
    """
    violation: float = 0.0
    """How far the point breaks its constraints, as a fraction of the size of their terms."""
    broken: str = ""
    """Set where the violation is one that the method should never have made: what to tell the user."""
    drift: float = 0.0
    """The part of the gap that prices that violation. It grows with a price that is added to every cost."""
    x_error: Floats | None = None
    """A bound on the error of each entry of `Answer.x`, where strong convexity gives one."""
    provisional: bool = False
    """Whether this is not yet the answer, whatever the gap. A run neither converges nor diverges on it."""
    findings: Floats | None = None
    """Further numbers that the form will need again, such as the variances of an answer."""
    node_errors: Floats | None = None
    """Each node's share of the gap or of the squared stationarity, where that is a sum over the nodes."""


@dataclass(frozen=True)
class Answer:
    """A point, laid out as the user gets it."""

    x: Floats
    """What the user asked for: a model, or an allocation."""
    names: Sequence[Hashable]
    rows: Rows
    """The `x` of solution.parquet, for each of `names`."""
    columns: Sequence[str]
    """A heading for each entry of a row, in solution.csv."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """More for summary.json and `Result.details`, as JSON values."""
    labels: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    """More columns for solution.csv, with an entry for each of `names`."""
    tables: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """More tables, each as its columns by name. They become NAME.csv and `Result.tables`."""
    pictures: Mapping[str, Callable[[Any], None]] = field(default_factory=dict)
    """Functions that draw on an empty Matplotlib figure. Each becomes NAME.png, and goes to TensorBoard."""
    report: str = ""
    """What the command line prints in place of the rows."""
    predict: Callable[[Any, str], Floats] | None = None
    """For `Result.predict`. It must pickle, and hold no data."""
    price: Floats | None = None
    """The price that the user gets, where that is not the certificate's own."""


class Form(ABC):
    """A problem as it lies on a network."""

    residual_name: str
    seconds: Floats
    """A rough cost of each node's part in an update. It sets the windows, so it must not be measured."""
    advice: Sequence[str] = ()
    """What the user could change in the problem to shorten a long run."""
    obstacle: str = ""
    """What keeps the methods of the exchange form from solving this one."""
    notes: Sequence[str] = ()
    """What the user should be told at the start of any run."""
    guaranteed: bool = True
    """Whether the methods' proved rates hold on this form."""

    @property
    @abstractmethod
    def condition(self) -> float | None:
        """The greatest curvature over the least, or None without strong convexity."""

    @abstractmethod
    def share(self, nodes: Ints) -> Share: ...

    @abstractmethod
    def certify(self, ask: Ask) -> Certificate: ...

    @abstractmethod
    def answer(self, certificate: Certificate) -> Answer: ...

    @abstractmethod
    def fingerprint(self) -> str:
        """Changes when the data does. Checkpoints store it, so it must stay the same between releases."""

    def completed(self, certificate: Certificate, points: Rows) -> Certificate:
        """A certificate that left its values at the nodes, with all that has a row a node filled in."""
        raise NotImplementedError

    def node_errors(self, certificate: Certificate, ask: Ask) -> Floats | None:
        """`Certificate.node_errors`, which such a form works out only when they are drawn."""
        return certificate.node_errors

    def measured_seconds(self) -> Floats:
        """`seconds`, with any user's functions timed. It may set the placement, and nothing else."""
        return self.seconds

    def carried_over(self, state: Mapping[str, Rows]) -> dict[str, Rows] | None:
        """A checkpoint's state, moved to this form from an earlier release's. None if it fits as it is."""
        return None


def point(view: View) -> Rows:
    """The simplest question."""
    return view.point


def ratio(most: Floats, least: Floats) -> float | None:
    return float(most.max() / least.min()) if least.min() > 0 else None


def headings(columns: Sequence[str] | None, dimension: int) -> list[str]:
    """The user's names for the coordinates, or plain ones."""
    if columns is None:
        return ["x"] if dimension == 1 else [f"x{index}" for index in range(dimension)]
    if len(columns) != dimension:
        raise InputError(f"`columns` has {len(columns)} names for {dimension} columns.")
    return list(map(str, columns))
