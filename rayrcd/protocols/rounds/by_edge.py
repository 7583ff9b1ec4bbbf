"""Synchronous rounds in which a node sends each neighbour a message of its own, and sees each of theirs."""

from abc import abstractmethod
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

from rayrcd.errors import NodeError
from rayrcd.forms.exchange import ExchangeShare
from rayrcd.network.delays import Delays
from rayrcd.network.graph import Network
from rayrcd.numerics.arrays import Floats, Ints, Rows
from rayrcd.protocols.arcs import Arcs
from rayrcd.protocols.clock import Clock, RoundClock
from rayrcd.protocols.coroutines import CoroutineWorker
from rayrcd.protocols.rounds.delivery import Channel
from rayrcd.protocols.worker import Part, Rule, State
from rayrcd.sampling.faults import Faults
from rayrcd.sampling.law import EmptyLaw, Law, Window
from rayrcd.sampling.rounds import Rounds


@dataclass
class ArcRule(Rule[ExchangeShare]):
    """A rule of such rounds. Its state holds each node's own variable as x."""

    arcs: Arcs
    faults: Faults | None
    settling: float
    """Its `patience`."""

    @property
    def patience(self) -> float:
        return self.settling

    def look(self, share: ExchangeShare, state: State, updates: int) -> Rows:
        return state["x"]

    def law(self, network: Network) -> Law:
        return EmptyLaw() if len(network) == 1 else Rounds(network, everyone=False)

    def clock(self, law: Law, network: Network, delays: Delays, seed: int) -> Clock:
        return RoundClock(law, network, delays, seed)


@dataclass(frozen=True)
class _Bundle:
    """The arcs from this actor's nodes to those of one actor, which may be itself."""

    outgoing: Ints
    incoming: Ints
    """The same arcs, in the order in which their far ends send."""


class ArcWorker(CoroutineWorker):
    """A subclass writes a round as `messages` and `step`, with a row for each of `arcs`."""

    def __init__(self, rule: ArcRule, part: Part) -> None:
        super().__init__(part)
        self.arcs = rule.arcs.leaving(part.nodes)
        self.gradients = 0
        """For a subclass to count up."""
        self._channel = Channel(rule.faults, self.arcs)
        peers = part.owner[self.arcs.far]
        self._bundles = {}
        for peer in np.unique(peers).tolist():
            outgoing = np.flatnonzero(peers == peer)
            incoming = outgoing[np.argsort(self.arcs.far[outgoing], kind="stable")]
            self._bundles[peer] = _Bundle(outgoing, incoming)
        self._reverse = np.zeros(len(self.arcs), np.int64)
        """For an arc whose far end is here too, the arc back."""
        if own := self._bundles.pop(part.index, None):
            self._reverse[own.incoming] = own.outgoing

    @abstractmethod
    def messages(self, update: int, up: Ints) -> Floats:
        """What goes along each arc. Those whose edges are not `up` are ignored."""

    @abstractmethod
    def step(self, sent: Floats, inbox: Floats, arrived: Ints) -> None:
        """Change the state. `sent` is as compression left it. Only rows that `arrived` may be read."""

    def run(self, window: Window) -> Iterator[int]:
        self.gradients = 0
        for update in range(window.start, window.stop):
            up = self._channel.up(update)
            sent = self.messages(update, up)
            self._channel.compress(update, self.arcs.near, sent)
            inbox = yield from self._swap(update, sent)
            self.step(sent, inbox, self._channel.deliver(update, up, inbox))
        self.counters = self._channel.take_counters(self.gradients)

    def _swap(self, update: int, sent: Floats) -> Generator[int, None, Floats]:
        """Every row crosses between actors, even one that the link then drops."""
        for bundle in self._bundles.values():
            first = bundle.outgoing[0]
            self.send(self.arcs.far[first], self.arcs.near[first], update, 0, sent[bundle.outgoing])
        yield len(self.part.nodes)
        inbox = sent.take(self._reverse, axis=0)
        for peer, bundle in self._bundles.items():
            payload = yield from self.receive(peer, update, 0)
            if len(payload) != len(bundle.incoming) * sent.shape[1]:
                node = int(self.arcs.near[bundle.incoming[0]])
                raise NodeError(node, "its messages and its neighbours' differ in length.")
            inbox[bundle.incoming] = payload.reshape(len(bundle.incoming), -1)
        return inbox
