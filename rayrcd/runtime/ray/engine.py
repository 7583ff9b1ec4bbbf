"""The engine that runs on Ray: it makes the actors, asks them questions, and notices when one is lost."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import ray

from rayrcd.errors import LostError, some
from rayrcd.protocols.worker import State
from rayrcd.runtime import pickling
from rayrcd.runtime.engine import Engine, Reply
from rayrcd.runtime.plan import Plan
from rayrcd.runtime.ray.channel import make_keys
from rayrcd.runtime.ray.cluster import Cluster, translated
from rayrcd.runtime.ray.delays import ImposedDelays
from rayrcd.runtime.ray.node import NodeActor
from rayrcd.runtime.ray.scheduler import Scheduler
from rayrcd.runtime.shard import Request
from rayrcd.runtime.signals import Interruption

_PULSE_SECONDS = 1.0

log = logging.getLogger("rayrcd")


class ActorEngine(Engine):
    def __init__(self, plan: Plan, cluster: Cluster, interruption: Interruption) -> None:
        self._plan, self._cluster, self._interruption = plan, cluster, interruption
        self.actors = plan.placement.actors
        self._shares = [pickling.pack(share) for share in plan.shares]
        self._everyone: list[Any] = []
        """The node actors by part, then the scheduler."""
        self._watched: dict[Any, int] = {}
        """Calls whose failure would otherwise go unseen, each with the index of its actor."""

    def start(self, state: State | None, updates: int) -> None:
        plan, settings = self._plan, self._plan.settings
        self.close()
        with ThreadPoolExecutor(1) as background:  # the constants are worked out while Ray starts
            constants = background.submit(lambda: plan.design.rule)
            machines = self._place()
            rule = constants.result()
        *nodes, scheduler = self._everyone
        loading = [
            node.load.remote(
                share, pickling.pack((rule, plan.part(part), plan.state_of(part, state), updates))
            )
            for part, (node, share) in enumerate(zip(nodes, self._shares, strict=True))
        ]
        law = pickling.pack((plan.design.law, plan.placement.owner))
        self._collect([*loading, scheduler.load.remote(law, settings.seed, nodes)])
        peers, keys = plan.design.law.peers(plan.network, plan.placement.owner), make_keys()
        remote = [any(machines[peer] != machines[part] for peer in own) for part, own in enumerate(peers)]
        addresses = self._each(lambda part, node: node.open.remote(settings, keys, remote[part]))
        self._each(lambda part, node: node.connect.remote({p: (nodes[p], addresses[p]) for p in peers[part]}))
        for part, node in enumerate(nodes):
            self._watched[node.serve.remote(ImposedDelays.of(plan, part, peers[part]))] = part

    def schedule(self, start: int, stop: int) -> None:
        self._watched[self._everyone[-1].broadcast.remote(start, stop)] = self.actors

    def ask(self, request: Request) -> list[Reply]:
        return self._each(lambda part, node: node.ask.remote(request), _Silence(self._plan, self._everyone))

    def close(self) -> None:
        for actor in self._everyone:
            with suppress(Exception):  # Ray itself may be gone
                ray.kill(actor)
        self._everyone, self._watched = [], {}

    def _place(self) -> list[str]:
        """Make the actors, wait for Ray to place them, and return their machines."""
        self._cluster.connect()
        demands = self._cluster.demands([*self._plan.placement.pins, ""])
        node = ray.remote(NodeActor)
        self._everyone = [node.options(max_concurrency=6, **demand).remote() for demand in demands[:-1]]
        self._everyone.append(ray.remote(Scheduler).options(**demands[-1]).remote())
        locating = [actor.locate.remote() for actor in self._everyone]
        self._cluster.await_room(locating, demands, self._wait)
        places = self._collect(locating)
        for index, (machine, process) in enumerate(places):
            log.debug(f"{self._name(index)} is process {process} on machine {machine}.")
        return [machine for machine, _ in places]

    def _each(self, call: Callable[[int, Any], Any], silence: "_Silence | None" = None) -> list[Any]:
        return self._collect([call(part, node) for part, node in enumerate(self._everyone[:-1])], silence)

    def _collect(self, calls: list[Any], silence: "_Silence | None" = None) -> list[Any]:
        """The results of a call on each actor, in order. A failure anywhere is raised as soon as it shows."""
        waiting, results = {call: index for index, call in enumerate(calls)}, [None] * len(calls)
        while waiting:
            self._wait(list(waiting), num_returns=len(waiting), timeout=0.05)
            known = self._watched | waiting
            for call in ray.wait(list(known), num_returns=len(known), timeout=0)[0]:
                value = self._get(call, known[call])
                if self._watched.pop(call, None) is None:
                    results[waiting.pop(call)] = value
            if silence and waiting:
                silence.check(self._get, self._name)
        return results

    def _wait(self, calls: list[Any], **options: Any) -> Any:
        self._interruption.check()
        return ray.wait(calls, **options)

    def _get(self, call: Any, index: int) -> Any:
        with translated(lambda: self._name(index)):
            return ray.get(call)

    def _name(self, index: int) -> str:
        if index == self.actors:
            return "The scheduler"
        nodes = self._plan.parts[index]
        names = some(map(self._plan.network.name, nodes[:3]))
        return f"The actor of node {names}" + (f" and {len(nodes) - 3:,} more" if len(nodes) > 3 else "")


class _Silence:
    """Finds the losses that Ray does not report: a cut link between two live actors, or a frozen process.

    A slow actor answers that it is at work, so it is never taken for dead. Messages are lost only if all the
    actors stay idle, with the same counts of what they have received, while the driver waits for a cut.
    """

    def __init__(self, plan: Plan, actors: list[Any]) -> None:
        self._settings, self._actors = plan.settings, actors
        self._asked = self._changed = time.monotonic()
        self._calls: list[Any] = []
        self._last: list[int | None] = []

    def check(self, get: Callable[[Any, int], Any], name: Callable[[int], str]) -> None:
        now = time.monotonic()
        if not self._calls:
            if now > self._asked + _PULSE_SECONDS:
                self._asked, self._calls = now, [actor.pulse.remote() for actor in self._actors]
            return
        ready, silent = ray.wait(self._calls, num_returns=len(self._calls), timeout=0)
        pulses = [get(call, index) for index, call in enumerate(self._calls) if call in ready]
        if silent:
            if now > self._asked + self._settings.wait_seconds:
                raise LostError(f"{name(self._calls.index(silent[0]))} stopped answering.")
            return
        if None in pulses or pulses != self._last:
            self._changed = now
        self._last, self._calls = pulses, []
        if now > self._changed + self._settings.silence_seconds:
            raise LostError(
                f"Messages were lost: all the actors waited for each other for {now - self._changed:.0f} s."
            )
