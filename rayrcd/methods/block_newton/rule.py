"""Newton's step for the coupled form, with Mehrotra's predictor and corrector for bounds and ℓ1 terms.

The residual s is a variable of its own, which equals M x − y only at the end. So it is exact to its own size,
even where x is far larger. A node keeps its x, and a copy of the entries of s that it touches. A step solves

    c + v x + Mᵀs + force = 0        M x − y − E s = 0

to first order, by the system of `system.py`. Without a force that is one meeting at the hub. With one:

    1. the predictor, which aims every product slack × part at 0
    2. how far it could go, from which the hub sets the goal for those products
    3. the corrector, which uses the same factors
    4. how far that can go
"""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
import scipy

from rayrcd.forms.coupled.form import L2, LINEAR, CoupledShare
from rayrcd.methods.block_newton.barriers import Bounds, Move, barrier_of
from rayrcd.methods.block_newton.system import Columns, HubSide, NodeSide
from rayrcd.numerics.arrays import Floats, Ints, Rows
from rayrcd.protocols.tree.hub import Hub, HubRule, Message, Spoke
from rayrcd.protocols.worker import State

_TO_BOUNDARY = 0.995
"""The share of the longest step that is taken."""
_LEAST_GOAL = 1e-40
"""As a fraction of the first. It keeps a run that cannot reach its tol from underflowing."""


@dataclass
class NewtonSteps(HubRule[CoupledShare]):
    """The rule above."""

    node_side: type[NodeSide]
    hub_side: type[HubSide]
    softness: Floats
    """The diagonal of E."""
    floor: Floats
    pairs: int
    """The number of products."""
    first_goal: float

    @property
    def patience(self) -> float:
        return 40

    def start(self, share: CoupledShare) -> State:
        """Each box's middle, with equal products."""
        state: State = {name: [] for name in ("x", "s", "slacks", "parts", "point")}
        for own, rows in _blocks(share):
            x = share.x[own].copy()
            slacks, parts = np.zeros(2 * len(x)), np.zeros(2 * len(x))
            barrier = barrier_of(share.terms[own], slacks, parts)
            barrier.slacks[:] = (barrier.upper - barrier.lower) / 2
            barrier.parts[:] = self.first_goal / barrier.slacks
            if isinstance(barrier, Bounds):
                x = (barrier.upper + barrier.lower) / 2
            state["x"].append(x)
            state["s"].append(np.append(share.residual[rows], np.zeros(share.constraints.shape[1])))
            state["slacks"].append(slacks)
            state["parts"].append(parts)
            state["point"].append(share.x[own].copy())
        return state

    def spokes(self, share: CoupledShare, state: State) -> list[Spoke]:
        return [
            _Node(self, share, here, own, rows, {name: state[name][here] for name in state})
            for here, (own, rows) in enumerate(_blocks(share))
        ]

    def hub(self, introductions: list[Message]) -> Hub:
        return _Hub(self.hub_side(self.softness, introductions), self.pairs, _LEAST_GOAL * self.first_goal)

    def look(self, share: CoupledShare, state: State, updates: int) -> Rows:
        multipliers = share.constraints.shape[1]
        return [
            np.append(x, s[: len(s) - multipliers]) for x, s in zip(state["point"], state["s"], strict=True)
        ]


def _blocks(share: CoupledShare) -> list[tuple[slice, Ints]]:
    """Each node's columns, and the rows that they touch."""
    rows = share.node_rows()
    columns = map(slice, share.starts[:-1], share.starts[1:])
    return list(zip(columns, np.split(rows.indices, rows.indptr[1:-1]), strict=True))


class _Node(Spoke):
    """One node's variables, and its side of each meeting."""

    def __init__(
        self, rule: NewtonSteps, share: CoupledShare, here: int, own: slice, rows: Ints, state: State
    ) -> None:
        self._state = state
        self._terms = share.terms[own]
        self._corrects = rule.pairs > 0
        self._barrier = barrier_of(self._terms, state["slacks"], state["parts"])
        constraints = np.ascontiguousarray(share.constraints[own].T)
        sparse_constraints = scipy.sparse.csc_array(constraints)
        self._matrix = scipy.sparse.vstack([share.matrix[:, own][rows], sparse_constraints], "csc")
        touching = share.touching[rows].sorted_indices()
        speaks = touching.indices[touching.indptr[:-1]] == share.nodes[here]
        self._speaks = np.pad(speaks, (0, len(constraints)))
        """The rows of which it is the first node, so that it adds their y and s to q."""
        self._target = np.append(speaks * share.target[rows], sparse_constraints @ share.x[own])
        columns = Columns(
            matrix=self._matrix,
            rows=np.append(share.rows[rows], np.flatnonzero(rule.softness == 0)),
            private=np.pad(np.diff(touching.indptr) == 1, (0, len(constraints))),
            grain=share.grain[own],
            floor=rule.floor[share.columns[own]],
        )
        self._system = rule.node_side(columns)

    def introduction(self) -> Message:
        return self._system.introduction()

    def update(self) -> Generator[Message, Message, None]:
        x = self._state["x"]
        s = self._state["s"]
        barrier = self._barrier
        system = self._system
        gradient = s @ self._matrix + self._terms[:, LINEAR] + self._terms[:, L2] * x
        q = self._target + self._speaks * s - self._matrix @ x
        theta = self._terms[:, L2].copy()
        theta[barrier.columns] += barrier.stiffness()

        def direction(
            goals: Floats, *more: Floats
        ) -> Generator[Message, Message, tuple[Floats, Floats, Move]]:
            p = -gradient
            p[barrier.columns] -= barrier.force(goals)
            (reply,) = yield [system.reduce(p, q), *more]
            dx, ds = system.expand(p, q, reply)
            return dx, ds, barrier.move(dx[barrier.columns], goals)

        dx, ds, move = yield from direction(np.zeros_like(barrier.slacks), *system.factorise(theta))
        vanishing = barrier.vanishing(move)
        length = 1.0
        if self._corrects:
            (goal,) = yield [[barrier.speed(move), *barrier.products(move)]]
            dx, ds, move = yield from direction(goal[0] - goal[1] * move.slacks * move.parts)
            (length,) = yield [barrier.speed(move)]
        x += length * dx
        s += length * ds
        barrier.slacks += length * move.slacks
        barrier.parts += length * move.parts
        x[barrier.columns] = barrier.exact(x[barrier.columns])
        self._state["point"][:] = x
        self._state["point"][barrier.columns] = barrier.rounded(x[barrier.columns], vanishing)


@dataclass
class _Hub(Hub):
    """Solves for the shared unknowns, and sets the goal and the step's length."""

    system: HubSide
    pairs: int
    least_goal: float

    def update(self, reports: list[Message]) -> Generator[list[Message], list[Message], None]:
        self.system.factorise([report[1:] for report in reports])
        reports = yield self.system.replies([report[0] for report in reports])

        figures = np.array([report[0] for report in reports])
        reach = 1 / max(1.0, figures[:, 0].max())
        now, slope, bend = figures[:, 1:].sum(axis=0) / self.pairs
        predicted = now + reach * (slope + reach * bend)
        goal = max(now * min(1.0, predicted / now) ** 3, self.least_goal)
        # A predictor that cannot go far says little of the second-order term, so its reach weights that.
        reports = yield [[[goal, reach]]] * len(reports)

        reports = yield self.system.replies([report[0] for report in reports])

        speed = max(report[0][0] for report in reports)
        yield [[_TO_BOUNDARY / max(_TO_BOUNDARY, speed)]] * len(reports)
