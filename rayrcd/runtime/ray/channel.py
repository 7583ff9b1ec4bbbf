"""The direct channel between actors, over ZeroMQ: a hop costs a tenth of a Ray call.

Actors on one machine use a Unix socket in a directory that only the user can enter, and remove it once their
peers are connected. Between machines they use TCP with CURVE, and admit only the key made for this run.
"""

import os
import select
import shutil
import socket
import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import zmq
from zmq.auth.thread import ThreadAuthenticator

from rayrcd.errors import RunError
from rayrcd.runtime.ray.session import short_temporary_directory
from rayrcd.runtime.ray.transport import Transport, decode, encode
from rayrcd.runtime.shard import Packet

_EVENTS, _READABLE = int(zmq.EVENTS), int(zmq.POLLIN)


@dataclass(frozen=True)
class Keys:
    public: bytes
    secret: bytes

    def callback(self, domain: str, key: bytes) -> bool:
        """ZeroMQ asks this whether to admit a client."""
        return key == self.public


def make_keys() -> Keys:
    return Keys(*zmq.curve_keypair())


@dataclass(frozen=True)
class Address:
    machine: str
    unix: str | None
    tcp: str | None


class Channel(Transport):
    def __init__(self, machine: str, host: str, keys: Keys, *, remote_peers: bool, patience: float) -> None:
        self._keys, self._patience, self._context = keys, patience, zmq.Context()
        self._posted: deque[object] = deque()
        self._bell, self._clapper = socket.socketpair()
        self._inlet, self._outlets = self._socket(zmq.PULL), dict[int, zmq.Socket[bytes]]()
        self._watched = [self._inlet.fileno(), self._bell.fileno()]
        self._directory = unix = tcp = None
        if os.name == "posix":
            self._directory = short_temporary_directory()
            self._inlet.bind(unix := f"ipc://{self._directory}/inbox")
        if remote_peers or unix is None:
            self._guard = ThreadAuthenticator(self._context)
            self._guard.start()
            self._guard.configure_curve_callback(credentials_provider=keys)
            self._inlet.curve_secretkey, self._inlet.curve_server = keys.secret, True
            self._inlet.ipv6 = ":" in host
            self._inlet.bind(f"tcp://{f'[{host}]' if ':' in host else host}:*")
            tcp = self._inlet.getsockopt_string(zmq.LAST_ENDPOINT)
        self.address = Address(machine, unix, tcp)

    def connect(self, peers: Mapping[int, tuple[Any, Any]]) -> None:
        """Greet every peer with an empty frame, and wait for theirs. No packet is sent before all have."""
        for part, (_, address) in peers.items():
            outlet = self._outlets[part] = self._socket(zmq.PUSH)
            near = address.machine == self.address.machine and address.unix
            if not near:
                outlet.curve_serverkey = outlet.curve_publickey = self._keys.public
                outlet.curve_secretkey, outlet.ipv6 = self._keys.secret, "[" in address.tcp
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
            if self._directory:
                shutil.rmtree(self._directory, ignore_errors=True)

    def send(self, part: int, packet: Packet) -> None:
        self._outlets[part].send(encode(packet))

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
        if self.address.tcp:
            self._guard.stop()
        self._context.destroy()
        self._bell.close()
        self._clapper.close()
        shutil.rmtree(self._directory or "", ignore_errors=True)

    def _drain(self) -> list[Any]:
        items: list[Any] = []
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
