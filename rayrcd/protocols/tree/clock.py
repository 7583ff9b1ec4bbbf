"""The simulated clock of sweeps."""

import numpy as np

from rayrcd.network.delays import Delays
from rayrcd.network.graph import Network
from rayrcd.numerics.arrays import Floats, Ints
from rayrcd.numerics.compiled import kernel
from rayrcd.protocols.clock import Clock, duration
from rayrcd.sampling.stream import stream
from rayrcd.sampling.sweeps import Sweeps


class TreeClock(Clock):
    """A node reports once it has its own terms and its children's, and is free when the decision arrives."""

    def __init__(self, law: Sweeps, network: Network, delays: Delays, seed: int) -> None:
        super().__init__(law, network, delays, seed)
        self._tree = law.tree
        self._per_update = law.per_update
        self._uplinks = np.full(len(network), delays.link[0] if len(delays.link) else 0.0)
        if len(delays.link) > 1:
            self._uplinks = np.asarray(self.links[np.arange(len(network)), law.tree.parent])

    def advance(self, start: int, stop: int) -> None:
        tree, delays = self._tree, self.delays
        for sweep in range(start * self._per_update, stop * self._per_update):
            _sweep(
                self.times,
                tree.order,
                tree.parent,
                self._uplinks,
                delays.compute,
                delays.random,
                self.seed,
                sweep,
            )


@kernel
def _sweep(
    times: Floats,
    order: Ints,
    parent: Ints,
    uplinks: Floats,
    compute: Floats,
    random: bool,
    seed: int,
    sweep: int,
) -> None:
    state = stream(~seed, sweep)
    for node in order:
        seconds, state = duration(compute[node], 1, random, state)
        times[node] += seconds
    for node in order[:0:-1]:
        seconds, state = duration(uplinks[node], 1, random, state)
        times[parent[node]] = max(times[parent[node]], times[node] + seconds)
    for node in order[1:]:
        seconds, state = duration(uplinks[node], 1, random, state)
        times[node] = times[parent[node]] + seconds
