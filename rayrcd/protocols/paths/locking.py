"""The master and slave protocol of the asynchronous method, over the same three functions as `kernels`.

A message's phase is the stage that its update has reached.
"""

from typing import Any, NamedTuple

import numpy as np

from rayrcd.functions.oracle import raise_failure
from rayrcd.numerics.algebra import assign
from rayrcd.numerics.arrays import Floats, Ints
from rayrcd.numerics.compiled import inlined, kernel, template
from rayrcd.protocols.messages import HEADER, PHASE, UPDATE, compose, counted
from rayrcd.protocols.paths.kernels import Step, Update
from rayrcd.protocols.worker import Part, Worker
from rayrcd.sampling.law import Window

_NEW, _ASKED, _ANSWERED, _DONE = range(4)
"""The stages of an update."""
_FIRST, _SENT, _STEPS, _SCAN = range(4)
"""The entries of `LockingBuffers.counts`."""
_MASTER, _SLAVE = range(2)
"""The positions in a pair."""


class LockingBuffers(NamedTuple):
    """A worker's arrays for one window: by update up to `seen`, and then by node here."""

    paths: Ints
    tags: Ints
    numbers: Ints
    local: Ints
    """The indices here of the update's two nodes, or -1."""
    turns: Ints
    """How many earlier updates each of them has in the window."""
    stages: Ints
    asks: Floats
    totals: Floats
    seen: Ints
    """How many increments the master had taken when it read."""
    groups: Ints
    """How many updates the node may have open at once."""
    done: Ints
    reads: Floats
    read_scan: Ints
    """The scan of the node's last read."""
    read_done: Ints
    """The increments that it had taken by then."""
    shared_reads: bool
    staleness: Ints
    """How many increments had each staleness."""
    counts: Ints
    outbox: Floats


@inlined
def _in_present_group(buffers: LockingBuffers, node: int, turn: int) -> bool:
    return turn // buffers.groups[node] == buffers.done[node] // buffers.groups[node]


@inlined
def _is_read(buffers: LockingBuffers, node: int) -> bool:
    """Whether this scan has made a read that the node's present group can share."""
    in_this_scan = buffers.read_scan[node] == buffers.counts[_SCAN]
    return buffers.shared_reads and in_this_scan and _in_present_group(buffers, node, buffers.read_done[node])


@inlined
def _pass_on(buffers: LockingBuffers, row: int, source: int, stage: int, payload: Floats) -> None:
    buffers.stages[row] = stage
    if buffers.local[row, 1 - source] < 0:
        message = buffers.outbox[buffers.counts[_SENT]]
        path = buffers.paths[row]
        compose(message, path[1 - source], path[source], buffers.numbers[row], stage, payload)
        buffers.counts[_SENT] += 1


@template
def scan(offer: Step, fold: Step, apply: Step, data: Any, buffers: LockingBuffers, budget: int) -> None:
    """Move each update within reach on by one stage. Past the budget, only reads that are free go on."""
    counts = buffers.counts
    counts[_SCAN] += 1
    counts[_SENT] = counts[_STEPS] = 0
    for row in range(counts[_FIRST], min(counts[_FIRST] + len(buffers.outbox), len(buffers.paths))):
        update = Update(buffers.numbers[row], int(buffers.tags[row]), buffers.paths[row])
        stage = buffers.stages[row]
        position = _SLAVE if stage == _ASKED else _MASTER
        node = buffers.local[row, position]
        if stage == _DONE or node < 0 or not _in_present_group(buffers, node, buffers.turns[row, position]):
            continue
        if stage != _ANSWERED and not _is_read(buffers, node):
            if counts[_STEPS] >= budget:
                continue
            offer(data, update, position, np.uint64(node), buffers.reads[node])
            buffers.read_scan[node] = counts[_SCAN]
            buffers.read_done[node] = buffers.done[node]
            counts[_STEPS] += 1
        if stage == _NEW:
            assign(buffers.asks[row], buffers.reads[node])
            buffers.seen[row] = buffers.read_done[node]
            _pass_on(buffers, row, _MASTER, _ASKED, buffers.asks[row])
            continue
        if position == _SLAVE:
            assign(buffers.totals[row], buffers.asks[row])
            fold(data, update, 1, buffers.totals[row], buffers.reads[node])
            _pass_on(buffers, row, _SLAVE, _ANSWERED, buffers.totals[row])
        mine = buffers.reads[node] if position == _SLAVE else buffers.asks[row]
        seen = buffers.read_done[node] if position == _SLAVE else buffers.seen[row]
        apply(data, update, position, np.uint64(node), mine, buffers.totals[row])
        buffers.staleness[buffers.done[node] - seen] += 1
        buffers.done[node] += 1
        if position == _MASTER or buffers.local[row, _MASTER] < 0:
            buffers.stages[row] = _DONE
    while counts[_FIRST] < len(buffers.paths) and buffers.stages[counts[_FIRST]] == _DONE:
        counts[_FIRST] += 1


