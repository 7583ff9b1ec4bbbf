"""The master and slave protocol of `asynchronous`, over the same three functions as `protocol`."""

from typing import Any, NamedTuple

import numpy as np

from rayrcd.functions.oracle import raise_failure
from rayrcd.numerics.algebra import assign
from rayrcd.numerics.arrays import Floats, Ints
from rayrcd.numerics.compiled import inlined, kernel, template
from rayrcd.protocols.paths import Step, Update
from rayrcd.protocols.worker import SOURCE, TARGET, Part, Worker
from rayrcd.sampling.law import Window

_NEW, _ASKED, _ANSWERED, _DONE = range(4)
_FIRST, _SENT, _STEPS, _SCAN = range(4)
"""The entries of `LockingBuffers.counts`."""
_NUMBER, _STAGE, _HEADER = 2, 3, 4
"""More columns of a message."""


class LockingBuffers(NamedTuple):
    """By update, and then by node here."""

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
    done: Ints
    reads: Floats
    read_at: Ints
    """The scan of the node's last read, and the increments that it had taken by then."""
    shared_reads: bool
    staleness: Ints
    """How many increments had each staleness."""
    counts: Ints
    outbox: Floats


@inlined
def _is_open(buffers: LockingBuffers, row: int, position: int) -> bool:
    node = buffers.local[row, position]
    return (
        node >= 0
        and buffers.turns[row, position] // buffers.groups[node] == buffers.done[node] // buffers.groups[node]
    )


@inlined
def _is_read(buffers: LockingBuffers, node: int) -> bool:
    """Whether this scan has made a read that the node's present group can share."""
    fresh = buffers.read_at[node, 1] // buffers.groups[node] == buffers.done[node] // buffers.groups[node]
    return buffers.shared_reads and buffers.read_at[node, 0] == buffers.counts[_SCAN] and fresh


@inlined
def _pass_on(buffers: LockingBuffers, row: int, source: int, stage: int, payload: Floats) -> None:
    buffers.stages[row] = stage
    if buffers.local[row, 1 - source] < 0:
        message = buffers.outbox[buffers.counts[_SENT]]
        message[TARGET], message[SOURCE] = buffers.paths[row, 1 - source], buffers.paths[row, source]
        message[_NUMBER], message[_STAGE] = buffers.numbers[row], stage
        assign(message[_HEADER:], payload)
        buffers.counts[_SENT] += 1


@template
def scan(offer: Step, fold: Step, apply: Step, data: Any, buffers: LockingBuffers, budget: int) -> None:
    """Move each update within reach on by one stage. Past the budget, only reads that are free go on."""
    counts = buffers.counts
    counts[_SCAN] += 1
    counts[_SENT] = counts[_STEPS] = 0
    for row in range(counts[_FIRST], min(counts[_FIRST] + len(buffers.outbox), len(buffers.paths))):
        update, stage = (
            Update(buffers.numbers[row], int(buffers.tags[row]), buffers.paths[row]),
            buffers.stages[row],
        )
        position = int(stage == _ASKED)
        node = buffers.local[row, position]
        if stage == _DONE or not _is_open(buffers, row, position):
            continue
        if stage != _ANSWERED and not _is_read(buffers, node):
            if counts[_STEPS] >= budget:
                continue
            offer(data, update, position, np.uint64(node), buffers.reads[node])
            buffers.read_at[node, 0], buffers.read_at[node, 1] = counts[_SCAN], buffers.done[node]
            counts[_STEPS] += 1
        if stage == _NEW:
            assign(buffers.asks[row], buffers.reads[node])
            buffers.seen[row] = buffers.read_at[node, 1]
            _pass_on(buffers, row, 0, _ASKED, buffers.asks[row])
            continue
        if position:
            assign(buffers.totals[row], buffers.asks[row])
            fold(data, update, 1, buffers.totals[row], buffers.reads[node])
            _pass_on(buffers, row, 1, _ANSWERED, buffers.totals[row])
        mine = buffers.reads[node] if position else buffers.asks[row]
        apply(data, update, position, np.uint64(node), mine, buffers.totals[row])
        buffers.staleness[
            buffers.done[node] - (buffers.read_at[node, 1] if position else buffers.seen[row])
        ] += 1
        buffers.done[node] += 1
        if not position or buffers.local[row, 0] < 0:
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
    def __init__(
        self, step: Step, data: Any, width: int, site: Part, groups: Ints, shared_reads: bool
    ) -> None:
        self._step, self._data, self._width, self._groups, self._shared = (
            step,
            data,
            width,
            groups,
            shared_reads,
        )
        self._local = np.where(site.owner == site.part, np.cumsum(site.owner == site.part) - 1, -1)

    def begin(self, window: Window) -> None:
        rows, count, width = len(window.paths), len(self._groups), self._width
        # The ends take turns as master. A law lists the lower node first, so a hub would always be.
        numbers = np.array(window.numbers) if len(window.numbers) else window.start + np.arange(rows)
        paths = np.where(numbers[:, None] % 2, window.paths[:, ::-1], window.paths)
        local, turns = self._local[paths], np.zeros((rows, 2), np.int64)
        _number_turns(local, turns, np.zeros(count, np.int64))
        self._board = LockingBuffers(
            paths, np.resize(window.tags, rows), numbers, local, turns, np.zeros(rows, np.int64),
            np.empty((rows, width)), np.empty((rows, width)), np.zeros(rows, np.int64),
            self._groups, np.zeros(count, np.int64), np.zeros((count, width)), np.zeros((count, 2), np.int64),
            self._shared, np.zeros(self._groups.max(), np.int64), np.zeros(4, np.int64),
            np.empty((min(rows, 64 + self._groups.sum()), _HEADER + width)),
        )  # fmt: skip
        messages = 2 * int((local[:, 0] >= 0).sum())
        self.counters = {"messages": messages, "bytes": 8 * width * messages, "gradients": 0}

    def accept(self, messages: Floats) -> None:
        buffers = self._board
        rows, asked = np.searchsorted(buffers.numbers, messages[:, _NUMBER]), messages[:, _STAGE] == _ASKED
        buffers.asks[rows[asked]], buffers.totals[rows[~asked]] = (
            messages[asked, _HEADER:],
            messages[~asked, _HEADER:],
        )
        buffers.stages[rows] = messages[:, _STAGE]

    def advance(self, budget: int) -> tuple[int, Floats | None]:
        buffers, steps, sent, before = self._board, 0, 0, None
        while not (sent or steps >= budget) and before != (
            now := (steps, buffers.counts[_FIRST], buffers.done.sum())
        ):
            self._step(self._data, buffers, budget - steps)
            raise_failure()
            before, sent, steps = now, int(buffers.counts[_SENT]), steps + int(buffers.counts[_STEPS])
        self.counters["gradients"] += steps
        if self.finished:
            self.counters |= {
                f"stale {stale}": count for stale, count in enumerate(buffers.staleness.tolist())
            }
        return steps, buffers.outbox[:sent].copy() if sent else None

    @property
    def finished(self) -> bool:
        return bool(self._board.counts[_FIRST] == len(self._board.paths))
