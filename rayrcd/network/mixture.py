"""A Laplacian that is a mixture Σ p_k G_k of small ones, and the p that gives it the widest gap.

The gap is λ₂(D^½ G D^½), where D holds the nodes' scales. `by_sdp` is exact, and `by_ascent` scales.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from rayrcd.extras import require
from rayrcd.network.spectra import Laplacian
from rayrcd.numerics.arrays import Floats, Ints

_DENSE_NODES = 200
_BLOCK = 32
"""Above `_DENSE_NODES`, only so many of the lowest eigenvectors are followed."""
_FLOOR = 1e-9


@dataclass(frozen=True)
class Mixture:
    """The small Laplacians G_k, and the nodes' scales."""

    links: Ints
    """The edges of each G_k, with the axes (k, edge, end)."""
    weights: Floats
    scales: Floats

    def laplacian(self, p: Floats) -> Laplacian:
        return Laplacian(len(self.scales), self.links.reshape(-1, 2), (self.weights * p[:, None]).ravel())

    def gap(self, p: Floats) -> float:
        return self.laplacian(p).gap(self.scales)

    def by_sdp(self, start: Floats, radii: Floats | None = None) -> tuple[Floats, float]:
        """Necoara et al.'s (22), which is (21) for scales of 1. With `radii`, their (17).

        Returns the law and the SDP's value. `start` sets the units in which it is solved.
        """
        cp = require("cvxpy", "design", 'sampling = "optimal"')
        count = len(self.scales)
        unit = self.gap(start)
        root = np.sqrt(self.scales)
        i, j = self.links.reshape(-1, 2).T
        rows = np.concatenate([i, j, i, j])
        columns = np.concatenate([i, j, j, i])
        entries = np.outer([1, 1, -1, -1], self.weights.ravel()).ravel() * root[rows] * root[columns] / unit
        owners = np.tile(np.repeat(np.arange(len(start)), self.weights.shape[1]), 4)
        stacked = scipy.sparse.csr_array(
            (entries, (rows * count + columns, owners)), shape=(count**2, len(start))
        )
        p = cp.Variable(len(start), nonneg=True)
        null = np.outer(1 / root, 1 / root) / (1 / self.scales).sum()
        matrix = cp.reshape(stacked @ p / len(start), (count, count), order="C")
        if radii is None:
            value = cp.Variable()
            goal = cp.Maximize(value)
            bound = matrix + null >> value * (np.eye(count) - null)
        else:  # in the nodes' scales: the variable is 1/ν
            inverse = cp.Variable(count)
            costs = radii**2 * self.scales
            goal = cp.Minimize(costs / costs.sum() @ cp.inv_pos(inverse))
            slack = cp.Variable(nonneg=True) * np.outer(root, root) / (root @ root)
            bound = matrix + slack >> cp.diag(inverse)
        problem = cp.Problem(goal, [cp.sum(p) == len(start), bound])
        try:
            with warnings.catch_warnings(action="ignore"):
                problem.solve(solver=cp.CLARABEL, max_threads=1)
        except cp.SolverError:
            return self.by_ascent(start), np.nan
        found = np.maximum(p.value, _FLOOR)
        return found / found.sum(), problem.value * (unit if radii is None else costs.sum() / unit)

    def by_ascent(self, start: Floats, effort: int = 60) -> Floats:
        """L-BFGS on a soft minimum of the eigenvalues, (Σ λ^−q)^(−1/q), with q raised step by step."""
        lowest = _Lowest(self)
        best = start
        widest = self.gap(start)
        i, j = self.links[..., 0], self.links[..., 1]

        def loss(roots: Floats, power: float) -> tuple[float, Floats]:
            total = roots @ roots
            values, vectors = lowest(roots**2 / total + _FLOOR / len(roots))
            shares = (values[0] / values) ** power
            kept = shares > 1e-6
            vectors = vectors[:, kept] * np.sqrt(shares / shares.sum() / values)[kept]
            gains = (((vectors[i] - vectors[j]) ** 2).sum(axis=2) * self.weights).sum(axis=1)
            slope = 2 * roots / total * (gains @ roots**2 / total - gains)
            return np.log(shares.sum()) / power - np.log(values[0]), slope

        roots = np.sqrt(start + 0.1 / len(start))
        for power in 1, 4, 16, 64, 256:
            options = {"maxiter": effort, "maxfun": effort, "maxcor": 20, "gtol": 0, "ftol": 1e-9}
            roots = scipy.optimize.minimize(loss, roots, (power,), "L-BFGS-B", True, options=options).x
            p = roots**2 / (roots @ roots) + _FLOOR / len(roots)
            p = p / p.sum()
            gap = self.gap(p)
            if gap > widest:
                best = p
                widest = gap
        return best


class _Lowest:
    """The lowest eigenvalues of D^½ G D^½ above 0, and their eigenvectors times D^½."""

    def __init__(self, mixture: Mixture) -> None:
        self._mixture = mixture
        self._root = np.sqrt(mixture.scales)[:, None]
        self._null = 1 / self._root / np.linalg.norm(1 / self._root)
        self._block: Any = None

    def __call__(self, p: Floats) -> tuple[Floats, Floats]:
        root = self._root
        null = self._null
        laplacian = self._mixture.laplacian(p)
        if len(root) <= _DENSE_NODES:
            values, vectors = np.linalg.eigh(root * laplacian.matrix.toarray() * root.T)
            return np.maximum(values[1:], 1e-15 * values[-1]), root * vectors[:, 1:]
        block = self._block
        sweeps = 2
        if block is None:
            block = np.random.default_rng(0).standard_normal((len(root), _BLOCK))
            sweeps = 8
        for _ in range(sweeps):  # inverse iteration, from the last call's vectors
            block = laplacian.solve((block - null @ (null.T @ block)) / root) / root
            block = np.linalg.qr(block - null @ (null.T @ block))[0]
        values, turn = np.linalg.eigh((root * block).T @ (laplacian.matrix @ (root * block)))
        self._block = block @ turn
        return np.maximum(values, 1e-15 * values[-1]), root * self._block
