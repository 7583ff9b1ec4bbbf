"""Users' own methods, in plain Python. They run through the same protocol as the built-in ones."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rayrcd.errors import Error, NodeError, raised
from rayrcd.forms.exchange import Exchange, ExchangeShare
from rayrcd.functions.oracle import Oracle, Pointer, PythonCallback, evaluate, evaluate_all
from rayrcd.methods.base import Design, Method
from rayrcd.methods.needs import SMOOTH, Task
from rayrcd.methods.rcd.laws import PathSampling, Sampling
from rayrcd.numerics.algebra import assign
from rayrcd.numerics.arrays import Floats, Rows
from rayrcd.numerics.compiled import inlined, kernel
from rayrcd.protocols.path_worker import Kernels, PathWorker
from rayrcd.protocols.paths import PathBuffers, Update, in_order, when_ready
from rayrcd.protocols.worker import Part, Rule, State, Worker


class Node:
    """What a user's method sees of one node. Change `x` and the arrays of `state` in place."""

    def __init__(self, share: ExchangeShare, state: State, row: int) -> None:
        self.index = int(share.nodes[row])
        self.smoothness = float(share.smoothness[row])
        self.updates = 0
        """The number of the present update, in the whole network's sequence."""
        self.state = {name: rows[row] for name, rows in state.items() if name not in ("x", "memory")}
        self._x = state["x"][row]
        self._memory = state["memory"][row : row + 1]
        oracle = share.oracle()
        self._oracle = oracle._replace(offsets=oracle.offsets[row : row + 2])

    @property
    def x(self) -> Floats:
        return np.asarray(self._x)

    @x.setter
    def x(self, value: Floats) -> None:
        self._x[:] = value

    def gradient(self, x: Floats | None = None) -> Floats:
        """∇φ_i, at the node's own x by default."""
        point = self._x if x is None else np.broadcast_to(x, self._x.shape)
        return np.asarray(evaluate_all(self._oracle, point, len(point), self._memory, learn=True)[0])


class EdgeMethod(Method):
    """A method in which the two ends of a random edge swap messages, and each then updates itself.

    It solves the exchange form, so its updates must keep Σ x_i as it is. Annotated class attributes become
    checked keyword arguments, and keys of a job's `[method]` table.

    Parameters
    ----------
    sampling
        The law over edges, as for `RCD`.
    """

    needs = SMOOTH
    sampling: Sampling = "uniform"

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.name = vars(cls).get("name", cls.__name__)

    def start(self, node: Node) -> dict[str, Any]:
        """Any further state of a node, as numbers or vectors. It becomes `node.state`."""
        return {}

    @abstractmethod
    def message(self, node: Node) -> Any:
        """What a node sends its partner: a vector, always of the same length."""

    @abstractmethod
    def update(self, node: Node, mine: Floats, theirs: Floats) -> None:
        """Change the node, given the two messages. Both ends do this."""

    def design_for(self, task: Task[Exchange]) -> Design:
        form = task.form
        law = PathSampling(sampling=self.sampling).law(task.network, form.smoothness, form.strong_convexity)
        return Design(self, law, lambda: _UserRule(self))


class Data(NamedTuple):
    """What the kernels see of an actor's nodes."""

    oracle: Oracle
    arguments: Floats
    """For the callback: the update's number, the node's position or -1 for a message, and the total."""


@dataclass
class _UserRule(Rule[ExchangeShare]):
    """Calls a user's method from the kernels of the path protocol."""

    method: EdgeMethod

    def start(self, share: ExchangeShare) -> State:
        state = {"x": share.start(), "memory": share.memory()}
        own = [_call(self.method.start, Node(share, state, row)) or {} for row in range(len(share.nodes))]
        return {name: np.array([np.ravel(each[name]) for each in own], np.float64) for name in own[0]} | state

    def worker(self, share: ExchangeShare, state: State, part: Part) -> Worker:
        method = self.method
        nodes = [Node(share, state, row) for row in range(len(share.nodes))]
        size = np.size(
            _call(method.message, Node(share, {name: rows.copy() for name, rows in state.items()}, 0))
        )

        def serve(parameters: Pointer, arguments: Floats, out: Floats) -> None:
            node = nodes[int(parameters[0])]
            position = int(arguments[1])
            node.updates = int(arguments[0])
            messages = arguments[2:].reshape(2, size)
            arrays = dict(node.state)
            if position >= 0:
                _call(method.update, node, messages[position], messages[1 - position])
            else:
                _store(out, _call(method.message, node), node, "its message")
            if node.state.keys() != arrays.keys():
                raise NodeError(
                    node.index, "the method changed the keys of `state`. Return them all from `start`."
                )
            for name, array in arrays.items():  # an array that was replaced must still reach checkpoints
                _store(array, node.state[name], node, f"its state {name!r}")
            node.state = arrays

        callback = PythonCallback(serve, size)
        rows = np.arange(len(nodes) + 1)
        data = Data(Oracle(callback.address, rows.astype(np.float64), rows), np.zeros(2 + 2 * size))
        return PathWorker(Kernels(_alone, _shared), data, 2 * size, part, callback)

    def look(self, share: ExchangeShare, state: State, updates: int) -> Rows:
        return share.recover(state["x"], state["memory"])


def _store(target: Floats, value: Any, node: Node, what: str) -> None:
    try:
        target[:] = np.reshape(value, target.shape)
    except (TypeError, ValueError):
        raise NodeError(node.index, f"{what} must be {target.size} numbers, not {value!r:.60}.") from None


def _call(function: Callable[..., Any], node: Node, *arguments: Any) -> Any:
    try:
        return function(node, *arguments)
    except Error:
        raise
    except Exception as error:
        raise NodeError(node.index, f"the method's {function.__name__} raised {raised(error)}") from error


@inlined
def _offer(data: Data, update: Update, position: int, node: int, mine: Floats) -> None:
    data.arguments[0], data.arguments[1] = update.number, -1
    evaluate(data.oracle, node, data.arguments, mine, mine)


@inlined
def _fold(data: Data, update: Update, position: int, total: Floats, theirs: Floats) -> None:
    assign(total[len(total) // 2 :], theirs[: len(total) // 2])


@inlined
def _apply(data: Data, update: Update, position: int, node: int, mine: Floats, total: Floats) -> None:
    data.arguments[0], data.arguments[1] = update.number, position
    assign(data.arguments[2:], total)
    evaluate(data.oracle, node, data.arguments, mine, mine)


@kernel
def _alone(data: Data, buffers: PathBuffers, budget: int) -> None:
    in_order(_offer, _fold, _apply, data, buffers, budget)


@kernel
def _shared(data: Data, buffers: PathBuffers, budget: int) -> None:
    when_ready(_offer, _fold, _apply, data, buffers, budget)
