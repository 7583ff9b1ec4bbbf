"""RCD_2 by running totals, which stays exact when messages are lost one way.

Both ends of an edge keep the total that has flowed over it, and x_i is its start plus its totals. The end
that comes first in the graph's order leads:

    the leader sends its gradient, its smoothness and its total
    the follower adopts that total, takes its gradient, steps, and replies with the new total
    the leader adopts that

A lost request changes nothing. After a lost reply the follower is one step ahead, until the edge's next
request undoes it. So Σ x_i is kept by the leaders' totals, and those are what the certificate sees.

Two totals of an edge differ only by that one step, so the state holds just the step: totals would grow, and
cancel. State: x (nodes × d), the unconfirmed step of each arc, and the oracle's memory.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rayrcd.forms.exchange import ExchangeShare
from rayrcd.functions.oracle import Oracle, evaluate
from rayrcd.network.delays import Delays
from rayrcd.network.graph import Network
from rayrcd.numerics.algebra import add_scaled, assign
from rayrcd.numerics.arrays import Floats, Ints, Rows
from rayrcd.numerics.compiled import inlined, kernel
from rayrcd.protocols.arcs import Arcs
from rayrcd.protocols.clock import Clock, PathClock
from rayrcd.protocols.compression import compress
from rayrcd.protocols.paths.faulty_pairs import (
    GRADIENTS,
    FaultyPairWorker,
    PairLinks,
    Wire,
    arc_of,
    count_message,
    side_by_side,
    take_turn,
)
from rayrcd.protocols.paths.kernels import PathBuffers, Update, when_ready
from rayrcd.protocols.worker import Part, Rule, State, Worker
from rayrcd.sampling.faults import Faults, add_noise, is_lost
from rayrcd.sampling.law import Law


class Data(NamedTuple):
    """What the kernels see of an actor's nodes."""

    oracle: Oracle
    smoothness: Floats
    x: Floats
    memory: Floats
    unconfirmed: Floats
    """By arc: the follower's total less the leader's. It is 0 at a leader."""
    fates: Ints
    """By node: whether the request and the reply of its present update are lost."""
    wire: Wire


@dataclass
class RunningTotals(Rule[ExchangeShare]):
    """The rule above. No rate is proved for it."""

    faults: Faults
    arcs: Arcs
    expected_rate: float | None
    """That of RCD, times the share of the updates that get through."""

    @property
    def patience(self) -> float:
        bursts = len(self.arcs) / (1 - self.faults.after_loss)
        return 20 * (bursts + (1 / self.expected_rate if self.expected_rate else 0.0))

    def start(self, share: ExchangeShare) -> State:
        x = share.start()
        arcs = self.arcs.leaving(share.nodes)
        unconfirmed = arcs.by_node(np.zeros((len(arcs), x.shape[1])))
        turns = PairLinks(self.faults, self.arcs).start(share.nodes)
        return {"x": x, "unconfirmed": unconfirmed, "memory": share.memory(), **turns}

    def worker(self, share: ExchangeShare, state: State, part: Part) -> Worker:
        count, d = state["x"].shape
        data = Data(
            oracle=share.oracle(),
            smoothness=share.smoothness,
            x=state["x"],
            memory=state["memory"],
            unconfirmed=self.arcs.leaving(share.nodes).bind(state, "unconfirmed"),
            fates=np.zeros((count, 2), np.bool_),
            wire=PairLinks(self.faults, self.arcs).wire(share.nodes, state, d, d + 1),
        )
        return FaultyPairWorker(_shared, data, part)

    def look(self, share: ExchangeShare, state: State, updates: int) -> Rows:
        d = state["x"].shape[1]
        firsts = np.cumsum([0, *map(len, state["unconfirmed"][:-1])]) // d
        ahead = np.add.reduceat(np.concatenate(state["unconfirmed"]).reshape(-1, d), firsts)
        return share.recover(state["x"] - ahead, state["memory"])

    def clock(self, law: Law, network: Network, delays: Delays, seed: int) -> Clock:
        return _ReplyClock(law, network, delays, seed)


class _ReplyClock(PathClock):
    """A reply waits for its request. A loss takes as long, since the leader waits for it."""

    both_ways_at_once = False


@inlined
def _offer(data: Data, update: Update, position: int, node: int, mine: Floats) -> None:
    """(g_i, M_i). A follower's stands for its reply, which the leader can work out from it."""
    leader = min(update.path[0], update.path[1])
    follower = max(update.path[0], update.path[1])
    turn = take_turn(data.wire, update, position, node)
    request_lost = is_lost(data.wire.faults, turn, leader, follower)
    data.fates[node, 0] = request_lost
    data.fates[node, 1] = is_lost(data.wire.faults, turn, follower, leader)
    if update.path[position] == follower:
        if request_lost:
            return
        unconfirmed = data.unconfirmed[arc_of(data.wire, update, position, node)]
        add_scaled(data.x[node], -1.0, unconfirmed)
        unconfirmed[:] = 0.0
    evaluate(data.oracle, node, data.x[node], mine, data.memory[node])
    mine[data.x.shape[1]] = data.smoothness[node]
    data.wire.tally[GRADIENTS] += 1


@inlined
def _follower_step(wire: Wire, update: Update, both: Floats) -> None:
    """Into `wire.heard[0]`. Compression and noise change the request's gradient, and never a total."""
    d = wire.length
    leading = 0 if update.path[0] < update.path[1] else 1
    leader = np.int64(update.path[leading])
    request = both[leading * (d + 1) : (leading + 1) * (d + 1)]
    own = both[(1 - leading) * (d + 1) : (2 - leading) * (d + 1)]
    step = wire.heard[0, :d]
    assign(step, request[:d])
    compress(wire.faults, update.number, leader, step, d)
    add_noise(wire.faults, update.number, leader, update.path[1 - leading], step)
    step_size = 1.0 / (request[d] + own[d])
    for k in range(d):
        step[k] = (step[k] - own[k]) * step_size


@inlined
def _apply(data: Data, update: Update, position: int, node: int, mine: Floats, both: Floats) -> None:
    wire = data.wire
    request_lost = data.fates[node, 0]
    reply_lost = data.fates[node, 1]
    leads = update.path[position] < update.path[1 - position]
    total_bytes = 8 * wire.length
    if leads:
        count_message(wire, wire.offer_bytes + total_bytes, request_lost)
    if request_lost or (leads and reply_lost):
        return
    _follower_step(wire, update, both)
    step = wire.heard[0, : wire.length]
    add_scaled(data.x[node], -1.0 if leads else 1.0, step)
    if not leads:
        count_message(wire, total_bytes, reply_lost)
        if reply_lost:
            assign(data.unconfirmed[arc_of(wire, update, position, node)], step)


@kernel
def _shared(data: Data, buffers: PathBuffers, budget: int) -> None:
    when_ready(_offer, side_by_side, _apply, data, buffers, budget)
