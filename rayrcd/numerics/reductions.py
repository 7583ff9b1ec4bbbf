"""Sums and extremes over nodes, which each actor begins on its own nodes and the driver finishes.

Their bits depend neither on the nodes' order nor on which actor holds which. For a sum, that takes the binned
summation of Demmel and Nguyen: each term is cut into digits on a grid of powers of two that is the same
everywhere, and the digits are added as integers.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar

import numpy as np

from rayrcd.numerics.arrays import Floats, Ints
from rayrcd.numerics.compiled import inlined, kernel

_DIGITS = 4
"""How many are kept, from the first of the largest term. That reaches at least 95 bits below that term."""
_BITS = 32
_BASE = 2.0**_BITS
_PLACE = _DIGITS
"""The entry after the digits: the power of the base that the first one stands for."""
_LOWEST_PLACE = -31
_NOT_FINITE = 1000
"""The place of a sum with such terms. Its digits then count those that are +∞ or NaN, and −∞ or NaN."""
_ROUNDER = 1.5 * 2.0**52
"""Adding it rounds a small number to an integer, which is left in the low bits."""
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))

T = TypeVar("T")


class Reduction(ABC):
    """What some nodes add up to."""

    @classmethod
    @abstractmethod
    def merged(cls, parts: Sequence[Self]) -> Self:
        """That of all the parts' nodes."""


def merged(parts: Sequence[Any]) -> Any:
    """One reduction from each actor's, or one named tuple of them."""
    first = parts[0]
    if len(parts) == 1:
        return first
    if isinstance(first, Reduction):
        return first.merged(parts)
    return type(first)(*map(merged, zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class Sum(Reduction):
    """The sum of some rows, to within two units in its last place."""

    digits: Ints
    """A row for each entry of the sum."""
    count: int
    shape: tuple[int, ...]

    @classmethod
    def of(cls, rows: Floats) -> Self:
        shape = rows.shape[1:]
        columns = rows.reshape(len(rows), math.prod(shape)).T
        if not (columns.flags.c_contiguous and columns.flags.writeable):
            columns = columns.copy()
        digits = np.zeros((len(columns), _DIGITS + 1), np.int64)
        _add_digits(columns, digits)
        return cls(digits, len(rows), shape)

    @classmethod
    def merged(cls, parts: Sequence[Self]) -> Self:
        stacked = np.stack([part.digits for part in parts])
        digits = np.zeros_like(stacked[0])
        digits[:, _PLACE] = stacked[..., _PLACE].max(axis=0)
        for shift in range(_DIGITS):
            lower = stacked[..., _PLACE, None] + shift == digits[:, _PLACE, None]
            digits[:, shift:_DIGITS] += (stacked[..., : _DIGITS - shift] * lower).sum(axis=0)
        return cls(digits, sum(part.count for part in parts), parts[0].shape)

    @property
    def value(self) -> Floats:
        return self._over(1)

    @property
    def mean(self) -> Floats:
        """It is exact when the rows are equal, so a start at the optimum has no gap."""
        return self._over(self.count)

    def __float__(self) -> float:
        return float(self.value)

    def _over(self, divisor: int) -> Floats:
        out = np.empty(len(self.digits))
        _divide(self.digits, divisor, out)
        return out.reshape(self.shape)


@dataclass(frozen=True, eq=False)
class Greatest(Reduction):
    """The greatest of some rows, entry by entry."""

    value: Floats

    @classmethod
    def of(cls, rows: Floats) -> Self:
        return cls(rows.max(axis=0) + 0.0)  # a zero loses its sign, which would depend on the order

    @classmethod
    def merged(cls, parts: Sequence[Self]) -> Self:
        return cls.of(np.array([part.value for part in parts]))

    def __float__(self) -> float:
        return float(self.value)


class Least(Greatest):
    """The same for the least."""

    @classmethod
    def of(cls, rows: Floats) -> Self:
        return cls(rows.min(axis=0) + 0.0)


@dataclass(frozen=True, eq=False)
class Each(Reduction, Generic[T]):
    """Something small from each actor. It does depend on placement, so no result may."""

    items: list[T]

    @classmethod
    def merged(cls, parts: Sequence[Self]) -> Self:
        return cls([item for part in parts for item in part.items])


@inlined
def _bits(number: float) -> int:
    return np.float64(number).view(np.int64)  # type: ignore[return-value]


@inlined
def _split(number: float) -> tuple[int, float]:
    """The nearest integer, and what is left in units of the next digit."""
    rounded = number + _ROUNDER
    return _bits(rounded) - _ROUNDER_BITS, (number - (rounded - _ROUNDER)) * _BASE


@kernel
def _add_digits(columns: Floats, digits: Ints) -> None:
    for column in range(len(columns)):
        exponent = 0
        for row in range(columns.shape[1]):
            exponent = max(exponent, (_bits(columns[column, row]) >> 52) & 0x7FF)
        # Every term is under half a unit of the place above, so it would have no digit there.
        place = max((exponent - 1022) // _BITS, _LOWEST_PLACE)
        first = second = third = fourth = 0
        if exponent == 0x7FF:
            place = _NOT_FINITE
            for row in range(columns.shape[1]):
                first += not columns[column, row] < math.inf
                second += not columns[column, row] > -math.inf
        else:
            scale = math.ldexp(1.0, -_BITS * place)
            for row in range(columns.shape[1]):
                digit, rest = _split(columns[column, row] * scale)
                first += digit
                digit, rest = _split(rest)
                second += digit
                digit, rest = _split(rest)
                third += digit
                fourth += _split(rest)[0]
        digits[column, 0] = first
        digits[column, 1] = second
        digits[column, 2] = third
        digits[column, 3] = fourth
        digits[column, _PLACE] = place


@kernel
def _divide(digits: Ints, divisor: int, out: Floats) -> None:
    """Long division."""
    for column in range(len(out)):
        if digits[column, _PLACE] == _NOT_FINITE:
            out[column] = (math.inf if digits[column, 0] else 0.0) - (math.inf if digits[column, 1] else 0.0)
            continue
        total = 0.0
        remainder = 0
        for k in range(_DIGITS):
            dividend = (remainder << _BITS) + digits[column, k]
            quotient = (dividend + divisor // 2) // divisor
            remainder = dividend - quotient * divisor
            total = total * _BASE + quotient
        out[column] = math.ldexp(total + remainder / divisor, _BITS * (digits[column, _PLACE] - _DIGITS + 1))
