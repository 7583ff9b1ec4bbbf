"""What compression makes of a vector of d numbers, and what that would take to send.

    quantize   each number goes, at random and with no bias, to one of the two nearest of 2^bits even steps
               from −m to m. Each block of 32 has its own m: its largest magnitude, rounded up to fit 16 bits.
    top-k      the k largest in magnitude, each with its index.
    rand-k     k at random, times d / k. Both ends know the seed, so no indices are sent.

Actors still pass float64 to each other. Only the values and the count of bytes are those of compression.
"""

import math

from rayrcd.numerics.arrays import Floats
from rayrcd.numerics.compiled import inlined, kernel
from rayrcd.sampling.faults import PLAIN, QUANTIZE, TOP_K, Faults, compression_stream
from rayrcd.sampling.stream import State, below, uniform

_BLOCK = 32
_PEAK = 6
"""About the largest square in a block of normal numbers, over their mean square."""
_SCALE_BYTES = 2
_SCALE_STEPS = 64
"""The scale has float64's 11 bits of exponent, and 5 bits for a fraction between 1/2 and 1."""


def _kept(keep: float, length: int) -> int:
    return math.ceil(keep * length * (1 - 1e-12))


_kept_in_kernel = inlined(_kept)


def vector_bytes(faults: Faults, length: int) -> int:
    if faults.compressor == PLAIN:
        return 8 * length
    if faults.compressor == QUANTIZE:
        return _SCALE_BYTES * math.ceil(length / _BLOCK) + math.ceil(length * faults.bits / 8)
    kept = _kept(faults.keep, length)
    index_bits = (length - 1).bit_length() if faults.compressor == TOP_K and kept < length else 0
    return 8 * kept + math.ceil(kept * index_bits / 8)


def variance(faults: Faults | None, length: int) -> float:
    """C, where E‖Q(x) − x‖² ≤ C ‖x‖². For quantize it is that of a typical x, and not of the worst."""
    if faults is None or faults.compressor == PLAIN:
        return 0.0
    if faults.compressor == QUANTIZE:
        peak = min(length, _PEAK) * (1 + 2 / _SCALE_STEPS) ** 2
        levels = 2.0**faults.bits - 1
        return min(peak / levels**2, peak - 1)
    kept = _kept(faults.keep, length)
    return 1 - kept / length if faults.compressor == TOP_K else length / kept - 1


@kernel
def compress(faults: Faults, update: int, sender: int, message: Floats, length: int) -> None:
    """In place. The message is one or more vectors of this length, and each is compressed by itself."""
    if faults.compressor == PLAIN:
        return
    state = compression_stream(faults, update, sender)
    kept = _kept_in_kernel(faults.keep, length)
    for start in range(0, len(message), length):
        vector = message[start : start + length]
        if faults.compressor == QUANTIZE:
            for first in range(0, length, _BLOCK):
                state = _quantize(vector[first : first + _BLOCK], faults.bits, state)
        elif faults.compressor == TOP_K:
            _keep_largest(vector, kept, state)
        else:
            state = _keep_random(vector, kept, state)


@inlined
def _quantize(vector: Floats, bits: int, state: State) -> State:
    largest = 0.0
    for value in vector:
        largest = max(largest, abs(value))
    if not 0.0 < largest < math.inf:
        return state
    fraction, exponent = math.frexp(largest)
    scale = math.ldexp(math.ceil(fraction * _SCALE_STEPS) / _SCALE_STEPS, exponent)
    half = 0.5 * ((1 << bits) - 1)
    for k in range(len(vector)):
        chance, state = uniform(state)
        place = (vector[k] / scale + 1.0) * half
        level = place // 1.0
        if chance < place - level:
            level += 1.0
        vector[k] = (level - half) / half * scale
    return state


@inlined
def _threshold(vector: Floats, kept: int, state: State) -> tuple[float, int]:
    """The `kept`-th largest magnitude, and how many are above it. A quickselect that moves nothing."""
    low = -1.0
    high = math.inf
    while True:
        pivot = -1.0
        first, state = below(len(vector), state)
        for k in range(first - len(vector), first):
            if low < abs(vector[k]) < high:
                pivot = abs(vector[k])
                break
        above = equal = 0
        for value in vector:
            above += abs(value) > pivot
            equal += abs(value) == pivot
        if pivot < 0.0 or above < kept <= above + equal:  # there is no pivot among infinities and NaNs
            return pivot, above
        if above >= kept:
            low = pivot
        else:
            high = pivot


@inlined
def _keep_largest(vector: Floats, kept: int, state: State) -> None:
    """Among equals, the first are kept."""
    threshold, above = _threshold(vector, kept, state)
    room = kept - above
    for k in range(len(vector)):
        if abs(vector[k]) == threshold and room > 0:
            room -= 1
        elif abs(vector[k]) <= threshold:
            vector[k] = 0.0


@inlined
def _keep_random(vector: Floats, kept: int, state: State) -> State:
    room = kept
    for k in range(len(vector)):
        place, state = below(len(vector) - k, state)
        if place < room:
            room -= 1
            vector[k] *= len(vector) / kept
        else:
            vector[k] = 0.0
    return state
