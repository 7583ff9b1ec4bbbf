"""The exponential, from additions and multiplications alone.

A system's `exp` differs in the last bit between libraries and processors, which would make a run's bits
depend on the machines it lands on. This one does not, and it inlines and vectorises. It is accurate to
about one unit in the last place.
"""

import numpy as np

from rayrcd.numerics.compiled import inlined

_LOG2_E = 1.4426950408889634
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
"""ln 2 in two parts. The first ends in zero bits, so its multiples are exact."""
_ROUNDER = 2.0**52 + 2.0**51 + 1023
"""Adding this rounds to an integer, and leaves that integer's biased exponent in the low bits."""


@inlined
def _series(r: float) -> float:
    """exp(r) − 1 for |r| ≤ ln 2 / 2. Taylor's terms are grouped so that they can be worked out at once."""
    r2 = r * r
    r4 = r2 * r2
    low = (1 / 2 + r * (1 / 6)) + r2 * (1 / 24 + r * (1 / 120))
    middle = (1 / 720 + r * (1 / 5040)) + r2 * (1 / 40320 + r * (1 / 362880))
    high = (1 / 3628800 + r * (1 / 39916800)) + r2 * (1 / 479001600 + r * (1 / 6227020800))
    return r + r2 * (low + r4 * (middle + r4 * high))


@inlined
def _split(t: float) -> tuple[float, float]:
    """(s, e) with exp(t) = s (1 + e) and s a power of 2. Arguments are held within ±700."""
    t = -700.0 if t < -700.0 else (700.0 if t > 700.0 else t)
    shifted = t * _LOG2_E + _ROUNDER
    power = shifted - _ROUNDER
    scale = np.int64(np.float64(shifted).view(np.int64) << 52).view(np.float64)
    return scale, _series((t - power * _LN2_HIGH) - power * _LN2_LOW)


@inlined
def expm1(t: float) -> float:
    if abs(t) < 0.34:
        return _series(t)
    scale, excess = _split(t)
    return (scale - 1.0) + scale * excess


@inlined
def sigmoid(t: float) -> float:
    """1 / (1 + exp(−t)), the derivative of `softplus`."""
    scale, excess = _split(-t)
    return 1.0 / ((1.0 + scale) + scale * excess)


@inlined
def softplus(t: float) -> float:
    """log(1 + exp(t)), without overflow. Only reported values use it, never a step."""
    return max(t, 0.0) + np.log1p(np.exp(-abs(t)))
