"""The simulated clock of Hendrikx et al., section 5.2. It depends on the sequence and the delays alone."""

import math

import numpy as np
import scipy.sparse

from rayrcd.arrays import Floats, Ints
from rayrcd.compiled import kernel
from rayrcd.network.delays import Delays
from rayrcd.network.graph import Network
from rayrcd.sampling.law import Law
from rayrcd.sampling.stream import stream, uniform


class Clock:
    """An update ends when the last of its nodes has its gradient and the messages have travelled."""

    def __init__(self, law: Law, network: Network, delays: Delays, seed: int) -> None:
        self._law, self._delays, self._seed = law, delays, seed
        self._times, self._updates = np.zeros(len(network)), 0
        self._links = None
        if len(delays.link) > 1:
            links = scipy.sparse.coo_array((delays.link, network.edges.T), shape=(len(network),) * 2)
            self._links = (links + links.T).tocsr()

    def at(self, updates: int) -> float:
        """The time at which this many updates are done. Calls must not go backwards."""
        while self._updates < updates:
            stop = min(updates, self._updates + 2**18)
            paths = self._law.draw(self._seed, self._updates, stop).paths
            links = np.full((len(paths), paths.shape[1] - 1), self._delays.link[0])
            if self._links is not None:
                links = self._links[paths[:, :-1].ravel(), paths[:, 1:].ravel()].reshape(links.shape)
            _tick(
                self._times,
                paths,
                links,
                self._delays.compute,
                self._delays.random,
                self._seed,
                self._updates,
            )
            self._updates = stop
        return float(self._times.max())


@kernel
def _tick(
    times: Floats, paths: Ints, links: Floats, compute: Floats, random: bool, seed: int, start: int
) -> None:
    for row in range(len(paths)):
        state, end = stream(~seed, start + row), 0.0
        for node in paths[row]:
            luck, state = uniform(state)
            end = max(end, times[node] + compute[node] * (-math.log1p(-luck) if random else 1.0))
        for hop in range(2 * links.shape[1] - 1):
            luck, state = uniform(state)
            end += links[row, hop % links.shape[1]] * (-math.log1p(-luck) if random else 1.0)
        for node in paths[row]:
            times[node] = end
