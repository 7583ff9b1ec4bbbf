"""Heavy-ball gossip of Loizou and Richtárik, a baseline of Hendrikx et al. With d the step of RCD_2:

    x' = x + ω d + β (x − the previous x)        at every node, in every update

Between a node's own updates its velocity only decays, so it catches up in O(d). State: x and the velocity
(nodes × d), the update that each node has caught up to, and the oracle's memory.
"""

import math
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from rayrcd.forms.exchange import Exchange, ExchangeShare
from rayrcd.functions.oracle import Oracle
from rayrcd.methods.base import Design, Method
from rayrcd.methods.needs import SMOOTH, Task
from rayrcd.methods.rcd.exchange import fold_pair, offer
from rayrcd.network.links import FAULTS
from rayrcd.numerics.arrays import Floats, Ints, Rows
from rayrcd.numerics.compiled import inlined, kernel
from rayrcd.numerics.exponential import expm1
from rayrcd.options import Positive
from rayrcd.protocols.paths.faulty_pairs import (
    FaultyPairWorker,
    PairLinks,
    Wire,
    apply_as_heard,
    side_by_side,
)
from rayrcd.protocols.paths.kernels import PathBuffers, Update, in_order, when_ready
from rayrcd.protocols.paths.worker import Kernels, PathWorker
from rayrcd.protocols.worker import Part, Rule, State, Worker
from rayrcd.sampling.paths import path_law
from rayrcd.sampling.thinned import thinned


class HeavyBall(Method):
    """Gossip with momentum. The defaults are the ones that Hendrikx et al. compare with.

    Parameters
    ----------
    omega
        The step, in units of gossip's.
    beta
        The momentum, below 1.
    """

    name = "heavy-ball"
    needs = SMOOTH.allowing(FAULTS)
    omega: Positive = 1.0
    beta: Annotated[Positive, Field(lt=1)] = 0.5

    def design_for(self, task: Task[Exchange]) -> Design:
        law = path_law(task.network, 2, np.ones(len(task.network)))
        rule = _Momentum(self.omega, self.beta, PairLinks.of(task.links, task.seed, task.network))
        return Design(self, thinned(law, task.links, task.seed), lambda: rule)


class Data(NamedTuple):
    """What the kernels see of an actor's nodes."""

    oracle: Oracle
    smoothness: Floats
    x: Floats
    velocity: Floats
    clock: Ints
    memory: Floats
    omega: float
    beta: float
    log_beta: float
    wire: Wire | None = None


@dataclass
class _Momentum(Rule[ExchangeShare]):
    """The rule above."""

    omega: float
    beta: float
    links: PairLinks | None

    def start(self, share: ExchangeShare) -> State:
        x = share.start()
        clock = np.zeros((len(share.nodes), 1), np.int64)
        turns = self.links.start(share.nodes) if self.links else {}
        return {"x": x, "velocity": np.zeros_like(x), "clock": clock, "memory": share.memory(), **turns}

    def worker(self, share: ExchangeShare, state: State, part: Part) -> Worker:
        data = self._data(share, state)
        d = data.x.shape[1]
        if self.links:
            wire = self.links.wire(share.nodes, state, d, d + 1)
            return FaultyPairWorker(_faulty, data._replace(wire=wire), part)
        return PathWorker(Kernels(_alone, _shared), data, d + 1, part)

    def look(self, share: ExchangeShare, state: State, updates: int) -> Rows:
        data = self._data(share, {name: rows.copy() for name, rows in state.items()})
        _catch_up_all(data, updates)
        return share.recover(data.x, data.memory)

    def _data(self, share: ExchangeShare, state: State) -> Data:
        return Data(
            oracle=share.oracle(),
            smoothness=share.smoothness,
            x=state["x"],
            velocity=state["velocity"],
            clock=state["clock"],
            memory=state["memory"],
            omega=self.omega,
            beta=self.beta,
            log_beta=math.log(self.beta),
        )


@inlined
def _catch_up(data: Data, node: int, updates: int) -> None:
    lost = -expm1((updates - data.clock[node, 0]) * data.log_beta)
    for k in range(data.x.shape[1]):
        data.x[node, k] += data.velocity[node, k] * (lost * data.beta / (1.0 - data.beta))
        data.velocity[node, k] *= 1.0 - lost
    data.clock[node, 0] = updates


@inlined
def _offer(data: Data, update: Update, position: int, node: int, mine: Floats) -> None:
    _catch_up(data, node, update.number)
    offer(data, update, position, node, mine)


@inlined
def _apply(data: Data, update: Update, position: int, node: int, mine: Floats, total: Floats) -> None:
    for k in range(data.x.shape[1]):
        push = -data.omega * total[k] if position else data.omega * total[k]
        data.velocity[node, k] = data.beta * data.velocity[node, k] + push
        data.x[node, k] += data.velocity[node, k]
    data.clock[node, 0] = update.number + 1


@kernel
def _catch_up_all(data: Data, updates: int) -> None:
    for node in range(len(data.x)):
        _catch_up(data, node, updates)


@kernel
def _alone(data: Data, buffers: PathBuffers, budget: int) -> None:
    in_order(_offer, fold_pair, _apply, data, buffers, budget)


@kernel
def _shared(data: Data, buffers: PathBuffers, budget: int) -> None:
    when_ready(_offer, fold_pair, _apply, data, buffers, budget)


@inlined
def _apply_faulty(data: Data, update: Update, position: int, node: int, mine: Floats, both: Floats) -> None:
    apply_as_heard(fold_pair, _apply, data, update, position, node, mine, both)


@kernel
def _faulty(data: Data, buffers: PathBuffers, budget: int) -> None:
    when_ready(_offer, side_by_side, _apply_faulty, data, buffers, budget)
