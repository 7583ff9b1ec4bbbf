"""A way for a kernel to send and receive messages without returning to Python.

Where an actor holds one node, that return would cost ten times the update. A port is only a short cut: a
message that it will not carry goes through the shard as usual. So a protocol still does no I/O of its own,
and knows nothing of sockets.
"""

from typing import NamedTuple

import numpy as np

from rayrcd.functions.oracle import call
from rayrcd.numerics.arrays import Floats
from rayrcd.numerics.compiled import inlined

SUCCEEDED = 0
"""The entry of `Port.memory` in which a call leaves 1 or 0."""


class Port(NamedTuple):
    """Two functions with the signature of `functions.oracle`, by address, and their own data."""

    send: int
    receive: int
    parameters: Floats
    memory: Floats


NO_PORT = Port(0, 0, np.empty(0), np.empty(0))


@inlined
def try_send(port: Port, window: int, message: Floats) -> bool:
    """Send a message if that can be done at once."""
    call(port.send, port.parameters, len(message), message, message, port.memory, window)
    return port.memory[SUCCEEDED] != 0.0


@inlined
def try_receive(port: Port, window: int, message: Floats) -> bool:
    """Wait briefly for a message of this window. It gives up as soon as anything else comes."""
    call(port.receive, port.parameters, len(message), message, message, port.memory, window)
    return port.memory[SUCCEEDED] != 0.0
