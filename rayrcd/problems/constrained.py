"""Separable costs under general linear constraints."""

from collections.abc import Hashable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from rayrcd.errors import InputError
from rayrcd.forms.base import Form
from rayrcd.forms.constrained import ConstrainedForm
from rayrcd.forms.exchange import check_constants
from rayrcd.functions.custom import Custom, Function, as_family
from rayrcd.functions.family import Functions
from rayrcd.functions.quadratic import Quadratic
from rayrcd.network.assignment import row_of_nodes
from rayrcd.network.graph import Network
from rayrcd.numerics.arrays import Floats, Ints, floats
from rayrcd.problems.base import AtNodes, Problem
from rayrcd.problems.nodes import ByRow, keyed, row_labels


class Constrained(Problem):
    """Minimise Σ f_i(x_i) subject to Σ A_i x_i = `total`.

    `blocks` holds each A_i, with a row a constraint, as a list or a dict by node. Their widths may differ,
    and their ranks may be anything. `costs` is a built-in family for blocks of one width, or else a list or
    dict with a `Function`, or a `Quadratic` of one row, for each node. `Result.x` joins the blocks end to
    end.
    """

    def __init__(
        self, costs: Any, blocks: Any, total: Any = 0.0, *, nodes: Iterable[Hashable] | None = None
    ) -> None:
        costs, nodes = keyed(costs, nodes)
        nodes = list(blocks) if nodes is None and isinstance(blocks, dict) else nodes
        self.count = len(blocks)
        self.labels = row_labels(nodes, self.count, unique=True)
        rows = ByRow(self.labels or range(self.count))
        blocks = [np.atleast_2d(floats("A block", block, 1, 2)) for block in rows.items("blocks", blocks, ())]
        height, self._sizes = len(blocks[0]), np.array([block.shape[1] for block in blocks])
        rows.refuse(
            [len(block) != height for block in blocks], f"has a block without the first's {height} rows"
        )
        width = int(self._sizes.max())
        self._blocks = np.stack([np.pad(block, ((0, 0), (0, width - block.shape[1]))) for block in blocks])
        if (total := floats("total", total, 0, 1)).size not in (1, height):
            raise InputError(f"`total` has {total.size} entries, but the blocks have {height} rows.")
        self._total, self._family = np.full(height, total), _padded(costs, self._sizes)
        if (len(self._family), self._family.dimension) != (self.count, width):
            raise InputError(
                f"There are {self.count:,} blocks of up to {width} columns, but {len(self._family):,} costs "
                f"of {self._family.dimension} variables."
            )
        rows.refuse(self._family.smoothness == 0, "has a linear cost, which general constraints do not take")
        if not self._blocks.any():
            raise InputError("Every block is zero, so there is no constraint.")

    def pose(self, network: Network, at_nodes: AtNodes) -> Form:
        order = row_of_nodes(network, self.labels, len(self._family))
        family = self._family.take(order).named()
        check_constants(family, network)
        return ConstrainedForm(network, family, self._blocks[order], self._sizes[order], self._total)


def _padded(costs: Any, sizes: Ints) -> Functions:
    width = int(sizes.max())
    if not isinstance(costs, Sequence) or len(costs) != len(sizes):
        if sizes.min() < width and isinstance(costs, Functions):
            raise InputError("Blocks of different widths need a list with a cost for each node.")
        return as_family(costs, width).load()
    if all(isinstance(cost, Quadratic) for cost in costs):
        table = np.zeros((3, len(costs), width))
        for node, (cost, size) in enumerate(zip(costs, sizes, strict=True)):
            if (own := cost.coefficients.reshape(3, -1)).shape[1] != size:
                raise InputError(
                    f"Cost {node} has {own.shape[1]} variables, but its block has {size} columns."
                )
            table[0, node], table[:, node, :size] = own[0].max(), own
        return Quadratic(*table)
    family = Custom(costs, width)
    for node in np.flatnonzero(sizes < width).tolist():
        cost, size, most = costs[node], sizes[node], family.smoothness[node]
        value, gradient = partial(_value, cost, size), partial(_gradient, cost, size, most)
        family.members[node] = Function(value, gradient, most)
    return family


def _value(cost: Any, size: int, x: Floats) -> Any:
    return cost.value(x[:size])


def _gradient(cost: Any, size: int, curvature: float, x: Floats) -> Floats:
    return np.append(cost.gradient(x[:size]), curvature * x[size:])
