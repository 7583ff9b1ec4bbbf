"""Sums over nodes: right to the last place or two, with the same bits however the nodes are divided."""

import math
from fractions import Fraction

import numpy as np
import pytest

from rayrcd.numerics.reductions import Greatest, Least, Sum, merged


def awkward(random, count):
    """Columns of plain, shifted, cancelling, wide, tiny and huge terms."""
    plain = random.normal(size=count)
    cancelling = np.concatenate([1e9 * plain[: count // 2], -1e9 * plain[: count // 2]]) + 1e-3 * plain
    wide = plain * 10 ** random.uniform(-200, 200, count)
    halves = random.integers(-4, 4, count) * 2.0 ** random.choice([-33, -1, 31, 63], count)
    return np.column_stack([plain, 1e9 + plain, cancelling, wide, 1e-315 * plain, 1e300 * plain, halves])


@pytest.mark.parametrize("count", [2, 10, 1000])
def test_a_sum_is_that_of_fsum_and_a_mean_that_of_fractions(count):
    rows = awkward(np.random.default_rng(count), count)
    found = Sum.of(rows)
    for column, total, mean in zip(rows.T, found.value, found.mean, strict=True):
        exact = sum(map(Fraction, column))
        dropped = count * 2.0**-95 * np.abs(column).max()
        assert abs(total - math.fsum(column)) <= 2 * math.ulp(total) + dropped
        assert abs(mean - float(exact / count)) <= 2 * math.ulp(mean) + dropped


@pytest.mark.parametrize("kind", [Sum, Greatest, Least])
def test_no_order_and_no_division_changes_a_bit(kind):
    random = np.random.default_rng(0)
    rows = np.column_stack([awkward(random, 200), random.choice([0.0, -0.0], 200)])
    whole = kind.of(rows).value
    for parts in 2, 7, 200:
        for order in random.permutation(200), np.argsort(np.abs(rows[:, 3])), np.argsort(np.abs(rows[:, 6])):
            pieces = [kind.of(piece) for piece in np.array_split(rows[order], parts)]
            assert merged(pieces).value.tobytes() == whole.tobytes()


def test_the_mean_of_equal_rows_is_exact():
    row = awkward(np.random.default_rng(1), 50).ravel()
    for count in 1, 3, 49, 1001:
        assert Sum.of(np.tile(row, (count, 1))).mean.tobytes() == (row + 0.0).tobytes()


def test_terms_that_are_not_finite_add_as_floats_do():
    rows = np.array([[np.inf, 1, np.nan, np.inf, 1e308], [1, -np.inf, 1, -np.inf, 1e308]])
    expected = [np.inf, -np.inf, np.nan, np.nan, np.inf]
    np.testing.assert_equal(Sum.of(rows).value, expected)
    np.testing.assert_equal(merged([Sum.of(rows[:1]), Sum.of(rows[1:])]).value, expected)
