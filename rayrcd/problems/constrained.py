"""General linear constraints: minimise Σ f_i(x_i) subject to Σ A_i x_i = b.

Blocks are padded to one size with variables that are in no constraint and stay at 0. The constraints are made
orthonormal, which changes no iterate. For a price λ, node i's term of the gap is at most
‖∇f_i − A_iᵀλ‖² / (2 m_i), and the price used makes their sum least.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from rayrcd.arrays import EPSILON, Floats, Ints, floats
from rayrcd.errors import InputError
from rayrcd.fingerprints import digest
from rayrcd.functions.custom import Custom, Function, as_family
from rayrcd.functions.family import Functions
from rayrcd.functions.quadratic import Quadratic
from rayrcd.network.graph import Network
from rayrcd.problems.balance import balanced, score, whitening
from rayrcd.problems.exchange import check_constants
from rayrcd.problems.form import Answer, Ask, Certificate, Form, Problem, Share, Survey, ratio
from rayrcd.problems.nodes import ByRow, headings, keyed, row_labels, row_of_nodes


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

    def pose(self, network: Network, survey: Survey) -> Form:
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


@dataclass(eq=False)
class ConstrainedShare(Share):
    nodes: Ints
    functions: Functions
    blocks: Floats
    start: Floats


@dataclass(eq=False)
class ConstrainedForm(Form):
    network: Network
    family: Functions
    given: Floats
    """The user's blocks, with the axes (node, constraint, variable)."""
    sizes: Ints
    total: Floats
    structure = "constrained"
    residual_name = "constraint_residual"

    def __post_init__(self) -> None:
        self.smoothness, convexity = self.family.smoothness, self.family.strong_convexity
        self._certified = bool(convexity.all())
        self._ease = 1 / (convexity if self._certified else self.smoothness)
        ease = np.repeat(self._ease, self.given.shape[2])
        self._whitening = whitening(np.hstack(list(self.given)), self.total, ease)
        self.blocks = self._whitening @ self.given
        self.seconds = self.family.seconds + 1e-9 * self.blocks.shape[1] * sum(self.blocks.shape[1:])

    @property
    def condition(self) -> float | None:
        return ratio(self.smoothness, self.family.strong_convexity)

    @property
    def default_method(self) -> str:
        return "rcd"

    def share(self, nodes: Ints) -> ConstrainedShare:
        blocks = self.blocks[nodes]
        nearest = (blocks * (self._whitening @ self.total)[:, None]).sum(axis=1) * self._ease[nodes, None]
        return ConstrainedShare(nodes, self.family.take(nodes), blocks, nearest)

    def certify(self, ask: Ask) -> Certificate:
        costs, x, gradients = np.hsplit(ask(score), [1, 1 + self.family.dimension])
        multiplier = np.einsum("nmd,nd->m", self.blocks, gradients * self._ease[:, None])
        spread = ((gradients - multiplier @ self.blocks) ** 2).sum(axis=1) @ self._ease
        noise = (
            (16 * EPSILON) ** 2
            * ((self.smoothness[:, None] * x) ** 2 + gradients**2).sum(axis=1)
            @ self._ease
        )
        return balanced(
            float(costs.sum()),
            x,
            spread=spread,
            noise=noise,
            certified=self._certified,
            price=multiplier @ self._whitening,
            surplus=np.einsum("nmd,nd->m", self.given, x) - self.total,
            magnitude=np.einsum("nmd,nd->m", np.abs(self.given), np.abs(x)),
        )

    def answer(self, certificate: Certificate) -> Answer:
        rows = [row[:size] for row, size in zip(certificate.values, self.sizes, strict=True)]
        return Answer(np.concatenate(rows), self.network.labels, rows, headings(None, self.family.dimension))

    def fingerprint(self) -> str:
        return digest(self.family.fingerprint(), self.given, self.sizes, self.total)
