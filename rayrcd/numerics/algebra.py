"""Small dense algebra for kernels, in a fixed order of operations: BLAS would make the bits vary."""

from rayrcd.numerics.arrays import Floats, Ints
from rayrcd.numerics.compiled import inlined


@inlined
def dot(a: Floats, b: Floats) -> float:
    s0 = s1 = s2 = s3 = 0.0
    blocks = len(a) // 4
    for block in range(blocks):
        k = 4 * block
        s0 += a[k] * b[k]
        s1 += a[k + 1] * b[k + 1]
        s2 += a[k + 2] * b[k + 2]
        s3 += a[k + 3] * b[k + 3]
    for k in range(4 * blocks, len(a)):
        s0 += a[k] * b[k]
    return (s0 + s1) + (s2 + s3)


@inlined
def add_scaled(out: Floats, scale: float, a: Floats) -> None:
    for k in range(len(a)):
        out[k] += scale * a[k]


@inlined
def assign(out: Floats, a: Floats) -> None:
    for k in range(len(a)):
        out[k] = a[k]


@inlined
def add_combination(out: Floats, weights: Floats, rows: Floats) -> None:
    """out += rowsᵀ weights. Four rows at a time, so that `out` is loaded and stored less often."""
    whole = len(rows) - len(rows) % 4
    for j in range(0, whole, 4):
        a = rows[j]
        b = rows[j + 1]
        c = rows[j + 2]
        d = rows[j + 3]
        wa = weights[j]
        wb = weights[j + 1]
        wc = weights[j + 2]
        wd = weights[j + 3]
        for k in range(len(a)):
            out[k] += (wa * a[k] + wb * b[k]) + (wc * c[k] + wd * d[k])
    for j in range(whole, len(rows)):
        add_scaled(out, weights[j], rows[j])


@inlined
def bisect(items: Ints, low: int, high: int, value: float) -> int:
    """The first place from `low` whose item is not below `value`, or else `high`. The items are sorted."""
    while low < high:
        middle = (low + high) // 2
        if items[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low
