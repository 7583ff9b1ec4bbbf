"""ESDACD: Hendrikx, Bach and Massoulié, "Accelerated decentralized optimization with local updates for
smooth and strongly convex objectives", Algorithm 2, in exchange form.

On the edge e = ij, with g = ∇φ_i(y_i) − ∇φ_j(y_j) and s_e = M_i + M_j:

    every node:  (v, y) ← B (v, y)        B = [[1 − θ, θ], [δ, 1 − δ]]        δ = θ (1 − θ) / (1 + θ)
    node i, and j with the other sign:  v −= θ μ_e² g / (p_e σ_A),  y −= μ_e² η_e g
    η_e = (1 / (μ_e² s_e) + 1 / (p_e S²)) / (1 + θ)

B keeps δv + θy and shrinks v − y by 1 − θ − δ, so a node catches up on the updates it missed in O(d).
State: v and y (nodes × d), the update that each node has caught up to, and the oracle's memory.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rayrcd.forms.exchange import ExchangeShare
from rayrcd.functions.oracle import Oracle, evaluate
from rayrcd.methods.esdacd.constants import Acceleration
from rayrcd.numerics.arrays import Floats, Ints, Rows
from rayrcd.numerics.compiled import inlined, kernel
from rayrcd.numerics.exponential import expm1
from rayrcd.protocols.paths.faulty_pairs import (
    FaultyPairWorker,
    PairLinks,
    Wire,
    apply_as_heard,
    side_by_side,
)
from rayrcd.protocols.paths.kernels import PathBuffers, Update, when_ready
from rayrcd.protocols.paths.scalar_pairs import pairs_in_order
from rayrcd.protocols.paths.worker import Kernels, PathWorker
from rayrcd.protocols.worker import Part, Rule, State, Worker


class Data(NamedTuple):
    """What the kernels see of an actor's nodes, and the constants."""

    oracle: Oracle
    smoothness: Floats
    v: Floats
    y: Floats
    clock: Ints
    memory: Floats
    ratios: Floats
    """μ_e² / p_e."""
    theta: float
    log_decay: float
    """log(1 − θ − δ)."""
    theta_over_sigma: float
    inverse_s_squared: float
    wire: Wire | None = None


@dataclass
class Accelerated(Rule[ExchangeShare]):
    """The rule above."""

    tuning: Acceleration
    links: PairLinks | None = None
    bound_factor = 2.0  # Theorem 1, whose distance term is at most the first error by strong convexity

    def __post_init__(self) -> None:
        self.rate = self.tuning.theta

    def start(self, share: ExchangeShare) -> State:
        clock = np.zeros((len(share.nodes), 1), np.int64)
        turns = self.links.start(share.nodes) if self.links else {}
        return {"v": share.start(), "y": share.start(), "clock": clock, "memory": share.memory(), **turns}

    def worker(self, share: ExchangeShare, state: State, part: Part) -> Worker:
        data = self._data(share, state)
        d = data.y.shape[1]
        if self.links:
            wire = self.links.wire(share.nodes, state, d, d + 1)
            return FaultyPairWorker(_faulty, data._replace(wire=wire), part)
        return PathWorker(Kernels(_alone, _shared), data, d + 1, part)

    def look(self, share: ExchangeShare, state: State, updates: int) -> Rows:
        """The paper returns a stale estimate. This catches up first, on a copy."""
        data = self._data(share, state | {name: state[name].copy() for name in ("v", "y")})
        _catch_up_all(data, updates)
        return share.recover(data.y, data.memory)

    def constants(self) -> dict[str, float]:
        return {"theta": self.tuning.theta, "sigma_A": self.tuning.convexity, "S2": self.tuning.s_squared}

    def _data(self, share: ExchangeShare, state: State) -> Data:
        theta = self.tuning.theta
        return Data(
            oracle=share.oracle(),
            smoothness=share.smoothness,
            v=state["v"],
            y=state["y"],
            clock=state["clock"],
            memory=state["memory"],
            ratios=self.tuning.ratios,
            theta=theta,
            log_decay=math.log1p(-2 * theta / (1 + theta)) if theta < 1 else -1e3,
            theta_over_sigma=theta / self.tuning.convexity,
            inverse_s_squared=1 / self.tuning.s_squared,
        )


@inlined
def _contract(data: Data, node: int, closed: float) -> None:
    """Apply the power of B that closes this fraction of v − y. It is shared out as θ to δ."""
    for k in range(data.y.shape[1]):
        move = 0.5 * closed * (data.v[node, k] - data.y[node, k])
        data.v[node, k] -= (1.0 + data.theta) * move
        data.y[node, k] += (1.0 - data.theta) * move


@inlined
def _catch_up(data: Data, node: int, updates: int) -> None:
    missed = updates - data.clock[node, 0]
    _contract(data, node, -expm1(missed * data.log_decay))  # θ can be 1e-10


@inlined
def _offer(data: Data, update: Update, position: int, node: int, mine: Floats) -> None:
    """(∇φ_i(y_i), M_i)."""
    _catch_up(data, node, update.number)
    evaluate(data.oracle, node, data.y[node], mine, data.memory[node])
    mine[data.y.shape[1]] = data.smoothness[node]


@inlined
def _fold(data: Data, update: Update, position: int, total: Floats, theirs: Floats) -> None:
    """The total becomes (g, μ_e² η_e): the edge's gradient, and the step size of y."""
    d = data.y.shape[1]
    for k in range(d):
        gradient_i, gradient_j = total[k], theirs[k]
        total[k] = gradient_i - gradient_j
    edge_smoothness = total[d] + theirs[d]
    momentum_step = data.ratios[update.tag] * data.inverse_s_squared
    total[d] = (1.0 / edge_smoothness + momentum_step) / (1.0 + data.theta)


@inlined
def _apply(data: Data, update: Update, position: int, node: int, mine: Floats, total: Floats) -> None:
    theta_plus_delta = 2.0 * data.theta / (1.0 + data.theta)
    _contract(data, node, theta_plus_delta)
    d = data.y.shape[1]
    sign = 1.0 if position == 0 else -1.0
    v_step = sign * data.ratios[update.tag] * data.theta_over_sigma
    y_step = sign * total[d]
    for k in range(d):
        gradient = total[k]
        data.v[node, k] -= v_step * gradient
        data.y[node, k] -= y_step * gradient
    data.clock[node, 0] = update.number + 1


@kernel
def _catch_up_all(data: Data, updates: int) -> None:
    for node in range(len(data.y)):
        _catch_up(data, node, updates)


@kernel
def _alone(data: Data, buffers: PathBuffers, budget: int) -> None:
    pairs_in_order(_offer, _fold, _apply, _catch_up, data, data.y, buffers, budget)


@kernel
def _shared(data: Data, buffers: PathBuffers, budget: int) -> None:
    when_ready(_offer, _fold, _apply, data, buffers, budget)


@inlined
def _apply_faulty(data: Data, update: Update, position: int, node: int, mine: Floats, both: Floats) -> None:
    apply_as_heard(_fold, _apply, data, update, position, node, mine, both)


@kernel
def _faulty(data: Data, buffers: PathBuffers, budget: int) -> None:
    when_ready(_offer, side_by_side, _apply_faulty, data, buffers, budget)
