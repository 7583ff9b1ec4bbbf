"""How an update of the coupled form is carried out, whichever actors hold its columns.

Each actor keeps a copy of the rows of the residual that its columns touch. A rule is two compiled functions:

    offer(data, block, update, node, out)            what a node tells the others first; returns its length
    move(data, block, update, offers, changes)       steps the members that are here, and lists their changes

A member of an update is a column or a node. Changes go only to the actors that share their rows, and every
copy takes them in the order of the sequence and then of the members, so every placement gives the same bits.
Updates that concern no other actor run in one compiled loop.
"""

from abc import abstractmethod
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from rayrcd.forms.coupled import CoupledShare
from rayrcd.numerics.arrays import Floats, Ints, Rows
from rayrcd.numerics.compiled import inlined, template
from rayrcd.protocols.coroutines import CoroutineWorker
from rayrcd.protocols.paths import Step, Update
from rayrcd.protocols.worker import Part, Rule, State, Worker
from rayrcd.sampling.law import Window

_OFFERS, _CHANGES = range(2)


class Block(NamedTuple):
    """An actor's columns."""

    indptr: Ints
    indices: Ints
    values: Floats
    terms: Floats
    x: Floats
    residual: Floats
    place: Ints
    """The index here of each member, or -1."""
    starts: Ints
    row_starts: Ints
    node_rows: Ints
    """The rows that each node touches, a node after another."""
    scratch: Floats
    """A zero for each row."""


class Changes(NamedTuple):
    entries: Floats
    """Rows of (the member's position, a row of the residual, what is added to it)."""
    counts: Ints
    """How many there are, and how many floats have been offered."""


class Kernels(NamedTuple):
    """A rule's `run`, `offer` and `move`, each compiled for its data."""

    run: Step
    offer: Any
    move: Step


@inlined
def slope(block: Block, column: int) -> float:
    """Of the coupled term."""
    total = 0.0
    for entry in range(np.uint64(block.indptr[column]), np.uint64(block.indptr[column + 1])):
        total += block.values[entry] * block.residual[np.uint64(block.indices[entry])]
    return total


@inlined
def note(changes: Changes, position: int, row: int, change: float) -> None:
    count = changes.counts[0]
    changes.entries[count, 0], changes.entries[count, 1], changes.entries[count, 2] = position, row, change
    changes.counts[0] = count + 1


@inlined
def shift(block: Block, column: int, value: float) -> None:
    """Set one of a node's variables. `gather` then lists the node's changes, once a row."""
    step, block.x[column] = value - block.x[column], value
    if step != 0.0:
        for entry in range(np.uint64(block.indptr[column]), np.uint64(block.indptr[column + 1])):
            block.scratch[np.uint64(block.indices[entry])] += step * block.values[entry]


@inlined
def gather(block: Block, node: int, position: int, changes: Changes) -> None:
    for row in block.node_rows[block.row_starts[node] : block.row_starts[node + 1]]:
        if block.scratch[row] != 0.0:
            note(changes, position, row, block.scratch[row])
            block.scratch[row] = 0.0


@template
def run(
    offer: Any, move: Step, data: Any, block: Block, batch: Any, offers: Floats, changes: Changes
) -> None:
    """Updates that concern no other actor. `batch` is (start, tags, paths, everyone)."""
    start, tags, paths, everyone = batch
    for row in range(len(paths)):
        update = Update(start + row, int(tags[row]) if len(tags) else 0, paths[row])
        for slot in range(len(offers)):
            changes.counts[1] += offer(
                data, block, update, slot if everyone else update.path[slot], offers[slot]
            )
        changes.counts[0] = 0
        move(data, block, update, offers, changes)
        for entry in range(changes.counts[0]):
            block.residual[np.uint64(changes.entries[entry, 1])] += changes.entries[entry, 2]


@dataclass
class Replicated(Rule):
    """State: each node's x, and its rows of the residual."""

    width: int
    owner: Ints
    """The node of each member."""
    kernels: ClassVar[Kernels]
    by_column: ClassVar[bool] = False
    everyone: ClassVar[bool] = False
    """Whether every node makes an offer in every update. Such a rule keeps no residual."""

    @abstractmethod
    def data(self, share: CoupledShare) -> tuple[Any, int]:
        """The rule's own arrays, and the length of the longest offer."""

    def start(self, share: CoupledShare) -> State:
        state: State = {"x": np.split(share.x.copy(), share.starts[1:-1])}
        if not self.everyone:
            own = share.touching[:, share.nodes].tocsc()
            state["residual"] = np.split(share.residual[own.indices], own.indptr[1:-1])
        return state

    def worker(self, share: CoupledShare, state: State, site: Part) -> Worker:
        return _ReplicaWorker(self, share, state, site)

    def look(self, share: CoupledShare, state: State, updates: int) -> Rows:
        return state["x"]


