"""The master and slave protocol of `asynchronous`, over the same three functions as `protocol`."""

from typing import Any, NamedTuple

import numpy as np

from rayrcd.arrays import Floats, Ints
from rayrcd.compiled import inlined, kernel, template
from rayrcd.functions.algebra import assign
from rayrcd.functions.oracle import raise_failure
from rayrcd.methods.base import SOURCE, TARGET, Site, Worker
from rayrcd.methods.protocol import Step, Update
from rayrcd.sampling.law import Window

_NEW, _ASKED, _ANSWERED, _DONE = range(4)
_FIRST, _SENT, _STEPS, _SCAN = range(4)
"""The entries of `Board.counts`."""
_NUMBER, _STAGE, _HEADER = 2, 3, 4
"""More columns of a message."""


class Board(NamedTuple):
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
def _is_open(board: Board, row: int, position: int) -> bool:
    node = board.local[row, position]
    return (
        node >= 0
        and board.turns[row, position] // board.groups[node] == board.done[node] // board.groups[node]
    )


@inlined
def _is_read(board: Board, node: int) -> bool:
    """Whether this scan has made a read that the node's present group can share."""
    fresh = board.read_at[node, 1] // board.groups[node] == board.done[node] // board.groups[node]
    return board.shared_reads and board.read_at[node, 0] == board.counts[_SCAN] and fresh


@inlined
def _pass_on(board: Board, row: int, source: int, stage: int, payload: Floats) -> None:
    board.stages[row] = stage
    if board.local[row, 1 - source] < 0:
        message = board.outbox[board.counts[_SENT]]
        message[TARGET], message[SOURCE] = board.paths[row, 1 - source], board.paths[row, source]
        message[_NUMBER], message[_STAGE] = board.numbers[row], stage
        assign(message[_HEADER:], payload)
        board.counts[_SENT] += 1


@template
def scan(offer: Step, fold: Step, apply: Step, data: Any, board: Board, budget: int) -> None:
    """Move each update within reach on by one stage. Past the budget, only reads that are free go on."""
    counts = board.counts
    counts[_SCAN] += 1
    counts[_SENT] = counts[_STEPS] = 0
    for row in range(counts[_FIRST], min(counts[_FIRST] + len(board.outbox), len(board.paths))):
        update, stage = Update(board.numbers[row], int(board.tags[row]), board.paths[row]), board.stages[row]
        position = int(stage == _ASKED)
        node = board.local[row, position]
        if stage == _DONE or not _is_open(board, row, position):
            continue
        if stage != _ANSWERED and not _is_read(board, node):
            if counts[_STEPS] >= budget:
                continue
            offer(data, update, position, np.uint64(node), board.reads[node])
            board.read_at[node, 0], board.read_at[node, 1] = counts[_SCAN], board.done[node]
            counts[_STEPS] += 1
        if stage == _NEW:
            assign(board.asks[row], board.reads[node])
            board.seen[row] = board.read_at[node, 1]
            _pass_on(board, row, 0, _ASKED, board.asks[row])
            continue
        if position:
            assign(board.totals[row], board.asks[row])
            fold(data, update, 1, board.totals[row], board.reads[node])
            _pass_on(board, row, 1, _ANSWERED, board.totals[row])
        mine = board.reads[node] if position else board.asks[row]
        apply(data, update, position, np.uint64(node), mine, board.totals[row])
        board.staleness[board.done[node] - (board.read_at[node, 1] if position else board.seen[row])] += 1
        board.done[node] += 1
        if not position or board.local[row, 0] < 0:
            board.stages[row] = _DONE
    while counts[_FIRST] < len(board.paths) and board.stages[counts[_FIRST]] == _DONE:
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
        self, step: Step, data: Any, width: int, site: Site, groups: Ints, shared_reads: bool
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
        self._board = Board(
            paths, np.resize(window.tags, rows), numbers, local, turns, np.zeros(rows, np.int64),
            np.empty((rows, width)), np.empty((rows, width)), np.zeros(rows, np.int64),
            self._groups, np.zeros(count, np.int64), np.zeros((count, width)), np.zeros((count, 2), np.int64),
            self._shared, np.zeros(self._groups.max(), np.int64), np.zeros(4, np.int64),
            np.empty((min(rows, 64 + self._groups.sum()), _HEADER + width)),
        )  # fmt: skip
        messages = 2 * int((local[:, 0] >= 0).sum())
        self.counters = {"messages": messages, "bytes": 8 * width * messages, "gradients": 0}

    def accept(self, messages: Floats) -> None:
        board = self._board
        rows, asked = np.searchsorted(board.numbers, messages[:, _NUMBER]), messages[:, _STAGE] == _ASKED
        board.asks[rows[asked]], board.totals[rows[~asked]] = (
            messages[asked, _HEADER:],
            messages[~asked, _HEADER:],
        )
        board.stages[rows] = messages[:, _STAGE]

    def advance(self, budget: int) -> tuple[int, Floats | None]:
        board, steps, sent, before = self._board, 0, 0, None
        while not (sent or steps >= budget) and before != (
            now := (steps, board.counts[_FIRST], board.done.sum())
        ):
            self._step(self._data, board, budget - steps)
            raise_failure()
            before, sent, steps = now, int(board.counts[_SENT]), steps + int(board.counts[_STEPS])
        self.counters["gradients"] += steps
        if self.finished:
            self.counters |= {f"stale {stale}": count for stale, count in enumerate(board.staleness.tolist())}
        return steps, board.outbox[:sent].copy() if sent else None

    @property
    def finished(self) -> bool:
        return bool(self._board.counts[_FIRST] == len(self._board.paths))
