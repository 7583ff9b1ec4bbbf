"""Sums over all the nodes, by sweeps of a spanning tree.

In a sweep, subtotals travel up the tree, the root decides something from the totals, and its decision travels
down. That is a message each way on each edge of the tree. Widths may differ from one sweep to the next.
"""

from abc import abstractmethod
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from typing import Generic

import numpy as np

from rayrcd.network.delays import Delays
from rayrcd.network.graph import Network
from rayrcd.network.tree import SpanningTree
from rayrcd.numerics.arrays import Floats
from rayrcd.protocols.clock import Clock
from rayrcd.protocols.coroutines import CoroutineWorker
from rayrcd.protocols.messages import counted
from rayrcd.protocols.tree.clock import TreeClock
from rayrcd.protocols.tree.fold import Fold, Terms, Totals
from rayrcd.protocols.tree.steps import RECEIVE, Program
from rayrcd.protocols.worker import Part, Rule, ShareType, State, Worker
from rayrcd.sampling.law import Law, Window
from rayrcd.sampling.sweeps import Sweeps

Sweep = Callable[[Terms, Callable[[Totals], Floats]], Generator[int, None, Floats]]
"""`decision = yield from sweep(terms, decide)`. Only the root's actor calls `decide`; every actor gets the
vector that it returns, which may be read-only."""


@dataclass
class TreeRule(Rule[ShareType]):
    """A rule whose update is some sweeps, written in NumPy for all of an actor's nodes at once.

    A node's terms must have the same bits whichever nodes share its actor.
    """

    law: Sweeps

    @abstractmethod
    def update(self, share: ShareType, state: State, sweep: Sweep) -> Iterator[int]:
        """Change the state in place, in exactly `law.per_update` sweeps, as the clock counts that many."""

    def root_in(self, share: ShareType) -> int | None:
        """The root's index among these nodes, if it is one of them."""
        found = np.flatnonzero(share.nodes == self.law.tree.root)
        return int(found[0]) if len(found) else None

    def worker(self, share: ShareType, state: State, part: Part) -> Worker:
        return _TreeWorker(self, share, state, part)

    def clock(self, law: Law, network: Network, delays: Delays, seed: int) -> Clock:
        return TreeClock(self.law, network, delays, seed)


class _TreeWorker(CoroutineWorker, Generic[ShareType]):
    """Runs a rule's updates, and does its sweeps."""

    def __init__(self, rule: TreeRule[ShareType], share: ShareType, state: State, part: Part) -> None:
        super().__init__(part)
        self._rule = rule
        self._share = share
        self._state = state
        self._tree = rule.law.tree
        self._program = Program.of(self._tree, part)
        self._pauses = np.flatnonzero(self._program.steps[:, 0] >= RECEIVE).tolist()
        self._entries = _entries(self._tree, part)
        self._update = 0
        self._sweeps = 0
        """How many of the present update are done."""
        self._floats = 0
        """What has crossed one edge of the tree in this window."""

    def run(self, window: Window) -> Iterator[int]:
        per_update = self._rule.law.per_update
        self._floats = 0
        for update in range(window.start, window.stop):
            self._update = update
            self._sweeps = 0
            yield from self._rule.update(self._share, self._state, self._sweep)
            if self._sweeps != per_update:
                raise RuntimeError(f"An update took {self._sweeps} sweeps, but its law has {per_update}.")
        updates = window.stop - window.start
        edges = int(np.count_nonzero(self.part.nodes != self._tree.root))
        self.counters = counted(
            messages=2 * edges * per_update * updates,
            floats=edges * self._floats,
            gradients=len(self.part.nodes) * updates,
        )

    def _sweep(self, terms: Terms, decide: Callable[[Totals], Floats]) -> Generator[int, None, Floats]:
        if terms.sums.shape[0] != len(self.part.nodes):
            raise ValueError(f"There are terms for {terms.sums.shape[0]} of {len(self.part.nodes)} nodes.")
        fold = Fold(terms, self._program.height)
        yield from self._up(fold)
        decision = yield from self._down(lambda: decide(fold.totals()))
        self._floats += fold.width + len(decision)
        self._sweeps += 1
        yield len(self.part.nodes)
        return decision

    def _up(self, fold: Fold) -> Iterator[int]:
        steps = self._program.steps
        done = 0
        for pause in self._pauses:
            fold.run(steps[done:pause])
            code, child = steps[pause].tolist()
            if code == RECEIVE:
                fold.push((yield from self._receive_from(child, child)))
            else:
                self.send(self._tree.parent[child], child, self._update, self._phase(child), fold.pop())
            done = pause + 1
        fold.run(steps[done:])

    def _down(self, decide: Callable[[], Floats]) -> Generator[int, None, Floats]:
        """The decision is the same at every node, so it enters each actor once."""
        root, parent = self._tree.root, self._tree.parent
        entry = self._entries[self.part.index]
        if entry == root:
            decision = np.array(decide(), np.float64).ravel()
        else:
            decision = yield from self._receive_from(parent[entry], root)
        for child in self._entries:
            if child != root and self.part.owner[parent[child]] == self.part.index:
                self.send(child, parent[child], self._update, self._phase(root), decision)
        return decision

    def _receive_from(self, sender: int, origin: int) -> Generator[int, None, Floats]:
        return self.receive(int(self.part.owner[sender]), self._update, self._phase(origin))

    def _phase(self, origin: int) -> int:
        """An update's messages are told apart by their sweep, and by the node that made the payload."""
        return self._sweeps * len(self.part.owner) + origin


def _entries(tree: SpanningTree, part: Part) -> list[int]:
    """Each part's node that is nearest to the root."""
    _, first = np.unique(part.owner[tree.order], return_index=True)
    return list(tree.order[first].tolist())
