"""What the synchronous baselines share. In a round every node offers a vector z_i, and learns

    (W z)_i = Σ_j min(a_i, a_j) (z_i − z_j)        over its neighbours j

Each method chooses the a_i. An actor waits only for the actors that host a neighbour. On a complete graph the
sum takes O(N), by running sums in the order of a.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rayrcd.forms.exchange import ExchangeShare
from rayrcd.functions.oracle import evaluate_all
from rayrcd.methods.base import Design, Method
from rayrcd.network.graph import Network
from rayrcd.numerics.arrays import Floats, Ints, Rows
from rayrcd.numerics.compiled import kernel
from rayrcd.protocols.coroutines import CoroutineWorker
from rayrcd.protocols.worker import Part, Rule, State, Worker
from rayrcd.sampling.law import EmptyLaw, Window
from rayrcd.sampling.rounds import Rounds


@dataclass(frozen=True)
class Mixing:
    weights: Floats
    """a_i."""
    neighbours: tuple[Ints, Ints] | None
    """The adjacency's `indptr` and `indices`, or None if every node hears every other."""
    messages: int
    """In a round."""

    @classmethod
    def on(cls, network: Network, weights: Floats) -> "Mixing":
        adjacency = None if network.complete else network.adjacency
        neighbours = None if adjacency is None else (adjacency.indptr, adjacency.indices)
        return cls(weights, neighbours, 2 * network.edge_count)


@dataclass
class Synchronous(Rule):
    mixing: Mixing

    @abstractmethod
    def step(self, share: ExchangeShare, state: State, mixed: Floats) -> None:
        """Change the state in place, given W z."""

    def start(self, share: ExchangeShare) -> State:
        return {"x": share.start(), "memory": share.memory()}

    def offer(self, share: ExchangeShare, state: State) -> Floats:
        """z, which is ∇φ(x) unless a method says otherwise."""
        return evaluate_all(share.oracle(), state["x"], share.family.dimension, state["memory"], learn=True)

    def worker(self, share: ExchangeShare, state: State, site: Part) -> Worker:
        return _RoundWorker(self, share, state, site)

    def look(self, share: ExchangeShare, state: State, updates: int) -> Rows:
        return share.recover(state["x"], state["memory"])

    def designed(self, method: Method, network: Network) -> Design:
        everyone = self.mixing.neighbours is None
        return Design(
            method, Rounds(network, everyone=everyone) if len(network) > 1 else EmptyLaw(), lambda: self
        )


class _RoundWorker(CoroutineWorker):
    def __init__(self, rule: Synchronous, share: ExchangeShare, state: State, site: Part) -> None:
        super().__init__(site)
        self._rule, self._share, self._state, self._order = (
            rule,
            share,
            state,
            np.argsort(rule.mixing.weights, kind="stable"),
        )
        self._borders: dict[int, tuple[Ints, Ints, int, int]] = {}
        """By peer: the nodes here that it hears, its nodes that are heard here, and an edge to it."""
        if rule.mixing.neighbours is None:
            for part, theirs in enumerate(self.parts):
                self._borders[part] = self.nodes, theirs, theirs[0], self.nodes[0]
        else:
            indptr, far = rule.mixing.neighbours
            near = np.repeat(np.arange(len(site.owner)), np.diff(indptr))
            near, far = (ends[site.owner[near] == site.part] for ends in (near, far))
            for part in np.unique(site.owner[far]).tolist():
                own, theirs = near[site.owner[far] == part], far[site.owner[far] == part]
                self._borders[part] = np.unique(own), np.unique(theirs), theirs[0], own[0]
        self._borders.pop(site.part, None)

    def script(self, window: Window) -> Iterator[int]:
        rule, mixing, nodes, offers = self._rule, self._rule.mixing, self.nodes, np.empty((0, 0))
        for update in range(window.start, window.stop):
            mine = rule.offer(self._share, self._state)
            offers = offers if len(offers) else np.zeros((len(self.site.owner), mine.shape[1]))
            offers[nodes] = mine
            for heard, _, target, source in self._borders.values():
                self.tell(target, source, update, 0, offers[heard])
            yield len(nodes)
            for part, (_, theirs, _, _) in self._borders.items():
                offers[theirs] = (yield from self.hear(part, update, 0)).reshape(len(theirs), -1)
            if mixing.neighbours is None:
                mixed = _mix_all(mixing.weights, self._order, offers)[nodes]
            else:
                _mix(*mixing.neighbours, mixing.weights, offers, nodes, mixed := np.zeros(mine.shape))
            rule.step(self._share, self._state, mixed)
        rounds = window.stop - window.start
        messages = rounds * mixing.messages * (self.site.part == 0)
        self.counters = {
            "messages": messages,
            "bytes": 8 * offers.shape[1] * messages,
            "gradients": rounds * len(nodes),
        }


@kernel
def _mix(indptr: Ints, indices: Ints, weights: Floats, offers: Floats, nodes: Ints, mixed: Floats) -> None:
    for row, i in enumerate(nodes):
        for j in indices[indptr[i] : indptr[i + 1]]:
            for k in range(offers.shape[1]):
                mixed[row, k] += min(weights[i], weights[j]) * (offers[i, k] - offers[j, k])


def _mix_all(weights: Floats, order: Ints, offers: Floats) -> Floats:
    """Offers are measured from one of them, so that the rounding vanishes as they come to agree."""
    a, z, mixed = weights[order, None], offers[order] - offers[0], np.empty_like(offers)
    later, sums = np.arange(len(a))[::-1, None], np.cumsum(z, axis=0)
    mixed[order] = z * np.cumsum(a, axis=0) - np.cumsum(a * z, axis=0) + a * (later * z - (sums[-1] - sums))
    return mixed
