"""The layout of a message, and how work is counted. Both are the same in every protocol.

A message is a row of float64: a header, and then the payload.
"""

from rayrcd.numerics.algebra import assign
from rayrcd.numerics.arrays import Floats
from rayrcd.numerics.compiled import inlined

TARGET, SOURCE, UPDATE, PHASE, HEADER = range(5)
"""The header's columns: the two nodes, the update's number, and which of its messages this is. Then its
length."""

Counters = dict[str, int]


@inlined
def compose(message: Floats, target: int, source: int, update: int, phase: int, payload: Floats) -> None:
    message[TARGET] = target
    message[SOURCE] = source
    message[UPDATE] = update
    message[PHASE] = phase
    assign(message[HEADER:], payload)


def counted(*, messages: int, floats: int, gradients: int) -> Counters:
    """One actor's work in a window.

    A message counts once for each edge that it crosses, even if one actor holds both ends, and `floats` are
    its payload. Each is counted by one node, so that the sums over actors do not depend on placement.
    """
    return {"messages": int(messages), "bytes": 8 * int(floats), "gradients": int(gradients)}
