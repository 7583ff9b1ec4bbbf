"""How an update on a path of nodes is carried out, whichever actors hold them.

A rule is three compiled functions over a named tuple of arrays, `data`:

    offer(data, update, position, node, mine)          what the node at a position contributes
    fold(data, update, position, total, theirs)        adds an offer to the total; `total` begins as offer 0
    apply(data, update, position, node, mine, total)   changes the node's own state

`node` indexes this actor's arrays; `update.path` has the network's numbers. Offers and totals have the same
width. A fold may run on any actor, so it uses no node's state, and the last one finishes the total.

The total travels down the path and back. On the last edge both ends send at once and both do the last fold,
so a pair needs one hop, and τ nodes need 2(τ − 1) messages. A node does its updates in sequence order, and
an update waits only for earlier ones that share a node with it, so every placement gives the same bits.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rayrcd.functions.oracle import LANES, raise_failure
from rayrcd.network.routes import count_hops
from rayrcd.numerics.algebra import assign
from rayrcd.numerics.arrays import Floats, Ints
from rayrcd.numerics.compiled import inlined, kernel, template
from rayrcd.protocols.worker import SOURCE, TARGET, Part, Worker
from rayrcd.sampling.law import Window

Step = Callable[..., None]
_NUMBER, _PORT, _HEADER = 2, 3, 4
"""More columns of a message. Its port is 2 · the target's position, plus 1 on the way back."""
NEXT, _PENDING, _FREE, _SENT, SCAN, STEPS = range(6)
"""The entries of `PathBuffers.counts`."""
_DONE = -1


class Update(NamedTuple):
    number: int
    """Its place in the sequence."""
    tag: int
    """Its place in the law's list of paths, or 0 if there is none."""
    path: Ints


class PathBuffers(NamedTuple):
    """A worker's arrays. A worker that holds every node uses only the first nine."""

    start: int
    paths: Ints
    tags: Ints
    numbers: Ints
    counts: Ints
    offers: Floats
    totals: Floats
    lanes: Floats
    """For `scalars`: the points, the gradients, and then the parameters of some nodes."""
    held: Ints
    """By node: the last scan in which an unfinished update held it."""
    local: Ints
    """Each node's index here, or -1."""
    pending: Ints
    """The updates that a scan has reached but could not finish, in order."""
    stages: Ints
    """By update: 0 before its offers, then 1 + the number of moves made down the path and back."""
    ports: Ints
    """By update and port: the row of `mail` that waits there, or -1."""
    mail: Floats
    free: Ints
    outbox: Floats


@inlined
def update_at(buffers: PathBuffers, row: int) -> Update:
    number = buffers.numbers[row] if len(buffers.numbers) else buffers.start + row
    return Update(number, int(buffers.tags[row]) if len(buffers.tags) else 0, buffers.paths[row])


