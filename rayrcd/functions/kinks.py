"""The built-in non-smooth terms. Bounds, ℓ1 and piecewise-linear costs are all one kind of function.

A table describes a convex piecewise-linear function of one variable, as

    t_0, s_1, t_1, s_2, …, s_K, t_K

where t_0 and t_K are the bounds, which may be infinite, and s_k is the slope from t_{k−1} to t_k. Tables are
padded to one length by repeating their last slope and knot.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Self

import numpy as np

from rayrcd.errors import InputError
from rayrcd.numerics.arrays import EPSILON, Floats, Ints, floats

_ROUNDING = 1e-6
"""A curve whose slopes fall by no more than this much of themselves keeps all its points."""
_FEWEST_DIGITS = 5


@dataclass(frozen=True)
class Kinks:
    """The non-smooth terms of some nodes, as a table for each node and coordinate."""

    tables: Floats
    """With the axes (node, coordinate, entry)."""
    anchors: Floats
    """A finite point of each table's domain, and the value there: (node, coordinate, 2)."""

    @classmethod
    def of(cls, lower: Floats, upper: Floats, l1: Floats, curves: Sequence[Floats | None]) -> Self:
        """The first three have a row a node and a column a coordinate. A curve has a row (x, cost) a point,
        holds for every coordinate, and goes on straight beyond its ends."""
        longest = max((len(curve) for curve in curves if curve is not None), default=2)
        count = len(lower)
        anchor = np.clip(0.0, lower, upper)
        inner = np.full((count, longest - 2), np.inf)
        slopes = np.zeros((count, longest - 1))
        value = l1 * np.abs(anchor)
        for node, curve in enumerate(curves):
            if curve is not None:
                own = np.maximum.accumulate(np.diff(curve[:, 1]) / np.diff(curve[:, 0]))
                inner[node, : len(curve) - 2] = curve[1:-1, 0]
                slopes[node] = own[-1]
                slopes[node, : len(own)] = own
                value[node] += (curve[:-1, 1] + own * (anchor[node, :, None] - curve[:-1, 0])).max(axis=1)
        knots = np.sort(np.column_stack([inner, np.zeros((count, int(l1.any())))]), axis=1)
        starts = np.column_stack([np.full(count, -np.inf), knots])
        piece = (inner[:, None, :] <= starts[:, :, None]).sum(axis=2)
        tables = np.empty((*lower.shape, 2 * starts.shape[1] + 1))
        tables[..., 1::2] = np.take_along_axis(slopes, piece, 1)[:, None]
        tables[..., 1::2] += l1[..., None] * np.where(starts < 0, -1.0, 1.0)[:, None]
        tables[..., :-1:2] = np.clip(starts[:, None], lower[..., None], upper[..., None])
        tables[..., -1] = upper
        return cls(tables, np.stack([anchor, value], axis=-1))

    @property
    def lower(self) -> Floats:
        return self.tables[..., 0]

    @property
    def upper(self) -> Floats:
        return self.tables[..., -1]

    @property
    def present(self) -> Any:
        """Which nodes have any such term."""
        bounded = np.isfinite(self.lower) | np.isfinite(self.upper)
        return (bounded | self.tables[..., 1::2].any(axis=2) | (self.anchors[..., 1] != 0)).any(axis=1)

    def take(self, nodes: Ints) -> Self:
        return type(self)(self.tables[nodes], self.anchors[nodes])

    def rescaled(self, scales: Floats) -> Self:
        """The functions u ↦ h_i(u / scale_i)."""
        tables, anchors = self.tables.copy(), self.anchors.copy()
        tables[..., ::2] *= scales[:, None, None]
        tables[..., 1::2] /= scales[:, None, None]
        tables[scales < 0] = tables[scales < 0, :, ::-1]
        anchors[..., 0] *= scales[:, None]
        return type(self)(tables, anchors)

    def values(self, x: Floats) -> Floats:
        """By node and coordinate."""
        return self.anchors[..., 1] + self.rise(self.anchors[..., 0], x, np.zeros_like(x))

    def rise(self, start: Floats, end: Floats, tilt: Floats) -> Floats:
        """h(end) − h(start) + tilt · (end − start), summed a piece at a time so that it does not cancel."""
        knots = np.nan_to_num(self.tables[..., ::2])  # padding may lie at infinity
        left, right = knots[..., :-1], knots[..., 1:]
        lengths = np.clip(end[..., None], left, right) - np.clip(start[..., None], left, right)
        total: Floats = ((self.tables[..., 1::2] + tilt[..., None]) * lengths).sum(axis=2)
        return total


def checked_curve(points: object, subject: str) -> Floats:
    """The points (x, cost) of a convex curve. One that is convex up to its printed digits is made so."""
    curve = floats(subject, points, 2)
    curve = curve[np.append(True, np.diff(curve, axis=0).any(axis=1))]  # a repeated point says nothing
    if curve.shape[1] != 2 or len(curve) < 2 or (np.diff(curve[:, 0]) <= 0).any():
        raise InputError(f"{subject} needs two or more points (x, cost), with x rising.")
    x, cost = curve.T
    slopes = np.diff(cost) / np.diff(x)
    noise = 8 * EPSILON * np.abs(cost).max() / np.diff(x).min()
    if (np.diff(slopes) >= -_ROUNDING * np.abs(slopes[1:]) - noise).all():
        return curve
    hull = _lower_hull(curve)
    bulge = cost - np.interp(x, *hull.T)
    steepest = np.abs(np.diff(hull[:, 1]) / np.diff(hull[:, 0])).max()
    if bulge.max() > _last_digit(cost) + steepest * _last_digit(x):
        raise InputError(f"{subject} is not convex: its slope falls at {x[bulge.argmax()]:g}.")
    return hull


def _lower_hull(curve: Floats) -> Floats:
    while True:
        slopes = np.diff(curve[:, 1]) / np.diff(curve[:, 0])
        falls = np.flatnonzero(np.diff(slopes) < 0)
        if not len(falls):
            return curve
        curve = np.delete(curve, falls + 1, axis=0)


def _last_digit(column: Floats) -> float:
    """A unit in the last place to which these numbers were printed. Short numbers, such as 2, are exact."""
    printed = [Decimal(repr(value)).normalize() for value in column.tolist() if value] or [Decimal(0)]
    digits = max(_FEWEST_DIGITS, *(len(number.as_tuple().digits) for number in printed))
    return 10.0 ** (max(number.adjusted() for number in printed) + 1 - digits)
