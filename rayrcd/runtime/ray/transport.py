"""How packets travel between actors: a frame format, and the transport that uses Ray's own calls."""

import queue
import struct
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from rayrcd.errors import RunError
from rayrcd.numerics.arrays import Ints
from rayrcd.protocols.port import Port
from rayrcd.runtime.shard import Packet

_HEADER = struct.Struct("<qII")
"""The window, and the rows and columns of the little-endian float64 array that follows."""


def encode(packet: Packet) -> bytes:
    return _HEADER.pack(packet.window, *packet.rows.shape) + packet.rows.tobytes()


def decode(frame: bytes) -> Packet:
    window, rows, columns = _HEADER.unpack_from(frame) if len(frame) >= _HEADER.size else (0, 0, 0)
    if not rows or columns < 2 or len(frame) != _HEADER.size + 8 * rows * columns:
        raise RunError(
            f"A frame of {len(frame)} bytes does not hold the {rows} × {columns} array that it claims."
        )
    return Packet(window, np.ndarray((rows, columns), np.float64, frame, _HEADER.size))


class Transport(ABC):
    """An actor's one inbox, for its peers' packets and for what its other threads hand to its loop."""

    address: Any = None
    """What peers need in order to reach this actor."""

    @property
    def port_seconds(self) -> float:
        """How long kernels have waited on the port."""
        return 0.0

    def port(self, owner: Ints) -> Port | None:
        """A short cut for kernels, if this transport has one. `owner` is the part of every node."""
        return None

    @abstractmethod
    def connect(self, peers: Mapping[int, tuple[Any, Any]]) -> None:
        """Reach the peers, given each one's actor handle and address."""

    @abstractmethod
    def send(self, part: int, packet: Packet) -> None: ...

    @abstractmethod
    def post(self, item: object) -> None:
        """Put something in this actor's own inbox. Safe from any thread."""

    @abstractmethod
    def receive(self, timeout: float) -> list[Any]:
        """All that is in the inbox, waiting up to `timeout` seconds if there is nothing."""


class RayTransport(Transport):
    """Each packet is a call on the peer's actor. That is slow, but needs no port besides Ray's."""

    def __init__(self) -> None:
        self._inbox: queue.SimpleQueue[object] = queue.SimpleQueue()

    def connect(self, peers: Mapping[int, tuple[Any, Any]]) -> None:
        self._peers = {part: actor for part, (actor, _) in peers.items()}

    def send(self, part: int, packet: Packet) -> None:
        self._peers[part].deliver.remote(encode(packet))

    def post(self, item: object) -> None:
        self._inbox.put(item)

    def receive(self, timeout: float) -> list[Any]:
        items = []
        with suppress(queue.Empty):
            items.append(self._inbox.get(timeout=timeout))
            items += [self._inbox.get() for _ in range(self._inbox.qsize())]
        return items
