"""Seeded random numbers for kernels.

Update k draws from its own SplitMix64 stream, keyed by the seed and k. Any stretch of the sequence can
therefore be drawn by itself, and a checkpoint needs no generator state.
"""

from typing import NamedTuple

import numpy as np

from rayrcd.numerics.arrays import Floats, Ints
from rayrcd.numerics.compiled import inlined, kernel

State = np.uint64
_STRIDE = np.uint64(0x9E3779B97F4A7C15)


@inlined
def _mix(z: State) -> State:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def stream(seed: int, update: int) -> State:
    """The first state of an update's stream."""
    return _mix(_mix(np.uint64(seed) + _STRIDE) + np.uint64(update) * _STRIDE)


@inlined
def uniform(state: State) -> tuple[float, State]:
    """A number in [0, 1), and the next state."""
    return np.int64(state >> np.uint64(11)) * 2.0**-53, _mix(state + _STRIDE)


@inlined
def below(count: int, state: State) -> tuple[int, State]:
    """An integer in [0, count), and the next state."""
    fraction, state = uniform(state)
    return int(fraction * count), state


class Alias(NamedTuple):
    """Walker's table, which draws from a discrete law in constant time."""

    keep: Floats
    other: Ints


def alias_table(weights: Floats) -> Alias:
    keep = weights * (len(weights) / weights.sum())
    other = np.arange(len(keep), dtype=np.int32)
    _level(keep, other, np.flatnonzero(keep < 1.0), np.flatnonzero(keep >= 1.0))
    return Alias(keep, other)


@kernel
def _level(keep: Floats, other: Ints, small: Ints, large: Ints) -> None:
    """Fill up each small entry from the large ones."""
    giver = 0
    for taker in small:
        while giver < len(large):
            other[taker] = large[giver]
            keep[large[giver]] -= 1.0 - keep[taker]
            if keep[large[giver]] >= 1.0:
                break
            taker = large[giver]
            giver += 1


@inlined
def pick(table: Alias, state: State) -> tuple[int, State]:
    """An index drawn from the table's law, and the next state."""
    fraction, state = uniform(state)
    scaled = fraction * len(table.keep)
    index = int(scaled)
    other = table.other[np.uint64(index)]
    stays = scaled - index < table.keep[np.uint64(index)]
    return other + (index - other) * stays, state  # a branch here would often be mispredicted
