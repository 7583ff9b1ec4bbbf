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
from typing import Literal, NamedTuple

import numpy as np

from rayrcd.forms.exchange import ExchangeShare
from rayrcd.functions.oracle import Oracle, evaluate
from rayrcd.methods.base import Design, Method, Task
from rayrcd.methods.esdacd.constants import Acceleration, accelerate
from rayrcd.numerics.arrays import Floats, Ints, Rows
from rayrcd.numerics.compiled import inlined, kernel
from rayrcd.numerics.exponential import expm1
from rayrcd.protocols.paths import Kernels, PathBuffers, PathWorker, Update, when_ready
from rayrcd.protocols.scalar_pairs import pairs_in_order
from rayrcd.protocols.worker import Part, Rule, State, Worker
from rayrcd.sampling.given import Given, given_law
from rayrcd.sampling.law import Law
from rayrcd.sampling.paths import path_law


class ESDACD(Method):
    """Accelerated coordinate descent on edges. It needs strong convexity.

    With `sampling="lipschitz"` an edge's probability is in proportion to 1/m_i + 1/m_j, which for consensus
    is L_i + L_j. The default is `"uniform"`, but on a complete graph it is whichever has the better rate.
    `"optimal"` tunes p and μ for θ, per unit of time if the run has a `Timing`. `sampling` may also be a dict
    from edges to weights.
    """

    name = "esdacd"
    sampling: Literal["uniform", "lipschitz", "optimal"] | Given | None = None

    def design(self, task: Task) -> Design:
        form, network = self.strongly_convex(task), task.network

        def named(sampling: str) -> Law:
            return path_law(network, 2, form.strong_convexity ** -float(sampling == "lipschitz"))

        def constants(law: Law) -> Acceleration:
            return accelerate(law, form.smoothness, form.strong_convexity)

        default = "uniform"
        if network.complete:
            default = max("uniform", "lipschitz", key=lambda name: constants(named(name)).theta)
        sampling = default if self.sampling is None else self.sampling
        method = self.model_copy(update={"sampling": sampling})
        if sampling == "optimal" and len(network) > 2:
            from rayrcd.methods.esdacd.tuning import tune

            start = named(default), constants(named(default))
            law, tuning = tune(network, start, form.smoothness, form.strong_convexity, task.delays)
            return Design(method, law, lambda: Accelerated(tuning))
        law = given_law(network, sampling, 2) if isinstance(sampling, list) else named(sampling)
        return Design(method, law, lambda: Accelerated(constants(law)))


class Data(NamedTuple):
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
    v_step: float
    """θ / σ_A."""
    y_step: float
    """1 / S²."""


@dataclass
class Accelerated(Rule):
    tuning: Acceleration
    bound_factor = 2.0  # Theorem 1, whose distance term is at most the first error by strong convexity

    def __post_init__(self) -> None:
        self.rate = theta = self.tuning.theta
        self._log_decay = math.log1p(-2 * theta / (1 + theta)) if theta < 1 else -1e3

    def start(self, share: ExchangeShare) -> State:
        clock = np.zeros((len(share.nodes), 1), np.int64)
        return {"v": share.start(), "y": share.start(), "clock": clock, "memory": share.memory()}

    def worker(self, share: ExchangeShare, state: State, site: Part) -> Worker:
        return PathWorker(Kernels(_alone, _shared), self._data(share, state), state["y"].shape[1] + 1, site)

    def look(self, share: ExchangeShare, state: State, updates: int) -> Rows:
        """The paper returns a stale estimate. This catches up first, on a copy."""
        data = self._data(share, state | {name: state[name].copy() for name in ("v", "y")})
        _catch_up_all(data, updates)
        return share.recover(data.y, data.memory)

    def constants(self) -> dict[str, float]:
        return {"theta": self.tuning.theta, "sigma_A": self.tuning.convexity, "S2": self.tuning.s_squared}

    def _data(self, share: ExchangeShare, state: State) -> Data:
        tuning = self.tuning
        return Data(
            share.oracle(), share.smoothness, state["v"], state["y"], state["clock"], state["memory"],
            tuning.ratios, tuning.theta, self._log_decay, tuning.theta / tuning.convexity,
            1 / tuning.s_squared,
        )  # fmt: skip


@inlined
def _contract(data: Data, node: int, closed: float) -> None:
    """Apply the power of B that closes this fraction of v − y. It is shared out as θ to δ."""
    for k in range(data.y.shape[1]):
        move = 0.5 * closed * (data.v[node, k] - data.y[node, k])
        data.v[node, k] -= (1.0 + data.theta) * move
        data.y[node, k] += (1.0 - data.theta) * move


@inlined
def _catch_up(data: Data, node: int, updates: int) -> None:
    _contract(data, node, -expm1((updates - data.clock[node, 0]) * data.log_decay))  # θ can be 1e-10


@inlined
def _offer(data: Data, update: Update, position: int, node: int, mine: Floats) -> None:
    """(∇φ_i(y_i), M_i)."""
    _catch_up(data, node, update.number)
    evaluate(data.oracle, node, data.y[node], mine, data.memory[node])
    mine[data.y.shape[1]] = data.smoothness[node]


@inlined
def _fold(data: Data, update: Update, position: int, total: Floats, theirs: Floats) -> None:
    """(g, μ_e² η_e)."""
    d = data.y.shape[1]
    for k in range(d):
        total[k] -= theirs[k]
    total[d] = (1.0 / (total[d] + theirs[d]) + data.ratios[update.tag] * data.y_step) / (1.0 + data.theta)


@inlined
def _apply(data: Data, update: Update, position: int, node: int, mine: Floats, total: Floats) -> None:
    _contract(data, node, 2.0 * data.theta / (1.0 + data.theta))
    d, sign = data.y.shape[1], -1.0 if position else 1.0
    v_step, y_step = sign * data.ratios[update.tag] * data.v_step, sign * total[d]
    for k in range(d):
        data.v[node, k] -= v_step * total[k]
        data.y[node, k] -= y_step * total[k]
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
