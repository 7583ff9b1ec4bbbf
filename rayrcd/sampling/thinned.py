"""A law under outages: an update whose path is down does nothing, and sends nothing."""

import numpy as np

from rayrcd.network.links import Links
from rayrcd.numerics.arrays import Floats, Ints
from rayrcd.numerics.compiled import kernel
from rayrcd.sampling.faults import Faults, is_up
from rayrcd.sampling.law import Law, Window

_LONGEST_EPOCH = 100
"""In epochs of the inner law. A window is drawn whole, however little of it is left."""


def thinned(law: Law, links: Links, seed: int) -> Law:
    """The law itself if nothing is ever down. Its paths must follow edges."""
    faults = Faults.of(links, seed)
    if faults is None or law.empty or not (links.outage or links.offline):
        return law
    return Thinned(law, faults, links.availability(law.width))


class Thinned(Law):
    """Another law's updates, less those that are down. The rest keep their numbers."""

    def __init__(self, inner: Law, faults: Faults, availability: float) -> None:
        self.width = inner.width
        self._inner = inner
        self._faults = faults
        self._availability = availability

    def draw(self, seed: int, start: int, stop: int) -> Window:
        window = self._inner.draw(seed, start, stop)
        up = np.ones(stop - start, np.bool_)
        _find_up(self._faults, start, window.paths, up)
        return window.take(np.flatnonzero(up))

    def visits(self, count: int) -> Floats:
        return self._availability * self._inner.visits(count)

    def packets(self, owner: Ints) -> float:
        return self._availability * self._inner.packets(owner)

    def epoch(self, count: int) -> int:
        return int(self._inner.epoch(count) / max(self._availability, 1 / _LONGEST_EPOCH))


@kernel
def _find_up(faults: Faults, start: int, paths: Ints, up: Ints) -> None:
    for row in range(len(paths)):
        for position in range(1, paths.shape[1]):
            up[row] &= is_up(faults, start + row, paths[row, position - 1], paths[row, position])
