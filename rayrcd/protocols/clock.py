"""The simulated clock of Hendrikx et al., section 5.2. It depends on the sequence and the delays alone."""

import math

import numpy as np
import scipy

from rayrcd.network.delays import Delays
from rayrcd.network.graph import Network
from rayrcd.network.routes import route_sums
from rayrcd.numerics.arrays import Floats, Ints
from rayrcd.numerics.compiled import inlined, kernel
from rayrcd.sampling.law import Law
from rayrcd.sampling.rounds import Rounds
from rayrcd.sampling.stream import State, stream, uniform


class Clock:
    """An update ends when the last of its nodes has its gradient and the messages have travelled.

    A synchronous round ends when the slowest node has its gradient and the slowest link has delivered.
    """

    def __init__(self, law: Law, network: Network, delays: Delays, seed: int) -> None:
        self._law, self._network, self._delays, self._seed = law, network, delays, seed
        self._times, self._updates = np.zeros(len(network)), 0
        self._links = None
        if len(delays.link) > 1 or law.routes is not None:
            each = np.broadcast_to(delays.link, len(network.edges)) + 1e-300  # a zero would not be stored
            links = scipy.sparse.coo_array((each, network.edges.T), shape=(len(network),) * 2)
            self._links = (links + links.T).tocsr()

    def at(self, updates: int) -> float:
        """The time at which this many updates are done. Calls must not go backwards."""
        delays, law = self._delays, self._law
        while self._updates < updates:
            stop = min(updates, self._updates + 1 + 2**19 // law.width)
            if isinstance(law, Rounds):
                copies = self._network.edge_count // len(delays.link)
                for update in range(self._updates, stop):
                    self._times[0] += _round(
                        delays.compute, delays.link, copies, law.hops, delays.random, self._seed, update
                    )
            else:
                paths = law.nodes(law.draw(self._seed, self._updates, stop).paths)
                _tick(
                    self._times,
                    paths,
                    self._hops(paths),
                    delays.compute,
                    delays.random,
                    self._seed,
                    self._updates,
                )
            self._updates = stop
        return float(self._times.max())

    def _hops(self, paths: Ints) -> Floats:
        """The mean delay between each node of a path and the next."""
        sources, targets = paths[:, :-1].ravel(), paths[:, 1:].ravel()
        if self._links is None or not len(sources):
            seconds = self._delays.link[0] * (sources != targets)
        elif self._law.routes is None:
            seconds = self._links[sources, targets]
        else:
            seconds = route_sums(self._law.routes, self._links.data, sources, targets)
        return np.reshape(seconds, (len(paths), -1))


@inlined
def _lasts(mean: float, copies: int, random: bool, state: State) -> tuple[float, State]:
    """The longest of some independent times."""
    luck, state = uniform(state)
    return mean * (-math.log1p(-(luck ** (1 / copies))) if random else 1.0), state


@kernel
def _tick(
    times: Floats, paths: Ints, links: Floats, compute: Floats, random: bool, seed: int, start: int
) -> None:
    for row in range(len(paths)):
        state, end = stream(~seed, start + row), 0.0
        for node in paths[row]:
            seconds, state = _lasts(compute[node], 1, random, state)
            end = max(end, times[node] + seconds)
        for hop in range(2 * links.shape[1] - 1):
            seconds, state = _lasts(links[row, hop % links.shape[1]], 1, random, state)
            end += seconds
        for node in paths[row]:
            times[node] = end


@kernel
def _round(
    compute: Floats, links: Floats, copies: int, hops: int, random: bool, seed: int, update: int
) -> float:
    state, total = stream(~seed, update), 0.0
    for phase in range(1 + hops):
        slowest = 0.0
        for mean in links if phase else compute:
            seconds, state = _lasts(mean, copies if phase else 1, random, state)
            slowest = max(slowest, seconds)
        total += slowest
    return total