@kernel
def _number_turns(local: Ints, turns: Ints, taken: Ints) -> None:
    for row in range(len(local)):
        for position in range(2):
            node = local[row, position]
            if node >= 0:
                turns[row, position] = taken[node]
                taken[node] += 1


class LockingWorker(Worker):
    """Keeps the buffers of a window, and calls a rule's `scan` on them."""

    def __init__(
        self, step: Step, data: Any, width: int, part: Part, groups: Ints, shared_reads: bool
    ) -> None:
        self._step = step
        self._data = data
        self._width = width
        self._groups = groups
        self._shared_reads = shared_reads
        self._local = part.local_indices()

    def begin(self, window: Window) -> None:
        updates = len(window.paths)
        nodes = len(self._groups)
        width = self._width
        numbers = np.array(window.numbers) if len(window.numbers) else window.start + np.arange(updates)
        # The ends take turns as master. A law lists the lower node first, so a hub would always be.
        paths = np.where(numbers[:, None] % 2, window.paths[:, ::-1], window.paths)
        local = self._local[paths]
        turns = np.zeros((updates, 2), np.int64)
        _number_turns(local, turns, np.zeros(nodes, np.int64))
        self._buffers = LockingBuffers(
            paths=paths,
            tags=np.resize(window.tags, updates),
            numbers=numbers,
            local=local,
            turns=turns,
            stages=np.zeros(updates, np.int64),
            asks=np.empty((updates, width)),
            totals=np.empty((updates, width)),
            seen=np.zeros(updates, np.int64),
            groups=self._groups,
            done=np.zeros(nodes, np.int64),
            reads=np.zeros((nodes, width)),
            read_scan=np.zeros(nodes, np.int64),
            read_done=np.zeros(nodes, np.int64),
            shared_reads=self._shared_reads,
            staleness=np.zeros(self._groups.max(), np.int64),
            counts=np.zeros(4, np.int64),
            outbox=np.empty((min(updates, 64 + self._groups.sum()), HEADER + width)),
        )
        messages = 2 * int((local[:, _MASTER] >= 0).sum())
        self.counters = counted(messages=messages, floats=width * messages, gradients=0)

    def accept(self, messages: Floats) -> None:
        buffers = self._buffers
        rows = np.searchsorted(buffers.numbers, messages[:, UPDATE])
        asked = messages[:, PHASE] == _ASKED
        buffers.asks[rows[asked]] = messages[asked, HEADER:]
        buffers.totals[rows[~asked]] = messages[~asked, HEADER:]
        buffers.stages[rows] = messages[:, PHASE]

    def advance(self, budget: int) -> tuple[int, Floats | None]:
        buffers = self._buffers
        steps = sent = 0
        while not sent and steps < budget:
            before = self._progress()
            self._step(self._data, buffers, budget - steps)
            raise_failure()
            sent = int(buffers.counts[_SENT])
            steps += int(buffers.counts[_STEPS])
            if not buffers.counts[_STEPS] and self._progress() == before:
                break
        self.counters["gradients"] += steps
        if self.finished:
            self.counters |= {f"stale {age}": count for age, count in enumerate(buffers.staleness.tolist())}
        return steps, buffers.outbox[:sent].copy() if sent else None

    @property
    def finished(self) -> bool:
        return bool(self._buffers.counts[_FIRST] == len(self._buffers.paths))

    def _progress(self) -> tuple[int, int]:
        return self._buffers.counts[_FIRST], self._buffers.done.sum()
