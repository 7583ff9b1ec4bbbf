"""A worker written as a straight script, for methods whose updates are too large for the path protocol."""

from abc import abstractmethod
from collections import deque
from collections.abc import Generator, Iterator

import numpy as np

from rayrcd.network.partition import members
from rayrcd.numerics.arrays import Floats
from rayrcd.protocols.worker import Part, Worker
from rayrcd.sampling.law import Window

_KEY = slice(2, 5)
"""After its two nodes, a message has its update, its phase in the update, and the part that sent it."""


class CoroutineWorker(Worker):
    def __init__(self, site: Part) -> None:
        self.site, self.parts = site, members(site.owner)
        self.nodes, self.budget = self.parts[site.part], 1
        self._mail: dict[tuple[int, ...], Floats] = {}
        self._outbox: deque[Floats] = deque()
        self._script: Iterator[int] | None = None

    @abstractmethod
    def script(self, window: Window) -> Iterator[int]:
        """Do the window and set `counters`. Yields after each piece of work, with its number of steps."""

    def tell(self, target: int, source: int, update: int, phase: int, payload: Floats) -> None:
        """Send from a node here to the actor of another. One message an actor, update and phase."""
        self._outbox.append(
            np.concatenate([(target, source, update, phase, self.site.part), payload.ravel()])
        )

    def hear(self, part: int, update: int, phase: int) -> Generator[int, None, Floats]:
        while (update, phase, part) not in self._mail:
            yield 0
        return self._mail.pop((update, phase, part))

    def begin(self, window: Window) -> None:
        self._script = self.script(window)

    def accept(self, messages: Floats) -> None:
        for message in messages:
            self._mail[tuple(map(int, message[_KEY].tolist()))] = message[_KEY.stop :]

    def advance(self, budget: int) -> tuple[int, Floats | None]:
        """Messages differ in length, so they leave one at a time, and before any more work."""
        steps, self.budget = 0, budget
        while self._script is not None and steps < budget and not self._outbox:
            if (done := next(self._script, None)) is None:
                self._script = None
            if not done:
                break
            steps += done
        return steps, self._outbox.popleft()[None] if self._outbox else None

    @property
    def finished(self) -> bool:
        return self._script is None and not self._outbox
