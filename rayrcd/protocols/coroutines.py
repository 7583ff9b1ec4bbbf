"""A worker written as one coroutine, for protocols whose updates are too large to be worth a kernel."""

from abc import abstractmethod
from collections import deque
from collections.abc import Generator, Iterator

import numpy as np

from rayrcd.network.partition import members
from rayrcd.numerics.arrays import Floats
from rayrcd.protocols.messages import HEADER, PHASE, SOURCE, TARGET, UPDATE
from rayrcd.protocols.worker import Part, Worker
from rayrcd.sampling.law import Window


class CoroutineWorker(Worker):
    """A subclass writes `run` as straight code, with `send` and `yield from receive`."""

    def __init__(self, part: Part) -> None:
        self.part = part
        self.members = members(part.owner)
        """The nodes of each part."""
        self.budget = 1
        self._inbox: dict[tuple[int, int, int], Floats] = {}
        self._outbox: deque[Floats] = deque()
        self._running: Iterator[int] | None = None

    @abstractmethod
    def run(self, window: Window) -> Iterator[int]:
        """Do the window and set `counters`. Yields after each piece of work, with its number of steps."""

    def send(self, target: int, source: int, update: int, phase: int, payload: Floats) -> None:
        """Send from a node here to the actor of another. One message an actor, update and phase."""
        message = np.empty(HEADER + payload.size)
        message[[TARGET, SOURCE, UPDATE, PHASE]] = target, source, update, phase
        message[HEADER:] = payload.ravel()
        self._outbox.append(message)

    def receive(self, sender: int, update: int, phase: int) -> Generator[int, None, Floats]:
        """Wait for the payload that the part `sender` sent."""
        while (sender, update, phase) not in self._inbox:
            yield 0
        return self._inbox.pop((sender, update, phase))

    def begin(self, window: Window) -> None:
        self._running = self.run(window)

    def accept(self, messages: Floats) -> None:
        for message in messages:
            sender = int(self.part.owner[int(message[SOURCE])])
            self._inbox[sender, int(message[UPDATE]), int(message[PHASE])] = message[HEADER:]

    def advance(self, budget: int) -> tuple[int, Floats | None]:
        """Messages differ in length, so they leave one at a time, and before any more work."""
        self.budget = budget
        steps = 0
        while self._running is not None and steps < budget and not self._outbox:
            done = next(self._running, None)
            if done is None:
                self._running = None
            if not done:
                break
            steps += done
        return steps, self._outbox.popleft()[None] if self._outbox else None

    @property
    def finished(self) -> bool:
        return self._running is None and not self._outbox
