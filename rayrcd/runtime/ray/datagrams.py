"""Small frames between actors on one machine, as Unix datagrams, which Python and kernels can both pass.

Nothing here waits to send. A frame that is too long, or that finds its peer's queue full, is left to ZeroMQ.
Workers take messages in any order, so the two routes need not keep in step.
"""

import select
import socket
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from numba import carray, types

from rayrcd.functions.oracle import Pointer, native
from rayrcd.numerics.algebra import assign
from rayrcd.numerics.arrays import Floats, Ints
from rayrcd.numerics.compiled import inlined
from rayrcd.protocols.messages import TARGET
from rayrcd.protocols.port import SUCCEEDED, Port

_FLOATS = 2048
"""The longest frame. Its header takes two."""
_WAIT_MILLISECONDS = 20
_WATCHED = 3
"""The inlet, and the two other descriptors on which something can come for an actor."""
_INLET, _LEFT, _WAITED, _POLLED = range(SUCCEEDED + 1, SUCCEEDED + 5)
_TIME = _POLLED + _WATCHED
_FRAME = _TIME + 2
_SIZE = _FRAME + _FLOATS
"""The port's memory: the inlet's descriptor, the bytes of a frame that a kernel read and left, the seconds
that kernels have waited, C's `pollfd` and `timespec` structures, and the frame."""
_CLOCK = getattr(time, "CLOCK_MONOTONIC", 0)


class Datagrams:
    """An inlet that all near peers write to, and an outlet to each of them."""

    def __init__(self, directory: Path) -> None:
        self.address = str(directory / "datagrams")
        self.inlet = _socket()
        self.inlet.bind(self.address)
        self._outlets: dict[int, socket.socket] = {}
        self._memory = np.zeros(_SIZE)

    @property
    def waited(self) -> float:
        """The seconds that kernels have spent waiting on the port."""
        return float(self._memory[_WAITED])

    def connect(self, part: int, address: str) -> None:
        self._outlets[part] = _socket()
        self._outlets[part].connect(address)

    def try_send(self, part: int, frame: bytes) -> bool:
        if len(frame) <= 8 * _FLOATS and part in self._outlets:
            with suppress(OSError):
                return bool(self._outlets[part].send(frame))
        return False

    def drain(self) -> list[bytes]:
        frames = []
        if left := int(self._memory[_LEFT]):
            frames.append(self._memory[_FRAME:].data.cast("B")[:left].tobytes())
            self._memory[_LEFT] = 0
        try:
            while True:
                frames.append(self.inlet.recv(8 * _FLOATS))
        except BlockingIOError:
            return frames

    def port(self, owner: Ints, others: Sequence[int]) -> Port:
        """`others` are the descriptors that end a kernel's wait too."""
        outlets = np.full(owner.max() + 1, -1.0)
        outlets[list(self._outlets)] = [outlet.fileno() for outlet in self._outlets.values()]
        self._memory[_INLET] = self.inlet.fileno()
        polled = self._memory[_POLLED:_TIME].view("i4, i2, i2")
        polled[:] = [(descriptor, select.POLLIN, 0) for descriptor in (self.inlet.fileno(), *others)]
        return Port(_send.address, _receive.address, outlets[owner], self._memory)

    def close(self) -> None:
        for each in self.inlet, *self._outlets.values():
            each.close()


def _socket() -> socket.socket:
    made = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    made.setblocking(False)
    return made


_read = types.ExternalFunction("read", types.intp(types.intc, types.uintp, types.uintp))
_write = types.ExternalFunction("write", types.intp(types.intc, types.uintp, types.uintp))
_poll = types.ExternalFunction("poll", types.intc(types.uintp, types.uintp, types.intc))
_clock_gettime = types.ExternalFunction("clock_gettime", types.intc(types.intc, types.uintp))


@inlined
def _shape(columns: int) -> int:
    """The second word of the header of `transport.encode`, for one row."""
    return 1 + (columns << 32)


@inlined
def _now(memory: Floats) -> float:
    _clock_gettime(_CLOCK, memory[_TIME:].ctypes.data)
    return np.float64(memory[_TIME]).view(np.int64) + 1e-9 * np.float64(memory[_TIME + 1]).view(np.int64)


@native
def _send(outlets: Pointer, size: int, x: Pointer, out: Pointer, state: Pointer, window: int) -> None:
    memory = carray(state, _SIZE)
    outlet = int(outlets[int(x[TARGET])])
    memory[SUCCEEDED] = 0.0
    if outlet < 0 or 2 + size > _FLOATS or memory[_LEFT]:
        return
    frame = memory[_FRAME:]
    header = frame[:2].view(np.int64)
    header[0] = window
    header[1] = _shape(size)
    assign(frame[2:], carray(x, size))
    if _write(outlet, frame.ctypes.data, 8 * (2 + size)) > 0:
        memory[SUCCEEDED] = 1.0


@native
def _receive(outlets: Pointer, size: int, x: Pointer, out: Pointer, state: Pointer, window: int) -> None:
    memory = carray(state, _SIZE)
    memory[SUCCEEDED] = 0.0
    if memory[_LEFT]:
        return
    began = _now(memory)
    ready = _poll(memory[_POLLED:].ctypes.data, _WATCHED, _WAIT_MILLISECONDS)
    memory[_WAITED] += _now(memory) - began
    if ready != 1:
        return
    frame = memory[_FRAME:]
    length = _read(int(memory[_INLET]), frame.ctypes.data, 8 * _FLOATS)
    header = frame[:2].view(np.int64)
    if length == 8 * (2 + size) and header[0] == window and header[1] == _shape(size):
        assign(carray(out, size), frame[2 : 2 + size])
        memory[SUCCEEDED] = 1.0
    else:
        memory[_LEFT] = max(length, 0)
