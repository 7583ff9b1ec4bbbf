"""Separable costs under general linear constraints."""

from collections.abc import Hashable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from rayrcd.errors import InputError
from rayrcd.forms.base import Form
from rayrcd.forms.constrained import ConstrainedForm, ConstrainedProgram
from rayrcd.forms.exchange import check_constants
from rayrcd.forms.program.constraints import Bounds, Matrix
from rayrcd.functions.costs import Blocks, Costs, Polynomials
from rayrcd.functions.custom import Custom, Function, as_family
from rayrcd.functions.family import Functions
from rayrcd.functions.quadratic import Quadratic
from rayrcd.network.graph import Network
from rayrcd.numerics.arrays import Floats
from rayrcd.numerics.labels import columns_of, index_of, match, taken
from rayrcd.problems.base import AtNodes, Problem
from rayrcd.problems.blocks import Arranged, arranged
from rayrcd.problems.nodes import ByRow, keyed, listed


class Constrained(Problem):
    """Minimise Σ f_i(x_i) subject to Σ A_i x_i = total, or to ranges for that sum, and to bounds on x.

    With smooth costs that are not linear and equations alone, the default method is `rcd`, whose every point
    is feasible. Otherwise it is `interior-point`, whose points meet the constraints only at the end.
    `Result.x` joins the nodes' variables end to end, and `Result.price` has an entry for each constraint.

    Parameters
    ----------
    costs
        A built-in family, for blocks of one width. Otherwise a list, or a dict by node, with a `Function` or
        a `Quadratic` of one row for each node. Costs may be linear.
    blocks
        Each A_i, with a row a constraint and a column a variable, as a list or a dict by node. Their widths
        may differ, and their ranks may be anything.
    total
        A number, or an entry for each constraint. An entry is a number for an equation, or a pair (low, high)
        for a range, where None or an infinity leaves that end open.
    lower, upper
        Bounds on the variables: a number, or a list or a dict with an entry for each node. An entry is None,
        a number, or a number for each of the node's variables.
    nodes
        The name of each cost's node, by which it is matched to the graph.

    Examples
    --------
    >>> costs = rayrcd.Quadratic(0.0, [3.0, 1.0, 2.0])
    >>> blocks = [[[1], [0]], [[1], [2]], [[1], [1]]]
    >>> problem = rayrcd.Constrained(costs, blocks, [10, (None, 8)], lower=0, upper=6)
    >>> round(rayrcd.solve(problem).objective, 6)
    22.0
    """

    def __init__(
        self,
        costs: Any,
        blocks: Any,
        total: Any = 0.0,
        *,
        lower: Any = None,
        upper: Any = None,
        nodes: Iterable[Hashable] | None = None,
    ) -> None:
        costs, nodes = keyed(costs, nodes)
        if nodes is None and isinstance(blocks, dict):
            nodes = list(blocks)
        if not hasattr(blocks, "__len__") or not len(blocks):
            raise InputError("`blocks` needs a matrix for each node, in a list or a dict.")
        self.count = len(blocks)
        self._rows, self._first = ByRow.of("the costs", costs, self.count, nodes, [blocks, lower, upper])
        self.labels = self._rows.labels
        self._costs = listed(costs)
        self._arrange = partial(arranged, blocks, total, lower, upper, columns_of(costs))
        self._arranged = self._arrange(self._rows)
        self._family = self._family_for(self._arranged)

    def pose(self, network: Network, at_nodes: AtNodes) -> Form:
        rows, order = self._rows.on(network)
        given = self._arranged if rows is self._rows else self._arrange(rows)
        family = self._family if rows is self._rows else self._family_for(given)
        family = family.take(order).named()
        given = given.take(order)
        check_constants(family, network)
        obstacle = _obstacle(network, family, given)
        program = partial(_program, network, family, given, obstacle)
        if obstacle:
            return program()
        return ConstrainedForm(network, family, given.blocks, given.sizes, given.low, program)

    def _family_for(self, given: Arranged) -> Functions:
        costs, sizes = self._costs, given.sizes
        width = int(sizes.max())
        if isinstance(costs, Sequence) and len(costs) == len(sizes):
            return _joined([costs[row] for row in self._first], given)
        if sizes.min() < width and isinstance(costs, Functions):
            raise InputError("Blocks of different widths need a list with a cost for each node.")
        family = as_family(costs, width).load()
        if (len(family), family.dimension) != (len(sizes), width):
            raise InputError(
                f"There are {len(sizes):,} blocks of up to {width} columns, but {len(family):,} costs "
                f"of {family.dimension} variables."
            )
        return family.take(self._first)


