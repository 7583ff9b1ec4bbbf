"""Delays imposed on a real actor, to study stragglers. They change when things happen, never what."""

import heapq
import random
import time
from typing import TYPE_CHECKING, Self

import numpy as np

from rayrcd.runtime.shard import Packet

if TYPE_CHECKING:  # an actor starts sooner without it
    from rayrcd.runtime.plan import Plan


class ImposedDelays:
    """An actor that holds several nodes takes the means of their times, and of its links to each peer."""

    def __init__(self, compute: float, links: dict[int, float], exponential: bool) -> None:
        self._compute = compute
        self._links = links
        self._exponential = exponential
        self._held: list[tuple[float, int, int, Packet]] = []
        self._serial = 0

    @classmethod
    def of(cls, plan: "Plan", part: int, peers: list[int]) -> Self | None:
        delays = plan.task.delays
        if delays is None or not delays.imposed:
            return None
        links = dict.fromkeys(peers, float(delays.link[0]))
        if len(delays.link) > 1:
            ends = np.sort(plan.placement.owner[plan.network.edges], axis=1)
            for peer in peers:
                between = (ends == sorted((part, peer))).all(axis=1)
                links[peer] = float(delays.link[between].mean() if between.any() else delays.link.mean())
        return cls(float(delays.compute[plan.parts[part]].mean()), links, delays.random)

    def impose(self, steps: int, packets: list[tuple[int, Packet]]) -> list[tuple[int, Packet]]:
        """Sleep for the gradients just done, hold the new packets, and return those whose time has come."""
        if steps and self._compute:
            time.sleep(self._compute * (random.gammavariate(steps, 1) if self._exponential else steps))
        now = time.monotonic()
        for part, packet in packets:
            delay = self._links[part] * (random.expovariate(1) if self._exponential else 1)
            self._serial += 1
            heapq.heappush(self._held, (now + delay, self._serial, part, packet))
        ready = []
        while self._held and self._held[0][0] <= now:
            ready.append(heapq.heappop(self._held)[2:])
        return ready

    def due(self) -> float | None:
        """Seconds until the next held packet may go."""
        return max(0.0, self._held[0][0] - time.monotonic()) if self._held else None
