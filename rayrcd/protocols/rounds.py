"""Synchronous rounds. In each, every node offers a vector z_i, and learns

    (W z)_i = Σ_j min(a_i, a_j) (z_i − z_j)        over its neighbours j

Each method chooses the a_i. An actor waits only for the actors that host a neighbour. On a complete graph the
sum takes O(N), by running sums in the order of a.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from rayrcd.forms.exchange import ExchangeShare
from rayrcd.functions.oracle import evaluate_all
from rayrcd.network.delays import Delays
from rayrcd.network.graph import Network
from rayrcd.numerics.arrays import Floats, Ints, Rows
from rayrcd.numerics.compiled import kernel
from rayrcd.protocols.clock import Clock, RoundClock
from rayrcd.protocols.coroutines import CoroutineWorker
from rayrcd.protocols.messages import counted
from rayrcd.protocols.worker import Part, Rule, State, Worker
from rayrcd.sampling.law import EmptyLaw, Law, Window
from rayrcd.sampling.rounds import Rounds


@dataclass(frozen=True)
class Mixing:
    """The matrix W, and who must hear whom in order to apply it."""

    weights: Floats
    """a_i."""
    neighbours: tuple[Ints, Ints] | None
    """The adjacency's `indptr` and `indices`, or None if every node hears every other."""
    messages: Ints
    """How many each node counts in a round."""

    @classmethod
    def on(cls, network: Network, weights: Floats) -> Self:
        """Between neighbours."""
        neighbours = None if network.complete else (network.adjacency.indptr, network.adjacency.indices)
        return cls(weights, neighbours, network.degrees)

    @classmethod
    def among_all(cls, weights: Floats) -> Self:
        """A sum over all the nodes, counted as a message up and down each edge of a spanning tree."""
        messages = np.full(len(weights), 2)
        messages[0] = 0
        return cls(weights, None, messages)


@dataclass
class Synchronous(Rule[ExchangeShare]):
    """A rule of rounds, written in NumPy for all of an actor's nodes at once."""

    mixing: Mixing

    @abstractmethod
    def step(self, share: ExchangeShare, state: State, mixed: Floats) -> None:
        """Change the state in place, given W z."""

    def start(self, share: ExchangeShare) -> State:
        return {"x": share.start(), "memory": share.memory()}

    def offer(self, share: ExchangeShare, state: State) -> Floats:
        """z, which is ∇φ(x) unless a method says otherwise."""
        return evaluate_all(share.oracle(), state["x"], share.family.dimension, state["memory"], learn=True)

    def worker(self, share: ExchangeShare, state: State, part: Part) -> Worker:
        return _RoundWorker(self, share, state, part)

    def look(self, share: ExchangeShare, state: State, updates: int) -> Rows:
        return share.recover(state["x"], state["memory"])

    def law(self, network: Network) -> Law:
        if len(network) == 1:
            return EmptyLaw()
        return Rounds(network, everyone=self.mixing.neighbours is None)

    def clock(self, law: Law, network: Network, delays: Delays, seed: int) -> Clock:
        return RoundClock(law, network, delays, seed)


@dataclass(frozen=True)
class _Border:
    """What this actor and one peer hear of each other."""

    ours: Ints
    theirs: Ints
    source: int
    target: int
    """Those two are the ends of an edge to the peer."""


def _borders(mixing: Mixing, part: Part, members: list[Ints]) -> dict[int, _Border]:
    """By peer."""
    if mixing.neighbours is None:
        peers = {peer: theirs for peer, theirs in enumerate(members) if peer != part.index}
        return {peer: _Border(part.nodes, theirs, part.nodes[0], theirs[0]) for peer, theirs in peers.items()}
    indptr, far = mixing.neighbours
    near = np.repeat(np.arange(len(part.owner)), np.diff(indptr))
    leaving = (part.owner[near] == part.index) & (part.owner[far] != part.index)
    near, far = near[leaving], far[leaving]
    borders = {}
    for peer in np.unique(part.owner[far]).tolist():
        crossing = part.owner[far] == peer
        ours, theirs = near[crossing], far[crossing]
        borders[peer] = _Border(np.unique(ours), np.unique(theirs), ours[0], theirs[0])
    return borders


class _RoundWorker(CoroutineWorker):
    """In each round it offers, swaps offers along its borders, mixes and steps."""

    def __init__(self, rule: Synchronous, share: ExchangeShare, state: State, part: Part) -> None:
        super().__init__(part)
        self._rule = rule
        self._share = share
        self._state = state
        self._order = np.argsort(rule.mixing.weights, kind="stable")
        self._borders = _borders(rule.mixing, part, self.members)

    def run(self, window: Window) -> Iterator[int]:
        rule, nodes = self._rule, self.part.nodes
        offers = np.empty((0, 0))
        for update in range(window.start, window.stop):
            mine = rule.offer(self._share, self._state)
            if not len(offers):
                offers = np.zeros((len(self.part.owner), mine.shape[1]))
            offers[nodes] = mine
            for border in self._borders.values():
                self.send(border.target, border.source, update, 0, offers[border.ours])
            yield len(nodes)
            for peer, border in self._borders.items():
                payload = yield from self.receive(peer, update, 0)
                offers[border.theirs] = payload.reshape(len(border.theirs), -1)
            rule.step(self._share, self._state, self._mixed(offers))
        rounds = window.stop - window.start
        messages = rounds * int(rule.mixing.messages[nodes].sum())
        floats = messages * offers.shape[1]
        self.counters = counted(messages=messages, floats=floats, gradients=rounds * len(nodes))

    def _mixed(self, offers: Floats) -> Floats:
        """W z at the nodes here."""
        mixing, nodes = self._rule.mixing, self.part.nodes
        if mixing.neighbours is None:
            return _mix_all(mixing.weights, self._order, offers)[nodes]
        mixed = np.zeros((len(nodes), offers.shape[1]))
        _mix(*mixing.neighbours, mixing.weights, offers, nodes, mixed)
        return mixed


@kernel
def _mix(indptr: Ints, indices: Ints, weights: Floats, offers: Floats, nodes: Ints, mixed: Floats) -> None:
    for row, i in enumerate(nodes):
        for j in indices[indptr[i] : indptr[i + 1]]:
            for k in range(offers.shape[1]):
                mixed[row, k] += min(weights[i], weights[j]) * (offers[i, k] - offers[j, k])


def _mix_all(weights: Floats, order: Ints, offers: Floats) -> Floats:
    """Offers are measured from one of them, so that the rounding vanishes as they come to agree."""
    a = weights[order, None]
    z = offers[order] - offers[0]
    from_lighter = z * np.cumsum(a, axis=0) - np.cumsum(a * z, axis=0)
    heavier = np.arange(len(a))[::-1, None]
    sums = np.cumsum(z, axis=0)
    from_heavier = a * (heavier * z - (sums[-1] - sums))
    mixed = np.empty_like(offers)
    mixed[order] = from_lighter + from_heavier
    return mixed
