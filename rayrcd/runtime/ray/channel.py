"""The direct channel between actors, over ZeroMQ: a hop costs a tenth of a Ray call.

Actors on one machine use a Unix socket in a directory that only the user can enter, and remove it once their
peers are connected. On Linux small frames take the quicker way of `datagrams`, through the same directory.
Between machines actors use TCP with CURVE, and admit only the key made for this run.
"""

import os
import select
import socket
import sys
import threading
import time
from collections import deque
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any

import zmq
from zmq.utils import z85

from rayrcd.errors import RunError
from rayrcd.numerics.arrays import Ints
from rayrcd.protocols.port import Port
from rayrcd.runtime.ray.datagrams import Datagrams
from rayrcd.runtime.ray.scratch import scratch
from rayrcd.runtime.ray.transport import Transport, decode, encode
from rayrcd.runtime.shard import Packet

_EVENTS = int(zmq.EVENTS)
_READABLE = int(zmq.POLLIN)
_UNIX_SOCKETS = os.name == "posix"
_DATAGRAMS = sys.platform == "linux"


@dataclass(frozen=True)
class Keys:
    """The one CURVE key pair that all the actors of a run use, as Z85 text."""

    public: bytes
    secret: bytes


def make_keys() -> Keys:
    return Keys(*zmq.curve_keypair())


@dataclass(frozen=True)
class Address:
    """Where an actor listens: for peers on its machine, and for the others."""

    machine: str
    unix: str | None
    tcp: str | None
    datagrams: str | None


class Channel(Transport):
    """One socket that all peers write to, and one to each of them."""

    def __init__(self, machine: str, host: str, keys: Keys, *, remote_peers: bool, patience: float) -> None:
        self._keys = keys
        self._patience = patience
        self._context = zmq.Context()
        self._posted: deque[object] = deque()
        self._bell, self._clapper = socket.socketpair()
        self._inlet = self._socket(zmq.PULL)
        self._outlets: dict[int, zmq.Socket[bytes]] = {}
        self._watched = [self._inlet.fileno(), self._bell.fileno()]
        self._directory = ExitStack()
        self._datagrams: Datagrams | None = None
        unix = self._listen_here() if _UNIX_SOCKETS else None
        tcp = self._listen_at(host) if remote_peers or unix is None else None
        self.address = Address(machine, unix, tcp, self._datagrams.address if self._datagrams else None)

    def connect(self, peers: Mapping[int, tuple[Any, Any]]) -> None:
        """Greet every peer with an empty frame, and wait for theirs. No packet is sent before all have."""
        for part, (_, address) in peers.items():
            outlet = self._outlets[part] = self._socket(zmq.PUSH)
            near = address.machine == self.address.machine and address.unix
            if not near:
                outlet.curve_serverkey = outlet.curve_publickey = self._keys.public
                outlet.curve_secretkey = self._keys.secret
                outlet.ipv6 = "[" in address.tcp
            elif self._datagrams and address.datagrams:
                self._datagrams.connect(part, address.datagrams)
            outlet.connect(address.unix if near else address.tcp)
            outlet.send(b"")
        deadline = time.monotonic() + self._patience
        try:
            for heard in range(len(peers)):
                if not self._inlet.poll(int(1000 * max(0.0, deadline - time.monotonic()))):
                    raise RunError(
                        f"{len(peers) - heard} of an actor's peers did not reach it at "
                        f"{self.address.tcp or self.address.unix} within {self._patience:g} s. If the "
                        'cluster allows only Ray\'s ports, set run.transport = "ray".'
                    )
                self._inlet.recv()
        finally:
            self._directory.close()

    def send(self, part: int, packet: Packet) -> None:
        frame = encode(packet)
        if not (self._datagrams and self._datagrams.try_send(part, frame)):
            self._outlets[part].send(frame)

    @property
    def port_seconds(self) -> float:
        return self._datagrams.waited if self._datagrams else 0.0

    def port(self, owner: Ints) -> Port | None:
        if self._datagrams is None or not self._outlets:
            return None
        return self._datagrams.port(owner, [self._inlet.fileno(), self._bell.fileno()])

    def post(self, item: object) -> None:
        self._posted.append(item)
        self._clapper.send(b"!")

    def receive(self, timeout: float) -> list[Any]:
        items = self._drain()
        if not items and timeout:
            select.select(self._watched, [], [], timeout)  # the socket's descriptor signals only changes
            items = self._drain()
        return items

    def close(self) -> None:
        """An actor is killed, and never needs this."""
        for each in self._inlet, *self._outlets.values():
            each.close()
        self._bell.close()
        self._clapper.close()
        if self._datagrams:
            self._datagrams.close()
        self._context.term()
        self._directory.close()

    def _listen_here(self) -> str:
        directory = self._directory.enter_context(scratch())
        if _DATAGRAMS:
            self._datagrams = Datagrams(directory)
            self._watched.append(self._datagrams.inlet.fileno())
        address = f"ipc://{directory}/inbox"
        self._inlet.bind(address)
        return address

    def _listen_at(self, host: str) -> str:
        requests = self._socket(zmq.REP)
        requests.bind("inproc://zeromq.zap.01")
        threading.Thread(target=_guard, args=(requests, z85.decode(self._keys.public)), daemon=True).start()
        self._inlet.curve_secretkey = self._keys.secret
        self._inlet.curve_server = True
        self._inlet.ipv6 = ":" in host
        self._inlet.bind(f"tcp://[{host}]:*" if ":" in host else f"tcp://{host}:*")
        return self._inlet.getsockopt_string(zmq.LAST_ENDPOINT)

    def _drain(self) -> list[Any]:
        items: list[Any] = [*map(decode, self._datagrams.drain())] if self._datagrams else []
        while self._inlet.get(_EVENTS) & _READABLE:  # type: ignore[operator]
            items.append(decode(self._inlet.recv()))
        while self._posted:
            self._bell.recv(1)
            items.append(self._posted.popleft())
        return items

    def _socket(self, kind: int) -> "zmq.Socket[bytes]":
        made: zmq.Socket[bytes] = self._context.socket(kind)
        made.linger = made.hwm = 0  # no limit on the queue: the windows ahead bound it
        return made


def _guard(requests: "zmq.Socket[bytes]", admitted: bytes) -> None:
    """Answer ZeroMQ's question of whom to admit (its RFC 27), until the context ends.

    pyzmq's own authenticator needs an event loop of a kind that Windows does not use.
    """
    with requests, suppress(zmq.ContextTerminated):
        while True:
            version, serial, _domain, _address, _identity, *credentials = requests.recv_multipart()
            status = b"200" if credentials == [b"CURVE", admitted] else b"400"
            requests.send_multipart([version, serial, status, b"", b"", b""])
