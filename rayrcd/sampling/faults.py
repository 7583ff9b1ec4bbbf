"""The draws of `[links]`, for kernels. Each depends on the seed, the update and the link alone, so any actor
can make it, in any order, and a checkpoint needs nothing of it."""

import math
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from rayrcd.numerics.arrays import Floats
from rayrcd.numerics.compiled import inlined
from rayrcd.numerics.exponential import expm1
from rayrcd.sampling.stream import State, stream, uniform

if TYPE_CHECKING:  # an actor starts sooner without pydantic
    from rayrcd.network.links import Links

PLAIN, QUANTIZE, TOP_K, RAND_K = range(4)
_COMPRESSORS = {None: PLAIN, "quantize": QUANTIZE, "top-k": TOP_K, "rand-k": RAND_K}
_LOSS, _OUTAGE, _OFFLINE, _NOISE, _COMPRESSION = range(5)
"""Each has streams of its own, so that one key of `[links]` does not move the draws of another."""
_RATIO_BOUND = math.sqrt(2 / math.e)


class Faults(NamedTuple):
    """The keys of `Links` and the run's seed, as plain numbers."""

    seed: int
    loss: float
    after_loss: float
    """The probability of a loss if the link's last message was lost."""
    after_arrival: float
    """The same if it arrived."""
    outage: float
    offline: float
    compressor: int
    bits: int
    keep: float
    noise: float

    @classmethod
    def of(cls, links: "Links", seed: int) -> Self | None:
        """None for perfect links."""
        if not links.faults:
            return None
        in_bursts = links.loss > 0 and links.burst > 1
        return cls(
            seed=seed,
            loss=links.loss,
            after_loss=1 - 1 / links.burst if in_bursts else links.loss,
            after_arrival=links.loss / (1 - links.loss) / links.burst if in_bursts else links.loss,
            outage=links.outage,
            offline=links.offline,
            compressor=_COMPRESSORS[links.compress],
            bits=links.bits or 0,
            keep=links.keep or 1.0,
            noise=links.noise,
        )

    @property
    def in_bursts(self) -> bool:
        return self.after_loss != self.after_arrival

    @property
    def affects_messages(self) -> bool:
        """Whether a message that is sent may be lost or changed."""
        return bool(self.loss or self.compressor or self.noise)


@inlined
def _key(faults: Faults, kind: int, source: int, target: int) -> State:
    """The seed of one fault on one link. Negative updates are never those of a law."""
    return stream(stream(faults.seed, -1 - kind), (np.int64(source) << 32) + target)


@inlined
def _chance(key: State, update: int) -> float:
    return uniform(stream(key, update))[0]


@inlined
def is_up(faults: Faults, update: int, i: int, j: int) -> bool:
    """Whether an edge and both its ends are up."""
    if faults.outage and _chance(_key(faults, _OUTAGE, min(i, j), max(i, j)), update) < faults.outage:
        return False
    if not faults.offline:
        return True
    chance_i = _chance(_key(faults, _OFFLINE, i, i), update)
    chance_j = _chance(_key(faults, _OFFLINE, j, j), update)
    return min(chance_i, chance_j) >= faults.offline


@inlined
def is_lost(faults: Faults, turn: int, source: int, target: int) -> bool:
    """Whether a link loses the message of its `turn`, by Gilbert's chain of two states.

    A draw below both probabilities is a loss whatever came before, and one above both is an arrival. So it is
    enough to look back to the last such draw: about `burst` turns.
    """
    if not faults.loss:
        return False
    key = _key(faults, _LOSS, source, target)
    low = min(faults.after_loss, faults.after_arrival)
    high = max(faults.after_loss, faults.after_arrival)
    alternates = faults.after_arrival > faults.after_loss
    flipped = False
    for earlier in range(turn, 0, -1):
        chance = _chance(key, earlier)
        if not low <= chance < high:
            return (chance < low) != flipped
        flipped ^= alternates
    return (_chance(key, 0) < faults.loss) != flipped


@inlined
def _normal(state: State) -> tuple[float, State]:
    """By the ratio of uniforms, which needs no logarithm: a system's own differs between machines."""
    while True:
        height, state = uniform(state)
        side, state = uniform(state)
        value = _RATIO_BOUND * (2.0 * side - 1.0) / (1.0 - height)
        if 1.0 - height <= 1.0 + expm1(-0.25 * value * value):
            return value, state


@inlined
def add_noise(faults: Faults, update: int, source: int, target: int, message: Floats) -> None:
    """To each number that was sent. A sparse message has none at its zeros."""
    if not faults.noise:
        return
    sparse = faults.compressor >= TOP_K
    state = stream(_key(faults, _NOISE, source, target), update)
    for k in range(len(message)):
        value, state = _normal(state)
        if message[k] or not sparse:
            message[k] += faults.noise * value


@inlined
def compression_stream(faults: Faults, update: int, sender: int) -> State:
    """It is the sender's, so a vector that goes to several neighbours reaches them all alike."""
    return stream(_key(faults, _COMPRESSION, sender, sender), update)