def _obstacle(network: Network, family: Functions, given: Arranged) -> str:
    """What keeps RCD from solving the problem, if anything does."""
    bounded = (np.isfinite(given.lower) | np.isfinite(given.upper)).any(axis=1)
    for faulty, fault in (bounded, "bounds"), (family.smoothness == 0, "a linear cost"):
        if faulty.any():
            return f"node {network.name(int(faulty.argmax()))!r} has {fault} under general constraints"
    ranged = given.low < given.high
    return f"the constraint {given.names[int(ranged.argmax())]!r} is a range" if ranged.any() else ""


def _program(network: Network, family: Functions, given: Arranged, obstacle: str) -> ConstrainedProgram:
    real = np.arange(family.dimension) < given.sizes[:, None]
    costs: Costs
    if isinstance(family, Quadratic):
        coefficients = family.coefficients[::-1, real]
        costs = Polynomials(given.sizes, 2 * coefficients[2], 2 * coefficients[2], coefficients)
    else:
        costs = Blocks.of(family, given.sizes)
    idle = np.isinf(given.low) & np.isinf(given.high)  # a range with no end is posed as 0 = 0
    low, high = np.where(idle, 0.0, [given.low, given.high])
    matrix = Matrix(low, high, len(low), np.where(idle, 0.0, given.blocks.mT[real]), given.names)
    program = ConstrainedProgram(
        network, costs, Bounds.of(given.lower[real], given.upper[real], [matrix]), [matrix]
    )
    program.obstacle = obstacle
    return program


def _joined(costs: Sequence[Any], given: Arranged) -> Functions:
    """A cost for each node as one family. Those with fewer variables are padded with some that stay at 0."""
    sizes = given.sizes
    width = int(sizes.max())
    if all(isinstance(cost, Quadratic) for cost in costs):
        return _joined_quadratics(costs, given)
    family = Custom(costs, width)
    for node in np.flatnonzero(sizes < width).tolist():
        smoothness = family.smoothness[node]
        value = partial(_value, costs[node], sizes[node])
        gradient = partial(_gradient, costs[node], sizes[node], smoothness)
        family.members[node] = Function(value, gradient, smoothness)
    return family


def _joined_quadratics(costs: Sequence[Quadratic], given: Arranged) -> Quadratic:
    table = np.zeros((3, len(costs), given.sizes.max()))
    for node, (cost, size) in enumerate(zip(costs, given.sizes, strict=True)):
        own = cost.coefficients.reshape(3, -1)
        if own.shape[1] != size:
            raise InputError(f"Cost {node} has {own.shape[1]} variables, but its block has {size} columns.")
        labels = columns_of(cost) if cost.dimension > 1 else index_of(cost)
        order = match(f"Cost {node}", labels, given.variables[node], "the columns of its block")
        table[0, node] = own[0].max()
        table[:, node, :size] = taken(own, order, axis=1)
    return Quadratic(*table)


def _value(cost: Any, size: int, x: Floats) -> Any:
    return cost.value(x[:size])


def _gradient(cost: Any, size: int, curvature: float, x: Floats) -> Floats:
    return np.append(cost.gradient(x[:size]), curvature * x[size:])
