"""Naming the terms that separate the outcomes, so that a likelihood has no maximum.

That is so when some direction lowers the loss of some rows for ever, and raises that of none. Newton's steps
tend to such a direction if there is one, so each step of an uncertified fit is tried as a proof.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rayrcd.errors import InputError, some
from rayrcd.numerics.arrays import Floats

_STILL = 1e-10
"""A row counts as still if it moves by less than this fraction of the furthest."""
_MOVED = 1e-6
_MOST_TRIED = 50
_FURTHEST, _LOWEST, _HIGHEST, _COUNT = range(4)


def movements(changes: Floats, open_sides: Floats, floor: float) -> Floats:
    """What a site says of a change in its linear predictors. `open_sides` is as `Response` gives it.

    That is the furthest move in a row's favour, the lowest change of a row that must not fall, the highest of
    one that must not rise, and how many move in their favour by more than the floor.
    """
    gains = open_sides * changes
    lowest = changes[open_sides >= 0].min(initial=np.inf)
    highest = changes[open_sides <= 0].max(initial=-np.inf)
    return np.array([gains.max(initial=0.0), lowest, highest, np.count_nonzero(gains > floor)])


@dataclass(frozen=True, eq=False)
class Separation:
    """Tries directions of the coefficients of centred columns."""

    probe: Callable[[Floats, float], Floats]
    """Each node's `movements`, for a direction and a floor."""
    spreads: Floats
    """The length of each centred column. An intercept is last and has 0, so it is never blamed."""
    terms: Sequence[str]
    site: Callable[[int], str]

    def refuse(self, direction: Floats) -> None:
        """Raise InputError if the direction proves separation."""
        found = self.probe(direction, np.inf)
        furthest = found[:, _FURTHEST].max()
        if not _harm(found) < _STILL * furthest:
            return
        moved = self.probe(direction, _MOVED * furthest)[:, _COUNT]
        rows = int(moved.sum())
        wild = " A single wild value has the same effect." if rows == 1 else ""
        blamed = [self.terms[term] for term in self._fewest_terms(direction, furthest, rows)]
        raise InputError(
            f"No finite estimate exists, because of separation: {some(blamed, 10)} can predict the target "
            f"perfectly in {rows:,} {'row' if rows == 1 else 'rows'}, at "
            f"{some(map(self.site, np.flatnonzero(moved).tolist()))}. Leave out such a column, merge its "
            f"levels, or set l2 > 0.{wild}"
        )

    def _fewest_terms(self, direction: Floats, furthest: float, rows: int) -> list[int]:
        """The terms that the direction needs in order to separate as many rows, the weightiest first."""

        def suffice(terms: list[int]) -> bool:
            trial = np.where(self.spreads > 0, 0.0, direction)
            trial[terms] = direction[terms]
            found = self.probe(trial, np.inf)
            middle = found[:, _LOWEST].min() / 2 + found[:, _HIGHEST].max() / 2
            if np.isfinite(middle) and not self.spreads[-1]:
                trial[-1] -= middle
            found = self.probe(trial, _MOVED * furthest)
            return bool(_harm(found) < 100 * _STILL * furthest and found[:, _COUNT].sum() >= rows)

        sizes = np.abs(direction) * self.spreads
        blamed = [
            term for term in np.argsort(-sizes, kind="stable").tolist() if sizes[term] > _MOVED * sizes.max()
        ]
        if suffice(blamed[:1]):
            return blamed[:1]
        for term in blamed[:0:-1][:_MOST_TRIED]:
            if suffice(others := [other for other in blamed if other != term]):
                blamed = others
        return blamed


def _harm(found: Floats) -> float:
    """The furthest that any row moves against itself."""
    return float(max(-found[:, _LOWEST].min(), found[:, _HIGHEST].max()))
