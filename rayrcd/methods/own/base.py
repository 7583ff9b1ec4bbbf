"""What users' own methods share: their names, and calls to their code that blame the right node."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from rayrcd.errors import Error, InputError, NodeError, near_miss, raised
from rayrcd.methods.base import Method
from rayrcd.network.links import FAULTS
from rayrcd.numerics.arrays import Floats


class OwnMethod(Method):
    """A method that a user writes. It is named after its class."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.name = vars(cls).get("name", cls.__name__)
        if isinstance(cls.exact_under, str):
            raise InputError(f"{cls.name}.exact_under must be a tuple, such as ({cls.exact_under!r},).")
        for fault in cls.exact_under:
            if fault not in FAULTS:
                hint = near_miss(str(fault), FAULTS)
                raise InputError(f"{cls.name}.exact_under has {fault!r}, which is not a fault. {hint}")


class _Indexed(Protocol):
    """A node as a user's method sees it."""

    index: int


def call(function: Callable[..., Any], node: _Indexed, *arguments: Any) -> Any:
    try:
        return function(node, *arguments)
    except Error:
        raise
    except Exception as error:
        raise NodeError(node.index, f"the method's {function.__name__} raised {raised(error)}") from error


def store(target: Floats, value: Any, node: int, what: str) -> None:
    try:
        if value is None:  # NumPy would make it NaN
            raise TypeError
        target[:] = np.reshape(value, target.shape)
    except (TypeError, ValueError):
        raise NodeError(node, f"{what} must be {target.size} numbers, not {value!r:.60}.") from None


def tables(states: Sequence[Mapping[str, Any]], nodes: Sequence[int]) -> dict[str, Floats]:
    """The dicts that a method's `start` made at some nodes, as a table for each key."""
    made = {name: np.empty((len(states), np.size(value))) for name, value in states[0].items()}
    for row, (state, node) in enumerate(zip(states, nodes, strict=True)):
        if state.keys() != made.keys():
            raise NodeError(node, "the method must start every state with the same keys.")
        for name, table in made.items():
            store(table[row], state[name], node, f"its state {name!r}")
    return made


def write_back(arrays: Mapping[str, Floats], state: dict[str, Any], node: int) -> None:
    """An array that a method replaced in `state` must still reach checkpoints, so it is copied into place."""
    if state.keys() != arrays.keys():
        raise NodeError(node, "the method changed the keys of `state`. Return them all from `start`.")
    replaced = {name: np.array(state[name]) for name in arrays if state[name] is not arrays[name]}
    for name, value in replaced.items():
        store(arrays[name], value, node, f"its state {name!r}")
    state.update(arrays)
