"""The exact solution of Reddi et al.'s subproblem (2) for one coordinate and the built-in non-smooth terms:

    minimise Σ g_i (u_i − x_i) + ½ M_i (u_i − x_i)² + h_i(u_i)    subject to    Σ u_i = Σ x_i

A bid is a row (x_i, g_i, M_i, the table of h_i). At a price λ each bidder has a best u_i, which is piecewise
linear in λ, with jumps where M_i = 0. The search narrows λ to one linear piece or one jump.
"""

import math

from rayrcd.numerics.arrays import Floats
from rayrcd.numerics.compiled import inlined

POSITION, GRADIENT, CURVATURE, TABLE = range(4)
"""The columns of a bid."""


@inlined
def _best(bid: Floats, price: float, most: bool) -> float:
    """The least or the greatest best response. It is exactly a knot wherever it stops at one."""
    for k in range(TABLE, len(bid) - 1, 2):
        gain = price - (bid[GRADIENT] + bid[k + 1])
        if bid[CURVATURE] > 0.0:
            target = bid[POSITION] + gain / bid[CURVATURE]
        else:
            target = math.inf if gain > 0.0 or (most and gain == 0.0) else -math.inf
        if target < bid[k + 2]:
            return max(target, bid[k])
    return bid[len(bid) - 1]


@inlined
def _excess(bids: Floats, price: float, most: bool) -> float:
    total = 0.0
    for i in range(len(bids)):
        total += _best(bids[i], price, most) - bids[i, POSITION]
    return total


@inlined
def _price_bracket(bids: Floats) -> tuple[float, float]:
    """The least cost of one more unit, and the greatest saving from one fewer."""
    low, high = math.inf, -math.inf
    for i in range(len(bids)):
        x = bids[i, POSITION]
        for k in range(TABLE, bids.shape[1] - 1, 2):
            slope = bids[i, GRADIENT] + bids[i, k + 1]
            if bids[i, k] <= x < bids[i, k + 2]:
                low = min(low, slope)
            if bids[i, k] < x <= bids[i, k + 2]:
                high = max(high, slope)
    return low, high


@inlined
def _narrow(bids: Floats, low: float, high: float) -> tuple[float, float]:
    """Try each price at which a response bends."""
    for i in range(len(bids)):
        bid = bids[i]
        for end in range(len(bid) - TABLE - 1):
            k = TABLE + end - end % 2
            price = bid[GRADIENT] + bid[k + 1]
            if bid[CURVATURE] > 0.0:
                price += bid[CURVATURE] * (bid[k + 2 * (end % 2)] - bid[POSITION])
            if low < price < high:
                if _excess(bids, price, True) < 0.0:
                    low = price
                elif _excess(bids, price, False) > 0.0:
                    high = price
                else:
                    return price, price
    if not _excess(bids, low, True) < 0.0:
        return low, low
    return (low, high) if _excess(bids, high, False) > 0.0 else (high, high)


@inlined
def clear(bids: Floats, out: Floats) -> None:
    """Write the u_i to `out`."""
    low, high = _price_bracket(bids)
    if not low < high:
        for i in range(len(bids)):
            out[i] = bids[i, POSITION]
        return
    low, high = _narrow(bids, low, high)
    jump = low == high
    share = left = 0.0
    if not jump:
        short = _excess(bids, low, True)
        share = short / (short - _excess(bids, high, False))
    for i in range(len(bids)):
        least = _best(bids[i], low, not jump)
        most = _best(bids[i], high, jump)
        out[i] = min(max(bids[i, POSITION] if jump else least + share * (most - least), least), most)
        left -= out[i] - bids[i, POSITION]
    for i in range(len(bids)):  # those who are indifferent take the rest, or the rounding
        moved = min(max(out[i] + left, _best(bids[i], low, not jump)), _best(bids[i], high, jump))
        left -= moved - out[i]
        out[i] = moved
