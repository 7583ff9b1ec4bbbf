"""Whether the updates of a law can reach every point of Σ A_i x_i = b.

An update moves its nodes within the null space of their own columns. Those spaces must span the null space of
all the columns, or a run would stall at a wrong point.
"""

import math
from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np
import scipy

from rayrcd.errors import InputError
from rayrcd.numerics.arrays import Floats, Ints
from rayrcd.sampling.law import Law

_MAX_ENTRIES = 4_000_000
"""The largest sum of projectors that is worth building. Past it, only a sample of updates is looked at."""
_ZERO = 1e-7


def check_span(grams: Floats, law: Law, other_law: Callable[[int], Law]) -> None:
    """`grams` holds each A_i A_iᵀ, for orthonormal constraints. `other_law(tau)` is tried for the advice."""
    bases, kept = _bases(grams)
    if kept.all() or _spans(bases, law):
        return
    enough = enough_nodes(grams)
    rank = bases.shape[2]
    advice = f"tau = {enough} on a complete graph would work"
    for tau in sorted({*range(law.width + 1, min(enough, law.width + 4)), enough, len(grams)}):
        try:
            if tau > law.width and _spans(bases, other_law(tau)):
                advice = f"tau = {tau} would work"
                break
        except InputError:
            break
    raise InputError(
        f"Updates on {law.width} nodes cannot span the feasible directions, so the run would stall at a "
        f"wrong point: the constraints have rank {grams.shape[1]}, and a node's columns have rank "
        f"{kept.sum(axis=1).min()} to {rank}. {advice}, and so would blocks that each have full row rank."
    )


def enough_nodes(grams: Floats) -> int:
    """A τ at which the sets of τ nodes are sure to span."""
    return min(len(grams), _hub(_bases(grams)[0]) + 1)


def _bases(grams: Floats) -> tuple[Floats, Any]:
    """Orthonormal columns, padded with zeros, for the range of each A_i; and which eigenvectors those are."""
    values, vectors = np.linalg.eigh(grams)
    kept = values > 1e-12 * values[:, -1:]
    return (vectors * kept[:, None, :])[:, :, -int(kept.sum(axis=1).max()) :], kept


def _hub(bases: Floats) -> int:
    """How many nodes, taken greedily, have columns of full rank. With one more they reach everything."""
    taken = 0
    while (weight := (bases**2).sum(axis=(1, 2))).max() > _ZERO**2:
        taken += 1
        left, singular, _ = np.linalg.svd(bases[weight.argmax()], full_matrices=False)
        left = left[:, singular > _ZERO / 100]
        bases = bases - left @ (left.T @ bases)
    return taken


def _spans(bases: Floats, law: Law) -> bool:
    """False only when that is certain, or when no update of a large sample can move at all."""
    count, _, rank = bases.shape
    room = _MAX_ENTRIES // (law.width * rank) ** 2
    if law.listing:
        paths = law.listing.paths[law.listing.probabilities > 0]
    elif law.every_subset and law.width > _hub(bases):
        return True
    elif law.every_subset and math.comb(count, law.width) <= room:
        paths = np.array([*combinations(range(count), law.width)])
    else:
        paths = None
    real = (bases**2).sum(axis=1).ravel() > 0.5
    if real.sum() == bases.shape[1]:
        return True
    if paths is None or len(paths) > room:
        return bool(_projectors(bases, law.draw(0, 0, max(1, min(room, 2000))).paths).max() > _ZERO)
    places = (paths[:, :, None] * rank + np.arange(rank)).reshape(len(paths), -1)
    rows, columns = np.broadcast_arrays(places[:, :, None], places[:, None, :])
    entries = _projectors(bases, paths).ravel(), (rows.ravel(), columns.ravel())
    moves = scipy.sparse.csc_array(entries, shape=(count * rank,) * 2)[real][:, real]
    # Inverse iteration keeps only what no update can move. That must lie in the range of Aᵀ.
    shift = 1e-13 * (1 + moves.diagonal().max())
    normals = np.linalg.qr(bases.mT.reshape(count * rank, -1)[real])[0]
    solve = scipy.sparse.linalg.splu((moves + shift * scipy.sparse.eye_array(real.sum())).tocsc()).solve
    vector = np.random.default_rng(0).standard_normal(real.sum())
    for _ in range(8):
        vector = shift * solve(vector)
        vector -= normals @ (normals.T @ vector)
    return bool(np.linalg.norm(vector) < 1e-3)


def _projectors(bases: Floats, paths: Ints) -> Floats:
    """Onto each path's free directions."""
    columns = bases[paths].transpose(0, 2, 1, 3).reshape(len(paths), bases.shape[1], -1)
    present = (columns**2).sum(axis=1)[:, :, None] * np.eye(columns.shape[2])
    projectors: Floats = present - np.linalg.pinv(columns, rtol=_ZERO) @ columns
    return projectors
