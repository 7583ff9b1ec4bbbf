"""The node actor: a shard, a transport, and the loop between them.

Ray runs its methods on several threads. `serve` is the loop and owns the shard; the others only post to it.
"""

import os
import time
from collections.abc import Mapping
from concurrent.futures import Future
from typing import Any

import numpy as np
import ray

from rayrcd.numerics.arrays import one_thread
from rayrcd.numerics.compiled import loading_seconds
from rayrcd.runtime import pickling
from rayrcd.runtime.engine import Reply
from rayrcd.runtime.ray.channel import Channel, Keys
from rayrcd.runtime.ray.delays import ImposedDelays
from rayrcd.runtime.ray.transport import RayTransport, Transport, decode
from rayrcd.runtime.shard import Pacer, Packet, Request, Shard
from rayrcd.sampling.law import Window
from rayrcd.settings import Settings

_STEP_SECONDS = {True: 5e-4, False: 5e-3}
"""How long to work before sending and listening, with peers and without."""


class NodeActor:
    def __init__(self) -> None:
        self._events, self._idle = 0, False

    def locate(self) -> tuple[str, int]:
        """The machine and the process."""
        return ray.get_runtime_context().get_node_id(), os.getpid()

    def load(self, share: bytes, rest: bytes) -> None:
        """Make the shard, which reads any data that stays on this machine."""
        with one_thread():
            self._shard = Shard(pickling.unpack(share), *pickling.unpack(rest))

    def open(self, settings: Settings, keys: Keys, remote_peers: bool) -> Any:
        """Start listening, and return the address."""
        self._transport: Transport = RayTransport()
        if settings.transport == "zmq":
            machine, host = self.locate()[0], ray.util.get_node_ip_address()
            self._transport = Channel(
                machine, host, keys, remote_peers=remote_peers, patience=settings.silence_seconds
            )
        return self._transport.address

    def connect(self, peers: Mapping[int, tuple[Any, Any]]) -> None:
        self._transport.connect(peers)
        self._pacer = Pacer(_STEP_SECONDS[bool(peers)])

    def schedule(self, window: Window) -> None:
        self._transport.post(window)

    def deliver(self, frame: bytes) -> None:
        self._transport.post(decode(frame))

    def ask(self, request: Request) -> Reply:
        reply: Future[Reply] = Future()
        self._transport.post((request, reply))
        return reply.result()

    def pulse(self) -> int | None:
        """How many things this actor has been sent, if it has nothing to do. None if it is at work."""
        return self._events if self._idle else None

    def serve(self, delays: ImposedDelays | None) -> None:
        """Work until killed. What this raises ends the run."""
        shard, transport, pacer, clock = self._shard, self._transport, self._pacer, time.perf_counter
        asked: list[tuple[Request, Future[Reply]]] = []
        began, waiting, blocked = clock() - loading_seconds(), 0.0, False
        with one_thread(), np.errstate(all="ignore"):
            while True:
                due, before = delays.due() if delays else None, clock()
                self._idle = blocked and due is None
                items = transport.receive((1.0 if due is None else due) if blocked else 0.0)
                waiting += clock() - before if blocked else 0.0
                self._idle, self._events = self._idle and not items, self._events + len(items)
                for item in items:
                    if isinstance(item, Packet):
                        shard.receive(item)
                    elif isinstance(item, Window):
                        shard.schedule(item)
                    else:
                        asked.append(item)
                before = clock()
                steps, packets, blocked = shard.advance(pacer.budget)
                packets = delays.impose(steps, packets) if delays else packets
                pacer.learn(steps, clock() - before)
                for part, packet in packets:
                    transport.send(part, packet)
                for request, reply in [item for item in asked if item[0].updates in shard.cuts]:
                    asked.remove((request, reply))
                    answer = shard.answer(request)
                    busy = clock() - began - waiting - loading_seconds()
                    reply.set_result(Reply(*answer, busy, waiting, loading_seconds()))
