"""A fast path through `protocol`'s serial loop, for pairs of scalar nodes.

It takes a run of updates with no node in common, and makes all their offers before any step. The processor
can then overlap their waits for memory, and work out several gradients in one instruction. The bits do not
change.
"""

from typing import Any

import numpy as np

from rayrcd.functions.oracle import LANES, call
from rayrcd.numerics.arrays import Floats
from rayrcd.numerics.compiled import inlined, prefetch, template
from rayrcd.protocols.paths import NEXT, SCAN, STEPS, PathBuffers, Step, in_order, update_at


@template
def pairs_in_order(
    offer: Step,
    fold: Step,
    apply: Step,
    prepare: Step,
    data: Any,
    x: Floats,
    buffers: PathBuffers,
    budget: int,
) -> None:
    """`data` has an `oracle` and a `smoothness`. An offer is `prepare(data, node, the update's number)`, then
    the gradient at `x` and the smoothness."""
    if not (x.shape[1] == 1 and buffers.paths.shape[1] == 2 and buffers.offers.shape[1] == 2):
        in_order(offer, fold, apply, data, buffers, budget)
        return
    first, total, offers, lanes = buffers.counts[NEXT], buffers.totals[0], buffers.offers, buffers.lanes
    row, last = first, min(first + max(1, budget // 2), len(buffers.paths))
    while row < last:
        size = _disjoint(data, x, buffers, row, last)
        for at in range(size):
            update = update_at(buffers, np.uint64(row + at))
            for position in range(2):
                node, slot = np.uint64(update.path[position]), np.uint64(2 * at + position)
                if data.oracle.lanes:
                    prepare(data, node, update.number)
                    lanes[0, slot], offers[slot, 1] = x[node, 0], data.smoothness[node]
                    for k in range(len(lanes) - 2):
                        lanes[2 + k, slot] = data.oracle.parameters[
                            node * np.uint64(len(lanes) - 2) + np.uint64(k)
                        ]
                else:
                    offer(data, update, position, node, offers[slot])
        if data.oracle.lanes:
            call(data.oracle.lanes, lanes[2], 2 * size, lanes[0], lanes[1], total, 0)
            for lane in range(2 * size):
                offers[lane, 0] = lanes[1, lane]
        for at in range(size):
            update = update_at(buffers, np.uint64(row + at))
            mine, theirs = offers[np.uint64(2 * at)], offers[np.uint64(2 * at + 1)]
            total[0], total[1] = mine[0], mine[1]
            fold(data, update, 1, total, theirs)
            apply(data, update, 0, np.uint64(update.path[0]), mine, total)
            apply(data, update, 1, np.uint64(update.path[1]), theirs, total)
        row += size
    buffers.counts[NEXT], buffers.counts[STEPS] = last, 2 * (last - first)


@inlined
def _disjoint(data: Any, x: Floats, buffers: PathBuffers, row: int, last: int) -> int:
    """How many updates from `row` on share no node. It also asks for their data."""
    buffers.counts[SCAN] += 1
    size, mark, held, paths = 0, np.int8(buffers.counts[SCAN]), buffers.held, buffers.paths
    while size < min(last - row, LANES // 2):
        i, j = np.uint64(paths[np.uint64(row + size), 0]), np.uint64(paths[np.uint64(row + size), 1])
        if (held[i] == mark) | (held[j] == mark) and size:  # an old mark only ends a run early
            break
        held[i] = held[j] = mark
        _fetch(data, x, i)
        _fetch(data, x, j)
        size += 1
    return size


@inlined
def _fetch(data: Any, x: Floats, node: int) -> None:
    prefetch(data.oracle.offsets, node)
    prefetch(data.smoothness, node)
    prefetch(x, node)
    stride = np.uint64(data.oracle.offsets[1])  # scalar functions are all of one size
    prefetch(data.oracle.parameters, node * stride)
    prefetch(data.oracle.parameters, node * stride + stride - np.uint64(1))
