"""A fast path through the serial loop of `kernels`, for pairs of scalar nodes.

It takes a run of updates with no node in common, and makes all their offers before any step. The processor
can then overlap their waits for memory, and work out several gradients in one instruction. The bits do not
change.
"""

from typing import Any

import numpy as np

from rayrcd.functions.oracle import LANES, call
from rayrcd.numerics.arrays import Floats
from rayrcd.numerics.compiled import inlined, prefetch, template
from rayrcd.protocols.paths.kernels import NEXT, SCAN, STEPS, PathBuffers, Step, in_order, update_at

_POINTS, _GRADIENTS, _NODES = range(3)
"""The first rows of `PathBuffers.lanes`. The memory of `Oracle.lanes` begins at the third."""
_CACHED_NODES = 2**15
"""The data of more nodes than this is fetched ahead."""


@template
def pairs_in_order(
    offer: Step,
    fold: Step,
    apply: Step,
    catch_up: Step,
    data: Any,
    x: Floats,
    buffers: PathBuffers,
    budget: int,
) -> None:
    """`data` has an `oracle` and a `smoothness`. The rule's offer must amount to `catch_up(data, node, the
    update's number)`, and then the gradient at `x` and the smoothness."""
    if not (x.shape[1] == 1 and buffers.paths.shape[1] == 2 and buffers.offers.shape[1] == 2):
        in_order(offer, fold, apply, data, buffers, budget)
        return
    total = buffers.totals[0]
    offers = buffers.offers
    lanes = buffers.lanes
    row = first = buffers.counts[NEXT]
    last = min(first + max(1, budget // 2), len(buffers.paths))
    while row < last:
        size = _disjoint(data, x, buffers, row, last)
        for at in range(size):
            update = update_at(buffers, np.uint64(row + at))
            for position in range(2):
                node = np.uint64(update.path[position])
                lane = np.uint64(2 * at + position)
                if data.oracle.lanes:
                    catch_up(data, node, update.number)
                    lanes[_POINTS, lane] = x[node, 0]
                    offers[lane, 1] = data.smoothness[node]
                    lanes[_NODES, lane] = np.int64(node)
                else:
                    offer(data, update, position, node, offers[lane])
        if data.oracle.lanes:
            parameters = data.oracle.parameters
            call(data.oracle.lanes, parameters, 2 * size, lanes[_POINTS], lanes[_GRADIENTS], lanes[_NODES], 0)
            for filled in range(2 * size):
                offers[filled, 0] = lanes[_GRADIENTS, filled]
        for at in range(size):
            update = update_at(buffers, np.uint64(row + at))
            mine = offers[np.uint64(2 * at)]
            theirs = offers[np.uint64(2 * at + 1)]
            total[0], total[1] = mine[0], mine[1]
            fold(data, update, 1, total, theirs)
            apply(data, update, 0, np.uint64(update.path[0]), mine, total)
            apply(data, update, 1, np.uint64(update.path[1]), theirs, total)
        row += size
    buffers.counts[NEXT] = last
    buffers.counts[STEPS] = 2 * (last - first)


@inlined
def _disjoint(data: Any, x: Floats, buffers: PathBuffers, row: int, last: int) -> int:
    """How many updates from `row` on share no node. It also asks for their data."""
    buffers.counts[SCAN] += 1
    mark = np.int8(buffers.counts[SCAN])
    held, paths = buffers.held, buffers.paths
    size = 0
    while size < min(last - row, LANES // 2):
        i = np.uint64(paths[np.uint64(row + size), 0])
        j = np.uint64(paths[np.uint64(row + size), 1])
        if (held[i] == mark) | (held[j] == mark) and size:  # an old mark only ends a run early
            break
        held[i] = held[j] = mark
        if len(x) > _CACHED_NODES:
            _fetch(data, x, i)
            _fetch(data, x, j)
        size += 1
    return size


@inlined
def _fetch(data: Any, x: Floats, node: int) -> None:
    if not data.oracle.lanes:
        prefetch(data.oracle.offsets, node)
    prefetch(data.smoothness, node)
    prefetch(x, node)
    stride = np.uint64(data.oracle.offsets[1])  # scalar functions are all of one size
    prefetch(data.oracle.parameters, node * stride)
    prefetch(data.oracle.parameters, node * stride + stride - np.uint64(1))
