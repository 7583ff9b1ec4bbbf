"""The scheduler actor. It draws the seeded sequence, and sends each actor the updates that concern it."""

import os
from collections.abc import Sequence
from typing import Any

import ray

from rayrcd.numerics.arrays import Ints
from rayrcd.runtime import pickling
from rayrcd.sampling.law import Law


class Scheduler:
    """It holds the law and the seed, and no data."""

    def locate(self) -> tuple[str, int]:
        """The machine and the process."""
        return ray.get_runtime_context().get_node_id(), os.getpid()

    def load(self, pickled: bytes, seed: int, actors: Sequence[Any]) -> None:
        self._law: Law
        self._owner: Ints
        self._law, self._owner = pickling.unpack(pickled)
        self._seed = seed
        self._actors = actors
        self._law.deal(self._law.draw(seed, 0, 0), self._owner, len(actors))  # loads the compiled code

    def broadcast(self, start: int, stop: int) -> None:
        windows = self._law.deal(self._law.draw(self._seed, start, stop), self._owner, len(self._actors))
        for actor, window in zip(self._actors, windows, strict=True):
            actor.schedule.remote(window)

    def pulse(self) -> int:
        """Calls run in order, so an answer means that every window has been sent."""
        return 0