class _ReplicaWorker(CoroutineWorker):
    def __init__(self, rule: Replicated, share: CoupledShare, state: State, site: Part) -> None:
        super().__init__(site)
        self._rule, self._rows, self._state = rule, share.rows, state
        (self._data, width), own, matrix = (
            rule.data(share),
            share.touching[:, share.nodes].tocsc(),
            share.matrix,
        )
        members, pattern = (
            (share.columns, abs(matrix.sign())) if rule.by_column else (share.nodes, own.astype(float))
        )
        # Each array by member ends in an entry for -1, which pads the shorter updates.
        place, residual = np.full(len(rule.owner) + 1, -1), np.zeros(len(share.rows))
        place[members] = np.arange(len(members))
        if "residual" in state:
            residual[own.indices] = np.concatenate(state["residual"])
        self._block = Block(
            matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False), matrix.data,
            share.terms, np.concatenate(state["x"]), residual, place, share.starts,
            own.indptr.astype(np.int64), own.indices.astype(np.int32), np.zeros(len(share.rows)),
        )  # fmt: skip
        most = np.sort(np.diff(pattern.indptr))[-rule.width :].sum()
        self._changes = Changes(np.empty((most, 3)), np.zeros(2, np.int64))
        self._offers = np.zeros((len(site.owner) if rule.everyone else rule.width * (width > 0), width))
        self._part = np.append(site.owner[rule.owner], site.part)
        self._entries, self._shared = np.zeros(len(place), np.int64), np.zeros(len(place), bool)
        self._peers: dict[int, tuple[Any, Any]] = {}
        """By actor: which rows here it shares, and which members here touch one of those."""
        if rule.everyone:
            return
        self._entries[members] = (np.diff(share.touching.indptr) - 1.0) @ pattern
        by_node = share.touching.tocsc()
        heard = np.flatnonzero(np.diff(by_node.indptr) * (site.owner != site.part))
        self._shared[share.heard if rule.by_column else heard] = True
        for part in np.unique(site.owner[heard]).tolist():
            rows, touch = np.zeros(len(share.rows), bool), np.zeros(len(place), bool)
            rows[by_node[:, self.parts[part]].indices] = True
            touch[members] = rows @ pattern > 0
            self._peers[part], self._shared = (rows, touch), self._shared | touch

    def script(self, window: Window) -> Iterator[int]:
        rule, block, paths, tags = self._rule, self._block, np.array(window.paths), np.array(window.tags)
        here = self._part[paths] == self.site.part
        loud = self._shared[paths].any(axis=1)
        if len(self._offers):
            loud |= ~here.all(axis=1) | (rule.everyone and len(self.parts) > 1)
        row, self._changes.counts[1] = 0, 0
        for stop in [*np.flatnonzero(loud).tolist(), len(paths)]:
            while row < stop:
                last = min(stop, row + max(1, self.budget // rule.width))
                batch = window.start + row, tags[row:last], paths[row:last], rule.everyone
                rule.kernels.run(self._data, block, batch, self._offers, self._changes)
                yield (last - row) * rule.width
                row = last
            if row < len(paths):
                yield from self._together(
                    Update(window.start + row, int(tags[row]) if len(tags) else 0, paths[row])
                )
                row += 1
        self._state["x"][:] = np.split(block.x, block.starts[1:-1])
        if not rule.everyone:
            self._state["residual"][:] = np.split(block.residual[block.node_rows], block.row_starts[1:-1])
        self._count(paths[here & (paths >= 0)], len(paths))

    def _together(self, update: Update) -> Generator[int, None, None]:
        """One update that involves other actors."""
        block, changes, number, me = self._block, self._changes, update.number, self.site.part
        parts = self._part[update.path]
        changes.counts[0], moving = 0, me in parts
        if len(self._offers):
            yield from self._swap_offers(update, set(parts.tolist()))
        if moving:
            self._rule.kernels.move(self._data, block, update, self._offers, changes)
        entries = changes.entries[: changes.counts[0]]
        for part, (rows, touch) in self._peers.items():
            if touch[update.path].any():
                shared = entries[rows[entries[:, 1].astype(np.intp)]]
                shared[:, 1] = self._rows[shared[:, 1].astype(np.intp)]
                self.tell(self.parts[part][0], self.nodes[0], number, _CHANGES, shared)
        if moving:
            yield int((parts == me).sum())
        for part in set(parts[self._shared[update.path]].tolist()) - {me}:
            theirs = (yield from self.hear(part, number, _CHANGES)).reshape(-1, 3).copy()
            theirs[:, 1] = np.searchsorted(self._rows, theirs[:, 1].astype(np.intp))
            entries = np.vstack([entries, theirs])
        entries = entries[np.argsort(entries[:, 0], kind="stable")]
        np.add.at(block.residual, entries[:, 1].astype(np.intp), entries[:, 2])

    def _swap_offers(self, update: Update, movers: set[int]) -> Generator[int, None, None]:
        offers, me = self._offers, self.site.part
        speakers = np.arange(len(offers)) if self._rule.everyone else update.path
        parts, said = self._part[speakers], list[Any]()
        for slot in np.flatnonzero(parts == me):
            length = self._rule.kernels.offer(
                self._data, self._block, update, int(speakers[slot]), offers[slot]
            )
            said += [[length], offers[slot, :length]]
            self._changes.counts[1] += length
        for part in movers - {me} if said else ():
            self.tell(self.parts[part][0], self.nodes[0], update.number, _OFFERS, np.concatenate(said))
        for part in set(parts.tolist()) - {me} if me in movers else ():
            heard = yield from self.hear(part, update.number, _OFFERS)
            for slot in np.flatnonzero(parts == part):
                length = int(heard[0])
                offers[slot, :length], heard = heard[1 : 1 + length], heard[1 + length :]

    def _count(self, members: Ints, updates: int) -> None:
        """A member's changes count as a message to each other node that shares one of its rows, at most."""
        rule, entries = self._rule, self._entries[members]
        listeners = rule.width if rule.everyone else (rule.width - 1) * bool(len(self._offers))
        offers = (
            rule.width * updates * len(self.nodes) - len(members)
            if rule.everyone
            else listeners * len(members)
        )
        self.counters = {
            "messages": offers + int(np.minimum(entries, len(self.site.owner) - 1).sum()),
            "bytes": 8 * listeners * int(self._changes.counts[1]) + 16 * int(entries.sum()),
            "gradients": len(members),
        }