@template
def in_order(offer: Step, fold: Step, apply: Step, data: Any, buffers: PathBuffers, budget: int) -> None:
    """The serial loop, for a worker that holds every node."""
    first, total = buffers.counts[NEXT], buffers.totals[0]
    last = min(first + max(1, budget // buffers.paths.shape[1]), len(buffers.paths))
    for row in range(first, last):
        update = update_at(buffers, np.uint64(row))
        for position in range(len(update.path)):
            offer(data, update, position, np.uint64(update.path[position]), buffers.offers[position])
        assign(total, buffers.offers[0])
        for position in range(1, len(update.path)):
            fold(data, update, position, total, buffers.offers[position])
        for position in range(len(update.path)):
            apply(data, update, position, np.uint64(update.path[position]), buffers.offers[position], total)
    buffers.counts[NEXT], buffers.counts[STEPS] = last, (last - first) * buffers.paths.shape[1]


@inlined
def _send(buffers: PathBuffers, update: Update, source: int, target: int, payload: Floats) -> None:
    message = buffers.outbox[buffers.counts[_SENT]]
    message[TARGET], message[SOURCE] = update.path[target], update.path[source]
    message[_NUMBER], message[_PORT] = update.number, 2 * target + (target < source)
    assign(message[_HEADER:], payload)
    buffers.counts[_SENT] += 1


@inlined
def _collect(buffers: PathBuffers, slot: int) -> int:
    """Free a row of the mail. It is not reused before the kernel returns."""
    buffers.free[buffers.counts[_FREE]] = slot
    buffers.counts[_FREE] += 1
    return slot


@template
def _attempt(offer: Step, fold: Step, apply: Step, data: Any, buffers: PathBuffers, row: int) -> None:
    """Take one update as far as the messages at hand allow."""
    update = update_at(buffers, row)
    path, last, stage = update.path, len(update.path) - 1, int(buffers.stages[row])
    if stage == 0:
        for position in range(last + 1):
            node = buffers.local[path[position]]
            if node >= 0:
                offer(data, update, position, np.uint64(node), buffers.offers[node])
                buffers.counts[STEPS] += 1
                if position == last and buffers.local[path[last - 1]] < 0:
                    _send(buffers, update, last, last - 1, buffers.offers[node])
        stage = 1
    while stage <= 2 * last + 2:
        back = stage > last + 1
        position = 2 * last + 2 - stage if back else stage - 1
        node = buffers.local[path[position]]
        if node >= 0:
            total, mine = buffers.totals[node], buffers.offers[node]
            before, after = (position + 1, position - 1) if back else (position - 1, position + 1)
            if 0 <= before <= last:
                neighbour, slot = buffers.local[path[before]], buffers.ports[row, 2 * position + back]
                if neighbour < 0 and slot < 0:
                    break
                theirs = (
                    buffers.totals[neighbour] if neighbour >= 0 else buffers.mail[_collect(buffers, slot)]
                )
                offered = back and before == last and neighbour < 0  # the last node sent only its offer
                if not offered:
                    assign(total, theirs)
                if offered or not back:
                    fold(data, update, before if back else position, total, theirs if back else mine)
            elif not back:
                assign(total, mine)
            if back:
                apply(data, update, position, np.uint64(node), mine, total)
            if position != last and after >= 0 and buffers.local[path[after]] < 0:
                _send(buffers, update, position, after, total)
        stage += 1
    buffers.stages[row] = _DONE if stage > 2 * last + 2 else stage


@template
def when_ready(offer: Step, fold: Step, apply: Step, data: Any, buffers: PathBuffers, budget: int) -> None:
    """One scan of the unfinished updates, in order. An update that must wait holds its nodes."""
    counts, width = buffers.counts, buffers.paths.shape[1]
    counts[SCAN] += 1
    counts[STEPS] = counts[_SENT] = 0
    waiting, seen, kept, held = counts[_PENDING], 0, 0, 0
    while (
        held < len(buffers.held)
        and counts[STEPS] < budget
        and counts[_SENT] + 2 * width <= len(buffers.outbox)
    ):
        if seen < waiting:
            row = buffers.pending[seen]
            seen += 1
        elif counts[NEXT] < len(buffers.paths) and kept < len(buffers.pending):
            row = counts[NEXT]
            counts[NEXT] += 1
        else:
            break
        ready = True
        for position in range(width):
            node = buffers.local[buffers.paths[row, position]]
            ready &= node < 0 or buffers.held[node] != counts[SCAN]
        if ready:
            _attempt(offer, fold, apply, data, buffers, row)
        if buffers.stages[row] != _DONE:
            buffers.pending[kept] = row
            kept += 1
            for position in range(width):
                node = buffers.local[buffers.paths[row, position]]
                if node >= 0 and buffers.held[node] != counts[SCAN]:
                    buffers.held[node] = counts[SCAN]
                    held += 1
    for index in range(seen, waiting):
        buffers.pending[kept + index - seen] = buffers.pending[index]
    counts[_PENDING] = kept + waiting - seen


@kernel
def _file(messages: Floats, numbers: Ints, counts: Ints, ports: Ints, mail: Floats, free: Ints) -> None:
    for message in messages:
        low, high = 0, len(numbers) - 1
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if numbers[middle] < message[_NUMBER] else (low, middle)
        port = int(message[_PORT])
        if high < 0 or numbers[low] != message[_NUMBER] or not 0 <= port < ports.shape[1]:
            raise ValueError("a message is for an update that this actor has no part in")
        counts[_FREE] -= 1
        ports[low, port] = free[counts[_FREE]]
        assign(mail[ports[low, port]], message[_HEADER:])


class Kernels(NamedTuple):
    """A rule's `in_order` and `when_ready`, each as a kernel of (data, buffers, budget)."""

    alone: Step
    shared: Step


class PathWorker(Worker):
    def __init__(self, kernels: Kernels, data: Any, width: int, site: Part, callbacks: object = None) -> None:
        """`width` is the number of floats in an offer. `callbacks` are kept alive, for `data` to point at."""
        self._data, self._width, self._site, self._callbacks = data, width, site, callbacks
        nodes = np.flatnonzero(site.owner == site.part)
        self._alone = len(nodes) == len(site.owner)
        self._kernel = kernels.alone if self._alone else kernels.shared
        self._count = 0 if self._alone else len(nodes)
        self._local = np.full(0 if self._alone else len(site.owner), -1, np.int32)
        self._local[nodes[: self._count]] = np.arange(self._count)

    def begin(self, window: Window) -> None:
        paths, width, count = _fixed(window.paths), self._width, self._count
        oracle = self._data.oracle
        size, tracked = paths.shape[1], 0 if self._alone else len(paths)
        self._desk = PathBuffers(
            window.start, paths, _fixed(window.tags), _fixed(window.numbers), np.zeros(6, np.int64),
            offers=np.zeros((count or max(size, LANES), width)),
            totals=np.zeros((count or 1, width)),
            lanes=np.zeros((2 + (oracle.offsets[1] if oracle.lanes else 0), LANES)),
            local=self._local,
            held=np.zeros(count, np.int64) if count else np.zeros(len(self._site.owner), np.int8),
            pending=np.empty(min(tracked, 1024 + 8 * count), np.int64),
            stages=np.zeros(tracked, np.int32),
            ports=np.full((tracked, 2 * size), -1, np.int32),
            mail=np.empty((0, width)),
            free=np.empty(0, np.int32),
            outbox=np.empty((min(count, 4096) + 4 * size, _HEADER + width)),
        )  # fmt: skip
        led = paths if self._alone else _fixed(paths[self._local[paths[:, 0]] >= 0])
        routes = self._site.routes
        messages = 2 * (len(led) * (size - 1) if routes is None else count_hops(routes, led))
        self.counters = {"messages": messages, "bytes": 8 * width * messages, "gradients": len(led) * size}

    def accept(self, messages: Floats) -> None:
        buffers = self._desk
        if messages.shape[1] != _HEADER + self._width:
            raise ValueError(f"a message has {messages.shape[1]} columns, not {_HEADER + self._width}")
        if (spare := buffers.counts[_FREE]) < len(messages):
            old, new = len(buffers.mail), 2 * (len(buffers.mail) + len(messages))
            free = np.resize(np.append(buffers.free[:spare], np.arange(old, new, dtype=np.int32)), new)
            buffers = self._desk = buffers._replace(
                mail=np.resize(buffers.mail, (new, self._width)), free=free
            )
            buffers.counts[_FREE] += new - old
        _file(_fixed(messages), buffers.numbers, buffers.counts, buffers.ports, buffers.mail, buffers.free)

    def advance(self, budget: int) -> tuple[int, Floats | None]:
        buffers = self._desk
        self._kernel(self._data, buffers, budget)
        raise_failure()
        _, _, _, sent, _, steps = buffers.counts.tolist()
        self.waiting = (
            not self._alone and steps < budget and sent + 2 * buffers.paths.shape[1] <= len(buffers.outbox)
        )
        return steps, buffers.outbox[:sent].copy() if sent else None

    @property
    def finished(self) -> bool:
        counts = self._desk.counts
        return bool(counts[NEXT] == len(self._desk.paths) and not counts[_PENDING])


def _fixed(array: Ints) -> Ints:
    """Arrays from Ray are read-only, which is another type to Numba. Make all so, to compile once."""
    view = (array if array.flags.aligned and array.flags.c_contiguous else array.copy()).view()
    view.flags.writeable = False
    return view
